//! The channels that an endpoint sends on, and their openings.

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;

use super::openings::{self, CountingChannel};
use super::saved_outbound::{Holders, OutboundChange, SavedOutbound};
use crate::channel::ChannelTag;
use crate::encoding;
use crate::endpoint::MessageId;
use crate::endpoint::base::Base;
use crate::endpoint::clock::Steady;
use crate::endpoint::link::{Amount, Due, Lane, Purpose, Transmission};
use crate::endpoint::store::Durable;
use crate::endpoint::wire::{
    Address, ChannelName, Counter, MAX_OBJECT_LEN, MAX_SOURCES, PacketHead, Receipt, Segment,
    Shortfall, Terms, Version,
};
use crate::error::{Error, Result};
use crate::map::SortedMap;
use crate::names::{Party, Period, RepairRequest, Slot, SlotSet};

/// A reader that asks this often for one opening evidently cannot use it, so the channel is replaced.
const MAX_REQUESTS: u8 = 16;

/// An opening or repair that is to be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::endpoint) struct OpeningJob {
    number: Counter,
    form: Form,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Form {
    /// The opening that all its readers share.
    Shared,
    /// What one reader needs, which needs nobody's share: in version 2 a repair, and in 3 its own opening.
    Alone(Slot),
}

/// What is known of how a channel's readers are getting on. It is not saved.
#[derive(Default)]
struct Uptake {
    /// It was opened since the last restart, and nothing on it has been confirmed.
    is_unproven: bool,
    /// The lane of its first opening, until that has left.
    opening: Option<Lane>,
    requests: SortedMap<Slot, u8>,
}

pub(in crate::endpoint) struct Outbound {
    saved: Durable<SavedOutbound>,
    counting: SortedMap<Counter, Box<CountingChannel>>,
    uptake: SortedMap<Counter, Uptake>,
    wanted: Vec<(Due<OpeningJob>, Amount)>,
    /// The readers for whom a repair has proved too long to send.
    beyond_repair: SlotSet,
}

impl Outbound {
    pub(in crate::endpoint) fn new(saved: Durable<SavedOutbound>) -> Self {
        let (counting, uptake, wanted) = Default::default();
        Self { saved, counting, uptake, wanted, beyond_repair: SlotSet::EMPTY }
    }

    pub(in crate::endpoint) fn saved(&self) -> &SavedOutbound {
        &self.saved
    }

    /// Every channel's number, version and readers.
    fn all(&self) -> impl Iterator<Item = (Counter, Version, &SlotSet)> {
        let counting =
            self.counting.iter().map(|(number, own)| (*number, Version::Two, &own.readers));
        counting.chain(
            self.saved.iter().map(|own| (own.terms.number, Version::Three, &own.terms.readers)),
        )
    }

    /// A channel's readers, if it may be sealed on now. That takes the very keys that it was opened to,
    /// so nothing reaches a key that has gone out since, or a slot's next holder.
    pub(in crate::endpoint) fn readers(&self, number: Counter, base: &Base) -> Option<SlotSet> {
        let (readers, holders) = self.current(number, base)?;
        (Holders::new(base, readers) == Some(holders)).then_some(*readers)
    }

    /// A channel's readers and the keys that it was opened to, unless it has run out.
    fn current(&self, number: Counter, base: &Base) -> Option<(&SlotSet, Holders)> {
        let period = base.clock.period().ok()?;
        let (readers, holders, is_current) =
            match (self.saved.get(number), self.counting.get(&number)) {
                (Some(own), _) => (
                    &own.terms.readers,
                    own.holders,
                    own.chain.reaches(period) && base.now() < own.expires,
                ),
                (_, Some(own)) => (
                    &own.readers,
                    own.holders,
                    own.source.period == period && !own.channel.unused.is_empty(),
                ),
                _ => return None,
            };
        is_current.then_some((readers, holders))
    }

    pub(in crate::endpoint) fn reader_count(&self, number: Counter) -> Option<usize> {
        self.all().find(|(own, ..)| *own == number).map(|(.., readers)| readers.len())
    }

    /// Whether [`find`](Self::find) is likely to succeed. It hashes no keys, so it serves only for timing.
    pub(in crate::endpoint) fn may_have(
        &self,
        version: Version,
        readers: &SlotSet,
        base: &Base,
    ) -> bool {
        self.all().any(|(number, its_version, its_readers)| {
            (its_version, its_readers) == (version, readers) && self.current(number, base).is_some()
        })
    }

    /// A channel to exactly these `readers`.
    pub(in crate::endpoint) fn find(
        &self,
        version: Version,
        readers: &SlotSet,
        base: &Base,
    ) -> Option<Counter> {
        let same = self.all().filter(|(_, its_version, its_readers)| {
            (*its_version, *its_readers) == (version, readers)
        });
        same.map(|(number, ..)| number).filter(|number| self.readers(*number, base).is_some()).max()
    }

    /// Opens a channel for messages with ids near `anchor`. Nothing may be sealed on it while it [is opening](Self::is_opening).
    ///
    /// The opening takes its message's `turn`. Were it later, the channels of the messages behind could evict
    /// this one before it had left, and so on for ever.
    pub(in crate::endpoint) fn open(
        &mut self,
        (version, readers): (Version, SlotSet),
        anchor: MessageId,
        turn: (Lane, Steady),
        base: &mut Base,
    ) -> Result<Counter> {
        let last = self.saved.iter().rfind(|own| own.terms.readers == readers);
        // A reader that has asked for signatures goes on getting them.
        let is_signed = last.is_some_and(|own| own.terms.is_signed);
        self.open_as((version, readers, is_signed), anchor, turn, base)
    }

    fn open_as(
        &mut self,
        (version, readers, is_signed): (Version, SlotSet, bool),
        anchor: MessageId,
        turn: (Lane, Steady),
        base: &mut Base,
    ) -> Result<Counter> {
        // A reader tries few channels with one address, and every start begins at the same address.
        let mut number = base.take_counter();
        for _ in 0..Address::SHARED {
            if version == Version::Two || !self.saved.shares_address(number, &readers) {
                break;
            }
            number = base.take_counter();
        }
        let change = match version {
            Version::Two => {
                self.counting.insert(number, openings::open_counting(number, readers, base)?);
                OutboundChange::Count(number, readers.into())
            }
            Version::Three => OutboundChange::Open(openings::open_compact(
                (number, anchor),
                (readers, is_signed),
                base,
            )?),
        };
        self.saved.commit(change, &mut base.journal);
        self.counting.retain(|number, own| self.saved.is_kept(*number, &own.readers));
        // Messages from before a switch of versions keep their own channel.
        let same = self.all().filter(|(other, its_version, its_readers)| {
            *other != number && (*its_version, **its_readers) == (version, readers)
        });
        let replaced: Vec<_> = same.map(|(other, ..)| other).collect();
        self.close_where(|other, _| replaced.contains(&other), base);
        self.uptake.insert(number, Uptake { is_unproven: true, ..Uptake::default() });
        self.want_first(number, turn);
        Ok(number)
    }

    fn want_first(&mut self, number: Counter, (lane, at): (Lane, Steady)) {
        let job = OpeningJob { number, form: Form::Shared };
        self.uptake.entry(number).or_default().opening = Some(lane.min(Lane::Message));
        self.wanted.retain(|(due, _)| due.job != job);
        self.want(job, lane, at, Amount::WithSpares);
    }

    /// Whether a message in `lane` must wait for this channel to open. If so the opening becomes as urgent,
    /// and starts again if it has to.
    pub(in crate::endpoint) fn wait_for(
        &mut self,
        number: Counter,
        (lane, at): (Lane, Steady),
    ) -> bool {
        let opening = self.uptake.get(&number).and_then(|uptake| uptake.opening);
        if opening.is_some_and(|opening| lane < opening) {
            self.want_first(number, (lane, at));
        }
        opening.is_some()
    }

    /// A packet, and the start of its tag.
    pub(in crate::endpoint) fn seal(
        &mut self,
        number: Counter,
        segment: &Segment,
        base: &mut Base,
    ) -> Result<(Vec<u8>, Receipt)> {
        let readers = self.readers(number, base).ok_or(Error::ChannelClosed)?;
        if let Some(own) = self.counting.get_mut(&number) {
            return Ok((own.channel.seal(&segment.to_plaintext())?.bytes, Receipt::default()));
        }
        let own = self.saved.get(number).ok_or(Error::ChannelClosed)?;
        let (period, id) = (base.clock.period()?, segment.envelope.id);
        let chain = own.chain.at(period).ok_or(Error::ChannelClosed)?;
        let keys = match readers.only().filter(|_| !own.terms.is_signed) {
            Some(reader) => {
                let reader = base.roster.peer(Party::Member(reader))?;
                chain.packet_keys(Some(base.peers.link_key(&base.roster, &reader)?))
            }
            None => chain.packet_keys(None),
        };
        let name = (base.roster.digest(), base.roster.own()?.party(), own.terms.address());
        let head = PacketHead::new(name, period, own.terms.anchor, segment);
        let signer = own.terms.is_signed.then(|| base.roster.signing_key());
        let (packet, receipt) = keys.seal((head, id), &segment.data, signer);
        if id > own.terms.anchor && !PacketHead::is_near(id, own.terms.anchor) {
            self.saved.commit(OutboundChange::Anchor(number, id), &mut base.journal);
        }
        Ok((encoding::bare(&packet), receipt))
    }

    pub(in crate::endpoint) fn tag(&self, number: Counter) -> Option<ChannelTag> {
        let counting = self.counting.get(&number).map(|own| own.channel.id());
        counting.or(self.saved.get(number).map(|own| own.chain.id)).map(|id| id.tag())
    }

    /// Whether this channel's first opening has yet to leave. Packets wait for no later one, or else
    /// one reader that kept asking would hold up the rest.
    pub(in crate::endpoint) fn is_opening(&self, number: Counter) -> bool {
        self.uptake.get(&number).is_some_and(|uptake| uptake.opening.is_some())
    }

    pub(in crate::endpoint) fn is_unproven(&self, number: Counter) -> bool {
        self.uptake.get(&number).is_some_and(|uptake| uptake.is_unproven)
    }

    /// This reader has confirmed a message on this channel.
    pub(in crate::endpoint) fn prove(&mut self, number: Counter, reader: Slot) {
        if let Some(uptake) = self.uptake.get_mut(&number) {
            uptake.is_unproven = false;
            uptake.requests.remove(&reader);
        }
    }

    /// The readers who can be reached only on channels of their own.
    pub(in crate::endpoint) fn beyond_repair(&self) -> &SlotSet {
        &self.beyond_repair
    }

    fn want(&mut self, job: OpeningJob, lane: Lane, at: Steady, amount: Amount) {
        if self.wanted.iter().all(|(due, _)| due.job != job) {
            // An opening does not wait behind long messages, since short ones may be waiting for it.
            self.wanted.push((Due { lane: lane.min(Lane::Message), at, job }, amount));
        }
    }

    /// The latest channel that a reader may mean by `name`.
    pub(in crate::endpoint) fn named(&self, name: ChannelName, reader: Slot) -> Option<Counter> {
        match name {
            ChannelName::Two(tag) => self.tagged(tag),
            ChannelName::Three(address) => {
                let is_it =
                    |terms: &&Terms| terms.address() == address && terms.readers.contains(reader);
                self.saved.iter().map(|own| &own.terms).rfind(is_it).map(|terms| terms.number)
            }
        }
    }

    pub(in crate::endpoint) fn tagged(&self, tag: ChannelTag) -> Option<Counter> {
        self.all().map(|(number, ..)| number).find(|number| self.tag(*number) == Some(tag))
    }

    /// `reader` lacks a channel's opening, or in version 2 perhaps `needs_repair` of it.
    pub(in crate::endpoint) fn on_request(
        &mut self,
        (number, reader): (Counter, Slot),
        (shortfall, needs_repair): (Shortfall, bool),
        (lane, at): (Lane, Steady),
        base: &mut Base,
    ) {
        let Some(readers) = self.readers(number, base) else { return };
        let (job, amount) = (|form| OpeningJob { number, form }, Amount::More(shortfall));
        if readers.contains(reader) {
            let requests =
                self.uptake.entry(number).or_default().requests.entry(reader).or_default();
            *requests += 1;
            if *requests > MAX_REQUESTS {
                return self.close_where(|other, _| other == number, base);
            }
        }
        if self.counting.contains_key(&number) && !needs_repair {
            // It is public, so it goes to whoever asks: one who is not a reader then stops asking.
            let gathered = base.now().after(base.timing.gathering() / 2);
            self.want(job(Form::Shared), lane, if at > base.now() { at } else { gathered }, amount);
        } else if readers.contains(reader) {
            self.want(
                job(Form::Alone(reader)),
                lane,
                at,
                if needs_repair { Amount::WithSpares } else { amount },
            );
        }
    }

    /// Replaces the channel with short tags that only `reader` reads.
    pub(in crate::endpoint) fn on_want_signatures(
        &mut self,
        address: Address,
        reader: Slot,
        base: &mut Base,
    ) -> Result<()> {
        let named = self
            .named(ChannelName::Three(address), reader)
            .and_then(|number| self.saved.get(number));
        let Some(terms) = named.map(|own| own.terms).filter(|terms| !terms.is_signed) else {
            return Ok(());
        };
        self.open_as(
            (Version::Three, terms.readers, true),
            terms.anchor,
            (Lane::Message, base.now()),
            base,
        )
        .map(drop)
    }

    pub(in crate::endpoint) fn jobs(&self) -> impl Iterator<Item = Due<OpeningJob>> {
        self.wanted.iter().map(|(due, _)| *due)
    }

    pub(in crate::endpoint) fn start(
        &mut self,
        job: OpeningJob,
        base: &mut Base,
    ) -> Result<Option<Transmission>> {
        let started = self.write(job, base);
        if !matches!(started, Ok(Some(_))) {
            self.opening_ended(job.number);
        }
        started
    }

    fn write(&mut self, job: OpeningJob, base: &mut Base) -> Result<Option<Transmission>> {
        let Some((due, amount)) = self.wanted.extract_if(.., |(due, _)| due.job == job).next()
        else {
            return Ok(None);
        };
        let OpeningJob { number, form } = job;
        let Some(readers) = self.readers(number, base) else { return Ok(None) };
        if form != Form::Shared {
            base.pay_for_pairings()?;
        }
        let (version, bytes, to) = match (self.saved.get(number), self.counting.get(&number), form)
        {
            (Some(own), _, Form::Shared) => (
                Version::Three,
                openings::write_compact(own, None, base)?,
                readers.iter().map(Party::Member).collect(),
            ),
            (Some(own), _, Form::Alone(slot)) => (
                Version::Three,
                openings::write_compact(own, Some(slot), base)?,
                vec![Party::Member(slot)],
            ),
            // Everyone hears it, so that those it is not for know not to ask for it.
            (_, Some(own), Form::Shared) => {
                (Version::Two, own.channel.opening().to_bytes(), Vec::new())
            }
            (_, Some(own), Form::Alone(slot)) => {
                let (group, parcel) = (base.roster.group(), own.source.commitment.tag());
                let request =
                    RepairRequest { group: group.tag(), parcel, slot, needs_signer: false };
                let repair = own.source.repair(group, &request)?.to_bytes();
                // It lists every serial that is far from the lowest.
                if repair.len() > MAX_OBJECT_LEN
                    || base.timing.frames_in(repair.len()) > MAX_SOURCES
                {
                    self.beyond_repair.insert(slot);
                    return Ok(None);
                }
                (Version::Two, repair, vec![Party::Member(slot)])
            }
            _ => return Ok(None),
        };
        Ok(Some(Transmission::new(Purpose::Opening(number), due.lane, version, bytes, to, amount)))
    }

    /// An opening has left, or has been dropped. A reader that lacks it will ask.
    pub(in crate::endpoint) fn opening_ended(&mut self, number: Counter) {
        self.uptake.entry(number).and_modify(|uptake| uptake.opening = None);
    }

    /// Closes each channel of whose number and readers this is true.
    pub(in crate::endpoint) fn close_where(
        &mut self,
        is_closed: impl Fn(Counter, &SlotSet) -> bool,
        base: &mut Base,
    ) {
        let closed =
            self.saved.iter().filter(|own| is_closed(own.terms.number, &own.terms.readers));
        for number in closed.map(|own| own.terms.number).collect::<Vec<_>>() {
            self.saved.commit(OutboundChange::Close(number), &mut base.journal);
        }
        self.counting.retain(|number, own| !is_closed(*number, &own.readers));
        self.uptake.retain(|number, _| {
            self.counting.contains_key(number) || self.saved.get(*number).is_some()
        });
    }

    /// A content key that is kept for repairs must not outlast its period.
    pub(in crate::endpoint) fn enter_period(&mut self, period: Option<Period>) {
        self.counting.retain(|_, own| own.source.period == period);
    }

    /// Says whether there was anything to forget.
    pub(in crate::endpoint) fn forget_before(&mut self, earliest: Period, base: &mut Base) -> bool {
        let has_old_keys = self.saved.iter().any(|own| own.chain.period < Some(earliest));
        if has_old_keys {
            self.saved.commit(OutboundChange::ForgetBefore(earliest), &mut base.journal);
        }
        has_old_keys
    }
}
