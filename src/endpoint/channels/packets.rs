//! Finding the channel, period and id that a packet names, and opening it.

use alloc::vec::Vec;

use super::saved_inbound::InboundChannel;
use crate::endpoint::clock::Clock;
use crate::endpoint::env::Env;
use crate::endpoint::types::MessageId;
use crate::endpoint::view::Keys;
use crate::endpoint::wire::{Packet, PacketHead, Segment};
use crate::error::{Error, Result};
use crate::keys::Identity;
use crate::names::Period;

// A head has only a few bits of its channel and period, so several may fit. Each one that is tried
// is one more chance for a forger, so only these many of the latest are.
const CHANNELS_TRIED: usize = 2;
const LATEST_PERIODS_TRIED: usize = 3;

/// Tries `packet` with its sender's `channels`, and with the ids near `anchors`.
pub(super) fn open<'a>(
    channels: &'a [InboundChannel],
    packet: &Packet,
    sender: &Identity,
    anchors: [Option<MessageId>; 2],
    env: &Env,
    keys: &mut Keys<'_>,
) -> Result<(Segment, &'a InboundChannel)> {
    let head = &packet.head;
    let mut refusal = Error::UnknownChannel;
    let fitting = channels.iter().rev().filter(|channel| {
        channel.terms.address == head.address
            && channel.chain.period.is_some() == env.clock.is_dated()
    });
    for channel @ InboundChannel { chain, terms, .. } in fitting.take(CHANNELS_TRIED) {
        let anchors = anchors.into_iter().flatten().chain([terms.anchor]);
        let mut ids: Vec<_> = anchors.map(|anchor| head.id_near(anchor)).collect();
        ids.dedup();
        let periods = periods_to_try(chain.period, head, &env.clock);
        for chain in periods.into_iter().filter_map(|period| chain.at(period)) {
            let link_key = (!terms.is_signed).then(|| keys.link_key(sender)).transpose()?;
            let packet_keys = chain.packet_keys(link_key);
            let signer = terms.is_signed.then(|| keys.verifier(sender));
            for &id in &ids {
                let open = || packet_keys.open(packet, id, signer.as_ref());
                // A short tag costs little, so a forger is not allowed to stop it being checked.
                let opened = match terms.is_signed {
                    true => keys.rate_limited(sender.party(), env.now(), open),
                    false => open(),
                };
                match opened {
                    Ok((data, receipt)) => return Ok((head.segment(id, receipt, data), channel)),
                    Err(error) => refusal = error,
                }
            }
        }
    }
    Err(refusal)
}

/// The periods that fit a head, on a channel whose key is of `earliest`: the latest few that this
/// clock allows, and the earliest.
fn periods_to_try(
    earliest: Option<Period>,
    head: &PacketHead,
    clock: &Clock,
) -> Vec<Option<Period>> {
    let Some(earliest) = earliest else {
        return Vec::from_iter(head.may_be_dated(None).then_some(None));
    };
    let hours = earliest.get()..=clock.last_readable().min(Period::MAX.get());
    let mut fitting =
        hours.map(|hour| Period::new(hour).ok()).filter(|period| head.may_be_dated(*period));
    let mut tried: Vec<_> = fitting.by_ref().rev().take(LATEST_PERIODS_TRIED).collect();
    tried.extend(fitting.next());
    tried
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::endpoint::testing::{START, broker, group};
    use crate::endpoint::wire::Object;

    #[test]
    fn a_packet_is_tried_with_four_periods_however_old_its_channel_is() {
        let (_, [mut sender, _]) = group(&broker(), true);
        let frame = sender.send(&[1], b"", START).1.pop().unwrap();
        let Ok(Object::Packet(packet)) = Object::parse(&frame) else { panic!("no packet") };
        let clock = &sender.driver().env.clock;
        let long_ago = Period::new(clock.last_readable() - 700).ok();
        assert_eq!(periods_to_try(long_ago, &packet.head, clock).len(), 4);
    }
}
