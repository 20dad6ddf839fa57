//! What a class A back end does differently. An object counts as sent once it is in its devices'
//! queues, and a device counts as listening only when nothing is on its way to it.

use super::Driver;
use crate::endpoint::link::{Burst, Finished, Purpose, Queued};
use crate::endpoint::types::MessageId;
use crate::endpoint::wire::{self, EMPTY_UPLINK, Fragment, Object, Route};
use crate::error::{Error, Result};
use crate::names::Party;

impl Driver {
    /// The network vouches for who sent it. That only decides when, and to whom, frames are handed
    /// out.
    pub(crate) fn on_uplink(&mut self, from: Party, frame: &[u8]) -> Result<()> {
        if !self.env.config.link.is_back_end() {
            return Err(Error::WrongLinkEnd);
        }
        let frame = wire::split_trailer(frame, &self.env.config.link).map(|(frame, _)| frame);
        let shows_view = frame.as_ref().is_ok_and(|frame| {
            Route::of(frame) == Some(Route::Neighbours)
                || matches!(Object::parse(frame), Ok(Object::Confirmation(_)))
        });
        let is_fragment = frame.as_ref().is_ok_and(|it| matches!(Fragment::parse(it), Ok(Some(_))));
        self.transmitter.downlinks.on_uplink(from, is_fragment);
        self.prune_downlinks();
        let handled = match frame {
            Ok([] | [EMPTY_UPLINK]) => Ok(()),
            frame => frame.and_then(|frame| self.on_bare_frame(frame)),
        };
        // A device does not announce itself, since its back end's kit mostly has it. If not, a
        // summary shows it what to send.
        let Self { env, transmitter, .. } = self;
        let is_unknown =
            matches!(handled, Err(Error::SlotVacant(_))) && !transmitter.downlinks.is_pending(from);
        if is_unknown {
            self.membership.beacons.on_disagreement(from, true, env, &mut self.random.dice);
        }
        if shows_view || is_unknown {
            transmitter.downlinks.compare_with(from, env);
        }
        self.on_heard(from);
        handled
    }

    /// Whether this message is not to be sealed yet. Its date would go stale in a queue, so it
    /// waits for an uplink from one of its readers.
    pub(super) fn waits_for_uplink(&self, id: MessageId) -> bool {
        let reads = |device: Party| {
            let message = self.outbox.saved().get(id);
            matches!(device, Party::Member(slot) if message.is_some_and(|it| it.waiting.contains(slot)))
        };
        self.env.config.link.is_back_end() && !self.transmitter.downlinks.listening().any(reads)
    }

    pub(super) fn queue_downlinks(&mut self, burst: Burst) {
        let purpose = burst.purpose;
        let is_retried = match purpose {
            Purpose::Segment(id) | Purpose::Question(id) => {
                self.outbox.saved().get(id).is_some_and(|it| it.metadata.wants_confirmation)
            }
            _ => false,
        };
        self.transmitter.downlinks.add(burst, is_retried, &self.env);
        let now = self.env.now();
        self.on_finished(&Finished { purpose, left_at: now, answers_end: now });
    }

    /// Drops what is unwanted, and has stale openings and confirmed messages sealed again.
    pub(super) fn prune_downlinks(&mut self) {
        let is_wanted = |device: Party, queued: &Queued| match queued.burst.purpose {
            Purpose::Segment(id) | Purpose::Question(id) if queued.is_retried => {
                self.outbox.saved().get(id).is_some_and(|it| it.waiting.contains(device.slot()))
            }
            Purpose::Opening(number) => self.outbound.readers(number, &self.env).is_some(),
            Purpose::Transfer(challenge) => self.transfers.sender.is_wanted(challenge),
            _ => true,
        };
        for (device, Queued { burst, .. }) in self.transmitter.downlinks.prune(is_wanted, &self.env)
        {
            match burst.purpose {
                Purpose::Opening(number) if burst.frames_needed() > 0 => {
                    self.outbound.reopen(number, device.slot(), burst.lane, &self.env)
                }
                Purpose::Segment(id) => self.outbox.reseal(id, device.slot(), &self.env),
                _ => {}
            }
        }
    }
}
