//! Who may join a closed group, and who may sign for it from outside.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use super::Authority;
use super::admissions::SenderRecord;
use crate::error::{Error, Limit, Result};
use crate::keys::{Certificate, Credential, Grant, SenderClaim, SenderPublicKey};
use crate::names::{GroupId, Party, Slot, Standing, Timestamp, UserId};
use crate::net::Piece;
use crate::roster::Scope;

impl Authority {
    /// Lets the key with this certificate join the [closed](GroupId::closed) group called `id`.
    ///
    /// [Attach](crate::PublicKey::with_grant) the grant to the key, unless the key goes into an
    /// endpoint's kit, which attaches it. The authority can be offline when it is used. Granting a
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
            self.admissions.grants(group).map(|(slot, _, user)| (Party::Member(slot), user));
        let senders = self
            .admissions
            .credentials(group)
            .map(|held| (Party::Sender(held.slot()), held.user()));
        members.chain(senders).collect::<BTreeMap<_, _>>().into_iter()
    }

    pub(crate) fn closed_scope(&self, id: &GroupId) -> Result<Scope> {
        let scope = Scope::new(&self.params, self.key(), id.clone());
        scope.require_closed().map(|()| scope)
    }

    /// A Join, signed by the authority, of a key that it has granted. Also gives that grant.
    pub(crate) fn enrolment(&self, scope: &Scope, key: &Certificate) -> Result<(Piece, Grant)> {
        scope.recognize(key)?;
        if !self.admissions.is_granted(scope.digest, key) {
            return Err(Error::NoGrant(key.user().clone()));
        }
        let grant = Grant::sign(&self.signing, scope.digest, key.fingerprint());
        Ok((Piece::enrolment(scope, &self.signing, &key.with_grant(&grant)?), grant))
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
