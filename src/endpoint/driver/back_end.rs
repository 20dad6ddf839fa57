//! What a class A back end does differently. An object counts as sent once it is in its devices'
//! queues, and a device counts as listening only when nothing is on its way to it.

use super::Driver;
use crate::endpoint::link::{Burst, Finished, Purpose, Queued};
use crate::endpoint::wire::{self, EMPTY_UPLINK, Object, Route};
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
        self.transmitter.downlinks.on_uplink(from, shows_view, &self.env);
        let handled = match frame {
            Ok([] | [EMPTY_UPLINK]) => Ok(()),
            frame => frame.and_then(|frame| self.on_bare_frame(frame)),
        };
        self.on_heard(from);
        handled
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

    pub(super) fn prune_downlinks(&mut self) {
        let is_wanted = |device: Party, queued: &Queued| match queued.burst.purpose {
            Purpose::Segment(id) | Purpose::Question(id) if queued.is_retried => {
                self.outbox.saved().get(id).is_some_and(|it| it.waiting.contains(device.slot()))
            }
            Purpose::Opening(number) => self.outbound.readers(number, &self.env).is_some(),
            Purpose::Transfer(challenge) => self.transfers.sender.is_wanted(challenge),
            _ => true,
        };
        self.transmitter.downlinks.prune(is_wanted, &self.env);
    }
}
