//! Whether each recipient is listening, and when to ask it next. None of this is saved.

use crate::endpoint::env::Env;
use crate::endpoint::random::Dice;
use crate::endpoint::timing::{Backoff, CONGESTION, Instant, RetryPolicy};
use crate::endpoint::wire::Lack;
use crate::map::SortedMap;
use crate::names::{Party, Slot};

/// A recipient that has left this many tries in a row unanswered is taken to be away.
const SILENT_AFTER: u32 = 3;
/// No more are sent again at once than a reader can queue for its application.
const MAX_CREDIT: usize = 64;

#[derive(Clone, Copy, Default)]
struct Recipient {
    /// All its messages share these tries, so a recipient that is away is asked about one message
    /// only.
    retries: Backoff,
    /// It has been heard after a time away, and may be listening only until then.
    awake_until: Instant,
    /// Until then, the way to it is taken to be congested.
    congested_until: Instant,
    /// The next try is not before this, so as to keep tries apart during congestion.
    paced_at: Instant,
    /// What it last asked for.
    lack: Option<Lack>,
    /// How many of its messages may be tried again at once, without waiting for an answer.
    credit: u8,
}

#[derive(Default)]
pub(super) struct Reachability {
    all: SortedMap<Slot, Recipient>,
}

impl Reachability {
    fn get(&self, slot: Slot) -> Recipient {
        self.all.get(&slot).copied().unwrap_or_default()
    }

    pub(super) fn tries(&self, slot: Slot) -> u32 {
        self.get(slot).retries.tries()
    }

    /// It has come back, and may soon be gone again.
    pub(super) fn has_just_woken(&self, slot: Slot, env: &Env) -> bool {
        env.now() < self.get(slot).awake_until
    }

    /// It has said that it sleeps, and has not been heard lately.
    pub(super) fn is_asleep(&self, slot: Slot, env: &Env) -> bool {
        env.peers.sleeps(Party::Member(slot)) && !self.has_just_woken(slot, env)
    }

    pub(super) fn is_away(&self, slot: Slot, env: &Env) -> bool {
        self.tries(slot) >= SILENT_AFTER || self.is_asleep(slot, env)
    }

    /// It will not be asked before this, unless it is heard.
    pub(super) fn not_before(&self, slot: Slot) -> Instant {
        let recipient = self.get(slot);
        recipient.retries.next().max(recipient.paced_at)
    }

    /// When it may be asked, no sooner than `from`. A sleeper is not called until it has been
    /// heard.
    pub(super) fn ask_at(&self, slot: Slot, from: Instant, env: &Env) -> Option<Instant> {
        let at = self.not_before(slot).max(from);
        (!env.peers.sleeps(Party::Member(slot)) || at.max(env.now()) < self.get(slot).awake_until)
            .then_some(at)
    }

    /// A try that it should answer has ended at `time`.
    pub(super) fn on_try(
        &mut self,
        slot: Slot,
        time: Instant,
        policy: RetryPolicy,
        env: &Env,
        dice: &mut Dice,
    ) {
        let recipient = self.all.entry(slot).or_default();
        recipient.retries.advance(time, policy, dice);
        if recipient.retries.tries() >= SILENT_AFTER && !env.peers.sleeps(Party::Member(slot)) {
            recipient.congested_until = time.after(CONGESTION);
        }
        let pace = env.timing.congested_retry_gap();
        if time < recipient.congested_until && !pace.is_zero() {
            recipient.paced_at = time.after(pace / 2 + dice.jitter(pace));
        }
    }

    /// It has confirmed a message, and has a `backlog` of others. Each confirmation pays for two
    /// more tries, as in TCP's slow start, so a backlog does not take a round trip for each
    /// message.
    pub(super) fn add_credit(&mut self, slot: Slot, backlog: usize) {
        let most = backlog.min(MAX_CREDIT) as u8;
        if most > 0 || self.all.contains_key(&slot) {
            let recipient = self.all.entry(slot).or_default();
            recipient.credit = most.min(recipient.credit + 2);
        }
    }

    /// Pays for a try, if it can. That try then does not count.
    pub(super) fn spend_credit(&mut self, slot: Slot) -> bool {
        let recipient = self.all.get_mut(&slot).filter(|recipient| recipient.credit > 0);
        recipient.map(|recipient| recipient.credit -= 1).is_some()
    }

    /// A fresh and authentic frame has come from it. Says whether it had been away.
    pub(super) fn on_heard(&mut self, slot: Slot, env: &Env) -> bool {
        let was_away = self.is_away(slot, env);
        if was_away || self.has_just_woken(slot, env) {
            self.all.entry(slot).or_default().awake_until = env.now().after(env.timing.listening());
        }
        self.all.entry(slot).and_modify(|recipient| recipient.retries.restart(env.now()));
        was_away
    }

    /// Notes what it lacks, and says whether that shows any progress.
    pub(super) fn on_lack(&mut self, slot: Slot, lack: Lack) -> bool {
        self.all.entry(slot).or_default().lack.replace(lack).is_none_or(|before| {
            before.id != lack.id
                || before.segments != lack.segments
                || lack.shortfall < before.shortfall
        })
    }

    /// Nothing can reach it for now.
    pub(super) fn leave_alone(&mut self, slot: Slot, until: Instant) {
        self.all.entry(slot).or_default().retries = Backoff::starting_at(until);
    }

    pub(super) fn remove(&mut self, slot: Slot) {
        self.all.remove(&slot);
    }
}
