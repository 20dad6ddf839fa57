//! The pieces that an endpoint is to pass on. It keeps only their places, and takes each piece from the
//! roster as it leaves, so none goes out stale.

use alloc::vec::Vec;

use super::beacons::insists;
use crate::encoding::Hasher;
use crate::endpoint::base::Base;
use crate::endpoint::clock::Steady;
use crate::endpoint::link::{Amount, Due, Lane, Purpose, Transmission};
use crate::endpoint::wire::{ObjectName, Shortfall};
use crate::map::SortedMap;
use crate::names::Party;
use crate::net::Piece;

/// The latest removals go out again with this many of an endpoint's beacons, for members that can hear
/// it and cannot make themselves heard.
const REPEATS: u8 = 3;
const MAX_RECENT: usize = 4;

struct Offer {
    at: Steady,
    lane: Lane,
    amount: Amount,
    /// A conflict has two pieces.
    index: usize,
    /// The name of its fragments, if it may be left to someone else who is heard sending it.
    yields_to: Option<ObjectName>,
}

#[derive(Default)]
pub(super) struct Offers {
    offers: SortedMap<Party, Offer>,
    /// What each asker last lacked, and how often in a row.
    stalls: SortedMap<Party, ([u8; 4], u32)>,
    recent: Vec<(Party, u8)>,
}

pub(super) fn is_removal(piece: &Piece) -> bool {
    piece.announcement.as_ref().is_some_and(|announcement| announcement.rank().left)
}

impl Offers {
    fn add(&mut self, party: Party, at: Steady, amount: Amount, may_yield: bool, base: &Base) {
        let Some(piece) = base.roster.announcements().evidence(party).into_iter().next() else {
            return;
        };
        let name = || ObjectName::new(base.config.version, base.roster.digest(), &piece.to_bytes());
        let lane = if is_removal(&piece) { Lane::Removal } else { Lane::Membership };
        let earlier = self.offers.remove(&party);
        let amount = match (earlier.as_ref().map(|offer| offer.amount), amount) {
            (Some(Amount::More(one)), Amount::More(other)) => Amount::More(one.max(other)),
            (Some(Amount::ForEveryone), _) => Amount::ForEveryone,
            _ => amount,
        };
        let may_yield = may_yield && earlier.as_ref().is_none_or(|offer| offer.yields_to.is_some());
        let at = earlier.map_or(at, |offer| offer.at.min(at));
        self.offers
            .insert(party, Offer { at, lane, amount, index: 0, yields_to: may_yield.then(name) });
    }

    /// Sends a place's piece now, whoever else does.
    pub(super) fn spread(&mut self, party: Party, amount: Amount, base: &Base) {
        self.add(party, base.now(), amount, false, base);
    }

    /// Sends an answer that others could give too. Its owner goes first, and the rest wait their turn.
    pub(super) fn offer(&mut self, party: Party, amount: Amount, may_yield: bool, base: &mut Base) {
        if base.roster.party() == Some(party) {
            return self.spread(party, amount, base);
        }
        let (least, spread) = base.timing.offer_wait();
        self.add(party, base.now().after(least + base.rng.jitter(spread)), amount, may_yield, base);
    }

    /// Offers the pieces that `asker` lacks. If it keeps lacking the same ones, whoever this endpoint has
    /// been leaving them to is not reaching it, and may not be trying to.
    pub(super) fn answer(
        &mut self,
        asker: Party,
        pieces: &[Piece],
        shortfall: Shortfall,
        base: &mut Base,
    ) {
        let lack = Hasher::new("lack").fields(pieces.iter().map(Piece::party)).short();
        let (last, repeats) = self.stalls.entry(asker).or_default();
        (*repeats, *last) = (if *last == lack { repeats.saturating_add(1) } else { 0 }, lack);
        let may_yield = !insists(*repeats, base);
        for piece in pieces {
            // Anyone can spoil some fragments or the asker's guess, so a removal goes whole and with spares.
            let amount =
                if is_removal(piece) { Amount::ForEveryone } else { Amount::More(shortfall) };
            self.offer(piece.party(), amount, may_yield, base);
        }
    }

    /// Anyone can forge a fragment, so that is not enough to leave a removal to someone else.
    pub(super) fn hear_fragment(&mut self, name: ObjectName) {
        self.offers.retain(|_, offer| offer.lane == Lane::Removal || offer.yields_to != Some(name));
    }

    pub(super) fn hear_piece(&mut self, piece: &Piece, base: &Base) {
        let may_yield =
            self.offers.get(&piece.party()).is_some_and(|offer| offer.yields_to.is_some());
        if may_yield
            && base.roster.announcements().evidence(piece.party()) == core::slice::from_ref(piece)
        {
            self.offers.remove(&piece.party());
        }
    }

    pub(super) fn note_removal(&mut self, party: Party) {
        self.recent.retain(|(held, _)| *held != party);
        self.recent.drain(..self.recent.len().saturating_sub(MAX_RECENT - 1));
        self.recent.push((party, REPEATS));
    }

    /// A beacon is about to go out.
    pub(super) fn repeat_removals(&mut self, base: &Base) {
        for (party, left) in core::mem::take(&mut self.recent) {
            self.spread(party, Amount::WithSpares, base);
            self.recent.extend((left > 1).then_some((party, left - 1)));
        }
    }

    pub(super) fn jobs(&self) -> impl Iterator<Item = Due<Party>> {
        self.offers.iter().map(|(party, offer)| Due { lane: offer.lane, at: offer.at, job: *party })
    }

    pub(super) fn start(&mut self, party: Party, base: &Base) -> Option<Transmission> {
        let (offer, evidence) =
            (self.offers.remove(&party)?, base.roster.announcements().evidence(party));
        if offer.index + 1 < evidence.len() {
            self.offers.insert(party, Offer { index: offer.index + 1, yields_to: None, ..offer });
        }
        let bytes = evidence.get(offer.index)?.to_bytes();
        Some(Transmission::new(
            Purpose::Other,
            offer.lane,
            base.config.version,
            bytes,
            Vec::new(),
            offer.amount,
        ))
    }
}
