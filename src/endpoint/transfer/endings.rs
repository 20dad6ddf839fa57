//! How transfers have ended. An ending is saved before it is reported, so it is final.

use crate::encoding::fields;
use crate::endpoint::events::Events;
use crate::endpoint::types::{Ending, Event, TransferId};
use crate::names::UserId;

/// How a transfer has ended with one other party.
#[derive(Clone)]
pub(crate) struct Ended {
    pub(crate) id: TransferId,
    pub(crate) user: UserId,
    pub(crate) ending: Ending,
}

fields!(Ended { id, user, ending });

/// Lines these up for the application, and gives their number.
pub(super) fn report(endings: &[Ended], events: &mut Events) -> u32 {
    for Ended { id, user, ending } in endings.iter().cloned() {
        events.push(Event::TransferEnded { id, user, ending });
    }
    endings.len() as u32
}
