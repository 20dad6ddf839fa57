//! Checks the promises of `docs/endpoint.md`, from what the applications sent and were told.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::rc::Rc;

use nicbe::UserId;
use nicbe::endpoint::{Event, Message, MessageId, Time, TransferId};

use super::Objects;

/// What an application gave to its endpoint.
pub struct Sent {
    pub from: usize,
    pub id: MessageId,
    /// Absent for a piece, which no application is given.
    pub plaintext: Option<Vec<u8>>,
    /// The devices that should be given it. No other may be.
    pub readers: Vec<usize>,
    /// The users for whom an outcome is owed.
    pub recipients: Vec<UserId>,
    /// The true time by which it is owed.
    pub due: Option<Time>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Confirmed,
    Unconfirmed,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Score {
    pub delivered: usize,
    pub intended: usize,
    /// Deliveries to someone else or with other bytes, and outcomes that are false, stray or
    /// changed.
    pub wrong: usize,
    pub repeats: usize,
}

/// A point in the order of all that the ledger has been told.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mark(u64);

struct Entry {
    sent: Sent,
    at: Mark,
    /// When each reader was last given it.
    deliveries: BTreeMap<usize, Mark>,
    outcomes: BTreeMap<UserId, (Outcome, Mark)>,
}

struct Account {
    user: UserId,
    booted: Mark,
    /// Its storage was put back at the second mark, from a backup that was taken at the first.
    restored: Vec<(Mark, Mark)>,
    is_thief: bool,
}

impl Account {
    /// Whether a restore has made it forget what happened at `mark`.
    fn has_lost(&self, mark: Mark) -> bool {
        self.restored.iter().any(|(backup, restore)| (*backup..*restore).contains(&mark))
    }
}

#[derive(Default)]
pub struct Ledger {
    accounts: Vec<Account>,
    entries: Vec<Entry>,
    /// A sender that lost its state can give one id twice.
    by_id: BTreeMap<(UserId, MessageId), Vec<usize>>,
    undelivered: BTreeSet<(usize, usize)>,
    unreported: BTreeSet<(usize, UserId)>,
    objects: Objects,
    score: Score,
    faults: Vec<String>,
    last: Mark,
}

impl Ledger {
    pub fn add_device(&mut self, user: UserId) {
        let booted = self.mark();
        self.accounts.push(Account { user, booted, restored: Vec::new(), is_thief: false });
    }

    pub fn mark(&mut self) -> Mark {
        self.last.0 += 1;
        self.last
    }

    /// `is_owed` is false if the sender was killed before it saved the message. The message may
    /// then arrive and be reported, but need not.
    pub fn send(&mut self, sent: Sent, is_owed: bool) {
        let place = self.entries.len();
        let sender = &self.accounts[sent.from];
        self.by_id.entry((sender.user.clone(), sent.id)).or_default().push(place);
        if is_owed && sent.plaintext.is_some() {
            self.undelivered.extend(sent.readers.iter().map(|reader| (place, *reader)));
            self.score.intended += sent.readers.len();
        }
        if is_owed && !sender.is_thief {
            self.unreported.extend(sent.recipients.iter().map(|user| (place, user.clone())));
        }
        let at = self.mark();
        self.entries.push(Entry {
            sent,
            at,
            deliveries: BTreeMap::new(),
            outcomes: BTreeMap::new(),
        });
    }

    pub fn offer(&mut self, id: TransferId, from: usize, readers: &[usize], data: Rc<[u8]>) {
        self.objects.offer(id, from, readers, data);
    }

    pub fn objects(&self) -> &Objects {
        &self.objects
    }

    pub fn boot(&mut self, device: usize) {
        self.accounts[device].booted = self.mark();
    }

    /// The device may now deliver and report again whatever it has since `backup`, and knows
    /// nothing of what it has sent since.
    pub fn restore(&mut self, device: usize, backup: Mark) {
        let now = self.mark();
        self.accounts[device].restored.push((backup, now));
        self.unreported.retain(|(place, _)| {
            self.entries[*place].sent.from != device || self.entries[*place].at < backup
        });
    }

    /// A stolen device is owed no outcomes. It must still read only the messages that are sent to
    /// it.
    pub fn steal(&mut self, device: usize) {
        self.accounts[device].is_thief = true;
        self.unreported.retain(|(place, _)| self.entries[*place].sent.from != device);
    }

    /// The device cannot know how much time has passed, so its outcomes may be late.
    pub fn lose_time(&mut self, device: usize) {
        for (place, _) in &self.unreported {
            let sent = &mut self.entries[*place].sent;
            sent.due.take_if(|_| sent.from == device);
        }
    }

    pub fn observe(&mut self, device: usize, event: &Event) {
        let booted = self.accounts[device].booted;
        let now = self.mark();
        let checked = match event {
            Event::Message(message) => self.deliver(device, message, false),
            Event::MaybeDelivered(message) => self.deliver(device, message, true),
            Event::Confirmed { id, user, .. } => self.report(device, *id, user, Outcome::Confirmed),
            Event::Unconfirmed { id, user, .. } => {
                self.report(device, *id, user, Outcome::Unconfirmed)
            }
            Event::Interrupted(event) => return self.observe(device, event),
            Event::Offered(offer) => self.objects.on_offered(device, offer),
            Event::Block(block) => self.objects.give(device, block, booted, now),
            Event::TransferEnded { id, user, ending, .. } => {
                let other = self.accounts.iter().position(|account| account.user == *user);
                let end = |other| self.objects.end(*id, *ending, device, other, booted, now);
                other.map_or(Err(Fault::StrayOutcome), end)
            }
            _ => Ok(()),
        };
        if let Err(fault) = checked {
            match fault {
                Fault::Repeat => self.score.repeats += 1,
                _ => self.score.wrong += 1,
            }
            self.faults.push(format!("{fault:?} at device {device}: {event:?}"));
        }
    }

    fn deliver(&mut self, reader: usize, message: &Message, is_maybe: bool) -> Result<(), Fault> {
        let is_it = |place: &usize| {
            let Sent { from, plaintext, readers, .. } = &self.entries[*place].sent;
            self.accounts[*from].user == *message.user()
                && plaintext.as_deref() == Some(message.plaintext())
                && readers.contains(&reader)
        };
        let same_id = self.by_id.get(&(message.user().clone(), message.id()));
        let mut places: Vec<_> = same_id.into_iter().flatten().copied().filter(is_it).collect();
        if places.is_empty() {
            // A restored sender may give a message a new id on the wire.
            let is_restored =
                |place: &usize| !self.accounts[self.entries[*place].sent.from].restored.is_empty();
            places.extend((0..self.entries.len()).filter(is_restored).filter(is_it));
        }
        let earlier = |place: &usize| self.entries[*place].deliveries.get(&reader).copied();
        let place = places.into_iter().min_by_key(earlier).ok_or(Fault::StrayDelivery)?;

        let now = self.mark();
        self.score.delivered += usize::from(self.undelivered.remove(&(place, reader)));
        let account = &self.accounts[reader];
        match self.entries[place].deliveries.insert(reader, now) {
            Some(earlier) if is_maybe && earlier < account.booted => Ok(()),
            Some(earlier) if !account.has_lost(earlier) => Err(Fault::Repeat),
            _ => Ok(()),
        }
    }

    fn report(
        &mut self,
        from: usize,
        id: MessageId,
        user: &UserId,
        outcome: Outcome,
    ) -> Result<(), Fault> {
        let now = self.mark();
        let sender = &self.accounts[from];
        if sender.is_thief {
            return Ok(());
        }
        let place = self.place(from, id).ok_or(Fault::StrayOutcome)?;
        let entry = &mut self.entries[place];
        if !entry.sent.recipients.contains(user) {
            return Err(Fault::StrayOutcome);
        }
        self.unreported.remove(&(place, user.clone()));
        let earlier = entry.outcomes.insert(user.clone(), (outcome, now));
        let has_arrived = entry.sent.plaintext.is_none()
            || entry.deliveries.keys().any(|reader| self.accounts[*reader].user == *user);
        match earlier.filter(|(_, at)| !sender.has_lost(*at)) {
            _ if outcome == Outcome::Confirmed && !has_arrived => Err(Fault::FalseConfirmation),
            Some((earlier, _)) if earlier != outcome => Err(Fault::ChangedOutcome),
            Some((_, at)) if at > sender.booted => Err(Fault::SecondOutcome),
            _ => Ok(()),
        }
    }

    /// The latest message for which the device was given this id.
    fn place(&self, from: usize, id: MessageId) -> Option<usize> {
        self.by_id.get(&(self.accounts[from].user.clone(), id))?.last().copied()
    }

    pub fn outcome(&self, from: usize, id: MessageId, recipient: usize) -> Option<Outcome> {
        let outcomes = &self.entries[self.place(from, id)?].outcomes;
        outcomes.get(&self.accounts[recipient].user).map(|(outcome, _)| *outcome)
    }

    pub fn has_arrived(&self, from: usize, id: MessageId, reader: usize) -> bool {
        self.place(from, id)
            .is_some_and(|place| self.entries[place].deliveries.contains_key(&reader))
    }

    pub fn is_all_delivered(&self) -> bool {
        self.undelivered.is_empty()
    }

    pub fn is_all_reported(&self) -> bool {
        self.unreported.is_empty()
    }

    /// How many readers that should be given a message were reported as unconfirmed.
    pub fn unconfirmed_readers(&self) -> usize {
        let count = |Entry { sent, outcomes, .. }: &Entry| {
            let outcomes =
                sent.readers.iter().filter_map(|to| outcomes.get(&self.accounts[*to].user));
            outcomes.filter(|(outcome, _)| *outcome == Outcome::Unconfirmed).count()
        };
        self.entries.iter().map(count).sum()
    }

    /// Each message that is still owed an outcome, and for whom.
    pub fn unreported(&self) -> impl Iterator<Item = (&Sent, &UserId)> {
        self.unreported.iter().map(|(place, user)| (&self.entries[*place].sent, user))
    }

    /// Each message that has yet to reach a reader, and which.
    pub fn undelivered(&self) -> impl Iterator<Item = (&Sent, usize)> {
        self.undelivered.iter().map(|(place, reader)| (&self.entries[*place].sent, *reader))
    }

    /// An object counts as one message.
    pub fn score(&self) -> Score {
        let Score { delivered, intended, .. } = self.score;
        let (whole, offered) = self.objects.score();
        Score { delivered: delivered + whole, intended: intended + offered, ..self.score }
    }

    pub fn faults(&self) -> &[String] {
        &self.faults
    }
}

#[derive(Debug)]
pub(super) enum Fault {
    StrayDelivery,
    Repeat,
    StrayOutcome,
    FalseConfirmation,
    ChangedOutcome,
    SecondOutcome,
}

impl Score {
    pub fn is_perfect(&self) -> bool {
        self.delivered == self.intended && self.wrong == 0 && self.repeats == 0
    }
}

impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { delivered, intended, wrong, repeats } = self;
        write!(f, "delivered={delivered}/{intended} wrong={wrong} repeats={repeats}")
    }
}
