//! The sending side of a channel.

use alloc::vec;
use alloc::vec::Vec;
use core::fmt;
use core::ops::RangeInclusive;

use rand_core::CryptoRng;

use super::wire::{ChannelId, Opening, OpeningForm, Packet, PacketNumber};
use crate::crypto::{Cipher, Signature, SigningKey, TAG_LEN};
use crate::encoding::{self, Hasher, Kind};
use crate::error::{Error, Result};
use crate::group::Recipients;
use crate::keys::{Certificate, SecretKey};
use crate::message::Context;
use crate::names::{Fingerprint, GroupDigest, RosterId, Slot};
use crate::parcel::{Draft, RepairSource, Started};

/// What a channel's sender signs.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Signing<'a> {
    /// Nothing. Anyone could have opened the channel, and any recipient can forge its packets.
    None,
    /// The opening. Recipients know who opened the channel, but any of them can forge its packets.
    Opening(&'a SecretKey),
    /// The opening and every packet, for 64 more bytes each. Nobody can forge one.
    Packets(&'a SecretKey),
}

/// The sending side of a channel.
///
/// It cannot be cloned or saved, since a second copy would repeat a nonce. For the same reason it
/// must not cross a `fork`. After a restart, open a new channel with
/// a generator that does not repeat its output from before.
pub struct Channel {
    id: ChannelId,
    opening: Opening,
    cipher: Cipher,
    signing: Option<SigningKey>,
    pub(crate) unused: RangeInclusive<u32>,
    /// For each group that it goes to.
    readers: Vec<Readers>,
}

struct Readers {
    group: GroupDigest,
    roster: RosterId,
    /// Each reader's slot, and its key if the sender had certificates.
    keys: Vec<(Slot, Option<Fingerprint>)>,
}

impl Readers {
    fn new(recipients: &Recipients<'_>) -> Self {
        let keys = recipients.slots().map(|slot| (slot, key_in(recipients, slot))).collect();
        Self { group: recipients.scope.digest, roster: recipients.roster_id, keys }
    }

    fn are_all_in(&self, allowed: &Recipients<'_>) -> bool {
        let same_roster = allowed.roster_id == self.roster;
        self.keys.iter().all(|(slot, key)| {
            let same_key = same_roster || key.is_some() && *key == key_in(allowed, *slot);
            same_key && allowed.chosen.contains(*slot)
        })
    }
}

impl Channel {
    /// Opens a channel to `recipients`, who must accept it under the same `context`.
    ///
    /// # Errors
    ///
    /// As [`Recipients::seal_signed`].
    pub fn new(
        recipients: &Recipients<'_>,
        signing: Signing<'_>,
        context: Context<'_>,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        let (opener, packet_signer) = match signing {
            Signing::None => (None, None),
            Signing::Opening(key) => (Some(key), None),
            Signing::Packets(key) => (Some(key), Some(key)),
        };
        let mode = [u8::from(packet_signer.is_some())];
        let seed = Hasher::random("opening", rng);
        let (envelope, export) =
            recipients.envelope(Kind::Opening, opener, &mode, context, seed)?;
        let opening = Opening(OpeningForm::Sealed(envelope.into()));
        let id = opening.id(context);
        Ok(Self {
            id,
            opening,
            cipher: id.cipher(&export),
            signing: packet_signer.map(|key| key.secrets.signing.clone()),
            unused: 0..=u32::MAX,
            readers: vec![Readers::new(recipients)],
        })
    }

    /// Opens a channel with a [parcel](crate::parcel), so that it depends on its readers alone, and
    /// can be dated, go to many groups, or come from an outside sender. Readers stop taking its
    /// packets once they know that its signer is out.
    ///
    /// Only the opening is signed, if the draft is, so any recipient can forge a packet.
    ///
    /// # Errors
    ///
    /// As [`Draft::seal`].
    pub fn from_draft(
        draft: &Draft<'_>,
        context: Context<'_>,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        Ok(Self::with_note(draft, None, &[], context, rng)?.0)
    }

    /// [`from_draft`](Self::from_draft), with every packet signed too, for 64 more bytes each.
    ///
    /// # Errors
    ///
    /// As [`Draft::seal`], and [`Error::OutOfRange`] if the draft has no signer.
    pub fn from_draft_signing_packets(
        draft: &Draft<'_>,
        context: Context<'_>,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        let key = draft.signing_key().ok_or(Error::OutOfRange("a draft that has a signer"))?;
        Ok(Self::with_note(draft, Some(key), &[], context, rng)?.0)
    }

    /// A channel whose opening has `note` after its mode, and what repairs that opening.
    pub(crate) fn with_note(
        draft: &Draft<'_>,
        packet_signer: Option<&SigningKey>,
        note: &[u8],
        context: Context<'_>,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<(Self, RepairSource)> {
        let plaintext = [&[u8::from(packet_signer.is_some())], note].concat();
        let fresh = Hasher::random("parcel opening", rng).field(&plaintext[..]);
        let Started { head, sealer, binding, source } =
            draft.start(Kind::Opening, context, fresh)?;
        let opening = Opening(OpeningForm::Parcel(sealer.seal_all(head, &plaintext)?));
        let id = opening.id(context);
        let cipher = id.cipher(&binding.export(&source.key));
        let readers = draft.audiences.iter().map(Readers::new).collect();
        Ok((
            Self {
                id,
                opening,
                cipher,
                signing: packet_signer.cloned(),
                unused: 0..=u32::MAX,
                readers,
            },
            source,
        ))
    }

    /// The name that the recipients will know it by.
    #[must_use]
    pub fn id(&self) -> ChannelId {
        self.id
    }

    /// What a recipient must [accept](crate::Member::accept_channel) before any packet opens.
    #[must_use]
    pub fn opening(&self) -> &Opening {
        &self.opening
    }

    /// Encrypts the next packet.
    ///
    /// # Errors
    ///
    /// [`Error::TooLong`] past [`Packet::MAX_PLAINTEXT_LEN`], or [`Error::Limit`] after 2³² packets.
    pub fn seal(&mut self, plaintext: &[u8]) -> Result<Packet> {
        if plaintext.len() > Packet::MAX_PLAINTEXT_LEN {
            return Err(Error::TooLong(Kind::Packet));
        }
        let number = self.unused.next().map(PacketNumber);
        let number = number.ok_or(Error::ChannelClosed)?;
        let (channel, room) = (self.id.tag(), plaintext.len() + TAG_LEN + Signature::LEN);
        let mut bytes = encoding::write_with_room(Kind::Packet, &(channel, number), room);
        self.cipher.seal(Kind::Packet, number.0, plaintext, &mut bytes)?;
        if let Some(key) = &self.signing {
            bytes.extend(key.sign(self.id.signed(&bytes)).0);
        }
        Ok(Packet { channel, number, bytes })
    }

    /// Whether a key that can read this channel is missing from those `allowed` to now, because its
    /// owner has left, rotated or been left out. If so, stop sending and open a new channel.
    ///
    /// A [`Follower`](crate::net::Follower) cannot tell who changed, so for it any change counts.
    /// For a channel to several groups, ask about each.
    #[must_use]
    pub fn must_replace(&self, allowed: &Recipients<'_>) -> bool {
        let readers = self.readers.iter().find(|readers| readers.group == allowed.scope.digest);
        !readers.or(self.readers.first()).is_some_and(|readers| readers.are_all_in(allowed))
    }
}

fn key_in(recipients: &Recipients<'_>, slot: Slot) -> Option<Fingerprint> {
    recipients.member(slot).map(Certificate::fingerprint)
}

impl fmt::Debug for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Channel").field("id", &self.id).finish_non_exhaustive()
    }
}
