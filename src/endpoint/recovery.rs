//! Getting over a restore from a backup.
//!
//! A sender that resumes an old copy of its state uses ids and counters again. Its readers drop
//! those as replays, and it cannot know that by itself. So:
//!
//! 1. After any restart, the sender adds a random *salt* to its confirmed messages. Even the same
//!    plaintext under the same id then has a new receipt, and an old delivery cannot confirm it.
//! 2. A reader that sees signs of reuse sends a [`Used`] note, with the highest id and counter that
//!    it has had.
//! 3. The sender moves past those, replaces its channels, and sends its new messages again under
//!    fresh ids.
//! 4. The salt stops, for each reader, when it confirms a salted message and has had nothing later.

use core::time::Duration;

use super::channels::Arrival;
use super::env::Env;
use super::inbox::Inbox;
use super::journal::Journal;
use super::outbox::{Confirmed, MAX_SENT, Outbox, OutgoingMessage, SavedOutbox};
use super::random::Dice;
use super::sequences::Sequences;
use super::timing::{RateLimit, USED_NOTE_GAP};
use super::types::MessageId;
use super::wire::{Body, Control, Counter, Delivered, Receipt, Used};
use crate::map::SortedMap;
use crate::names::{Party, Period, Slot, SlotSet};

/// Everyone hears a beacon with a used counter, and about this many answer it.
const WITNESSES: u32 = 3;

#[derive(Default)]
struct PeerRecord {
    /// Any replay can prompt a `Used` note to it.
    notes_sent: RateLimit,
    /// Each of its notes that is believed closes every channel.
    notes_believed: RateLimit,
    /// The highest id that it had, when it showed that another copy of this state had been ahead.
    ahead_to: Option<MessageId>,
}

/// What becomes of a waiting message whose id a reader says is used.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// The reader has this very message, which was dated to this period.
    Delivered(Option<Period>),
    /// It may have, so to send it under a new id could deliver it twice.
    Unconfirmed,
    /// The reader has another message under that id.
    Renumber,
}

pub(crate) struct Recovery {
    /// Messages from this id on were made since the last restart, so all their receipts are known.
    first_new_id: MessageId,
    /// The readers that may have had messages from a later copy of this state.
    needs_salt: SlotSet,
    peers: SortedMap<Party, PeerRecord>,
}

/// Whether a reader's `receipt` for this message's id shows that it has another message.
fn contradicts(receipt: Option<Receipt>, message: &OutgoingMessage) -> bool {
    // With a full list, some of its receipts may have been dropped.
    receipt.is_some_and(|receipt| {
        message.sent.len() < MAX_SENT && message.sent.iter().all(|sent| sent.receipt != receipt)
    })
}

impl Recovery {
    pub(crate) fn new(is_resumed: bool, next_id: MessageId, env: &Env) -> Self {
        let needs_salt = env.view.capacity().slots().filter(|_| is_resumed).collect();
        Self { first_new_id: next_id, needs_salt, peers: SortedMap::new() }
    }

    /// The key that had this place is out.
    pub(crate) fn remove(&mut self, party: Party) {
        self.peers.remove(&party);
    }

    // The reader's side.

    fn may_tell(&mut self, party: Party, env: &Env) -> bool {
        self.peers.entry(party).or_default().notes_sent.allow(env.now(), USED_NOTE_GAP)
    }

    /// Looks for signs of reuse in a segment, before the inbox takes it.
    pub(crate) fn on_arrival(
        &mut self,
        arrival: &Arrival,
        highest_counter: Counter,
        inbox: &Inbox,
        env: &Env,
    ) -> Option<Used> {
        let party = arrival.sender.party();
        let metadata = arrival.segment.metadata;
        let delivered = inbox.saved();
        let is_used = delivered.check_message(party, &metadata).is_err();
        let is_suspect = match is_used {
            true => delivered.receipt(party, metadata.id) != Some(metadata.receipt),
            // A salt says that its sender has restarted, and a low id that it may be an old copy.
            false => {
                metadata.salt.is_some()
                    && delivered.highest(party) > Some(metadata.id)
                    && env.clock.check_deadline(metadata.deadline).is_ok()
            }
        };
        let must_tell =
            is_suspect && !inbox.is_delivering(party, metadata.id) && self.may_tell(party, env);
        must_tell.then(|| delivered.used(party, is_used.then_some(metadata.id), highest_counter))
    }

    /// A copy of this frame may soon follow, as the link's echo. That is no sign of reuse.
    pub(crate) fn on_fresh_counter(&mut self, party: Party, env: &Env) {
        self.peers
            .entry(party)
            .or_default()
            .notes_sent
            .hold_until(env.now().after(env.timing.echo()));
    }

    /// An authentic control frame has a counter that is used. Gives how long to wait before telling
    /// its writer, if this endpoint is to.
    pub(crate) fn on_used_counter(
        &mut self,
        control: &Control<'_>,
        env: &Env,
        dice: &mut Dice,
    ) -> Option<Duration> {
        let mut wait = Duration::ZERO;
        if !matches!(control.body, Body::Note(..)) {
            wait = env.timing.shared_answer_wait().draw(dice);
            if dice.roll(env.view.member_count() as u32) >= WITNESSES {
                return None;
            }
        }
        self.may_tell(control.from, env).then_some(wait)
    }

    // The sender's side.

    pub(crate) fn needs_salt(&self) -> SlotSet {
        self.needs_salt
    }

    pub(crate) fn on_confirmed(&mut self, reader: Slot, confirmed: &Confirmed) {
        if confirmed.has_nothing_later && confirmed.latest_salted >= Some(self.first_new_id) {
            self.needs_salt.remove(reader);
        }
    }

    /// Takes a peer's note, and says whether it shows that this state is an old copy. If so, the
    /// sequences have moved on, and every channel must be closed: readers may have evicted them, or
    /// hold others with their numbers.
    pub(crate) fn on_used(
        &mut self,
        from: Party,
        used: &Used,
        outbox: &SavedOutbox,
        sequences: &mut Sequences,
        env: &Env,
        journal: &mut Journal,
    ) -> bool {
        let record = self.peers.entry(from).or_default();
        let is_behind = sequences.is_behind(used.highest_id, used.highest_counter);
        if is_behind {
            record.ahead_to = Some(used.highest_id);
        }
        let is_contradicted = match (from, used.message) {
            (Party::Member(slot), Some((id, receipt))) => {
                outbox.awaiting(id, slot).is_some_and(|message| contradicts(receipt, message))
            }
            _ => false,
        };
        let is_restored =
            (is_behind || is_contradicted) && record.notes_believed.allow(env.now(), USED_NOTE_GAP);
        if is_restored {
            sequences.move_past(used.highest_id, used.highest_counter, journal);
        }
        is_restored
    }

    /// The message that a reader's note is about, if it waits for that reader, and what to do with
    /// it.
    pub(crate) fn judge(
        &self,
        reader: Slot,
        used: &Used,
        outbox: &Outbox,
        next_id: MessageId,
    ) -> Option<(MessageId, Verdict)> {
        let (id, receipt) = used.message?;
        let message = outbox.saved().awaiting(id, reader)?;
        if let Some(sent) = message.sent.iter().find(|sent| Some(sent.receipt) == receipt) {
            return Some((id, Verdict::Delivered(sent.period)));
        }
        let ahead_to = self.peers.get(&Party::Member(reader)).and_then(|record| record.ahead_to);
        // A reader keeps only its last receipts. If this copy has sent too little to push one out,
        // then an id with no receipt was used by the other copy.
        let is_from_other_copy = receipt.is_none()
            && ahead_to >= Some(id)
            && outbox.messages_since_restart(reader) <= Delivered::KEPT;
        let has_another = contradicts(receipt, message) || is_from_other_copy;
        // A message from before the restart may be the very one that the other copy sent.
        let is_safe = has_another && id >= self.first_new_id && next_id > used.highest_id;
        Some((id, if is_safe { Verdict::Renumber } else { Verdict::Unconfirmed }))
    }
}
