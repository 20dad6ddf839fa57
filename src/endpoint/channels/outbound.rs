//! The channels that an endpoint sends on, and when their openings are due.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::openings;
use super::saved_outbound::{KeysDigest, OutboundChange, OutboundChannel, SavedOutbound};
use crate::endpoint::env::Env;
use crate::endpoint::journal::{Durable, Journal};
use crate::endpoint::link::{Amount, Due, Lane, Purpose, Transmission};
use crate::endpoint::types::MessageId;
use crate::endpoint::view::{Keys, PairingBudget};
use crate::endpoint::wire::{Body, ChannelAddress, ChannelTag, Counter, Shortfall, Unsigned};
use crate::error::Result;
use crate::map::SortedMap;
use crate::names::{Party, Period, Slot, SlotSet};

/// A reader that asks this often for one opening evidently cannot use it, so the channel is
/// replaced.
const MAX_REQUESTS: u8 = 16;

/// An opening that is to be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct OpeningJob {
    number: Counter,
    form: Form,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Form {
    /// The first opening, which all readers share.
    Shared,
    /// One for a reader that has asked. It needs nobody's share.
    Late(Slot),
    /// Only the list of readers, for the other members that have asked.
    Readers,
}

/// How far a channel's readers have got with its opening. It is not saved.
#[derive(Default)]
struct Handshake {
    /// It was opened since the last restart, and nothing on it has been confirmed.
    is_unconfirmed: bool,
    /// A reader has confirmed a message on it since the last restart.
    is_confirmed: bool,
    /// The lane of its first opening, until that has left.
    opening: Option<Lane>,
    /// How often each reader has asked for it.
    requests: SortedMap<Slot, u8>,
}

pub(crate) struct Outbound {
    saved: Durable<SavedOutbound>,
    handshakes: SortedMap<Counter, Handshake>,
    wanted: Vec<(Due<OpeningJob>, Amount)>,
}

/// A short tag could be made by any reader of its channel. So it will do only for one reader, and
/// never for an outside sender's commands.
pub(crate) fn must_sign(readers: &SlotSet, env: &Env) -> bool {
    readers.only().is_none() || env.view.reading_slot().is_none()
}

/// Whether a channel has a key for now, and has not run out.
fn is_current(channel: &OutboundChannel, env: &Env) -> bool {
    env.clock.period().is_ok_and(|period| channel.chain.reaches(period))
        && env.now() < channel.ends
        && (channel.terms.is_signed || !must_sign(&channel.terms.readers, env))
}

impl Outbound {
    pub(crate) fn new(saved: SavedOutbound) -> Self {
        Self { saved: Durable::new(saved), handshakes: SortedMap::new(), wanted: Vec::new() }
    }

    pub(crate) fn saved(&self) -> &SavedOutbound {
        &self.saved
    }

    /// A channel that may be sealed on now. The group must still have the very keys that it was
    /// opened to, so nothing reaches a key that has gone out since, or a slot's next holder.
    pub(super) fn usable(&self, number: Counter, env: &Env) -> Option<&OutboundChannel> {
        self.saved.get(number).filter(|channel| {
            is_current(channel, env)
                && KeysDigest::new(env, &channel.terms.readers) == Some(channel.keys)
        })
    }

    /// A channel's readers, if it may be sealed on now.
    pub(crate) fn readers(&self, number: Counter, env: &Env) -> Option<SlotSet> {
        self.usable(number, env).map(|channel| channel.terms.readers)
    }

    pub(crate) fn reader_count(&self, number: Counter) -> Option<usize> {
        self.saved.get(number).map(|channel| channel.terms.readers.len())
    }

    /// The channels to exactly these `readers`, oldest first.
    pub(super) fn to(
        &self,
        readers: &SlotSet,
    ) -> impl DoubleEndedIterator<Item = &OutboundChannel> {
        self.saved.iter().filter(move |channel| channel.terms.readers == *readers)
    }

    /// The latest channel to exactly these `readers` that may be sealed on.
    pub(crate) fn find(&self, readers: &SlotSet, env: &Env) -> Option<Counter> {
        let mut numbers = self.to(readers).map(|channel| channel.terms.number);
        numbers.rfind(|number| self.usable(*number, env).is_some())
    }

    /// Whether [`find`](Self::find) is likely to succeed. It is quicker, since it does not
    /// check the readers' keys.
    pub(crate) fn may_have(&self, readers: &SlotSet, env: &Env) -> bool {
        self.to(readers).any(|channel| is_current(channel, env))
    }

    /// The latest channel that `reader` may mean by `address`.
    pub(super) fn by_address(&self, address: ChannelAddress, reader: Slot) -> Option<Counter> {
        let mut all = self.saved.iter().map(|channel| &channel.terms);
        let terms = all.rfind(|terms| terms.address() == address && terms.readers.contains(reader));
        terms.map(|terms| terms.number)
    }

    pub(crate) fn by_tag(&self, tag: ChannelTag) -> Option<Counter> {
        let channel = self.saved.iter().find(|channel| channel.chain.id.tag() == tag);
        channel.map(|channel| channel.terms.number)
    }

    pub(crate) fn tag(&self, number: Counter) -> Option<ChannelTag> {
        self.saved.get(number).map(|channel| channel.chain.id.tag())
    }

    /// Takes a new channel in place of any other to the same readers. Its opening is `due` when its
    /// message was. If it went later, the channels of the messages behind it could evict this one
    /// before it had left, and so on for ever.
    pub(super) fn add(&mut self, channel: Box<OutboundChannel>, due: Due, journal: &mut Journal) {
        let terms = channel.terms;
        self.saved.commit(OutboundChange::Open(channel), journal);
        self.close_where(
            &|number, readers| number != terms.number && *readers == terms.readers,
            journal,
        );
        self.handshakes
            .insert(terms.number, Handshake { is_unconfirmed: true, ..Handshake::default() });
        self.want_first(terms.number, due);
    }

    pub(super) fn set_anchor(&mut self, number: Counter, anchor: MessageId, journal: &mut Journal) {
        self.saved.commit(OutboundChange::Anchor(number, anchor), journal);
    }

    fn want_first(&mut self, number: Counter, due: Due) {
        let job = OpeningJob { number, form: Form::Shared };
        self.handshakes.entry(number).or_default().opening = Some(due.lane.min(Lane::Message));
        self.wanted.retain(|(due, _)| due.job != job);
        self.want(due.map(|()| job), Amount::WithSpares);
    }

    fn want(&mut self, due: Due<OpeningJob>, amount: Amount) {
        if self.wanted.iter().all(|(other, _)| other.job != due.job) {
            // An opening does not wait behind long messages, since short ones may be waiting for
            // it.
            self.wanted.push((Due { lane: due.lane.min(Lane::Message), ..due }, amount));
        }
    }

    /// Makes a channel's first opening as urgent as a message that waits for it. If the opening is
    /// already leaving in a lower lane, it starts again.
    pub(super) fn hurry(&mut self, number: Counter, due: Due) {
        let opening = self.handshakes.get(&number).and_then(|handshake| handshake.opening);
        if opening.is_some_and(|lane| due.lane < lane) {
            self.want_first(number, due);
        }
    }

    /// Whether this channel's first opening has yet to leave. Packets wait for that one only, or
    /// else a reader that kept asking would hold up the rest.
    pub(crate) fn is_opening(&self, number: Counter) -> bool {
        self.handshakes.get(&number).is_some_and(|handshake| handshake.opening.is_some())
    }

    /// Whether this channel is new, and no reader has yet confirmed a message on it.
    pub(crate) fn is_unconfirmed(&self, number: Counter) -> bool {
        self.handshakes.get(&number).is_some_and(|handshake| handshake.is_unconfirmed)
    }

    /// Whether this channel has one reader, who is known to have its opening. A restart may have
    /// cut that short.
    pub(crate) fn is_surely_open(&self, number: Counter) -> bool {
        self.reader_count(number) == Some(1)
            && self.handshakes.get(&number).is_some_and(|handshake| handshake.is_confirmed)
    }

    /// This reader has confirmed a message on this channel.
    pub(crate) fn on_confirmed(&mut self, number: Counter, reader: Slot) {
        if self.saved.get(number).is_some() {
            let handshake = self.handshakes.entry(number).or_default();
            handshake.is_unconfirmed = false;
            handshake.is_confirmed = true;
            handshake.requests.remove(&reader);
        }
    }

    /// This channel's opening has gone stale before it could leave for `reader`.
    pub(crate) fn reopen(&mut self, number: Counter, reader: Slot, lane: Lane, env: &Env) {
        let job = OpeningJob { number, form: Form::Late(reader) };
        self.want(Due { lane, at: env.now(), job }, Amount::WithSpares);
    }

    /// `reader` lacks the opening of the channel whose number is in `due`.
    pub(crate) fn on_request(
        &mut self,
        due: Due<Counter>,
        reader: Slot,
        shortfall: Shortfall,
        env: &Env,
        journal: &mut Journal,
    ) {
        if !self.readers(due.job, env).is_some_and(|readers| readers.contains(reader)) {
            return;
        }
        let requests =
            self.handshakes.entry(due.job).or_default().requests.entry(reader).or_default();
        *requests += 1;
        if *requests > MAX_REQUESTS {
            self.close_where(&|number, _| number == due.job, journal);
        } else {
            let shortfall = shortfall.after(*requests - 1);
            self.want(
                due.map(|number| OpeningJob { number, form: Form::Late(reader) }),
                Amount::More(shortfall),
            );
        }
    }

    /// A member has heard a packet with this address, and cannot open it.
    pub(crate) fn on_want_opening(
        &mut self,
        address: ChannelAddress,
        asker: Slot,
        shortfall: Shortfall,
        env: &Env,
        journal: &mut Journal,
    ) {
        let due = Due { lane: Lane::Message, at: env.now(), job: () };
        let latest = self
            .saved
            .iter()
            .rfind(|channel| channel.terms.address() == address)
            .map(|channel| channel.terms.number);
        if let Some(number) = self.by_address(address, asker) {
            self.on_request(due.map(|()| number), asker, shortfall, env, journal);
        } else if let Some(number) = latest {
            // The wait lets one answer serve all who are asking.
            let at = env.now().after(env.timing.round_trip());
            self.want(
                Due { at, ..due.map(|()| OpeningJob { number, form: Form::Readers }) },
                Amount::WithSpares,
            );
        }
    }

    /// The next message to this channel's readers opens another.
    pub(crate) fn on_want_new_channel(
        &mut self,
        tag: ChannelTag,
        reader: Slot,
        journal: &mut Journal,
    ) {
        let named = self.by_tag(tag);
        self.close_where(
            &|number, readers| Some(number) == named && readers.contains(reader),
            journal,
        );
    }

    pub(crate) fn jobs(&self) -> impl Iterator<Item = Due<OpeningJob>> {
        self.wanted.iter().map(|(due, _)| *due)
    }

    pub(crate) fn start(
        &mut self,
        job: OpeningJob,
        env: &Env,
        keys: &Keys<'_>,
        pairings: &mut PairingBudget,
    ) -> Result<Option<Transmission>> {
        let wanted = self.wanted.extract_if(.., |(due, _)| due.job == job).next();
        let started = wanted.zip(self.usable(job.number, env)).map(|((due, amount), channel)| {
            let terms = &channel.terms;
            let late = match job.form {
                Form::Shared => None,
                Form::Late(reader) => pairings.spend(env.now()).map(|()| Some(reader))?,
                Form::Readers => {
                    let object = Unsigned::Control(Body::Readers(terms.address(), terms.readers));
                    return Ok(Transmission {
                        amount,
                        ..Transmission::new(due.lane, Vec::new(), object)
                    });
                }
            };
            let object = Unsigned::Bytes(openings::write(channel, late, env, keys)?);
            let to = late.map_or(terms.readers, SlotSet::from);
            let plain = Transmission::new(due.lane, to.iter().map(Party::Member).collect(), object);
            Ok(Transmission { purpose: Purpose::Opening(job.number), amount, ..plain })
        });
        if !matches!(started, Some(Ok(_))) {
            self.on_opening_ended(job.number);
        }
        started.transpose()
    }

    /// An opening has left, or has been dropped. A reader that lacks it will ask.
    pub(crate) fn on_opening_ended(&mut self, number: Counter) {
        if let Some(handshake) = self.handshakes.get_mut(&number) {
            handshake.opening = None;
        }
    }

    /// Closes each channel of whose number and readers this is true.
    pub(crate) fn close_where(
        &mut self,
        is_closed: &dyn Fn(Counter, &SlotSet) -> bool,
        journal: &mut Journal,
    ) {
        let all = self.saved.iter().map(|channel| &channel.terms);
        let closed = all.filter(|terms| is_closed(terms.number, &terms.readers));
        for number in closed.map(|terms| terms.number).collect::<Vec<_>>() {
            self.saved.commit(OutboundChange::Close(number), journal);
        }
        self.handshakes.retain(|number, _| self.saved.get(*number).is_some());
    }

    /// Says whether there was anything to forget.
    pub(crate) fn forget_before(&mut self, earliest: Period, journal: &mut Journal) -> bool {
        let has_old_keys = self.saved.iter().any(|own| own.chain.period < Some(earliest));
        if has_old_keys {
            self.saved.commit(OutboundChange::ForgetBefore(earliest), journal);
        }
        has_old_keys
    }
}
