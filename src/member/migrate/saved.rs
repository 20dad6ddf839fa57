//! The channels that releases before 0.2.0 saved in a member's state.

use crate::crypto::{Cipher, VerifyingKey};
use crate::encoding::{Decoded, Reader, Version};
use crate::keys::Identity;
use crate::message::Audience;
use crate::names::{Period, Serial};
use crate::roster::Scope;

/// The count that is written in place of the list, so that a state keeps its layout.
pub(in crate::member) const NO_CHANNELS: u32 = 0;

const MAX_CHANNELS: usize = 1 << 17;
const MAX_RUNS: usize = 256;

/// What reads the packets of one channel.
pub(in crate::member) struct SavedChannel {
    pub(super) id: [u8; 32],
    pub(super) cipher: Cipher,
    pub(super) opener: Option<Identity>,
    /// The opener's key, if it signed each packet.
    pub(super) packet_signer: Option<VerifyingKey>,
    pub(super) audience: Audience,
}

/// Reads the list, and gives `take` each channel that was open. A closed one has no key.
pub(in crate::member) fn read_channels(
    input: &mut Reader<'_>,
    scope: &Scope,
    take: &mut dyn FnMut(SavedChannel),
) -> Decoded<()> {
    let mut previous = None;
    let read_entry = |input: &mut Reader<'_>| {
        let id: [u8; 32] = input.get()?;
        input.require(previous.replace(id) < Some(id), "order")?;
        input.get::<Serial>()?;
        if let Some(channel) = input.optional(|input| read_open(input, scope, id))? {
            take(channel);
        }
        if input.is_version_2() {
            let is_from_member: bool = input.get()?;
            let period: Option<Period> = input.get()?;
            input.note_dropped(Version::two_if(is_from_member || period.is_some()));
        }
        Ok(())
    };
    input.list(MAX_CHANNELS, read_entry).map(drop)
}

fn read_open(input: &mut Reader<'_>, scope: &Scope, id: [u8; 32]) -> Decoded<SavedChannel> {
    let cipher = Cipher(input.get()?);
    let opener = scope.read_identity(input)?;
    let signs_packets: bool = input.get()?;
    input.require(opener.is_some() || !signs_packets, "flag")?;
    let audience = if input.get()? { Audience::Verified } else { Audience::Unverified };
    skip_replay_filter(input)?;
    let is_from_parcel = input.is_version_2() && input.get()?;
    input.require(is_from_parcel || !matches!(opener, Some(Identity::Sender(_))), "flag")?;
    input.note_dropped(Version::two_if(is_from_parcel));
    let packet_signer = opener.as_ref().filter(|_| signs_packets).map(Identity::verifying_key);
    Ok(SavedChannel { id, cipher, opener, packet_signer, audience })
}

/// The numbers that had been accepted: a floor, and runs above it with a gap between any two.
fn skip_replay_filter(input: &mut Reader<'_>) -> Decoded<()> {
    let mut lowest_next = u64::from(input.get::<u32>()?);
    let skip_run = |input: &mut Reader<'_>| {
        let (first, last): (u32, u32) = input.get()?;
        input.require(lowest_next <= first.into() && first <= last, "runs")?;
        lowest_next = u64::from(last) + 2;
        Ok(())
    };
    input.list(MAX_RUNS, skip_run).map(drop)
}
