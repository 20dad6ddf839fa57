//! What an endpoint does next. When the link has room, the parts are asked for their most urgent job.

use super::channels::OpeningJob;
use super::clock::Steady;
use super::link::{Action, Due, Lane, Purpose, Transmission};
use super::membership::MembershipJob;
use super::outbox::MessageJob;
use super::output::Output;
use super::parts::Parts;
use super::store::Write;
use super::transfer::TransferJob;
use crate::error::Result;
use crate::names::Party;

#[derive(Clone, Copy)]
enum Job {
    Answer(Party),
    Membership(MembershipJob),
    Opening(OpeningJob),
    ChannelRequest(Party),
    Message(MessageJob),
    Transfer(TransferJob),
}

/// The first job of each lane.
type Agenda = [Option<Due<Job>>; Lane::ALL.len()];

pub(super) enum Step {
    /// It must be written before the next step is taken.
    Write(Write),
    Output(Output),
}

fn agenda(parts: &Parts) -> Agenda {
    let mut agenda: Agenda = Default::default();
    let mut note = |due: Due<Job>| {
        let first = &mut agenda[due.lane as usize];
        *first = first.filter(|first| first.at <= due.at).or(Some(due));
    };
    parts.inbox.jobs().for_each(|due| note(due.map(Job::Answer)));
    parts.membership.jobs().for_each(|due| note(due.map(Job::Membership)));
    parts.outbound.jobs().for_each(|due| note(due.map(Job::Opening)));
    parts.inbound.jobs().for_each(|due| note(due.map(Job::ChannelRequest)));
    parts.outbox.jobs(&parts.outbound, &parts.base).for_each(|due| note(due.map(Job::Message)));
    parts.transfers.jobs(&parts.outbox).for_each(|due| note(due.map(Job::Transfer)));
    agenda
}

fn next_action(parts: &Parts, agenda: &Agenda) -> Option<(Steady, Action)> {
    parts.transmitter.next(|lane| agenda[lane as usize].map(|due| due.at), &parts.base)
}

/// Each part sees to it that the same job is not due again straight away.
fn start(parts: &mut Parts, due: Due<Job>) -> Result<Option<Transmission>> {
    let base = &mut parts.base;
    match due.job {
        Job::Answer(party) => {
            let has_more = parts.outbox.has_waiting(party) || parts.transfers.has_waiting(party);
            Ok(parts.inbox.start(party, has_more, base))
        }
        Job::Membership(job) => parts.membership.start(job, &parts.reassembly, base),
        Job::Opening(job) => parts.outbound.start(job, base),
        Job::ChannelRequest(party) => {
            Ok(parts.inbound.start(party, parts.reassembly.shortfall(), base))
        }
        Job::Message(job) => parts.outbox.start(due.map(|_| job), &mut parts.outbound, base),
        Job::Transfer(job) => {
            parts.transfers.start(job, (&mut parts.outbox, &parts.outbound), base)
        }
    }
}

/// Starts what is due, and gives the lane whose next frame may leave now.
fn prepare(parts: &mut Parts) -> Option<Lane> {
    let dropped = parts.transmitter.retain(|purpose| match purpose {
        Purpose::Transfer(challenge) => parts.transfers.is_wanted(challenge),
        _ => parts.outbox.is_wanted(purpose, &parts.base),
    });
    parts.on_dropped(&dropped);
    loop {
        let agenda = agenda(parts);
        match next_action(parts, &agenda).filter(|(at, _)| *at <= parts.base.now())?.1 {
            Action::Start(lane) => match start(parts, agenda[lane as usize]?) {
                Ok(Some(transmission)) => parts.transmitter.start(transmission, &mut parts.base),
                Ok(None) => {}
                Err(error) => parts.base.report.refuse(error),
            },
            Action::Continue(lane) => {
                parts.transmitter.reserve(lane, &mut parts.base);
                return Some(lane);
            }
        }
    }
}

fn transmit(parts: &mut Parts, lane: Lane) -> Option<Output> {
    let base = &mut parts.base;
    let (frame, to, finished) = parts.transmitter.transmit(lane, base)?;
    base.report.status.bytes_sent += frame.len() as u64;
    if let Some(finished) = finished {
        match finished.purpose {
            Purpose::Opening(number) => parts.outbound.opening_ended(number),
            Purpose::Segment(id) | Purpose::Question(id) => {
                parts.outbox.on_sent(id, &finished, &parts.outbound, base)
            }
            Purpose::Transfer(challenge) => parts.transfers.on_sent(challenge, &finished, base),
            Purpose::Other => {}
        }
    }
    Some(Output::Transmit { frame, to })
}

/// Writes come before the events and frames that depend on them, which makes a kill safe at any moment.
pub(super) fn step(parts: &mut Parts) -> Option<Step> {
    if !parts.base.report.has_events() {
        parts.outbox.report(&mut parts.base);
        parts.inbox.hand_over(&mut parts.base);
        parts.transfers.hand_over(&mut parts.base);
    }
    // What the next frame needs saved goes into the same write.
    let lane = prepare(parts);
    let base = &mut parts.base;
    if base.journal.is_due(base.now()) {
        base.clock.save_if_stale(&mut base.journal);
        return Some(Step::Write(base.journal.take(base.clock.now())));
    }
    base.report.pop().map(Output::Event).or_else(|| transmit(parts, lane?)).map(Step::Output)
}

pub(super) fn next_wake(parts: &Parts) -> Steady {
    let (base, now) = (&parts.base, parts.base.now());
    let timers = [
        parts.has_work().then_some(now),
        base.journal.next_due(now),
        base.clock.next_period_change(),
        parts.outbox.next_expiry(),
        parts.transfers.next_expiry(),
        next_action(parts, &agenda(parts)).map(|(at, _)| at),
        parts.idle_at().filter(|at| *at > now),
    ];
    timers.into_iter().flatten().fold(parts.membership.next_turn(), Steady::min)
}
