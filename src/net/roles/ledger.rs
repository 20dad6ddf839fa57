//! Merging announcements. Each place keeps only the evidence for its highest rank, so memory is
//! O(n) and the order of arrival cannot matter.

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;

use super::event::Event;
use crate::crypto::Signature;
use crate::encoding::{Checks, Decoded, Hasher, Reader, Writer};
use crate::error::{Error, Result};
use crate::group::{Bar, Change, Group};
use crate::keys::{Certificate, Identity};
use crate::map::SortedMap;
use crate::names::Party;
use crate::net::wire::announcement::{Announcement, Rank, Statement};
use crate::net::wire::piece::Piece;

#[derive(Clone)]
enum Evidence {
    /// The signature of a Join or credential. The group holds the certificate or credential itself.
    Joined(Signature),
    /// A Leave or a revocation.
    Tombstone(Announcement),
    /// Two Joins or credentials with one serial.
    Conflict(Box<[Announcement; 2]>),
}

/// The evidence for each place that has been seen in one [`Group`], which every method is given.
#[derive(Clone, Default)]
pub(crate) struct Ledger(SortedMap<Party, Evidence>);

/// What a piece's announcement calls for.
pub(super) enum Verdict {
    Apply(Box<SlotChange>),
    /// Nothing changes. There may be a refusal to report.
    Ignore(Option<Event>),
}

/// A checked move of one place, not yet made.
pub(super) struct SlotChange {
    pub(super) party: Party,
    holder: Option<Identity>,
    record: Evidence,
    event: Event,
}

impl SlotChange {
    pub(super) fn for_group(&self) -> Change {
        Change { holder: self.holder.clone(), bar: self.record.bar() }
    }
}

impl Ledger {
    pub(crate) fn rank(&self, group: &Group, party: Party) -> Option<Rank> {
        match self.0.get(&party)?.bar() {
            Some(bar) => Some(Rank { serial: bar.serial, left: true }),
            None => Some(Rank { serial: group.holder(party)?.serial(), left: false }),
        }
    }

    /// The announcements that bring any peer up to this place's rank.
    pub(crate) fn evidence(&self, group: &Group, party: Party) -> Vec<Announcement> {
        match (self.0.get(&party), group.holder(party)) {
            (Some(Evidence::Joined(signature)), Some(holder)) => {
                vec![join(group, &holder, *signature)]
            }
            (Some(Evidence::Tombstone(announcement)), _) => vec![announcement.clone()],
            (Some(Evidence::Conflict(joins)), _) => joins.to_vec(),
            _ => Vec::new(),
        }
    }

    /// A hash that is equal for parties with nothing to tell each other.
    pub(crate) fn digest(&self, group: &Group) -> Hasher {
        let state = |party: &Party| {
            let serial = self.rank(group, *party).map(|rank| rank.serial);
            (*party, (serial, group.holder(*party).map(|holder| holder.fingerprint())))
        };
        Hasher::new("view").field(&group.scope().digest).fields(self.0.keys().map(state))
    }

    /// Checks the piece's announcement, and says what it calls for.
    pub(super) fn check_piece(
        &self,
        group: &Group,
        piece: &Piece,
        checks: Checks,
    ) -> Result<Verdict> {
        let party = piece.party;
        group.scope().expect(piece.group)?;
        group.scope().check_party(party)?;
        let evidence = self.evidence(group, party);
        // Most arrivals repeat what is held, and those bytes have been checked.
        let Some(news) = piece.announcement.as_ref().filter(|news| !evidence.contains(news)) else {
            return Ok(Verdict::Ignore(None));
        };
        let key = news.check(group.scope(), checks)?;
        let joiner = key.filter(|_| !news.rank().left);
        let seated = group.holder(party);
        let rank = self.rank(group, party);

        let is_twin = rank == Some(news.rank()) && joiner.is_some() && joiner != seated;
        let (holder, record) = match evidence.into_iter().next() {
            Some(first) if is_twin => (None, Evidence::Conflict([first, news.clone()].into())),
            _ if !news.rank().is_above(rank) => {
                return Ok(Verdict::Ignore(joiner.and_then(|joiner| refusal(group, &joiner))));
            }
            _ if joiner.is_some() => (joiner, Evidence::Joined(news.signature)),
            _ => (None, Evidence::Tombstone(news.clone())),
        };
        let event = describe(piece, seated, holder.clone(), &record);
        Ok(Verdict::Apply(SlotChange { party, holder, record, event }.into()))
    }

    /// Notes a move that the group has made.
    pub(super) fn commit(&mut self, change: SlotChange) -> Event {
        self.0.insert(change.party, change.record);
        change.event
    }

    /// Notes the Join of a key that its owner has just seated.
    pub(crate) fn commit_own(&mut self, join: &Announcement) {
        self.0.insert(join.party(), Evidence::Joined(join.signature));
    }

    /// The current member whose row the piece's share claims to be from, once its Join is applied.
    pub(super) fn share_owner(&self, group: &Group, piece: &Piece) -> Result<Option<Certificate>> {
        if (Rank { serial: piece.serial, left: false }).is_above(self.rank(group, piece.party)) {
            return Err(Error::ShareBeforeJoin(piece.slot()));
        }
        Ok(group.member(piece.slot()).filter(|holder| holder.serial() == piece.serial).cloned())
    }

    /// Reads a ledger, and checks all of its evidence against `group`. The bars come from the
    /// evidence, since a group in format version 1 holds none.
    pub(super) fn read(input: &mut Reader<'_>, group: &mut Group) -> Decoded<Self> {
        let mut ledger = Self::default();
        for party in parties(group) {
            let record = Evidence::read(input, group, party)?;
            let bar = record.as_ref().and_then(Evidence::bar);
            input.require(!input.is_version_2() || group.bar(party) == bar, "party")?;
            group.set_bar(party, bar);
            if let Some(record) = record {
                ledger.0.insert(party, record);
            }
        }
        Ok(ledger)
    }

    pub(super) fn write(&self, group: &Group, out: &mut Writer<'_>) {
        for party in parties(group) {
            match self.0.get(&party) {
                None => out.put(&0u8),
                Some(Evidence::Joined(signature)) => out.put(signature),
                Some(Evidence::Tombstone(announcement)) => out.put(announcement),
                Some(Evidence::Conflict(joins)) => out.each(joins.iter()),
            };
        }
    }
}

fn parties(group: &Group) -> impl Iterator<Item = Party> + use<> {
    let senders = if group.id().is_closed() { Party::MAX_SENDERS } else { 0 };
    let members = group.params().capacity().slots().map(Party::Member);
    members.chain(Party::sender_slots().take(senders).map(Party::Sender))
}

/// Only a closed group reports a Join that it ignores because the key is out.
fn refusal(group: &Group, joiner: &Identity) -> Option<Event> {
    let standing = group.standing(joiner, None);
    let party = joiner.party();
    let is_refused = group.id().is_closed() && standing.is_out();
    is_refused.then(|| Event::Refused { user: joiner.user().clone(), party, standing })
}

fn describe(
    piece: &Piece,
    old: Option<Identity>,
    new: Option<Identity>,
    record: &Evidence,
) -> Event {
    let slot = piece.slot();
    let serial = piece.serial;
    match (old, new) {
        (_, Some(Identity::Sender(new))) => Event::SenderAdmitted(new),
        (Some(Identity::Member(old)), Some(Identity::Member(new))) => Event::Replaced { old, new },
        (_, Some(Identity::Member(new))) => Event::Joined(new),
        (Some(Identity::Member(old)), None) => match record {
            Evidence::Conflict(_) => Event::Conflict(old),
            record if record.bar().is_some_and(|bar| bar.is_revoked) => Event::Revoked(old),
            _ => Event::Left(old),
        },
        (Some(Identity::Sender(old)), None) => {
            Event::SenderRevoked { slot, serial, credential: Some(old) }
        }
        (None, None) if piece.party == Party::Sender(slot) => {
            Event::SenderRevoked { slot, serial, credential: None }
        }
        (None, None) => Event::Barred { slot, serial },
    }
}

fn join(group: &Group, holder: &Identity, signature: Signature) -> Announcement {
    match holder {
        Identity::Member(key) => {
            Announcement { statement: Statement::Join(group.scope().pack(key).into()), signature }
        }
        Identity::Sender(credential) => Announcement::credential(credential),
    }
}

impl Evidence {
    fn bar(&self) -> Option<Bar> {
        let announcement = match self {
            Self::Joined(_) => return None,
            Self::Tombstone(announcement) => announcement,
            Self::Conflict(joins) => &joins[0],
        };
        let is_revoked = matches!(announcement.statement, Statement::Revocation(..));
        Some(Bar { serial: announcement.rank().serial, is_revoked })
    }

    fn read(input: &mut Reader<'_>, group: &Group, party: Party) -> Decoded<Option<Self>> {
        let scope = group.scope();
        match group.holder(party) {
            Some(Identity::Sender(credential)) => {
                let signature = input.get()?;
                input.require(signature == *credential.signature, "signature")?;
                return Ok(Some(Self::Joined(signature)));
            }
            Some(holder) => {
                let signature = input.get()?;
                join(group, &holder, signature)
                    .check_signature(scope, holder.certificate(), input.checks())
                    .map_err(|error| input.refuse(error))?;
                return Ok(Some(Self::Joined(signature)));
            }
            None => {}
        }
        let announcement = |input: &mut Reader<'_>, form| {
            let announcement = Announcement::read(input, form, scope.id.is_closed())?;
            input.require(announcement.party() == party, "Slot")?;
            let key =
                announcement.check(scope, input.checks()).map_err(|error| input.refuse(error))?;
            Ok((announcement, key))
        };
        let (first, one) = match input.get()? {
            0 => return Ok(None),
            form => announcement(input, form)?,
        };
        if first.rank().left {
            return Ok(Some(Self::Tombstone(first)));
        }
        let form = input.get()?;
        let (second, other) = announcement(input, form)?;
        input.require(first.rank() == second.rank() && one != other, "conflict")?;
        Ok(Some(Self::Conflict([first, second].into())))
    }
}
