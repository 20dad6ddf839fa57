//! What an endpoint knows of each other party's current key: its counters, whether it sleeps, and
//! when it was last heard.

use super::journal::{Durable, Journal, Saved, Section};
use super::timing::{CLOCK_REPORT_GAP, Instant, RateLimit};
use super::types::Time;
use super::wire::Counter;
use crate::encoding::{Decode, Decoded, Encode, Reader, Writer, fields, forms};
use crate::error::{Error, Result};
use crate::keys::Identity;
use crate::map::SortedMap;
use crate::names::{Capacity, Party, Serial};

#[derive(Default)]
pub(crate) struct SavedPeers(SortedMap<Party, SavedPeer>);

struct SavedPeer {
    serial: Serial,
    counters: CounterWindow,
    /// It has said that it listens only after it has transmitted.
    sleeps: bool,
}

fields!(SavedPeer { serial, counters, sleeps });

/// A change that names a new serial starts that peer afresh.
pub(crate) enum PeersChange {
    Counter(Party, Serial, Counter),

    Sleeps(Party, Serial, bool),
}

forms!(PeersChange {
    1 => Counter(party, serial, counter),

    3 => Sleeps(party, serial, sleeps),
});

impl SavedPeers {
    fn get(&self, peer: &Identity) -> Option<&SavedPeer> {
        self.0.get(&peer.party()).filter(|saved| saved.serial == peer.serial())
    }

    /// Marks every counter up to `highest` as used.
    pub(crate) fn use_up_to(&mut self, party: Party, serial: Serial, highest: Counter) {
        self.entry(party, serial).counters = CounterWindow { highest: highest.0, unused: 0 };
    }

    fn entry(&mut self, party: Party, serial: Serial) -> &mut SavedPeer {
        let fresh = || SavedPeer { serial, counters: CounterWindow::default(), sleeps: false };
        let peer = self.0.entry(party).or_insert_with(fresh);
        if peer.serial != serial {
            *peer = fresh();
        }
        peer
    }
}

impl Saved for SavedPeers {
    type Change = PeersChange;
    const SECTION: Section = Section::Peers;

    fn apply(&mut self, change: PeersChange) {
        match change {
            PeersChange::Counter(party, serial, counter) => {
                let counters = &mut self.entry(party, serial).counters;
                *counters = counters.with(counter).unwrap_or(*counters);
            }
            PeersChange::Sleeps(party, serial, sleeps) => self.entry(party, serial).sleeps = sleeps,
        }
    }
}

impl Encode for SavedPeers {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(&self.0);
    }
}

impl Decode for SavedPeers {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        input.map(Capacity::MAX.len() + Party::MAX_SENDERS, Reader::get).map(Self)
    }
}

pub(crate) struct Peers {
    /// The link lets no peer listen but after it has transmitted, whatever it says.
    pub(crate) all_sleep: bool,
    saved: Durable<SavedPeers>,
    clock_reports: SortedMap<Party, RateLimit>,
    last_heard: SortedMap<Party, Time>,
}

impl Peers {
    pub(crate) fn new(saved: SavedPeers) -> Self {
        Self {
            all_sleep: false,
            saved: Durable::new(saved),
            clock_reports: SortedMap::new(),
            last_heard: SortedMap::new(),
        }
    }

    pub(crate) fn saved(&self) -> &SavedPeers {
        &self.saved
    }

    /// The counter is saved before any answer leaves, so not even a restart lets a replay draw one.
    pub(crate) fn accept_counter(
        &mut self,
        peer: &Identity,
        counter: Counter,
        journal: &mut Journal,
    ) -> Result<()> {
        self.saved.get(peer).map_or_else(Default::default, |saved| saved.counters).with(counter)?;
        self.saved.commit(PeersChange::Counter(peer.party(), peer.serial(), counter), journal);
        Ok(())
    }

    pub(crate) fn highest_counter(&self, peer: &Identity) -> Counter {
        Counter(self.saved.get(peer).map_or(0, |saved| saved.counters.highest))
    }

    pub(crate) fn sleeps(&self, party: Party) -> bool {
        self.all_sleep || self.says_it_sleeps(party)
    }

    fn says_it_sleeps(&self, party: Party) -> bool {
        self.saved.0.get(&party).is_some_and(|saved| saved.sleeps)
    }

    pub(crate) fn set_sleeps(&mut self, peer: &Identity, sleeps: bool, journal: &mut Journal) {
        if self.says_it_sleeps(peer.party()) != sleeps {
            self.saved.commit(PeersChange::Sleeps(peer.party(), peer.serial(), sleeps), journal);
        }
    }

    pub(crate) fn on_heard(&mut self, party: Party, time: Time) {
        self.last_heard.insert(party, time);
    }

    pub(crate) fn last_heard(&self, party: Party) -> Option<Time> {
        self.last_heard.get(&party).copied()
    }

    /// Whether the application may be told now that this party's clock disagrees.
    pub(crate) fn allow_clock_report(&mut self, party: Party, now: Instant) -> bool {
        self.clock_reports.entry(party).or_default().allow(now, CLOCK_REPORT_GAP)
    }

    /// The key that had this place is out.
    pub(crate) fn remove(&mut self, old: &Identity, journal: &mut Journal) {
        self.set_sleeps(old, false, journal);
        self.clock_reports.remove(&old.party());
        self.last_heard.remove(&old.party());
    }
}

/// The counters of a party's beacons and requests that have been accepted.
#[derive(Clone, Copy, Default)]
struct CounterWindow {
    highest: u64,
    /// Bit i is set while `highest` − i is still to come.
    unused: u64,
}

fields!(CounterWindow { highest, unused });

impl CounterWindow {
    /// The window once it has accepted `counter`.
    fn with(self, Counter(counter): Counter) -> Result<Self> {
        let bit = |distance: u64| 1u64.checked_shl(distance.try_into().ok()?);
        if counter > self.highest {
            let kept = |step: u64| self.unused.wrapping_mul(step) | (step - 1);
            let unused = bit(counter - self.highest).map_or(u64::MAX, kept) & !1;
            return Ok(Self { highest: counter, unused });
        }
        let bit = bit(self.highest - counter).filter(|bit| self.unused & bit != 0);
        Ok(Self { unused: self.unused & !bit.ok_or(Error::Replayed)?, ..self })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counter_is_accepted_once_and_only_near_the_highest() {
        let mut window = CounterWindow { highest: 10, unused: 0 };
        let outcomes = [10, 9, 13, 11, 11, 13, 12, 10, 100, 37, 36, 37]
            .map(|n| window.with(Counter(n)).map(|next| window = next).is_ok());
        assert_eq!(outcomes.map(u8::from), [0, 0, 1, 1, 0, 0, 1, 0, 1, 1, 0, 0]);
    }
}
