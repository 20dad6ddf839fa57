//! When to tell the neighbours how this endpoint sees the group.
//!
//! Beacons go out on a Trickle timer, so one endpoint's beacon keeps those who agree with it quiet.
//! A thief could agree with a member all the time, only to keep a revocation from it. So an
//! endpoint that has a reason to speak grows more likely to, each time that it is kept quiet.

use alloc::vec::Vec;

use super::catch_up::CatchUp;
use super::saved::{MembershipChange, SavedMembership};
use crate::encoding::hash;
use crate::endpoint::env::Env;
use crate::endpoint::journal::{Durable, Journal};
use crate::endpoint::link::{Amount, Due, Lane, Purpose, Transmission};
use crate::endpoint::random::{Dice, SecretRng};
use crate::endpoint::timing::{
    CHECK_IN, HOUR, Instant, LONGEST_BEACON_INTERVAL, NEXT_REPORT, Tick, Trickle,
};
use crate::endpoint::wire::{Beacon, Body, MAX_PAGES, Shortfall, Unsigned};
use crate::names::Party;
use crate::net::Summary;

/// A reason to speak, whoever agrees.
#[derive(Clone, Copy)]
struct Doubt {
    /// The party whose view differs, if that is the reason. The beacon then has a summary.
    with: Option<Party>,
    /// How often it has kept quiet since.
    quiet: u32,
}

/// The next beacon.
#[derive(Clone, Copy)]
struct NextBeacon {
    at: Instant,
    has_summary: bool,
    /// It need not be sent if someone says the same first.
    may_yield: bool,
    /// It only says that this endpoint is back after a restart.
    is_greeting: bool,
    /// A question or its answer goes as a message does, since a sleeper may be staying on for it.
    lane: Lane,
}

impl NextBeacon {
    fn at(at: Instant) -> Self {
        Self {
            at,
            has_summary: false,
            may_yield: false,
            is_greeting: false,
            lane: Lane::Membership,
        }
    }

    fn question(at: Instant) -> Self {
        Self { lane: Lane::Message, ..Self::at(at) }
    }
}

pub(crate) struct Beacons {
    saved: Durable<SavedMembership>,
    trickle: Trickle,
    doubt: Option<Doubt>,
    next: Option<NextBeacon>,
    /// The rest of a summary that takes several beacons.
    pages: Vec<Summary>,
    catch_up: CatchUp,
    /// Until then, answers to its summary may be on their way.
    answers_end: Instant,
    /// When it last sent a beacon, or heard that a neighbour agrees.
    compared_at: Instant,
    /// Until then it sends no regular beacon, because a confirmation has shown as much.
    quiet_until: Instant,
}

/// Whether to speak after keeping `quiet` so many times. At first about one of the group does, and
/// then four times as many each time.
pub(super) fn insists(quiet: u32, env: &Env, dice: &mut Dice) -> bool {
    quiet > 0 && dice.roll(env.view.member_count() as u32) < 4u32.saturating_pow(quiet - 1)
}

impl Beacons {
    pub(super) fn new(
        saved: SavedMembership,
        is_resumed: bool,
        env: &Env,
        dice: &mut Dice,
    ) -> Self {
        let now = env.now();
        let mut beacons = Self {
            saved: Durable::new(saved),
            trickle: Trickle::new(
                env.timing.shortest_beacon_interval(),
                LONGEST_BEACON_INTERVAL,
                now,
                dice,
            ),
            doubt: None,
            next: None,
            pages: Vec::new(),
            catch_up: CatchUp::default(),
            answers_end: Instant::default(),
            compared_at: now,
            quiet_until: Instant::default(),
        };
        if is_resumed {
            let is_overdue = now.since(beacons.saved.spoke_at) >= CHECK_IN;
            let wait =
                if is_overdue { env.timing.round_trip() } else { env.timing.after_resuming() };
            beacons.speak(NextBeacon {
                has_summary: is_overdue,
                is_greeting: !is_overdue,
                ..NextBeacon::at(now.after(wait + dice.jitter(wait)))
            });
        }
        beacons
    }

    pub(crate) fn saved(&self) -> &SavedMembership {
        &self.saved
    }

    pub(super) fn is_introduced(&self) -> bool {
        self.saved.is_introduced
    }

    pub(super) fn set_introduced(&mut self, is_introduced: bool, journal: &mut Journal) {
        if self.saved.is_introduced != is_introduced {
            self.saved.commit(MembershipChange::Introduced(is_introduced), journal);
        }
    }

    /// One beacon serves this reason and any that is already waiting.
    fn speak(&mut self, wanted: NextBeacon) {
        let next = self.next.get_or_insert(wanted);
        next.at = next.at.min(wanted.at);
        next.has_summary |= wanted.has_summary;
        next.may_yield &= wanted.may_yield;
        next.is_greeting &= wanted.is_greeting;
        if next.lane == Lane::Membership || wanted.lane == Lane::Urgent {
            next.lane = wanted.lane;
        }
    }

    pub(crate) fn on_new_link(&mut self, env: &Env) {
        self.trickle.set_shortest(env.timing.shortest_beacon_interval());
    }

    /// The beacon that is due is to have a summary.
    pub(super) fn add_summary(&mut self) {
        if let Some(next) = &mut self.next {
            next.has_summary = true;
            next.is_greeting = false;
        }
    }

    /// Moves the timer on, and says whether a beacon has become due.
    pub(super) fn advance(&mut self, is_announcing: bool, env: &Env, dice: &mut Dice) -> bool {
        let now = env.now();
        if self.catch_up.advance(env) {
            self.ask(NextBeacon::question(env.now()), env, dice);
        }
        let Some(tick) = self.trickle.advance(now, dice) else { return false };
        let must = tick == Tick::Overslept
            || now.since(self.saved.spoke_at) >= env.timing.longest_silence()
            || self.doubt.is_some_and(|doubt| insists(doubt.quiet, env, dice));

        let has_reason = is_announcing || self.doubt.is_some() || self.catch_up.wants_answer;
        let is_regular = !env.timing.skips_regular_beacons() && now >= self.quiet_until;
        let is_due = must || (tick == Tick::Speak && (has_reason || is_regular));
        if is_due {
            // Devices that wake together must not speak together.
            let wait = dice.jitter(env.timing.round_trip() * u32::from(tick == Tick::Overslept));
            self.speak(NextBeacon { may_yield: !must, ..NextBeacon::at(now.after(wait)) });
        }
        if let Some(doubt) = &mut self.doubt {
            doubt.quiet += 1;
        }
        is_due
    }

    /// The view has changed, or a neighbour's is behind it.
    pub(super) fn on_change(&mut self, env: &Env, dice: &mut Dice) {
        self.trickle.reset(env.now(), dice);
    }

    /// A key has gone out. Each endpoint that knows speaks soon, since it may be the only one that
    /// some member hears.
    pub(super) fn on_removal(&mut self, env: &Env, dice: &mut Dice) {
        self.on_change(env, dice);
        self.doubt.get_or_insert(Doubt { with: None, quiet: 0 });
    }

    pub(super) fn on_agreement(
        &mut self,
        party: Party,
        wants_answer: bool,
        env: &Env,
        journal: &mut Journal,
        dice: &mut Dice,
    ) {
        self.trickle.hear_agreement();
        self.catch_up.on_agreement();
        self.compared_at = env.now();
        let in_sync_at = self.saved.in_sync_at;
        if env.now().since(in_sync_at) >= HOUR && !self.catch_up.is_stale(in_sync_at, env) {
            self.saved.commit(MembershipChange::InSync(env.now()), journal);
        }
        self.settle_doubt(party);
        if wants_answer {
            self.answer(env, dice);
        } else {
            self.next.take_if(|next| next.may_yield);
        }
    }

    /// A confirmation has shown that its writer hears this endpoint, and agrees with it. Sensors
    /// cannot hear each other, so otherwise each would send beacons between its reports.
    pub(super) fn on_confirmed(&mut self, env: &Env) {
        if !env.timing.is_instant() {
            self.quiet_until = env.now().after(NEXT_REPORT);
            self.next.take_if(|next| next.is_greeting);
        }
    }

    /// This endpoint is confirming a message for several readers. The sender will speak up if their
    /// views differ, so the confirmation stands in for a beacon. It does so for an hour at most, so
    /// that the endpoint never has to catch up.
    ///
    /// Confirming a message for one reader does not count. That is what a gateway does, and its one
    /// beacon saves each sensor from sending its own.
    pub(crate) fn on_confirming(&mut self, env: &Env) {
        if env.now().since(self.compared_at) < HOUR {
            self.trickle.hear_agreement();
        }
    }

    /// Speaks soon, unless another does first.
    pub(crate) fn answer(&mut self, env: &Env, dice: &mut Dice) {
        let at = env.now().after(env.timing.shared_answer_wait().draw(dice));
        self.speak(NextBeacon { may_yield: true, lane: Lane::Message, ..NextBeacon::at(at) });
    }

    /// The difference from this party's view has been explained.
    pub(super) fn settle_doubt(&mut self, party: Party) {
        self.doubt.take_if(|doubt| doubt.with == Some(party));
    }

    /// This party's view differs, and it may know more. `is_pressing` says that nobody else can
    /// have noticed.
    pub(crate) fn on_disagreement(
        &mut self,
        party: Party,
        is_pressing: bool,
        env: &Env,
        dice: &mut Dice,
    ) {
        self.on_change(env, dice);
        let quiet = self.doubt.map_or(0, |doubt| doubt.quiet);
        self.doubt = Some(Doubt { with: Some(party), quiet });
        if is_pressing || env.config.sleeps || env.config.link.is_class_a() {
            let at = env.now().after(dice.jitter(env.timing.prompt_beacon_spread()));
            self.speak(NextBeacon { has_summary: true, ..NextBeacon::at(at) });
        }
    }

    /// Its beacons ask for an answer from now on, until a neighbour agrees.
    fn ask(&mut self, beacon: NextBeacon, env: &Env, dice: &mut Dice) {
        self.catch_up.wants_answer = true;
        self.on_change(env, dice);
        self.speak(beacon);
    }

    pub(crate) fn wants_answer(&self) -> bool {
        self.catch_up.wants_answer
    }

    /// The application wants to know when a neighbour agrees.
    pub(crate) fn catch_up(&mut self, env: &Env, dice: &mut Dice) {
        self.catch_up.is_requested = true;
        self.ask(NextBeacon::question(env.now()), env, dice);
    }

    /// A neighbour agrees. Says whether the application wanted to know.
    pub(crate) fn finish_catching_up(&mut self) -> bool {
        core::mem::take(&mut self.catch_up.is_requested)
    }

    /// Whether it has been too long without a neighbour's word to send to several readers.
    pub(crate) fn is_stale(&self, env: &Env) -> bool {
        self.catch_up.is_stale(self.saved.in_sync_at, env)
    }

    /// Compares views with the neighbours, while what is for several readers waits.
    pub(crate) fn hold_and_catch_up(&mut self, env: &Env, dice: &mut Dice) {
        self.catch_up.hold(env);
        // An urgent message may be waiting, so this may use the airtime that is kept for those.
        self.ask(
            NextBeacon { has_summary: true, lane: Lane::Urgent, ..NextBeacon::at(env.now()) },
            env,
            dice,
        );
    }

    /// Nothing for several readers leaves before this.
    pub(crate) fn held_until(&self, env: &Env) -> Instant {
        self.catch_up.held_until(self.answers_end, env)
    }

    pub(super) fn due(&self) -> Option<Due> {
        self.next.map(|NextBeacon { lane, at, .. }| Due { lane, at, job: () })
    }

    pub(crate) fn next_tick(&self, env: &Env) -> Instant {
        self.catch_up.next_ask(env).into_iter().fold(self.trickle.next(), Instant::min)
    }

    /// Until when a device should stay on for answers, or none if it should for its next beacon.
    pub(super) fn busy_until(&self, env: &Env) -> Option<Instant> {
        let is_waiting =
            self.next.is_some_and(|next| next.has_summary || self.catch_up.wants_answer);
        (!is_waiting && self.catch_up.next_ask(env).is_none()).then_some(self.answers_end)
    }

    pub(super) fn start(
        &mut self,
        shortfall: Shortfall,
        env: &Env,
        journal: &mut Journal,
        rng: &mut SecretRng,
    ) -> Option<Transmission> {
        let now = env.now();
        let next = self.next.take()?;
        self.catch_up.on_beacon_started(now);
        self.compared_at = now;
        let own = env.view.own().ok()?;
        let has_summary = next.has_summary || self.doubt.is_some_and(|doubt| doubt.with.is_some());
        if self.pages.is_empty() {
            self.doubt = None;
            if has_summary {
                self.pages = env.view.announcements().summary(rng);
            }
        }
        let pages: Vec<_> = self.pages.drain(..self.pages.len().min(MAX_PAGES)).collect();
        if !self.pages.is_empty() {
            self.speak(NextBeacon { has_summary: true, ..NextBeacon::at(now) });
        }
        let draws_answer = has_summary || self.catch_up.wants_answer;
        if draws_answer {
            let wait = env.timing.shared_answer_wait();
            self.answers_end = now.after(wait.least + wait.spread + env.timing.listening());
        }
        if now.since(self.saved.spoke_at) >= HOUR {
            self.saved.commit(MembershipChange::Spoke(now), journal);
        }
        let beacon = Body::Beacon(Beacon {
            serial: own.serial(),
            view: [0; 4],
            shortfall,
            pages,
            group: hash::prefix(&env.view.digest().0),
            wants_answer: self.catch_up.wants_answer,
            period: env.clock.last_believed_period(),
        });
        // A plain one needs no spares, since another will follow if it is lost.
        let amount = if draws_answer { Amount::WithSpares } else { Amount::Exact };
        Some(Transmission {
            purpose: Purpose::Clock,
            amount,
            ..Transmission::new(next.lane, Vec::new(), Unsigned::Control(beacon))
        })
    }
}
