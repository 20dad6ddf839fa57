//! What an endpoint keeps for each other party's current key: its counters, and the key that they share.

use alloc::boxed::Box;
use core::time::Duration;

use super::clock::Steady;
use super::roster::Roster;
use super::store::{Durable, Journal, Saved, Section};
use super::timers::Bucket;
use super::wire::{Counter, LinkKey, Version};
use crate::crypto::Verifier;
use crate::encoding::{Decode, Encode, Reader, Writer, fields, forms};
use crate::error::{Error, Limit, Result};
use crate::keys::Identity;
use crate::map::SortedMap;
use crate::names::{Capacity, Party, Serial};

/// The signatures claimed for one sender that may fail, in an hour and at once. No radio is this fast.
const FAILURES: (u32, u32) = (20 * 3600, 32);

#[derive(Default)]
pub(super) struct SavedPeers(SortedMap<Party, SavedPeer>);

struct SavedPeer {
    serial: Serial,
    counters: CounterWindow,
    /// It has said that it listens only after it has transmitted.
    sleeps: bool,
}

fields!(SavedPeer { serial, counters, sleeps });

/// A change that names a new serial starts that peer afresh.
pub(super) enum PeersChange {
    Counter(Party, Serial, Counter),
    /// Every counter up to this is used.
    Floor(Party, Serial, Counter),
    Sleeps(Party, Serial, bool),
}

forms!(PeersChange {
    1 => Counter(party, serial, counter),
    2 => Floor(party, serial, counter),
    3 => Sleeps(party, serial, sleeps),
});

impl SavedPeers {
    fn get(&self, peer: &Identity) -> Option<&SavedPeer> {
        self.0.get(&peer.party()).filter(|saved| saved.serial == peer.serial())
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
            PeersChange::Floor(party, serial, highest) => {
                self.entry(party, serial).counters =
                    CounterWindow { highest: highest.0, unused: 0 };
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
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        input.map(Capacity::MAX.len() + Party::MAX_SENDERS, Reader::get).map(Self)
    }
}

/// What a peer can cause only so often.
#[derive(Clone, Copy)]
pub(super) enum Occasion {
    Notice,
    ClockReport,
    Restore,
}

#[derive(Default)]
struct Contact {
    link_key: Option<LinkKey>,
    verifier: Option<Box<Verifier>>,
    /// The version of its last authentic frame.
    version: Option<Version>,
    failures: Option<Bucket>,
    /// When each [`Occasion`] may next be.
    allowed_at: [Steady; 3],
}

pub(super) struct Peers {
    saved: Durable<SavedPeers>,
    contacts: SortedMap<Party, Contact>,
}

impl Peers {
    pub(super) fn new(saved: Durable<SavedPeers>) -> Self {
        Self { saved, contacts: SortedMap::new() }
    }

    pub(super) fn saved(&self) -> &SavedPeers {
        &self.saved
    }

    pub(super) fn link_key(&mut self, roster: &Roster, peer: &Identity) -> Result<&LinkKey> {
        let held = &mut self.contacts.entry(peer.party()).or_default().link_key;
        let key = match held.take() {
            Some(key) => key,
            None => LinkKey::new(roster.digest(), roster.signing_key(), &roster.own()?, peer)?,
        };
        Ok(held.insert(key))
    }

    /// What checks this peer's packets. It is kept only with `std`: 200 bytes for each peer are worth more to a
    /// microcontroller than the time.
    pub(super) fn verifier(&mut self, peer: &Identity) -> Verifier {
        let key = peer.verifying_key();
        let held = &mut self.contacts.entry(peer.party()).or_default().verifier;
        match held {
            Some(held) if held.is_for(&key) => **held,
            _ if cfg!(feature = "std") => **held.insert(Box::new(key.expand())),
            _ => key.expand(),
        }
    }

    /// The counter is saved before any answer leaves, so not even a restart lets a replay draw one.
    pub(super) fn accept(
        &mut self,
        peer: &Identity,
        counter: Counter,
        journal: &mut Journal,
    ) -> Result<()> {
        self.saved.get(peer).map_or_else(Default::default, |saved| saved.counters).with(counter)?;
        self.saved.commit(PeersChange::Counter(peer.party(), peer.serial(), counter), journal);
        Ok(())
    }

    pub(super) fn highest_counter(&self, peer: &Identity) -> Counter {
        Counter(self.saved.get(peer).map_or(0, |saved| saved.counters.highest))
    }

    pub(super) fn sleeps(&self, party: Party) -> bool {
        self.saved.0.get(&party).is_some_and(|saved| saved.sleeps)
    }

    pub(super) fn set_sleeps(&mut self, peer: &Identity, sleeps: bool, journal: &mut Journal) {
        if self.sleeps(peer.party()) != sleeps {
            self.saved.commit(PeersChange::Sleeps(peer.party(), peer.serial(), sleeps), journal);
        }
    }

    pub(super) fn version(&self, party: Party) -> Option<Version> {
        self.contacts.get(&party)?.version
    }

    pub(super) fn set_version(&mut self, party: Party, version: Version) {
        self.contacts.entry(party).or_default().version = Some(version);
    }

    /// Runs a costly `check` of what claims to be from `party`, unless too many have just failed. So
    /// forgeries under one name cost a bounded time, and hold up no other sender.
    pub(super) fn ration<T>(
        &mut self,
        party: Party,
        now: Steady,
        check: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let failures = &mut self.contacts.entry(party).or_default().failures;
        if failures.as_ref().is_some_and(|bucket| bucket.ready_at(1).is_none_or(|time| time > now))
        {
            return Err(Error::Limit(Limit::Signatures));
        }
        check().inspect_err(|_| {
            let (per_hour, burst) = FAILURES;
            failures.get_or_insert_with(|| Bucket::new(per_hour, burst, burst, now)).take(1, now);
        })
    }

    /// Whether `party` may cause this now. If so, it may not again for the `gap`.
    pub(super) fn allow(
        &mut self,
        party: Party,
        occasion: Occasion,
        now: Steady,
        gap: Duration,
    ) -> bool {
        let allowed_at = &mut self.contacts.entry(party).or_default().allowed_at[occasion as usize];
        let is_allowed = *allowed_at <= now;
        if is_allowed {
            *allowed_at = now.after(gap);
        }
        is_allowed
    }

    pub(super) fn put_off(&mut self, party: Party, occasion: Occasion, until: Steady) {
        let allowed_at = &mut self.contacts.entry(party).or_default().allowed_at[occasion as usize];
        *allowed_at = until.max(*allowed_at);
    }

    /// The key that had this place is out.
    pub(super) fn remove(&mut self, old: &Identity, journal: &mut Journal) {
        self.set_sleeps(old, false, journal);
        self.contacts.remove(&old.party());
    }

    /// This endpoint's own key has changed, and so has every key that it shares.
    pub(super) fn drop_link_keys(&mut self) {
        self.contacts.values_mut().for_each(|contact| contact.link_key = None);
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
    use crate::attacks::{Lab, slot};

    #[test]
    fn a_counter_is_accepted_once_and_only_near_the_highest() {
        let mut window = CounterWindow { highest: 10, unused: 0 };
        let outcomes = [10, 9, 13, 11, 11, 13, 12, 10, 100, 37, 36, 37]
            .map(|n| window.with(Counter(n)).map(|next| window = next).is_ok());
        assert_eq!(outcomes.map(u8::from), [0, 0, 1, 1, 0, 0, 1, 0, 1, 1, 0, 0]);
    }

    #[test]
    fn a_kept_verifier_does_not_serve_the_next_key_in_its_place() {
        let (mut peers, mut lab) = (Peers::new(Durable::default()), Lab::new(2));
        for name in ["old", "new"] {
            let peer = Identity::Member(lab.register(name).0.certificate().clone());
            assert_eq!(peer.party(), Party::Member(slot(1)));
            assert!(peers.verifier(&peer).is_for(&peer.verifying_key()));
            assert!(!peers.verifier(&peer).is_for(&lab.authority.key().0));
            lab.authority.release(slot(1)).unwrap();
        }
    }

    #[test]
    fn failed_checks_are_rationed_for_each_claimed_sender_and_good_ones_are_not() {
        let (mut peers, now) = (Peers::new(Durable::default()), Steady::default());
        let [forged, other] = [1, 2].map(|number| Party::Member(slot(number)));
        let mut checks = 0;
        for _ in 0..1000 {
            let outcome = peers.ration::<()>(forged, now, || {
                checks += 1;
                Err(Error::Replayed)
            });
            assert!(outcome.is_err());
            assert_eq!(peers.ration(other, now, || Ok(())), Ok(()));
        }
        assert_eq!(checks, FAILURES.1);
        assert_eq!(peers.ration(forged, now.after(Duration::from_secs(1)), || Ok(())), Ok(()));
    }
}
