//! Keeping an application that resets on an event from doing so at every boot.
//!
//! A message, an outcome or an ending is saved until the poll after the one that gave it, so a
//! restart gives it again. Before that second time, its name is saved. If a restart then finds the
//! name, the event is given inside [`Event::Interrupted`], which the application does not reset on.

use alloc::boxed::Box;
use alloc::vec::Vec;

use crate::encoding::{Decode, Decoded, Encode, Hasher, Reader, Writer, forms};
use crate::endpoint::events::Events;
use crate::endpoint::inbox::SavedInbox;
use crate::endpoint::journal::{Durable, Journal, Saved, Section};
use crate::endpoint::outbox::SavedOutbox;
use crate::endpoint::transfer::Transfers;
use crate::endpoint::types::Event;
use crate::endpoint::wire::Content;
use crate::names::UserId;

type Name = [u8; 8];

const MESSAGE: u8 = 1;
const OUTCOME: u8 = 2;
const ENDING: u8 = 3;

fn name(kind: u8, id: u64, user: &UserId) -> Name {
    Hasher::new("repeated event").field(&kind).field(&id).field(user).short()
}

fn name_of(event: &Event) -> Option<Name> {
    match event {
        Event::MaybeDelivered(message) => Some(name(MESSAGE, message.id().get(), message.user())),
        Event::Confirmed { id, user } | Event::Unconfirmed { id, user } => {
            Some(name(OUTCOME, id.get(), user))
        }
        Event::TransferEnded { id, user, .. } => Some(name(ENDING, id.get(), user)),
        _ => None,
    }
}

/// The events that have been given since a restart, and may still be saved.
#[derive(Default)]
pub(crate) struct SavedRepeats(Vec<Name>);

pub(crate) enum RepeatsChange {
    Add(Name),
    Clear,
}

forms!(RepeatsChange { 1 => Add(name), 2 => Clear });

impl Saved for SavedRepeats {
    type Change = RepeatsChange;
    const SECTION: Section = Section::Repeats;

    fn apply(&mut self, change: RepeatsChange) {
        match change {
            RepeatsChange::Add(name) => self.0.push(name),
            RepeatsChange::Clear => self.0 = Vec::new(),
        }
    }
}

impl Encode for SavedRepeats {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(&self.0);
    }
}

impl Decode for SavedRepeats {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        input.list(usize::MAX, Reader::get).map(Self)
    }
}

pub(crate) struct Repeats {
    saved: Durable<SavedRepeats>,
    /// The events that the restart found, and that have yet to be given again.
    found: Vec<Name>,
}

impl Repeats {
    pub(super) fn new(
        saved: SavedRepeats,
        inbox: &SavedInbox,
        outbox: &SavedOutbox,
        transfers: &Transfers,
    ) -> Self {
        let messages = inbox.handing_over().iter();
        let messages = messages.filter(|it| it.metadata.content == Content::Application);
        let found = messages
            .map(|it| name(MESSAGE, it.metadata.id.get(), &it.user))
            .chain(outbox.outcomes().iter().map(|it| name(OUTCOME, it.id.get(), &it.user)))
            .chain(transfers.endings().map(|it| name(ENDING, it.id.get(), &it.user)));
        Self { saved: Durable::new(saved), found: found.collect() }
    }

    pub(super) fn saved(&self) -> &SavedRepeats {
        &self.saved
    }

    /// The application has finished with every event that was lined up.
    pub(super) fn on_all_given(&mut self, journal: &mut Journal) {
        if self.found.is_empty() && !self.saved.0.is_empty() {
            self.saved.commit(RepeatsChange::Clear, journal);
        }
    }

    /// Looks at the event that is to be given next.
    pub(super) fn check_next(&mut self, events: &mut Events, journal: &mut Journal) {
        let next = events.peek().filter(|_| !self.found.is_empty()).and_then(name_of);
        let Some(place) = self.found.iter().position(|name| Some(*name) == next) else { return };
        let name = self.found.remove(place);
        if self.saved.0.contains(&name) {
            events.change_next(|event| Event::Interrupted(Box::new(event)));
        } else {
            self.saved.commit(RepeatsChange::Add(name), journal);
        }
    }
}
