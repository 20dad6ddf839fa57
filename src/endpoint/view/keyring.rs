//! All that an endpoint does with its secret keys, and the limits on what checking may cost it.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::{GroupView, Role};
use crate::crypto::{SigningKey, Verifier};
use crate::endpoint::journal::Journal;
use crate::endpoint::sequences::Sequences;
use crate::endpoint::timing::{Instant, TokenBucket};
use crate::endpoint::wire::{Body, Confirmation, Control, LinkKey, Reply, Unsigned};
use crate::error::{Error, Limit, Result};
use crate::keys::Identity;
use crate::map::SortedMap;
use crate::member::Member;
use crate::names::{Capacity, Party, Period, SlotSet};
use crate::net::{Announcement, Piece};
use crate::parcel::Draft;

/// How many signatures in one sender's name may fail. No radio is this fast.
const FAILURES_PER_SECOND: u32 = 20;
const FAILURES_AT_ONCE: u32 = 32;
const PAIRING_CHECKS_PER_SECOND: u32 = 4;

/// Limits the openings and shares on which an endpoint spends pairings.
pub(crate) struct PairingBudget {
    bucket: TokenBucket,
    spent: u64,
}

impl PairingBudget {
    pub(crate) fn new(capacity: Capacity, now: Instant) -> Self {
        let burst = 16 + 2 * u32::from(capacity.get());
        Self { bucket: TokenBucket::new(PAIRING_CHECKS_PER_SECOND, burst, now), spent: 0 }
    }

    pub(crate) fn spend(&mut self, now: Instant) -> Result<()> {
        if !self.bucket.take(now) {
            return Err(Error::Limit(Limit::Pairings));
        }
        self.spent += 1;
        Ok(())
    }

    pub(crate) fn spent(&self) -> u64 {
        self.spent
    }
}

/// What is worked out from one peer's key, and kept to save time.
#[derive(Default)]
struct PeerKeys {
    link_key: Option<LinkKey>,
    verifier: Option<Box<Verifier>>,
    failures: Option<TokenBucket>,
}

/// The only way to the secrets in a [`GroupView`]. The driver has it, and lends [`Keys`].
#[derive(Default)]
pub(crate) struct Keyring {
    peers: SortedMap<Party, PeerKeys>,
}

impl Keyring {
    pub(crate) fn keys<'a>(&'a mut self, view: &'a GroupView) -> Keys<'a> {
        Keys { peers: &mut self.peers, view }
    }

    pub(crate) fn role<'a>(&self, view: &'a GroupView) -> &'a Role {
        &view.role
    }

    /// The key that had this place is out.
    pub(crate) fn remove(&mut self, party: Party) {
        self.peers.remove(&party);
    }

    /// Every link key changes with this endpoint's own key.
    pub(crate) fn on_own_key_changed(&mut self) {
        self.peers.iter_mut().for_each(|(_, peer)| peer.link_key = None);
    }
}

/// A loan of the endpoint's keys.
pub(crate) struct Keys<'a> {
    peers: &'a mut SortedMap<Party, PeerKeys>,
    view: &'a GroupView,
}

impl<'a> Keys<'a> {
    pub(crate) fn signing_key(&self) -> &'a SigningKey {
        self.view.role.signing_key()
    }

    pub(crate) fn member(&self) -> Result<&'a Member> {
        self.view.role.member().ok_or(Error::WrongRole)
    }

    pub(crate) fn link_key(&mut self, peer: &Identity) -> Result<&LinkKey> {
        let signing_key = self.signing_key();
        let held = &mut self.peers.entry(peer.party()).or_default().link_key;
        let key = match held.take() {
            Some(key) => key,
            None => LinkKey::new(self.view.digest(), signing_key, &self.view.own()?, peer)?,
        };
        Ok(held.insert(key))
    }

    /// What checks this peer's signed packets. It is kept only with `std`: to a microcontroller,
    /// 200 bytes for each peer are worth more than the time.
    pub(crate) fn verifier(&mut self, peer: &Identity) -> Verifier {
        let key = peer.verifying_key();
        let held = &mut self.peers.entry(peer.party()).or_default().verifier;
        match held {
            Some(held) if held.is_for(&key) => **held,
            _ if cfg!(feature = "std") => **held.insert(Box::new(key.expand())),
            _ => key.expand(),
        }
    }

    /// Runs a costly `check` of what claims to be from `party`, unless too many have just failed.
    /// So forgeries under one name cost a bounded time, and hold up no other sender.
    pub(crate) fn rate_limited<T>(
        &mut self,
        party: Party,
        now: Instant,
        check: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let failures = &mut self.peers.entry(party).or_default().failures;
        if failures.as_ref().is_some_and(|bucket| bucket.is_empty(now)) {
            return Err(Error::Limit(Limit::Signatures));
        }
        check().inspect_err(|_| {
            let full = || TokenBucket::new(FAILURES_PER_SECOND, FAILURES_AT_ONCE, now);
            failures.get_or_insert_with(full).take(now);
        })
    }

    /// Checks that `writer` wrote a control frame.
    pub(crate) fn verify(
        &mut self,
        control: &Control<'_>,
        writer: &Identity,
        now: Instant,
    ) -> Result<()> {
        let group = self.view.digest();
        match control.body {
            Body::Note(..) => control.check_mac(self.link_key(writer)?),
            _ => self.rate_limited(control.from, now, || control.check_signature(group, writer)),
        }
    }

    /// Gives an object its counter, and its signature or MAC.
    pub(crate) fn sign(
        &mut self,
        object: Unsigned,
        sequences: &mut Sequences,
        journal: &mut Journal,
    ) -> Result<Vec<u8>> {
        let view = self.view;
        let from = || view.own().map(|own| own.party());
        Ok(match object {
            Unsigned::Bytes(bytes) => bytes,
            Unsigned::Control(Body::Note(to, note)) => {
                let from = from()?;
                let key = self.link_key(&view.peer(to)?)?;
                let counter = note.has_counter().then(|| sequences.take_counter(journal));
                Control::write_note(key, from, to, counter, note)
            }
            Unsigned::Control(mut body) => {
                let own = view.own()?;
                let counter = sequences.take_counter(journal);
                if let Body::Beacon(beacon) = &mut body {
                    beacon.view = view.hash().salted(counter);
                }
                Control::write_signed(view.digest(), self.signing_key(), &own, counter, &body)
            }
            Unsigned::Confirmation { to, has_more, messages } => {
                let key = self.link_key(&view.peer(to)?)?;
                Confirmation::write(key, from()?, to, view.hash(), has_more, &messages)
            }
            Unsigned::Reply { to, call, status } => {
                Reply::write(self.link_key(&view.peer(to)?)?, from()?, to, &call, status)
            }
        })
    }

    /// A parcel from this party to the members in `slots`.
    pub(crate) fn draft(&self, slots: &SlotSet, period: Option<Period>) -> Result<Draft<'a>> {
        let mut draft = Draft::to(self.view.group().everyone()?.only_slots(slots.iter())?);
        if let Some(period) = period {
            draft = draft.dated(period);
        }
        Ok(match &self.view.role {
            Role::Member(node) => draft.signed_by(node.member().secret_key()),
            Role::Sender(_, key) => draft.signed_by_sender(key),
        })
    }

    /// This member's signed Leave.
    pub(crate) fn leave(&self) -> Result<Piece> {
        let scope = self.view.group().scope();
        Ok(Piece::announce(scope, Announcement::leave(scope, self.member()?.secret_key())))
    }
}

#[cfg(test)]
mod tests {
    use core::time::Duration;

    use super::*;
    use crate::attacks::{Lab, slot};
    use crate::endpoint::testing::{broker, group};

    #[test]
    fn a_kept_verifier_does_not_serve_the_next_key_in_its_place() {
        let (_, [mut device]) = group(&broker(), false);
        let mut keys = device.keys();
        let mut lab = Lab::new(2);
        for name in ["old", "new"] {
            let peer = Identity::Member(lab.register(name).0.certificate().clone());
            assert_eq!(peer.party(), Party::Member(slot(1)));
            assert!(keys.verifier(&peer).is_for(&peer.verifying_key()));
            assert!(!keys.verifier(&peer).is_for(&lab.authority.key().0));
            lab.authority.release(slot(1)).unwrap();
        }
    }

    #[test]
    fn failed_checks_are_limited_for_each_claimed_sender_and_good_ones_are_not() {
        let (_, [mut device]) = group(&broker(), false);
        let mut keys = device.keys();
        let now = Instant::default();
        let [forged, other] = [1, 2].map(|number| Party::Member(slot(number)));
        let mut checks = 0;
        for _ in 0..1000 {
            let outcome = keys.rate_limited::<()>(forged, now, || {
                checks += 1;
                Err(Error::Replayed)
            });
            assert!(outcome.is_err());
            assert_eq!(keys.rate_limited(other, now, || Ok(())), Ok(()));
        }
        assert_eq!(checks, FAILURES_AT_ONCE);
        let later = now.after(Duration::from_secs(1));
        assert_eq!(keys.rate_limited(forged, later, || Ok(())), Ok(()));
    }
}
