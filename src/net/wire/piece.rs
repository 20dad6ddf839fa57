//! The unit in which membership travels.

use alloc::vec::Vec;
use core::fmt;

use super::announcement::{Announcement, JOIN, Rank, Statement};
use crate::crypto::SigningKey;
use crate::curve::G2Affine;
use crate::encoding::{self, Checks, Decode, Decoded, Encode, Kind, Reader, Version, Writer};
use crate::error::Result;
use crate::keys::{Certificate, Credential, Identity};
use crate::names::{GroupTag, Party, Serial, Slot, UserId};
use crate::roster::Scope;
use crate::scheme::{Row, Share};

/// A signed Join, Leave or revocation, a Join with one member's share, a share alone, or an outside
/// sender's [`Credential`].
///
/// It is at most 512 bytes, or 576 in a closed group. Pieces can be applied in any order, except
/// that a share alone needs its Join first. Each is checked when it is applied, so it may come from
/// anyone.
///
/// A Join or Leave is a byte shorter for each byte less of user id. If a Join with a share does not
/// fit your frames, send the Join alone. The share then follows in answer to a summary.
#[derive(Clone, PartialEq, Eq)]
pub struct Piece {
    pub(crate) group: GroupTag,
    /// The place and key that it is about.
    pub(crate) party: Party,
    pub(crate) serial: Serial,
    pub(crate) announcement: Option<Announcement>,
    /// A share of that certificate's row, and the slot that it is for. Never beside a Leave.
    pub(crate) share: Option<(Slot, Share)>,
}

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(Piece);

const SHARE: u8 = 0;
const JOIN_WITH_SHARE: u8 = 4;

impl Piece {
    pub(crate) fn announce(scope: &Scope, announcement: Announcement) -> Self {
        Self::from_announcement(scope.tag(), announcement)
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Piece, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](crate::Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Piece, bytes)
    }

    pub(crate) fn revocation(
        scope: &Scope,
        authority: &SigningKey,
        party: Party,
        serial: Serial,
    ) -> Self {
        Self::announce(
            scope,
            Announcement::sign(scope, authority, Statement::Revocation(party, serial)),
        )
    }

    /// A Join that the authority signs, for a key that it has granted.
    pub(crate) fn enrolment(scope: &Scope, authority: &SigningKey, key: &Certificate) -> Self {
        Self::announce(
            scope,
            Announcement::sign(scope, authority, Statement::Join(scope.pack(key).into())),
        )
    }

    fn from_announcement(group: GroupTag, announcement: Announcement) -> Self {
        let party = announcement.party();
        let serial = announcement.rank().serial;
        Self { group, party, serial, announcement: Some(announcement), share: None }
    }

    pub(crate) fn share(scope: &Scope, owner: &Certificate, column: Slot, share: Share) -> Self {
        let party = Party::Member(owner.slot());
        let serial = owner.serial();
        Self { group: scope.tag(), party, serial, announcement: None, share: Some((column, share)) }
    }

    /// Checks any announcement in it, and gives the key that it is about, if it has one.
    pub(crate) fn check(&self, scope: &Scope, checks: Checks) -> Result<Option<Identity>> {
        scope.expect(self.group)?;
        scope.check_party(self.party)?;
        self.announcement.as_ref().map_or(Ok(None), |news| news.check(scope, checks))
    }

    /// The rank that it claims for its place. A share alone claims none.
    pub(crate) fn rank(&self) -> Option<Rank> {
        self.announcement.as_ref().map(Announcement::rank)
    }

    /// Whether it claims to be the Join or the credential of `key`.
    pub(crate) fn announces(&self, key: &Identity) -> bool {
        match (self.announcement.as_ref().map(|news| &news.statement), key) {
            (Some(Statement::Join(joiner)), Identity::Member(key)) => joiner.body == *key.body(),
            (Some(Statement::Credential(claim)), Identity::Sender(key)) => *claim == key.claim,
            _ => false,
        }
    }

    /// Whether this Join is signed by the authority, and not by its key's owner.
    pub(crate) fn is_enrolment(&self, scope: &Scope) -> bool {
        let is_signed =
            |join: &Announcement| join.check_signature(scope, None, Checks::All).is_ok();
        self.announcement.as_ref().is_some_and(is_signed)
    }

    pub(crate) fn is_revocation(&self) -> bool {
        matches!(self.announcement, Some(Announcement { statement: Statement::Revocation(..), .. }))
    }

    /// A Join's row and its share for `column`. They are valid points, and nothing else is checked.
    pub(crate) fn row_and_share(&self, column: Slot) -> Option<(Row, G2Affine)> {
        let Statement::Join(key) = &self.announcement.as_ref()?.statement else { return None };
        let (_, share) = self.share.as_ref().filter(|(j, _)| *j == column)?;
        Some((key.body.claim.row, share.get_once()?))
    }

    /// The place that it is about.
    #[must_use]
    pub fn party(&self) -> Party {
        self.party
    }

    /// The slot of that [place](Self::party).
    #[must_use]
    pub fn slot(&self) -> Slot {
        self.party.slot()
    }

    /// The serial of the key that it is about. A revocation covers every lower one too.
    #[must_use]
    pub fn serial(&self) -> Serial {
        self.serial
    }

    /// The user that it claims to be about, which applying it checks. A revocation and a share
    /// alone name only a place.
    #[must_use]
    pub fn user(&self) -> Option<&UserId> {
        match &self.announcement.as_ref()?.statement {
            Statement::Join(key) | Statement::Leave(key) => Some(&key.body.claim.user),
            Statement::Credential(claim) => Some(&claim.user),
            Statement::Revocation(..) => None,
        }
    }

    /// The slot whose member needs the share in it, if it has one. Other members need not be sent
    /// that share.
    #[must_use]
    pub fn share_for(&self) -> Option<Slot> {
        self.share.as_ref().map(|(column, _)| *column)
    }
}

/// The piece that spreads a credential.
impl From<&Credential> for Piece {
    fn from(credential: &Credential) -> Self {
        Self::from_announcement(credential.group, Announcement::credential(credential))
    }
}

impl Encode for Piece {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.group);
        match (&self.announcement, &self.share) {
            (Some(Announcement { statement: Statement::Join(body), signature }), Some(_)) => {
                out.put(&JOIN_WITH_SHARE).put(&**body).put(signature)
            }
            (Some(announcement), _) => out.put(announcement),
            (None, _) => out.put(&SHARE).put(&self.party).put(&self.serial),
        };
        out.each(&self.share);
    }

    fn version(&self) -> Version {
        self.announcement.as_ref().map_or(Version::One, Encode::version)
    }
}

impl Decode for Piece {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let (group, form) = input.get()?;
        let is_closed = input.is_version_2();
        let mut piece = match form {
            SHARE => {
                let (slot, serial) = input.get()?;
                Self { group, party: Party::Member(slot), serial, announcement: None, share: None }
            }
            JOIN_WITH_SHARE => {
                Self::from_announcement(group, Announcement::read(input, JOIN, is_closed)?)
            }
            form => {
                return Ok(Self::from_announcement(
                    group,
                    Announcement::read(input, form, is_closed)?,
                ));
            }
        };
        piece.share = Some(input.get()?);
        input.require(piece.share_for() != Some(piece.slot()), "Slot")?;
        Ok(piece)
    }
}

impl fmt::Debug for Piece {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match self.announcement.as_ref().map(|announcement| &announcement.statement) {
            Some(Statement::Join(_)) => "Join",
            Some(Statement::Leave(_)) => "Leave",
            Some(Statement::Revocation(..)) => "Revocation",
            Some(Statement::Credential(_)) => "Credential",
            None => "Share",
        };
        f.debug_struct(name)
            .field("party", &self.party)
            .field("serial", &self.serial)
            .field("share_for", &self.share_for())
            .finish()
    }
}
