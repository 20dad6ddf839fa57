//! What a kit has that a party lacks. All of it is checked, against the authority that the party
//! already trusts, before any of it is merged.

use alloc::vec::Vec;

use super::Kit;
use crate::curve::G2Affine;
use crate::encoding::Checks;
use crate::error::{Error, Result};
use crate::group::{Bar, Change, Group};
use crate::keys::{Certificate, Identity, Issuer};
use crate::map::SortedMap;
use crate::member::{Member, OfferedShare};
use crate::names::{Party, Slot};
use crate::net::{Piece, Rank};
use crate::roster::Scope;
use crate::work;

pub(super) type Changes = SortedMap<Party, Change>;

/// A key, and its share for one member.
pub(super) type KeyShare = (Certificate, G2Affine);

/// What has been checked of one of a kit's pieces, and need not be again when it is applied.
pub(crate) struct Vetted {
    pub(crate) announcement: Checks,
    pub(crate) share: Option<OfferedShare>,
}

impl Kit {
    /// Refuses a kit that is not for `group`, or that has bad news for the party whose view it is.
    /// `member` is that party, unless it is an outside sender. Gives the pieces that have news.
    pub(crate) fn news(
        &self,
        group: &Group,
        member: Option<&Member>,
    ) -> Result<Vec<(&Piece, Vetted)>> {
        let changes = self.changes(group)?;
        let shares = member.map(|member| self.new_shares(member, &changes)).transpose()?;
        let shares = shares.unwrap_or_default();
        let own = self.own.as_ref().map(|own| Party::Member(own.certificate().slot()));
        let news = self.latest_pieces().into_iter().filter_map(|piece| {
            let party = piece.party();
            let share = shares.iter().find(|(key, _)| Party::Member(key.slot()) == party);
            let is_change = changes.contains_key(&party);
            // The change at the kit's own place may come from its key, and not from this piece.
            let is_checked = is_change && Some(party) != own;
            let announcement = if is_checked { Checks::AlreadyMade } else { Checks::All };
            let vetted = Vetted { announcement, share: share.map(|(_, share)| *share) };
            (is_change || share.is_some()).then_some((piece, vetted))
        });
        Ok(news.collect())
    }

    pub(in crate::registry) fn check_group(&self, scope: &Scope) -> Result<()> {
        scope.issuer.expect(&Issuer { params: self.params.id(), authority: self.authority })?;
        if self.id != scope.id {
            return Err(Error::WrongGroup);
        }
        Ok(())
    }

    /// The checked changes that take `group` up to this kit, wherever the kit is ahead.
    pub(super) fn changes(&self, group: &Group) -> Result<Changes> {
        let scope = group.scope();
        self.check_group(scope)?;
        let pieces = self.latest_pieces();
        let checked = work::try_map(&pieces, |piece| change_for(group, piece))?;
        let parties = pieces.iter().map(|piece| piece.party());
        let mut changes: Changes =
            parties.zip(checked).filter_map(|(party, change)| Some((party, change?))).collect();

        // A kit that was made by hand has no Join for its own key.
        if let Some(own) = &self.own {
            let own = own.certificate();
            scope.admit(own)?;
            let party = Party::Member(own.slot());
            let joined = Rank { serial: own.serial(), left: false };
            let piece = pieces.iter().find(|piece| piece.party() == party);
            if joined.is_above(rank(group, party).max(piece.and_then(|piece| piece.rank()))) {
                let holder = Some(Identity::Member(own.clone()));
                changes.insert(party, Change { holder, bar: None });
            }
        }
        Ok(changes)
    }

    /// The checked shares that `member` lacks once it has made `changes`.
    pub(super) fn new_shares(
        &self,
        member: &Member,
        changes: &Changes,
    ) -> Result<Vec<(Certificate, OfferedShare)>> {
        let column = member.column();
        let shares =
            self.shares_for(member.slot(), |slot| match changes.get(&Party::Member(slot)) {
                Some(change) => change.holder.as_ref()?.certificate(),
                None => member.group().member(slot).filter(|_| column.share(slot).is_none()),
            })?;
        let entries: Vec<_> = shares.iter().map(|(key, share)| (key.row(), *share)).collect();
        match member.check_shares(&entries) {
            Ok(passed) => Ok(shares.into_iter().map(|(key, _)| key).zip(passed).collect()),
            Err(bad) => Err(Error::BadShare { slot: shares[bad].0.slot(), column: member.slot() }),
        }
    }

    /// The shares for `column` of the keys that `wanted` gives for their slots. They are valid
    /// points, not yet checked against their rows.
    pub(super) fn shares_for<'a>(
        &self,
        column: Slot,
        wanted: impl Fn(Slot) -> Option<&'a Certificate>,
    ) -> Result<Vec<KeyShare>> {
        let offered = self.latest_pieces().into_iter().filter_map(|piece| {
            let (_, share) = piece.share.as_ref().filter(|(slot, _)| *slot == column)?;
            let key = wanted(piece.slot()).filter(|key| key.serial() == piece.serial())?;
            Some((key, share))
        });
        work::try_map(&offered.collect::<Vec<_>>(), |(key, share)| {
            let bad = Error::BadShare { slot: key.slot(), column };
            Ok(((*key).clone(), share.get_once().ok_or(bad)?))
        })
    }

    /// For each place, the piece that claims the highest rank.
    fn latest_pieces(&self) -> Vec<&Piece> {
        let mut latest = SortedMap::default();
        for piece in self.pieces.iter().filter(|piece| piece.rank().is_some()) {
            let held: &mut &Piece = latest.entry(piece.party()).or_insert(piece);
            if piece.rank() > held.rank() {
                *held = piece;
            }
        }
        latest.values().copied().collect()
    }
}

fn rank(group: &Group, party: Party) -> Option<Rank> {
    let seated = group.holder(party).map(|key| Rank { serial: key.serial(), left: false });
    seated.or(group.bar(party).map(|bar| Rank { serial: bar.serial, left: true }))
}

/// Checks `piece` if it would move its place in `group`, and gives that move.
fn change_for(group: &Group, piece: &Piece) -> Result<Option<Change>> {
    let Some(news) = piece.rank() else { return Ok(None) };
    let current = rank(group, piece.party());
    let seated = group.holder(piece.party());
    let is_twin = Some(news) == current && seated.is_some_and(|key| !piece.announces(&key));
    if !is_twin && !news.is_above(current) {
        return Ok(None);
    }
    let key = piece.check(group.scope(), Checks::All)?;
    // Two keys with one serial put each other out, as they do in a ledger.
    if news.left || is_twin {
        let bar = Bar { serial: news.serial, is_revoked: piece.is_revocation() };
        return Ok(Some(Change { holder: None, bar: Some(bar) }));
    }
    // The party may have revoked a sender's key by itself, with a `KeyUpdate`.
    let key = key.filter(|key| !group.standing(key, None).is_out());
    Ok(key.map(|key| Change { holder: Some(key), bar: None }))
}
