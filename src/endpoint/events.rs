//! What an endpoint has to tell its application: events, and counters.

use alloc::collections::VecDeque;

use super::types::{Event, Status};
use crate::error::{Error, Limit};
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
        let waiting = self.queue.iter().filter(|held| matches!(held, Event::Membership(_))).count();
        match event {
            net::Event::ShareStored(_) | net::Event::ShareRefused(_) => {}
            _ if waiting >= MAX_MEMBERSHIP_EVENTS => self.counters.events_dropped += 1,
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
        match error {
            Error::Replayed | Error::TooOld | Error::Replaced => self.counters.repeats += 1,
            _ if is_harmless(&error) => {}
            _ => {
                self.counters.alarms += 1;
                self.counters.last_alarm = Some(error.clone());
            }
        }
        self.count_refusal(error);
    }

    /// An answer names nothing, so one that comes twice or too late looks like a forgery.
    pub(crate) fn refuse_stray_answer(&mut self, error: Error) {
        self.counters.repeats += 1;
        self.count_refusal(error);
    }

    fn count_refusal(&mut self, error: Error) {
        self.counters.refused += 1;
        self.counters.last_refusal = Some(error);
    }
}

/// Whether honest peers cause this refusal, on a link that loses, delays and is shared.
fn is_harmless(error: &Error) -> bool {
    let is_early = matches!(
        error,
        Error::SlotVacant(_)
            | Error::ShareBeforeJoin(_)
            | Error::UnknownChannel
            | Error::UnknownSigner(_)
            | Error::UnknownRoster(_)
    );
    let is_late = matches!(
        error,
        Error::ChannelClosed | Error::PastDeadline | Error::StaleKey(_) | Error::UnknownTransfer
    );
    let is_for_others = matches!(error, Error::WrongGroup | Error::NotARecipient);
    let must_wait =
        matches!(error, Error::Limit(Limit::Arrivals | Limit::Pairings | Limit::Transfers));
    is_early || is_late || is_for_others || must_wait
}
