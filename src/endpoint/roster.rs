//! The group as an endpoint sees it, and the endpoint's own keys.
//!
//! To apply a piece takes pairings, which a restart must not. So the roster has no records in the
//! journal, and each call that changes it asks for a snapshot.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::clock::Steady;
use super::kit::Kit;
use super::random::Ratchet;
use super::store::Journal;
use super::wire::View;
use crate::crypto::SigningKey;
use crate::encoding::{Decode, Encode, Reader, Writer};
use crate::error::{Error, Result};
use crate::group::Group;
use crate::keys::{Identity, PublicKey, SecretKey, SenderKey};
use crate::member::Member;
use crate::names::{GroupDigest, Party, Period, Serial, SlotSet, Timestamp, Window};
use crate::net::{self, Announcement, Announcements, Node, Observer, Piece};
use crate::parcel::Draft;

/// Departed keys are kept only for openings that crossed with the change, so a few are enough.
const WINDOW: u16 = 4;

/// The party that an endpoint runs.
pub(super) enum Role {
    Member(Box<Node>),
    Sender(Box<Observer>, SenderKey),
}

impl Role {
    pub(super) fn member(kit: &Kit, key: &SecretKey, rng: &mut Ratchet) -> Result<Self> {
        let own = kit.own.as_ref().ok_or(Error::WrongRole)?;
        kit.authority.expect(key.certificate().authority())?;
        let mut node = Node::new(&kit.params, kit.id.clone(), own, key, rng)?;
        node.set_window(Window::MIN);
        kit.pieces.iter().try_for_each(|piece| node.apply(piece).map(drop))?;
        node.set_window(Window::new(WINDOW)?);
        if !node.group().contains(key.certificate()) {
            return Err(Error::StaleKey(key.certificate().slot()));
        }
        Ok(Self::Member(node.into()))
    }

    pub(super) fn sender(kit: &Kit, key: SenderKey) -> Result<Self> {
        if kit.own.is_some() {
            return Err(Error::WrongRole);
        }
        let mut observer = Observer::new(&kit.params, kit.authority, kit.id.clone())?;
        kit.pieces.iter().try_for_each(|piece| observer.apply(piece).map(drop))?;
        let role = Self::Sender(observer.into(), key);
        role.identity().ok_or(Error::NoCredential).map(|_| role)
    }

    fn announcements(&self) -> Announcements<'_> {
        match self {
            Self::Member(node) => Announcements(node.group(), &node.ledger),
            Self::Sender(observer, _) => Announcements(&observer.group, &observer.ledger),
        }
    }

    pub(super) fn group(&self) -> &Group {
        self.announcements().0
    }

    /// Its own key, while the group has it.
    fn identity(&self) -> Option<Identity> {
        match self {
            Self::Member(node) => {
                let own = node.member().certificate();
                node.group().contains(own).then(|| Identity::Member(own.clone()))
            }
            Self::Sender(observer, key) => {
                observer.group.credential_of(key.public_key()).cloned().map(Identity::Sender)
            }
        }
    }

    pub(super) fn signing_key(&self) -> &SigningKey {
        match self {
            Self::Member(node) => &node.member().secret_key().secrets.signing,
            Self::Sender(_, key) => &key.0,
        }
    }
}

impl Encode for Role {
    fn encode(&self, out: &mut Writer<'_>) {
        match self {
            Self::Member(node) => out.put(&false).put(&**node),
            Self::Sender(observer, key) => out.put(&true).put(&**observer).put(key),
        };
    }
}

impl Decode for Role {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        Ok(match input.get()? {
            false => {
                Self::Member(Node::read_after(Member::read_authenticated(input)?, input)?.into())
            }
            true => Self::Sender(Box::new(input.get()?), input.get()?),
        })
    }
}

/// What applying a piece has changed.
pub(super) struct Merged {
    pub(super) events: Vec<net::Event>,
    /// The key that has gone out of the piece's place, and the one that has come in.
    pub(super) old: Option<Identity>,
    pub(super) new: Option<Identity>,
    pub(super) has_own_key_changed: bool,
}

pub(super) struct Roster {
    role: Role,
    /// These two follow from the role, and are needed for nearly every frame.
    own: Option<Identity>,
    view: View,
    /// The time by which credentials expire.
    now: Timestamp,
}

impl Roster {
    pub(super) fn new(role: Role) -> Self {
        let mut roster =
            Self { role, own: None, view: View([0; 32]), now: Timestamp::from_secs(0) };
        roster.refresh();
        roster
    }

    fn refresh(&mut self) {
        let Announcements(group, ledger) = self.role.announcements();
        (self.own, self.view) = (self.role.identity(), View(ledger.digest(group).digest()));
    }

    pub(super) fn saved(&self) -> &Role {
        &self.role
    }

    pub(super) fn node(&self) -> Option<&Node> {
        match &self.role {
            Role::Member(node) => Some(node),
            Role::Sender(..) => None,
        }
    }

    pub(super) fn member(&self) -> Option<&Member> {
        self.node().map(Node::member)
    }

    pub(super) fn announcements(&self) -> Announcements<'_> {
        self.role.announcements()
    }

    pub(super) fn group(&self) -> &Group {
        self.role.group()
    }

    pub(super) fn digest(&self) -> GroupDigest {
        self.group().scope().digest
    }

    pub(super) fn view(&self) -> View {
        self.view
    }

    pub(super) fn signing_key(&self) -> &SigningKey {
        self.role.signing_key()
    }

    /// Its own place, while the group has its key.
    pub(super) fn party(&self) -> Option<Party> {
        self.own.as_ref().map(Identity::party)
    }

    pub(super) fn own(&self) -> Result<Identity> {
        self.own.clone().ok_or_else(|| match self.member() {
            Some(member) => {
                let own = Identity::Member(member.certificate().clone());
                Error::SignerOut { party: own.party(), standing: member.standing(&own) }
            }
            None => Error::NoCredential,
        })
    }

    /// The key that holds a place, if it is in good standing.
    pub(super) fn peer(&self, party: Party) -> Result<Identity> {
        let Some(holder) = self.group().holder(party) else {
            self.group().standing_at(party, Serial::MIN).refuse_if_out(party)?;
            return Err(Error::SlotVacant(party.slot()));
        };
        self.group().standing(&holder, Some(self.now)).refuse_if_out(party).map(|()| holder)
    }

    /// A parcel from this party to the members in `slots`.
    pub(super) fn draft(&self, slots: &SlotSet, period: Option<Period>) -> Result<Draft<'_>> {
        let draft = Draft::to(self.group().everyone()?.only_slots(slots.iter())?);
        let draft = period.into_iter().fold(draft, Draft::dated);
        Ok(match &self.role {
            Role::Member(node) => draft.signed_by(node.member().secret_key()),
            Role::Sender(_, key) => draft.signed_by_sender(key),
        })
    }

    /// This member's signed Leave.
    pub(super) fn leave(&self) -> Result<Piece> {
        let (scope, member) = (self.group().scope(), self.member().ok_or(Error::WrongRole)?);
        Ok(Piece::announce(scope, Announcement::leave(scope, member.secret_key())))
    }

    /// The time is not saved.
    pub(super) fn set_time(&mut self, now: Timestamp) {
        self.now = now;
        if let Role::Member(node) = &mut self.role {
            node.set_time(now);
        }
    }

    pub(super) fn merge(
        &mut self,
        piece: &Piece,
        save_by: Steady,
        journal: &mut Journal,
    ) -> Result<Merged> {
        let before = self.group().holder(piece.party());
        let events = match &mut self.role {
            Role::Member(node) => node.apply(piece)?,
            Role::Sender(observer, _) => observer.apply(piece)?,
        };
        let (own, after) = (self.own.clone(), self.group().holder(piece.party()));
        let (old, new) = if before == after { (None, None) } else { (before, after) };
        for event in &events {
            match event {
                net::Event::Refused { .. } | net::Event::ShareRefused(_) => {}
                net::Event::ShareStored(_) => journal.request_snapshot_by(save_by),
                _ if old.is_none() && new.is_some() => {
                    self.refresh();
                    journal.request_snapshot_by(save_by);
                }
                // A key that is out must not come back with a restart.
                _ => {
                    self.refresh();
                    journal.request_snapshot();
                }
            }
        }
        Ok(Merged { events, old, new, has_own_key_changed: own != self.own })
    }

    pub(super) fn rotate(
        &mut self,
        (public_key, mut secret_key): (&PublicKey, SecretKey),
        rng: &mut Ratchet,
        journal: &mut Journal,
    ) -> Result<()> {
        public_key.check_whole(self.group().params().capacity())?;
        let Role::Member(node) = &mut self.role else { return Err(Error::WrongRole) };
        if let Some(earliest) = node.member().earliest_period() {
            secret_key.forget_before_any_step(node.group().params(), earliest, rng)?;
        }
        node.rotate(public_key, &secret_key)?;
        node.erase_past();
        self.refresh();
        journal.request_snapshot();
        Ok(())
    }

    pub(super) fn forget_before(
        &mut self,
        earliest: Period,
        rng: &mut Ratchet,
        journal: &mut Journal,
    ) -> Result<()> {
        if let Role::Member(node) = &mut self.role
            && node.member().earliest_period().is_none_or(|already| already < earliest)
        {
            // The endpoint's clock has already judged the step.
            node.forget_before_any_step(earliest, rng)?;
            journal.request_snapshot();
        }
        Ok(())
    }
}
