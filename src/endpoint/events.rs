//! What an endpoint has to tell its application: events, and counters.

use alloc::collections::VecDeque;

use super::types::{Event, Status};
use crate::error::Error;
use crate::net;

const MAX_MEMBERSHIP_EVENTS: usize = 256;

#[derive(Default)]
pub(crate) struct Events {
    queue: VecDeque<Event>,
    /// Only the counters are kept here. The rest of a status is worked out when it is asked for.
    pub(crate) counters: Status,
}

impl Events {
    /// For events whose number the caller bounds.
    pub(crate) fn push(&mut self, event: Event) {
        // Only the latest of these is of any use.
        if matches!(event, Event::ClockJump { .. } | Event::ForgotTooSoon { .. } | Event::Restored)
        {
            self.queue
                .retain(|held| core::mem::discriminant(held) != core::mem::discriminant(&event));
        }
        self.queue.push_back(event);
    }

    /// Strangers can cause these, so they are bounded here.
    pub(crate) fn push_membership(&mut self, event: net::Event) {
        match event {
            net::Event::ShareStored(_) | net::Event::ShareRefused(_) => {}
            _ if self.queue.len() >= MAX_MEMBERSHIP_EVENTS => self.counters.events_dropped += 1,
            _ => self.queue.push_back(Event::Membership(event)),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub(crate) fn peek(&self) -> Option<&Event> {
        self.queue.front()
    }

    pub(crate) fn change_next(&mut self, change: fn(Event) -> Event) {
        if let Some(next) = self.queue.pop_front() {
            self.queue.push_front(change(next));
        }
    }

    pub(crate) fn pop(&mut self) -> Option<Event> {
        self.queue.pop_front()
    }

    pub(crate) fn refuse(&mut self, error: Error) {
        self.counters.refused += 1;
        self.counters.last_refusal = Some(error);
    }
}
