//! Finding the keys that a part was sealed to.
//!
//! A part gives each recipient's serial, and a tag that confirms the keys. An inexact part gives
//! the serials only modulo 3, so its reader must search.

use alloc::vec::Vec;

use crate::map::SortedSet;
use crate::member::Member;
use crate::member::known_key::KnownKey;
use crate::member::past::Departure;
use crate::names::{Serial, Slot};
use crate::parcel::{AddressedKey, Addressees};

/// One list of keys for each of a part's slots.
type Candidates<'a> = Vec<Vec<KnownKey<'a>>>;

/// What a reader lacks of a part's other recipients.
#[derive(Default)]
pub(super) struct Missing {
    pub(super) keys: Vec<Slot>,
    pub(super) shares: Vec<Slot>,
    /// One of those keys has left the group, so catching up will not bring it.
    pub(super) has_departed: bool,
}

impl Member {
    /// The recipients' keys, in order of slot. Some may lack their shares.
    pub(super) fn find_recipients(
        &self,
        addressees: &Addressees,
    ) -> Result<Vec<KnownKey<'_>>, Missing> {
        // The window comes first and alone. The guesses are limited, so mixing older keys in could
        // push the right one past the limit.
        let recent = |slot| self.recent_keys(slot, &|serial| addressees.may_include(slot, serial));
        let mut candidates: Candidates<'_> = addressees.slots().map(recent).collect();
        let is_usable = |key: &KnownKey<'_>| key.has_share() || key.slot() == self.slot();
        let in_window = match addressees.guess(&candidates) {
            Some(keys) if keys.iter().all(is_usable) => return Ok(keys),
            in_window => in_window,
        };

        for (slot, keys) in addressees.slots().zip(&mut candidates) {
            self.add_older_keys(addressees, slot, keys);
        }
        // The archive may have a share that the window lacks.
        let with_shares = in_window.and_then(|keys| {
            Self::guess_with(addressees, &candidates, keys.iter().map(KnownKey::serial))
        });
        with_shares
            .or_else(|| self.search_past_rosters(addressees, &candidates))
            .or_else(|| self.past.exceeds_window().then(|| addressees.guess(&candidates))?)
            .ok_or_else(|| self.missing_keys(addressees, &candidates))
    }

    /// Those of the `recipients`, other than the reader, whose shares it lacks.
    pub(super) fn missing_shares_of(&self, recipients: &[KnownKey<'_>]) -> Missing {
        let lacking = recipients.iter().filter(|key| !key.has_share() && key.slot() != self.slot());
        Missing {
            keys: Vec::new(),
            shares: lacking.clone().map(KnownKey::slot).collect(),
            has_departed: lacking.clone().any(|key| self.group.is_out(key.slot(), key.serial())),
        }
    }

    /// Adds the keys from beyond the window that may be the recipient in `slot`.
    fn add_older_keys<'a>(
        &'a self,
        addressees: &Addressees,
        slot: Slot,
        keys: &mut Vec<KnownKey<'a>>,
    ) {
        if slot == self.slot() {
            for own in self.own_keys().skip(1 + self.past.window.len()) {
                let own = KnownKey::Decoded(own.certificate(), None);
                let is_new = keys.iter().all(|key| key.fingerprint() != own.fingerprint());
                if is_new && addressees.may_include(slot, own.serial()) {
                    keys.push(own);
                }
            }
        }
        let Some(lowest) = addressees.lowest_serial(slot) else { return };
        let highest = if addressees.is_exact() { lowest } else { Serial::MAX };
        let archived = self.archived(slot, lowest, highest).iter();
        let fitting = archived.filter(|key| addressees.may_include(slot, key.certificate.serial()));
        Self::add_archived(keys, fitting);
    }

    /// The keys with these `serials`, one for each slot, if they are the recipients.
    fn guess_with<'a>(
        addressees: &Addressees,
        candidates: &Candidates<'a>,
        serials: impl Iterator<Item = Serial>,
    ) -> Option<Vec<KnownKey<'a>>> {
        let with_serial = |(keys, serial): (&Vec<KnownKey<'a>>, Serial)| {
            keys.iter().copied().filter(|key| key.serial() == serial).collect()
        };
        addressees.guess(&candidates.iter().zip(serials).map(with_serial).collect::<Vec<_>>())
    }

    /// Tries each roster that the member passed through, and then each that kits have told of.
    fn search_past_rosters<'a>(
        &self,
        addressees: &Addressees,
        candidates: &Candidates<'a>,
    ) -> Option<Vec<KnownKey<'a>>> {
        if addressees.is_exact() {
            return None;
        }
        let archive = self.past.archive.as_deref();
        let older = archive.map_or(&[][..], |archive| &archive.seen).iter().copied();
        let seen = older.chain(self.past.departures.iter().filter_map(Departure::of_member));
        let found = self.search_rosters(addressees, candidates, &mut seen.clone().rev());
        found.or_else(|| {
            let listed = Some(&archive?.listed).filter(|listed| !listed.is_empty())?;
            let named: SortedSet<_> = listed.iter().copied().collect();
            let since = seen.filter(|departure| !named.contains(departure));
            let all = listed.iter().copied().chain(since);
            self.search_rosters(addressees, candidates, &mut all.rev())
        })
    }

    /// Goes back from the present roster by undoing `departures`, which come newest first. Joins
    /// need no undoing, since every recipient's slot was occupied when the part was sealed.
    fn search_rosters<'a>(
        &self,
        addressees: &Addressees,
        candidates: &Candidates<'a>,
        departures: &mut dyn Iterator<Item = (Slot, Serial)>,
    ) -> Option<Vec<KnownKey<'a>>> {
        let if_fitting = |slot, serial| addressees.may_include(slot, serial).then_some(serial);
        let seated = |slot| if_fitting(slot, self.group.member(slot)?.serial());
        let mut roster: Vec<Option<Serial>> = addressees.slots().map(seated).collect();
        for (slot, serial) in departures {
            let Some(place) = addressees.place(slot) else { continue };
            roster[place] = if_fitting(slot, serial);
            if roster.iter().all(Option::is_some) && roster.contains(&Some(addressees.base())) {
                let serials = roster.iter().flatten().copied();
                if let Some(keys) = Self::guess_with(addressees, candidates, serials) {
                    return Some(keys);
                }
            }
        }
        None
    }

    /// What to report when no choice among the `candidates` has the part's tag.
    fn missing_keys(&self, addressees: &Addressees, candidates: &Candidates<'_>) -> Missing {
        let others = || addressees.slots().zip(candidates).filter(|(slot, _)| *slot != self.slot());
        // With a key for every slot, any of them may be the wrong one.
        let knows_every_slot = others().all(|(_, keys)| !keys.is_empty());
        let mut missing = Missing::default();
        for (slot, keys) in others() {
            if keys.is_empty() || knows_every_slot {
                missing.keys.push(slot);
            } else if !keys.iter().any(KnownKey::has_share) {
                missing.shares.push(slot);
            } else {
                continue;
            }
            let held: SortedSet<_> =
                keys.iter().filter(|key| key.has_share()).map(KnownKey::serial).collect();
            let lacked = addressees.possible_serials(slot).find(|serial| !held.contains(serial));
            let suspect = lacked.or(addressees.lowest_serial(slot));
            missing.has_departed |= suspect.is_some_and(|serial| self.group.is_out(slot, serial));
        }
        missing
    }
}
