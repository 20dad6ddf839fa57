//! One fact in a directory.

use crate::authority::Enrolment;
use crate::encoding::{Checks, Decoded, Reader, Writer};
use crate::error::Result;
use crate::group::Bar;
use crate::keys::{Credential, Identity, PublicKey};
use crate::names::{Party, Slot, UserId};
use crate::net::{Announcement, Piece, Rank};
use crate::registry::kit::Departed;
use crate::roster::Scope;
use crate::scheme::Shares;

#[derive(Clone)]
pub(in crate::registry) enum Entry {
    /// The key in it is whole.
    Member(Enrolment),
    Sender(Credential),
    Revocation(Piece),
}

impl Entry {
    /// The entry for a credential's or a revocation's piece that the authority has just signed.
    pub(in crate::registry) fn of_piece(scope: &Scope, piece: Piece) -> Result<Self> {
        Ok(match piece.check(scope, Checks::AlreadyMade)? {
            Some(Identity::Sender(credential)) => Self::Sender(credential),
            _ => Self::Revocation(piece),
        })
    }

    /// The key that it admits.
    pub(in crate::registry) fn identity(&self) -> Option<Identity> {
        match self {
            Self::Member(member) => Some(Identity::Member(member.key.certificate().clone())),
            Self::Sender(credential) => Some(Identity::Sender(credential.clone())),
            Self::Revocation(_) => None,
        }
    }

    pub(super) fn user(&self) -> Option<&UserId> {
        match self {
            Self::Member(member) => Some(member.key.certificate().user()),
            Self::Sender(credential) => Some(credential.user()),
            Self::Revocation(_) => None,
        }
    }

    pub(super) fn is_for(&self, user: &UserId) -> bool {
        self.user() == Some(user)
    }

    pub(super) fn bar(&self) -> Option<Bar> {
        let rank = self.rank();
        rank.left.then_some(Bar { serial: rank.serial, is_revoked: true })
    }

    pub(super) fn party(&self) -> Party {
        match self {
            Self::Member(Enrolment { join: piece, .. }) | Self::Revocation(piece) => piece.party(),
            Self::Sender(credential) => Party::Sender(credential.slot()),
        }
    }

    pub(super) fn rank(&self) -> Rank {
        match self {
            Self::Member(member) => Rank { serial: member.join.serial(), left: false },
            Self::Sender(credential) => Rank { serial: credential.serial(), left: false },
            Self::Revocation(piece) => Rank { serial: piece.serial(), left: true },
        }
    }

    /// Its piece, with any share for the member in `column`.
    pub(super) fn piece_for(&self, column: Option<Slot>) -> Piece {
        match self {
            Self::Member(member) => member.join_for(column),
            Self::Sender(credential) => credential.into(),
            Self::Revocation(piece) => piece.clone(),
        }
    }

    /// Its key, as it goes among the departed in the kit of the member in `column`.
    pub(super) fn departed_for(&self, scope: &Scope, column: Slot) -> Option<Departed> {
        match self {
            Self::Member(Enrolment { key, .. }) => {
                let share = key.packed_share(column).ok().cloned();
                Some(Departed::Member(scope.pack(key.certificate()).into(), share))
            }
            Self::Sender(credential) => Some(Departed::Sender(credential.clone())),
            Self::Revocation(_) => None,
        }
    }

    pub(super) fn write(&self, scope: &Scope, out: &mut Writer<'_>) {
        out.each(&self.piece_for(None).announcement);
        if let Self::Member(Enrolment { key, .. }) = self {
            let columns = scope.params.capacity().slots_except(key.certificate().slot());
            out.each(columns.filter_map(|column| key.packed_share(column).ok()));
        }
    }

    /// Shares are not checked again, which would take seconds. The registry has checked them, its
    /// signature covers them, and each member checks those that it is sent.
    pub(super) fn read(input: &mut Reader<'_>, scope: &Scope, checks: Checks) -> Decoded<Self> {
        let form = input.get()?;
        let piece = Piece::announce(scope, Announcement::read(input, form, true)?);
        let is_leave = piece.rank().is_some_and(|rank| rank.left) && !piece.is_revocation();
        input.require(!is_leave, "form")?;
        Ok(match piece.check(scope, checks).map_err(|error| input.refuse(error))? {
            Some(Identity::Member(certificate)) => {
                let capacity = scope.params.capacity();
                let shares = Shares::read(input, capacity, certificate.slot())?;
                let key = PublicKey::new(certificate, capacity, shares);
                Self::Member(Enrolment { key, join: piece })
            }
            Some(Identity::Sender(credential)) => Self::Sender(credential),
            None => Self::Revocation(piece),
        })
    }
}
