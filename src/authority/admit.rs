//! Who may join a closed group, and who may sign for it from outside.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use super::Authority;
use super::admissions::{Granted, SenderRecord};
use crate::error::{Error, Limit, Result};
use crate::keys::{Certificate, Credential, Grant, PublicKey, SenderClaim, SenderPublicKey};
use crate::names::{GroupDigest, GroupId, Party, Slot, Standing, Timestamp, UserId};
use crate::net::Piece;
use crate::roster::Scope;

/// A key with its grant, and its Join as signed by the authority.
#[derive(Clone)]
pub(crate) struct Enrolment {
    pub(crate) key: PublicKey,
    pub(crate) join: Piece,
}

impl Enrolment {
    /// The Join, with the key's share for the member in `column` if it has one.
    pub(crate) fn join_for(&self, column: Option<Slot>) -> Piece {
        let share = |column| Some((column, self.key.packed_share(column).ok()?.clone()));
        Piece { share: column.and_then(share), ..self.join.clone() }
    }
}

impl Authority {
    /// Lets the key with this certificate join the [closed](GroupId::closed) group called `id`.
    ///
    /// [Attach](crate::PublicKey::with_grant) the grant to the key, unless the key goes into a
    /// kit, which attaches it. The authority can be offline when it is used. Granting a
    /// key again gives the same grant.
    ///
    /// # Errors
    ///
    /// [`Error::OpenGroup`]; [`Error::ForeignParams`] or [`Error::ForeignAuthority`] for a key from
    /// elsewhere; [`Error::Revoked`] for one that is revoked in that group, under any name; or
    /// [`Error::Limit`].
    pub fn grant(&mut self, id: &GroupId, certificate: &Certificate) -> Result<Grant> {
        let scope = self.closed_scope(id)?;
        let slot = certificate.slot();
        let serial = certificate.serial();
        scope.recognize(certificate)?;
        if self.revoked.covers(&scope, slot, serial)
            || self.revoked_as(&scope, certificate.claim().signer).is_some()
        {
            return Err(Error::Revoked(slot));
        }
        self.admissions.check_room(2)?;
        self.admissions.grant(scope.digest, certificate);
        Ok(Grant::sign(&self.signing, scope.digest, certificate.fingerprint()))
    }

    /// Lets `key` sign for the closed group called `id` from outside it, as `user`, until any
    /// expiry.
    ///
    /// If `user` has a credential there, the new one supersedes it. Spread it as a [`Piece`].
    /// **First make sure, by your own means, that the key is that user's.**
    ///
    /// # Errors
    ///
    /// [`Error::OpenGroup`]; [`Error::SignerOut`] if the key is [revoked](Self::revoke) in that
    /// group, under any name; or [`Error::Limit`] if the group has 32 other senders.
    pub fn credential(
        &mut self,
        id: &GroupId,
        user: UserId,
        key: SenderPublicKey,
        expires: Option<Timestamp>,
    ) -> Result<Credential> {
        let scope = self.closed_scope(id)?;
        if let Some(party) = self.revoked_as(&scope, key.0) {
            return Err(Error::SignerOut { party, standing: Standing::Revoked });
        }
        let group = scope.digest;
        let admissions = &mut self.admissions;
        let held =
            admissions.credentials(group).find(|held| *held.user() == user).map(Credential::slot);
        let is_free = |slot: &Slot| admissions.credentials(group).all(|held| held.slot() != *slot);
        let slot = held
            .or_else(|| Party::sender_slots().find(is_free))
            .ok_or(Error::Limit(Limit::Senders))?;
        let serial = admissions.next_serial()?;
        admissions.check_room(2)?;

        let credential = Credential::sign(
            &self.signing,
            group,
            SenderClaim { slot, serial, user, key, expires },
        );
        admissions.admit(group, &credential);
        Ok(credential)
    }

    /// Whom it has admitted to the closed group called `id` and not revoked: the user of each
    /// slot's latest grant, and then the outside senders.
    pub fn admitted(&self, id: &GroupId) -> impl Iterator<Item = (Party, &UserId)> + use<'_> {
        let group = Scope::new(&self.params, self.key(), id.clone()).digest;
        let members =
            self.latest_grants(group).map(|grant| (Party::Member(grant.slot), grant.user));
        let senders = self
            .admissions
            .credentials(group)
            .map(|held| (Party::Sender(held.slot()), held.user()));
        members.chain(senders)
    }

    /// Each slot's latest grant in a group, in order of slot.
    pub(crate) fn latest_grants(&self, group: GroupDigest) -> impl Iterator<Item = Granted<'_>> {
        let grants = self.admissions.grants(group).map(|grant| (grant.slot, grant));
        grants.collect::<BTreeMap<_, _>>().into_values()
    }

    /// The key of the outside sender called `user`.
    pub(crate) fn sender_key(&self, scope: &Scope, user: &UserId) -> Option<SenderPublicKey> {
        let mut credentials = self.admissions.credentials(scope.digest);
        credentials.find(|held| held.user() == user).map(Credential::key)
    }

    pub(crate) fn closed_scope(&self, id: &GroupId) -> Result<Scope> {
        let scope = Scope::new(&self.params, self.key(), id.clone());
        scope.require_closed().map(|()| scope)
    }

    /// Signs the Join of a key that it has granted and not revoked.
    pub(crate) fn enrolment(&self, scope: &Scope, key: &PublicKey) -> Result<Enrolment> {
        let certificate = key.certificate();
        scope.recognize(certificate)?;
        if self.revoked.covers(scope, certificate.slot(), certificate.serial()) {
            return Err(Error::Revoked(certificate.slot()));
        }
        if !self.admissions.is_granted(scope.digest, certificate) {
            return Err(Error::NoGrant(certificate.user().clone()));
        }
        self.sign_enrolment(scope, key)
    }

    /// [`Self::enrolment`], also of a key that it once granted and has since revoked.
    pub(crate) fn enrolment_even_if_revoked(
        &self,
        scope: &Scope,
        key: &PublicKey,
    ) -> Result<Enrolment> {
        let was_granted = key.certificate().grant_for(scope.digest).is_some()
            || self.admissions.was_granted(scope.digest, key.certificate());
        match self.enrolment(scope, key) {
            Err(Error::Revoked(_)) if was_granted => self.sign_enrolment(scope, key),
            enrolment => enrolment,
        }
    }

    fn sign_enrolment(&self, scope: &Scope, key: &PublicKey) -> Result<Enrolment> {
        let grant = Grant::sign(&self.signing, scope.digest, key.certificate().fingerprint());
        let key = key.with_grant(&grant)?;
        Ok(Enrolment { join: Piece::enrolment(scope, &self.signing, key.certificate()), key })
    }

    /// Every credential and revocation that stands in a closed group.
    pub(crate) fn credentials_and_revocations(&self, scope: &Scope) -> Vec<Piece> {
        let revocation = |party, serial| Piece::revocation(scope, &self.signing, party, serial);
        let members = self
            .revoked
            .in_group(scope)
            .map(|(slot, serial)| revocation(Party::Member(slot), serial));
        let senders = self.admissions.senders(scope.digest).map(|(slot, record)| match record {
            SenderRecord::Admitted(credential) => credential.into(),
            SenderRecord::Revoked(serial) => revocation(Party::Sender(slot), *serial),
        });
        members.chain(senders).collect()
    }
}
