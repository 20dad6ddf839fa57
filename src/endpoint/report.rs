//! What an endpoint has to tell its application: events, and counters.

use alloc::collections::VecDeque;

use super::output::{Event, Status};
use crate::error::Error;
use crate::net;

const MAX_MEMBERSHIP_EVENTS: usize = 256;

#[derive(Default)]
pub(super) struct Report {
    events: VecDeque<Event>,
    /// Only its counters are kept up.
    pub(super) status: Status,
}

impl Report {
    /// For events whose number the caller bounds.
    pub(super) fn push(&mut self, event: Event) {
        // Only the latest of these is of any use.
        if matches!(event, Event::ClockJump { .. } | Event::ForgotTooSoon { .. } | Event::Restored)
        {
            self.events
                .retain(|held| core::mem::discriminant(held) != core::mem::discriminant(&event));
        }
        self.events.push_back(event);
    }

    /// Strangers can cause these, so they are bounded here.
    pub(super) fn push_membership(&mut self, event: net::Event) {
        match event {
            net::Event::ShareStored(_) | net::Event::ShareRefused(_) => {}
            _ if self.events.len() >= MAX_MEMBERSHIP_EVENTS => self.status.events_dropped += 1,
            _ => self.events.push_back(Event::Membership(event)),
        }
    }

    pub(super) fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    pub(super) fn pop(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    pub(super) fn refuse(&mut self, error: Error) {
        self.status.refused += 1;
        self.status.last_refusal = Some(error);
    }
}
