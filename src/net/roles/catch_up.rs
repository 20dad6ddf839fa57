//! Writing and answering summaries, which every party does the same way.

use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::ledger::Ledger;
use crate::encoding::Hasher;
use crate::error::Result;
use crate::group::Group;
use crate::keys::{Certificate, Identity};
use crate::names::{Party, Slot, SlotSet};
use crate::net::wire::piece::Piece;
use crate::net::wire::summary::{Summary, SummaryEntry};
use crate::scheme::{Part, Share};

pub(super) trait Peer {
    fn view(&self) -> (&Group, &Ledger);

    /// The shares that it collects.
    fn part(&self) -> Part;

    /// The share of `owner`, a current member, for `column`.
    fn share(&self, owner: &Certificate, column: Slot) -> Option<Share>;

    /// The columns for which it still needs a share of `owner`, a current member.
    fn lacking(&self, owner: &Certificate) -> SlotSet;
}

pub(super) fn summary(peer: &impl Peer, rng: &mut (impl CryptoRng + ?Sized)) -> Vec<Summary> {
    let (group, ledger) = peer.view();
    let salt = Hasher::random("summary salt", rng).short();
    let entry = |party| match (group.holder(party), ledger.rank(group, party)) {
        (Some(holder), _) => SummaryEntry::Present {
            serial: holder.serial(),
            check: Summary::check_byte(salt, holder.fingerprint()),
            lacking: holder.certificate().map_or(SlotSet::EMPTY, |member| peer.lacking(member)),
        },
        (None, Some(rank)) => SummaryEntry::Left(rank.serial),
        (None, None) => SummaryEntry::Unseen,
    };
    let entries = group.params().capacity().slots().map(|slot| (slot, entry(Party::Member(slot))));
    let mut pages = Summary::pages(group.tag(), peer.part(), salt, entries);
    if group.id().is_closed() {
        let entries = Party::sender_slots().map(Party::Sender).map(entry).collect();
        pages.push(Summary::of_senders(group.tag(), salt, entries));
    }
    pages
}

/// A view that collects and hands out no shares, so that its answers are the same for every asker.
pub(crate) struct Announcements<'a>(pub(crate) &'a Group, pub(crate) &'a Ledger);

impl Announcements<'_> {
    pub(crate) fn summary(&self, rng: &mut (impl CryptoRng + ?Sized)) -> Vec<Summary> {
        summary(self, rng)
    }

    pub(crate) fn answer(&self, page: &Summary) -> Result<Vec<Piece>> {
        answer(self, page)
    }

    /// Whether the sender of `page` has something that this party lacks.
    pub(crate) fn is_behind(&self, page: &Summary) -> bool {
        let Self(group, ledger) = *self;
        page.parties().into_iter().any(|(party, theirs)| {
            let ours = ledger.rank(group, party);
            let is_twin = |holder| ours == theirs.rank() && !page.names(theirs, &holder);
            theirs.rank().is_some_and(|rank| rank.is_above(ours))
                || group.holder(party).is_some_and(is_twin)
        })
    }

    /// The pieces that bring anyone up to this place's rank.
    pub(crate) fn evidence(&self, party: Party) -> Vec<Piece> {
        let Self(group, ledger) = *self;
        let evidence = ledger.evidence(group, party).into_iter();
        evidence.map(|announcement| Piece::announce(group.scope(), announcement)).collect()
    }
}

impl Peer for Announcements<'_> {
    fn view(&self) -> (&Group, &Ledger) {
        (self.0, self.1)
    }

    fn part(&self) -> Part {
        Part::Sender
    }

    fn share(&self, _: &Certificate, _: Slot) -> Option<Share> {
        None
    }

    fn lacking(&self, _: &Certificate) -> SlotSet {
        SlotSet::EMPTY
    }
}

/// A share goes alone only to a party that has its Join, so every piece is usable on arrival.
pub(super) fn answer(peer: &impl Peer, page: &Summary) -> Result<Vec<Piece>> {
    let (group, ledger) = peer.view();
    let scope = group.scope();
    scope.expect(page.group)?;
    let mut pieces = Vec::new();
    for (party, theirs) in page.parties() {
        scope.check_party(party)?;
        let holder = group.holder(party);
        let ours = ledger.rank(group, party);
        match (&holder, theirs) {
            (Some(holder), SummaryEntry::Present { lacking, .. }) if page.names(theirs, holder) => {
                let Some(holder) = holder.certificate() else { continue };
                let shares = lacking.iter().filter_map(|j| Some((j, peer.share(holder, j)?)));
                pieces.extend(shares.map(|(j, share)| Piece::share(scope, holder, j, share)));
            }
            // Equal ranks with a holder here mean two keys with one serial.
            _ if ours.is_some_and(|ours| ours.is_above(theirs.rank()))
                || (ours == theirs.rank() && holder.is_some()) =>
            {
                let share = match (holder.as_ref().and_then(Identity::certificate), page.part) {
                    (Some(holder), Part::Member(j)) => {
                        peer.share(holder, j).map(|share| (j, share))
                    }
                    _ => None,
                };
                let piece = |news| Piece { share: share.clone(), ..Piece::announce(scope, news) };
                pieces.extend(ledger.evidence(group, party).into_iter().map(piece));
            }
            _ => {}
        }
    }
    Ok(pieces)
}
