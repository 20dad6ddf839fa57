//! The poll loop. When the link has room, the parts are asked for their most urgent job.
//!
//! A write is handed out before the events and frames that depend on it, which is what makes a
//! kill safe at any moment.
//!
//! For example, a confirmed message takes these steps, from `send` in `calls.rs` and then `poll`:
//!
//! 1. `NewMessage::new` finds its recipients. `Intake::send` checks for room, gives it an id and
//!    records it.
//! 2. `Dispatcher::jobs` says when it is due, and in which lane. `Beacons::held_until` may hold it
//!    until the view has been compared with the neighbours'.
//! 3. `Transmitter::next` says whether the link has room for that lane.
//! 4. `compose::segment` chooses a channel. `ChannelWriter` opens that if need be, and seals the
//!    packet.
//! 5. `Burst` cuts it into frames, and `Transmitter::transmit` charges their airtime. Before each
//!    frame, the part is asked whether it is still wanted.
//! 6. When the last frame has left, `Outbox::on_sent` starts the wait for answers.
//! 7. If none comes, `Dispatcher::ask` repeats a short message, or asks about a long one.
//!    `Outbox::on_lack` and `Outbound::on_request` send what a reader says that it lacks.
//! 8. `Outbox::on_confirmation` or `expire` records the outcome, and `hand_over` reports it.

use super::state::Snapshot;
use super::{Driver, channel_writer, intake};
use crate::endpoint::channels::OpeningJob;
use crate::endpoint::journal::{Records, Write};
use crate::endpoint::link::{
    Action, Burst, Departure, Due, Finished, Lane, Purpose, Source, Transmission, Uplinks,
};
use crate::endpoint::membership::MembershipJob;
use crate::endpoint::outbox::MessageJob;
use crate::endpoint::random::SecretRng;
use crate::endpoint::timing::{FORGETTING_PAUSE, Instant};
use crate::endpoint::transfer::TransferJob;
use crate::endpoint::types::Output;
use crate::error::Result;
use crate::names::Party;

/// Where the state is written.
pub(crate) trait Store {
    type Error;

    /// Adds records to the journal, or gives none if it is time for a snapshot.
    fn append(&mut self, records: &Records) -> Result<Option<Written>, Self::Error>;

    /// Replaces all that was written before.
    fn save(&mut self, state: &Snapshot<'_>, rng: &mut SecretRng) -> Result<Written, Self::Error>;
}

pub(crate) struct Written {
    pub(crate) len: usize,
    /// The write itself, if the store leaves it to the application.
    pub(crate) output: Option<Output>,
    /// The bytes of messages that this store can hold.
    pub(crate) message_room: usize,
}

#[derive(Clone, Copy)]
enum Job {
    Answer(Party),
    Membership(MembershipJob),
    Opening(OpeningJob),
    ChannelRequest(Party),
    Message(MessageJob),
    Transfer(TransferJob),
    EmptyUplink,
}

/// The first job of each lane.
type Agenda = [Option<Due<Job>>; Lane::ALL.len()];

impl Driver {
    /// The next thing for the application to do. After an error nothing leaves until a snapshot
    /// has been written, since nothing may leave that the saved state does not cover.
    pub(crate) fn poll<S: Store>(&mut self, store: &mut S) -> Result<Option<Output>, S::Error> {
        // A step of forgetting is long, so it comes only first in a call that has nothing else.
        let mut may_step = true;
        loop {
            if let Some(frame) = self.next_staged() {
                return Ok(Some(frame));
            }
            // What the next frame needs saved goes into the same write as the rest.
            let source = self.prepare();
            if !self.journal.is_due(self.env.now()) {
                let output =
                    self.events.pop().map(Output::Event).or_else(|| self.transmit(source?));
                if output.is_none() {
                    self.transmitter.downlinks.close_windows();
                    if core::mem::take(&mut may_step) && self.take_forgetting_step() {
                        continue;
                    }
                }
                return Ok(output);
            }
            may_step = false;
            if source.is_some_and(|source| self.stage(source)) {
                continue;
            }
            let written = self.write(store).inspect_err(|_| self.journal.request_snapshot())?;
            self.events.counters.bytes_saved += written.len as u64;
            self.events.counters.writes += 1;
            self.env.message_room = written.message_room;
            if written.output.is_some() {
                return Ok(written.output);
            }
        }
    }

    /// Sets a confirmed message's frame aside, if a batch has room for it, so that the next
    /// message's record goes into the same write.
    fn stage(&mut self, source: Source) -> bool {
        let Some(Purpose::Segment(id)) = self.transmitter.purpose(source) else { return false };
        let has_room = self.staged.len() + 1 < self.env.config.batch;
        let is_confirmed =
            self.outbox.saved().get(id).is_some_and(|it| it.metadata.wants_confirmation);
        if !(has_room && is_confirmed && self.env.timing.is_unmetered()) {
            return false;
        }
        self.transmit(source).map(|frame| self.staged.push((id, frame))).is_some()
    }

    /// The first of those frames, once it is saved, unless its message has ended meanwhile.
    fn next_staged(&mut self) -> Option<Output> {
        while !self.staged.is_empty() && !self.journal.is_due(self.env.now()) {
            let (id, frame) = self.staged.remove(0);
            if self.outbox.saved().get(id).is_some() {
                return Some(frame);
            }
        }
        None
    }

    fn write<S: Store>(&mut self, store: &mut S) -> Result<Written, S::Error> {
        self.env.clock.save_if_stale(&mut self.journal);
        if let Write::Records(records) = self.journal.take(self.env.now())
            && let Some(written) = store.append(&records)?
        {
            return Ok(written);
        }
        self.journal.on_snapshot();
        let snapshot = Snapshot {
            role: self.keyring.role(&self.env.view),
            is_dated: self.env.clock.is_dated(),
            clock: self.env.clock.saved(),
            airtime: self.transmitter.saved(),
            sequences: self.sequences.saved(),
            peers: self.env.peers.saved(),
            membership: self.membership.beacons.saved(),
            outbound: self.outbound.saved(),
            inbound: self.inbound.saved(),
            outbox: self.outbox.saved(),
            inbox: self.inbox.saved(),
            outgoing: self.transfers.sender.saved(),
            incoming: self.transfers.reader.saved(),
            progress: self.transfers.reader.progress(),
            repeats: self.repeats.saved(),
        };
        store.save(&snapshot, &mut self.random.secret)
    }

    /// Lines up the next events, starts what is due, and says which frame may leave now.
    fn prepare(&mut self) -> Option<Source> {
        let Self { env, journal, events, .. } = self;
        if events.is_empty() {
            self.repeats.on_all_given(journal);
            self.outbox.hand_over(journal, events);
            self.inbox.hand_over(env, journal, events);
            self.transfers.hand_over(journal, events);
        }
        self.repeats.check_next(events, journal);
        let incoming =
            self.inbox.saved().handing_over().iter().map(|it| it.plaintext.0.len()).sum();
        self.transfers.reader.fit_in(env.message_room.saturating_sub(incoming), journal);
        self.outbox.dispatcher.restart_turns(journal.is_due(env.now()), env);
        if self.membership.beacons.is_stale(env)
            && (self.outbox.has_any_for_several() || self.transfers.sender.is_sending())
        {
            self.membership.beacons.hold_and_catch_up(env, &mut self.random.dice);
        }
        let unwanted = self.transmitter.retain(|purpose| match purpose {
            Purpose::Transfer(challenge) => self.transfers.sender.is_wanted(challenge),
            _ => self.outbox.dispatcher.is_wanted(purpose, env),
        });
        for purpose in unwanted.into_iter().chain(self.transmitter.drop_stale(env)) {
            self.on_dropped(purpose);
        }
        self.outbox.review(&self.env);
        if self.env.config.link.is_back_end() {
            self.prune_downlinks();
        }
        loop {
            let agenda = self.agenda();
            let (_, action) = self.next_action(&agenda).filter(|(at, _)| *at <= self.env.now())?;
            match action {
                Action::Start(lane) => match self.start(agenda[lane as usize]?) {
                    Ok(Some(transmission)) => self.launch(transmission),
                    Ok(None) => {}
                    Err(error) => self.events.refuse(error),
                },
                Action::Send(source) => {
                    self.transmitter.reserve(source, &self.env, &mut self.journal);
                    return Some(source);
                }
            }
        }
    }

    fn agenda(&self) -> Agenda {
        let mut agenda: Agenda = Default::default();
        let mut add = |due: Due<Job>| {
            let first = &mut agenda[due.lane as usize];
            *first = first.filter(|first| first.at <= due.at).or(Some(due));
        };
        self.inbox.answers.jobs().for_each(|due| add(due.map(Job::Answer)));
        self.membership.jobs().for_each(|due| add(due.map(Job::Membership)));
        self.outbound.jobs().for_each(|due| add(due.map(Job::Opening)));
        self.inbound.requests.jobs().for_each(|due| add(due.map(Job::ChannelRequest)));
        let may_start = |due: &Due<MessageJob>| !matches!(due.job, MessageJob::Send(id) if self.waits_for_uplink(id));
        let messages = self.outbox.jobs(&self.outbound, &self.env).filter(may_start);
        let messages = messages.map(|due| due.map(Job::Message));
        let transfers =
            self.transfers.jobs(&self.outbox, &self.env).map(|due| due.map(Job::Transfer));
        let held_until = self.membership.beacons.held_until(&self.env);
        for due in messages.chain(transfers) {
            let is_held = held_until > self.env.now()
                && match due.job {
                    Job::Message(job) => self.outbox.is_for_several(job.id()),
                    job => matches!(job, Job::Transfer(TransferJob::Send(_))),
                };
            add(if is_held { Due { at: due.at.max(held_until), ..due } } else { due });
        }
        // Any other uplink opens a window as well.
        if let Some(due) = self.transmitter.uplinks.due() {
            add(due.map(|()| Job::EmptyUplink));
        }
        agenda
    }

    fn next_action(&self, agenda: &Agenda) -> Option<(Instant, Action)> {
        self.transmitter.next(|lane| agenda[lane as usize].map(|due| due.at), &self.env)
    }

    pub(super) fn next_action_at(&self) -> Option<Instant> {
        self.next_action(&self.agenda()).map(|(at, _)| at)
    }

    /// Each part sees to it that the same job is not due again straight away.
    fn start(&mut self, due: Due<Job>) -> Result<Option<Transmission>> {
        let Self { env, journal, events, .. } = self;
        match due.job {
            Job::EmptyUplink => Ok(Some(Uplinks::empty_uplink())),
            Job::Answer(party) => {
                let has_more =
                    self.outbox.has_waiting(party) || self.transfers.sender.has_waiting(party);
                Ok(self.inbox.start(party, has_more, env))
            }
            Job::Membership(job) => {
                Ok(self.membership.start(job, &self.reassembly, env, journal, &mut self.random))
            }
            Job::Opening(job) => {
                self.outbound.start(job, env, &self.keyring.keys(&env.view), &mut self.pairings)
            }
            Job::ChannelRequest(party) => {
                let shortfall = self.reassembly.shortfall();
                Ok(self.inbound.requests.start(party, shortfall, env, &mut self.random.dice))
            }
            Job::Message(job) => self.outbox.start(
                due.map(|_| job),
                channel_writer!(self, env),
                env,
                journal,
                &mut self.random.dice,
            ),
            Job::Transfer(TransferJob::Send(id)) => self.transfers.sender.start(
                id,
                intake!(self),
                env,
                journal,
                &mut self.random,
                events,
            ),
            Job::Transfer(TransferJob::Reply) => {
                Ok(self.transfers.reader.reply(env, journal, &mut self.random.secret))
            }
        }
    }

    /// Signs an object and gives it to the link. It is dropped if either party's key is out.
    fn launch(&mut self, transmission: Transmission) {
        let Self { env, journal, .. } = self;
        let purpose = transmission.purpose;
        let mut keys = self.keyring.keys(&env.view);
        match (
            transmission.signed(|object| keys.sign(object, &mut self.sequences, journal)),
            purpose,
        ) {
            (Ok(signed), _) => {
                let burst = Burst::new(signed, env, &mut self.random.dice);
                match env.config.link.is_back_end() {
                    true => self.queue_downlinks(burst),
                    false => self.transmitter.start(burst),
                }
            }
            (Err(_), Purpose::Question(id)) => self.outbox.on_failure(id, env, journal),
            (Err(_), _) => {}
        }
    }

    fn transmit(&mut self, source: Source) -> Option<Output> {
        let Departure { frame, to, finished } =
            self.transmitter.transmit(source, &self.env, &mut self.random.dice)?;
        self.events.counters.bytes_sent += frame.len() as u64;
        let purpose = finished.as_ref().map(|finished| finished.purpose);
        if let Some(id) = self.transmitter.uplinks.on_uplink(purpose, self.env.now()) {
            self.outbox.expect_confirmation(id, self.env.timing.round_trip(), &self.env);
        }
        if let Some(finished) = finished {
            self.on_finished(&finished);
        }
        Some(Output::Transmit { frame, to })
    }

    /// Tells a part that its object has left.
    pub(super) fn on_finished(&mut self, finished: &Finished) {
        let Self { env, journal, .. } = self;
        let dice = &mut self.random.dice;
        match finished.purpose {
            Purpose::Opening(number) => self.outbound.on_opening_ended(number),
            Purpose::Segment(id) | Purpose::Question(id) => {
                self.outbox.on_sent(id, finished, &self.outbound, env, journal, dice)
            }
            Purpose::Transfer(challenge) => self.transfers.sender.on_sent(challenge, finished, env),
            // By its next report, the time in the answer would be stale.
            Purpose::Clock
                if env.config.link.is_class_a_device()
                    && self.membership.beacons.wants_answer() =>
            {
                self.transmitter.uplinks.fetch(env.now())
            }
            Purpose::Clock | Purpose::Request | Purpose::Other => {}
        }
    }

    /// Whether the caller has a write to make, or an event to take.
    fn has_work(&self) -> bool {
        self.journal.is_due(self.env.now())
            || !self.events.is_empty()
            || !self.staged.is_empty()
            || self.inbox.has_work()
            || self.outbox.has_work()
            || self.transfers.has_work()
    }

    /// When it may power off, unless that must wait for something to be sent or answered.
    pub(crate) fn idle_at(&self) -> Option<Instant> {
        let now = self.env.now();
        let is_busy = self.has_work()
            || self.is_erasing()
            || !self.transmitter.is_idle()
            || self.outbox.is_busy(&self.env)
            || self.inbox.answers.jobs().chain(self.inbound.requests.jobs()).next().is_some()
            || self.outbound.jobs().next().is_some();
        let membership = self.membership.busy_until(&self.env).filter(|_| !is_busy)?;
        let transfers = self.transfers.busy_until(&self.outbox, &self.env)?;
        let saved = self.journal.next_due(now).unwrap_or_default();
        Some(membership.max(transfers).max(saved).max(self.transmitter.awake_until()))
    }

    pub(crate) fn next_wake(&self) -> Instant {
        let now = self.env.now();
        let timers = [
            self.has_work().then_some(now),
            self.journal.next_due(now),
            self.env.clock.next_period_change(),
            self.env.clock.doubt_ends(),
            self.next_forgetting_step().map(|(at, _)| at.max(now.after(FORGETTING_PAUSE))),
            self.outbox.next_wake(&self.env),
            self.transfers.next_expiry(&self.env),
            self.next_action_at(),
            self.idle_at().filter(|at| *at > now),
        ];
        timers
            .into_iter()
            .flatten()
            .fold(self.membership.beacons.next_tick(&self.env), Instant::min)
    }
}
