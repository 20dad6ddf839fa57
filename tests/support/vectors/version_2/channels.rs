//! What it takes to use a vector that has a channel, which the crate only reads.

use nicbe::migrate::StoredChannel;
use nicbe::{Error, Opened, Result};

use crate::CHECKSUM_LEN;

/// Opens a packet with whichever of `channels` it is on.
pub fn read_packet(channels: &[StoredChannel], packet: &[u8]) -> Result<Opened> {
    let mut outcomes = channels.iter().map(|channel| channel.open_packet(packet));
    let own = outcomes.find(|outcome| !matches!(outcome, Err(Error::UnknownChannel)));
    Ok(own.ok_or(Error::UnknownChannel)??.1)
}

/// The `stored` state, if `written` differs from it only in having no channels. Otherwise
/// `written`.
pub fn with_channels_of(stored: &[u8], written: Vec<u8>) -> Vec<u8> {
    let [old, new] = [stored, &written].map(|state| &state[..state.len() - CHECKSUM_LEN]);
    // The first difference is the last byte of the count of channels.
    let common = old.iter().zip(new).take_while(|(old, new)| old == new).count();
    let is_count = common < new.len() && new[..=common].ends_with(&[0; 4]);
    if is_count && old.ends_with(&new[common + 1..]) { stored.to_vec() } else { written }
}
