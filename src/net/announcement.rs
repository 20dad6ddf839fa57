//! Signed statements that move a slot up, and the order in which they do.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::Piece;
use crate::encoding::{Encode, Reader, Writer};
use crate::group::Scope;
use crate::hash::Hasher;
use crate::keys::UncheckedCertificate;
use crate::signature::Signature;
use crate::{Authority, Certificate, Error, Group, Kind, Result, SecretKey, Serial, Slot, UserId};

/// A slot's state. It only moves up: (s, present) < (s, left) < (s + 1, present).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    pub(super) serial: Serial,
    pub(super) left: bool,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Announcement {
    pub(super) statement: Statement,
    pub(super) signature: Signature,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Statement {
    Join(Box<UncheckedCertificate>),
    /// It carries the certificate, so that it can be checked before its Join has come.
    Leave(Box<UncheckedCertificate>),
    /// The authority's Leave, for every serial up to this one.
    Revocation(Slot, Serial),
}

impl Announcement {
    pub(super) fn join(scope: &Scope, key: &SecretKey) -> Self {
        Self::by_owner(scope, key, Statement::Join)
    }

    pub(super) fn leave(scope: &Scope, key: &SecretKey) -> Self {
        Self::by_owner(scope, key, Statement::Leave)
    }

    fn by_owner(
        scope: &Scope,
        key: &SecretKey,
        say: fn(Box<UncheckedCertificate>) -> Statement,
    ) -> Self {
        let statement = say(key.certificate().body().clone().into());
        Self { signature: key.secrets.signing.sign(statement.signed(scope)), statement }
    }

    pub(super) fn slot(&self) -> Slot {
        match &self.statement {
            Statement::Join(certificate) | Statement::Leave(certificate) => certificate.claim.slot,
            Statement::Revocation(slot, _) => *slot,
        }
    }

    pub(super) fn rank(&self) -> Rank {
        match &self.statement {
            Statement::Join(certificate) => Rank { serial: certificate.serial, left: false },
            Statement::Leave(certificate) => Rank { serial: certificate.serial, left: true },
            Statement::Revocation(_, serial) => Rank { serial: *serial, left: true },
        }
    }

    /// Checks that the one party entitled to say this did. Gives the certificate, if it has one.
    pub(super) fn check(&self, scope: &Scope) -> Result<Option<Certificate>> {
        scope.params.capacity().check(self.slot())?;
        let certificate = match &self.statement {
            Statement::Join(body) | Statement::Leave(body) => Some(body.check(&scope.issuer)?),
            Statement::Revocation(..) => None,
        };
        self.check_signature(scope, certificate.as_ref()).map(|()| certificate)
    }

    /// Checks the signature against the certificate's `owner`, or the authority if there is none.
    pub(super) fn check_signature(&self, scope: &Scope, owner: Option<&Certificate>) -> Result<()> {
        let signer = owner.map_or(scope.issuer.authority.0, |owner| owner.claim().signer);
        let verified = signer.verifies(self.statement.signed(scope), &self.signature);
        verified.then_some(()).ok_or(Error::BadSignature(Kind::Piece))
    }

    /// Reads the rest of an announcement whose first byte was `form`.
    pub(super) fn read(input: &mut Reader<'_>, form: u8) -> Result<Self> {
        let statement = match form {
            JOIN => Statement::Join(Box::new(input.get()?)),
            LEAVE => Statement::Leave(Box::new(input.get()?)),
            REVOCATION => Statement::Revocation(input.get()?, input.get()?),
            _ => return Err(input.invalid("form")),
        };
        Ok(Self { statement, signature: input.get()? })
    }
}

pub(super) const JOIN: u8 = 1;
const LEAVE: u8 = 2;
const REVOCATION: u8 = 3;

impl Statement {
    fn signed(&self, scope: &Scope) -> Hasher {
        Hasher::new("announcement").field(&scope.digest).field(self)
    }
}

impl Encode for Statement {
    fn encode(&self, out: &mut Writer<'_>) {
        match self {
            Self::Join(certificate) => out.put(&JOIN).put(&**certificate),
            Self::Leave(certificate) => out.put(&LEAVE).put(&**certificate),
            Self::Revocation(slot, serial) => out.put(&REVOCATION).put(slot).put(serial),
        };
    }
}

impl Encode for Announcement {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.statement).put(&self.signature);
    }
}

impl Authority {
    /// Shuts `user` out of `group`, with one piece of 77 bytes for each slot that it holds. The
    /// pieces also cover every certificate that it was issued for those slots and has not used.
    ///
    /// `group` need not be up to date, and may be empty. Revoke in every group before you
    /// [release](Self::release) the slot and give it to someone else: after that, the authority
    /// finds the user only if `group` has it as a member.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownUser`], [`Error::Limit`], or [`Error::ForeignParams`] or
    /// [`Error::ForeignAuthority`] if the group is not this authority's.
    ///
    /// # Example
    ///
    /// ```
    #[doc = plant!()]
    /// let mut node = net::Node::new(&params, plant, &valve_pk, &valve_sk, &mut rng)?;
    /// for piece in authority.revoke(&group, &UserId::new("valve")?)? {
    ///     node.apply(&piece)?;
    /// }
    /// assert_eq!(node.group().members().count(), 0);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn revoke(&mut self, group: &Group, user: &UserId) -> Result<Vec<Piece>> {
        let scope = group.scope();
        self.issuer().expect(&scope.issuer)?;
        let last = |slot| Some((slot, self.last_serial(slot, user, group.member(slot))?));
        let revocations: Vec<_> = scope.params.capacity().slots().filter_map(last).collect();
        if revocations.is_empty() {
            return Err(Error::UnknownUser(user.clone()));
        }
        self.revoked.record(group, &revocations)?;
        let sign = |(slot, serial)| {
            let statement = Statement::Revocation(slot, serial);
            let signature = self.sign(statement.signed(scope));
            Piece::announce(scope, Announcement { statement, signature })
        };
        Ok(revocations.into_iter().map(sign).collect())
    }
}

#[cfg(test)]
mod tests {
    use rand_chacha::ChaCha20Rng;
    use rand_core::SeedableRng;

    use super::*;
    use crate::net::Observer;
    use crate::{Capacity, GroupId, globe_setup};

    #[test]
    fn a_member_cannot_sign_for_another_or_for_the_authority() {
        let rng = &mut ChaCha20Rng::seed_from_u64(1);
        let params = globe_setup(Capacity::new(2).unwrap(), rng);
        let mut authority = Authority::new(&params, rng);
        let [victim, forger] = ["pump", "valve"]
            .map(|name| authority.key_regis(UserId::new(name).unwrap(), rng).unwrap().1);
        let id = GroupId::new("plant").unwrap();
        let mut observer = Observer::new(&params, authority.key(), id).unwrap();
        let scope = observer.group().scope().clone();
        for key in [&victim, &forger] {
            observer.apply(&Piece::announce(&scope, Announcement::join(&scope, key))).unwrap();
        }

        let before = observer.to_bytes();
        for statement in [
            Announcement::leave(&scope, &victim).statement,
            Statement::Revocation(victim.certificate().slot(), Serial::MAX),
            Statement::Revocation(forger.certificate().slot(), Serial::MAX),
        ] {
            let signature = forger.secrets.signing.sign(statement.signed(&scope));
            let piece = Piece::announce(&scope, Announcement { statement, signature });
            assert_eq!(observer.apply(&piece), Err(Error::BadSignature(Kind::Piece)));
        }
        assert_eq!(observer.to_bytes(), before);
    }
}
