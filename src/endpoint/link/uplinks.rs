//! A device's side of class A. It hears nothing unless it has just sent, so when its back end has
//! more for it, it sends empty uplinks.

use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use super::transmission::{Due, Lane, Purpose, Transmission};
use crate::endpoint::timing::Instant;
use crate::endpoint::types::MessageId;
use crate::endpoint::wire::{EMPTY_UPLINK, Unsigned};

/// It gives up after this many windows in a row have been empty, though more was promised.
const MAX_EMPTY_WINDOWS: u8 = 3;

#[derive(Default)]
pub(crate) struct Uplinks {
    /// How many more empty uplinks it will send to fetch what the back end has promised, and when
    /// that was promised.
    owed: u8,
    promised_at: Instant,
    /// The message that its last uplink was the end of.
    last: Option<MessageId>,
    /// Another frame came in that uplink's window, so the confirmation is still at the server.
    is_window_used: bool,
    /// When its last two uplinks left, the later first.
    left_at: [Option<Instant>; 2],
}

impl Uplinks {
    /// A frame has come in the last uplink's window. Gives the message that that uplink ended,
    /// since its confirmation cannot now come before the next uplink.
    pub(crate) fn on_downlink(&mut self, has_more: bool, now: Instant) -> Option<MessageId> {
        self.owed = if has_more { MAX_EMPTY_WINDOWS } else { 0 };
        self.promised_at = now;
        self.is_window_used = true;
        self.last
    }

    /// The back end has something to send, though no downlink has said so.
    pub(crate) fn fetch(&mut self, now: Instant) {
        self.owed = MAX_EMPTY_WINDOWS;
        self.promised_at = now;
    }

    /// How long the last downlink may have waited at the network server, where it could have been
    /// since the uplink before. That is unbounded after a restart.
    pub(crate) fn longest_delay(&self, now: Instant) -> Duration {
        self.left_at[1].map_or(Duration::MAX, |at| now.since(at))
    }

    /// A frame has left, which was the last of an object if it has a `purpose`. Gives the message
    /// whose confirmation was waiting for this uplink.
    pub(crate) fn on_uplink(
        &mut self,
        purpose: Option<Purpose>,
        now: Instant,
    ) -> Option<MessageId> {
        self.left_at = [Some(now), self.left_at[0]];
        let waiting = self.last.filter(|_| self.is_window_used);
        self.owed = self.owed.saturating_sub(1);
        self.is_window_used = false;
        self.last = match purpose {
            Some(Purpose::Segment(id)) => Some(id),
            _ => None,
        };
        waiting
    }

    pub(crate) fn due(&self) -> Option<Due> {
        (self.owed > 0).then_some(Due { lane: Lane::Message, at: self.promised_at, job: () })
    }

    pub(crate) fn empty_uplink() -> Transmission {
        Transmission::new(Lane::Message, Vec::new(), Unsigned::Bytes(vec![EMPTY_UPLINK]))
    }
}
