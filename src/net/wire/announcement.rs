//! Signed statements that move a slot up, and the order in which they do.

use alloc::boxed::Box;
use alloc::sync::Arc;

use crate::crypto::{Signature, SigningKey, VerifyingKey};
use crate::encoding::{Checks, Decoded, Encode, Hasher, Kind, Reader, Version, Writer};
use crate::error::{Error, Result};
use crate::keys::{Certificate, Credential, GroupCertificate, Identity, SecretKey, SenderClaim};
use crate::names::{Party, Serial};
use crate::roster::Scope;

/// A slot's state. It only moves up: (s, present) < (s, left) < (s + 1, present).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank {
    pub(crate) serial: Serial,
    pub(crate) left: bool,
}

impl Rank {
    /// Whether this would move a slot that is at `current`. Every rank is above an unseen slot's.
    pub(crate) fn is_above(self, current: Option<Self>) -> bool {
        current.is_none_or(|current| self > current)
    }
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Announcement {
    pub(crate) statement: Statement,
    pub(crate) signature: Signature,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Statement {
    Join(Box<GroupCertificate>),
    /// It carries the certificate, so that it can be checked before its Join has come.
    Leave(Box<GroupCertificate>),
    /// The authority's Leave, for every serial up to this one.
    Revocation(Party, Serial),
    /// An outside sender's Join, which the authority signs.
    Credential(Arc<SenderClaim>),
}

pub(crate) const JOIN: u8 = 1;
const LEAVE: u8 = 2;
const REVOCATION: u8 = 3;
const CREDENTIAL: u8 = 5;

impl Announcement {
    pub(crate) fn join(scope: &Scope, key: &SecretKey) -> Self {
        Self::sign(
            scope,
            &key.secrets.signing,
            Statement::Join(scope.pack(key.certificate()).into()),
        )
    }

    pub(crate) fn leave(scope: &Scope, key: &SecretKey) -> Self {
        Self::sign(
            scope,
            &key.secrets.signing,
            Statement::Leave(scope.pack(key.certificate()).into()),
        )
    }

    pub(crate) fn credential(credential: &Credential) -> Self {
        Self {
            statement: Statement::Credential(credential.claim.clone()),
            signature: *credential.signature,
        }
    }

    pub(crate) fn sign(scope: &Scope, key: &SigningKey, statement: Statement) -> Self {
        Self { signature: key.sign(statement.signed(scope)), statement }
    }

    pub(crate) fn party(&self) -> Party {
        match &self.statement {
            Statement::Join(key) | Statement::Leave(key) => Party::Member(key.body.claim.slot),
            Statement::Revocation(party, _) => *party,
            Statement::Credential(claim) => Party::Sender(claim.slot),
        }
    }

    pub(crate) fn rank(&self) -> Rank {
        match &self.statement {
            Statement::Join(key) => Rank { serial: key.body.serial, left: false },
            Statement::Leave(key) => Rank { serial: key.body.serial, left: true },
            Statement::Revocation(_, serial) => Rank { serial: *serial, left: true },
            Statement::Credential(claim) => Rank { serial: claim.serial, left: false },
        }
    }

    /// Checks that a party entitled to say this did. Gives the key that it is about, if it has one.
    pub(crate) fn check(&self, scope: &Scope, checks: Checks) -> Result<Option<Identity>> {
        let certificate = match &self.statement {
            Statement::Join(key) | Statement::Leave(key) => Some(scope.unpack(key, checks)?),
            Statement::Revocation(..) => None,
            Statement::Credential(claim) => {
                let credential = Credential {
                    group: scope.tag(),
                    claim: claim.clone(),
                    signature: self.signature.into(),
                };
                scope.check_credential(&credential, checks)?;
                return Ok(Some(Identity::Sender(credential)));
            }
        };
        self.check_signature(scope, certificate.as_ref(), checks)?;
        Ok(certificate.map(Identity::Member))
    }

    /// Checks the signature against the certificate's `owner`, or the authority if there is none.
    ///
    /// The authority may also sign a Join to a closed group, which is how a kit seats its members.
    pub(crate) fn check_signature(
        &self,
        scope: &Scope,
        owner: Option<&Certificate>,
        checks: Checks,
    ) -> Result<()> {
        let signed_by =
            |key: VerifyingKey| key.verifies(self.statement.signed(scope), &self.signature);
        let is_enrolment = scope.id.is_closed() && matches!(self.statement, Statement::Join(_));
        // The authority is tried first, since it signs every Join in a kit.
        let is_good = checks == Checks::AlreadyMade
            || ((owner.is_none() || is_enrolment) && signed_by(scope.issuer.authority.0))
            || owner.is_some_and(|owner| signed_by(owner.claim().signer));
        if !is_good {
            return Err(Error::BadSignature(Kind::Piece));
        }
        Ok(())
    }

    /// Reads the rest of an announcement whose first byte was `form`.
    pub(crate) fn read(input: &mut Reader<'_>, form: u8, is_closed: bool) -> Decoded<Self> {
        let statement = match form {
            JOIN => Statement::Join(GroupCertificate::read(input, is_closed)?.into()),
            LEAVE => Statement::Leave(GroupCertificate::read(input, is_closed)?.into()),
            REVOCATION if is_closed => Statement::Revocation(input.get()?, input.get()?),
            REVOCATION => Statement::Revocation(Party::Member(input.get()?), input.get()?),
            CREDENTIAL if is_closed => Statement::Credential(Arc::new(input.get()?)),
            _ => return Err(input.invalid("form")),
        };
        Ok(Self { statement, signature: input.get()? })
    }
}

impl Statement {
    fn signed(&self, scope: &Scope) -> Hasher {
        Hasher::new("announcement").field(&scope.digest).field(self)
    }
}

impl Encode for Statement {
    fn encode(&self, out: &mut Writer<'_>) {
        match self {
            Self::Join(key) => out.put(&JOIN).put(&**key),
            Self::Leave(key) => out.put(&LEAVE).put(&**key),
            Self::Revocation(party, serial) => out.put(&REVOCATION).put(party).put(serial),
            Self::Credential(claim) => out.put(&CREDENTIAL).put(&**claim),
        };
    }
}

impl Encode for Announcement {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.statement).put(&self.signature);
    }

    fn version(&self) -> Version {
        Version::two_if(match &self.statement {
            Statement::Join(key) | Statement::Leave(key) => key.grant.is_some(),
            Statement::Revocation(..) | Statement::Credential(_) => {
                matches!(self.party(), Party::Sender(_))
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use rand_chacha::ChaCha20Rng;
    use rand_core::SeedableRng;

    use super::*;
    use crate::net::{Observer, Piece};
    use crate::*;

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
            Statement::Revocation(Party::Member(victim.certificate().slot()), Serial::MAX),
            Statement::Revocation(Party::Member(forger.certificate().slot()), Serial::MAX),
        ] {
            let signature = forger.secrets.signing.sign(statement.signed(&scope));
            let piece = Piece::announce(&scope, Announcement { statement, signature });
            assert_eq!(observer.apply(&piece), Err(Error::BadSignature(Kind::Piece)));
        }
        assert_eq!(observer.to_bytes(), before);
    }
}
