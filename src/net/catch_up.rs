//! Writing and answering summaries, which every party does the same way.

use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::ledger::Ledger;
use super::summary::Entry;
use super::{Piece, Summary};
use crate::hash::Hasher;
use crate::names::SlotSet;
use crate::scheme::{Part, Share};
use crate::{Certificate, Group, Result, Slot};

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
    let entry = |slot| match (group.member(slot), ledger.rank(group, slot)) {
        (Some(holder), _) => Entry::Present {
            serial: holder.serial(),
            check: Summary::check_byte(salt, holder),
            lacking: peer.lacking(holder),
        },
        (None, Some(rank)) => Entry::Left(rank.serial),
        (None, None) => Entry::Unseen,
    };
    let entries = group.params().capacity().slots().map(|slot| (slot, entry(slot)));
    Summary::pages(group.scope().tag(), peer.part(), salt, entries)
}

/// A share goes alone only to a party that has its Join, so every piece is usable on arrival.
pub(super) fn answer(peer: &impl Peer, page: &Summary) -> Result<Vec<Piece>> {
    let (group, ledger) = peer.view();
    let scope = group.scope();
    scope.expect(page.group)?;
    let mut pieces = Vec::new();
    for (slot, theirs) in page.entries() {
        scope.params.capacity().check(slot)?;
        let (holder, ours) = (group.member(slot), ledger.rank(group, slot));
        match (holder, theirs) {
            (Some(holder), Entry::Present { lacking, .. }) if page.names(theirs, holder) => {
                let shares = lacking.iter().filter_map(|j| Some((j, peer.share(holder, j)?)));
                pieces.extend(shares.map(|(j, share)| Piece::share(scope, holder, j, share)));
            }
            // Equal ranks with a holder here mean two certificates with one serial.
            _ if ours > theirs.rank() || (ours == theirs.rank() && holder.is_some()) => {
                let share = match (holder, page.part) {
                    (Some(holder), Part::Member(j)) => {
                        peer.share(holder, j).map(|share| (j, share))
                    }
                    _ => None,
                };
                let piece = |news| Piece { share: share.clone(), ..Piece::announce(scope, news) };
                pieces.extend(ledger.evidence(group, slot).into_iter().map(piece));
            }
            _ => {}
        }
    }
    Ok(pieces)
}

/// Gives a [`Peer`] its public `summary` and `answer`.
macro_rules! methods {
    () => {
        /// What this party has and lacks. Send the pages to any peer, and apply its answers.
        pub fn summary(
            &self,
            rng: &mut (impl rand_core::CryptoRng + ?Sized),
        ) -> alloc::vec::Vec<$crate::net::Summary> {
            $crate::net::catch_up::summary(self, rng)
        }

        /// What this party can supply to the sender of `page`: one piece for each slot in which
        /// that party is behind, however many changes it missed, and the shares that it lacks.
        ///
        /// # Errors
        ///
        /// [`Error::WrongGroup`](crate::Error::WrongGroup) or
        /// [`Error::NoSuchSlot`](crate::Error::NoSuchSlot) if the page is not for this group.
        pub fn answer(
            &self,
            page: &$crate::net::Summary,
        ) -> $crate::Result<alloc::vec::Vec<$crate::net::Piece>> {
            $crate::net::catch_up::answer(self, page)
        }
    };
}

pub(super) use methods;
