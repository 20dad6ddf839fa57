//! Enrolling, replacing and revoking users.

use alloc::sync::Arc;
use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::directory::Entry;
use super::{Invitation, Registry};
use crate::authority::Authority;
use crate::device::KeyRequest;
use crate::error::{Error, Result};
use crate::group::{Group, similar_user};
use crate::keys::{Identity, PublicKey, SecretKey, SenderPublicKey};
use crate::names::{Party, Slot, Timestamp, UserId};
use crate::roster::Scope;

impl Registry {
    /// Makes a key for `user`, and admits it as a member. Give it the key and its
    /// [kit](super::Directory::kit).
    ///
    /// The registry keeps no copy of the key. For one that it never sees, use
    /// [`invite`](Self::invite).
    ///
    /// # Errors
    ///
    /// [`Error::NameTaken`] or [`Error::SimilarUser`] if a member or sender has that name, or one
    /// spelt like it; [`Error::Full`]; or [`Error::Limit`].
    pub fn enrol(
        &mut self,
        user: &UserId,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<SecretKey> {
        self.check_unused(user)?;
        let slot = self.slot_for(user)?;
        self.admit(user, |change| change.make_key(slot, user, rng))
    }

    /// Revokes the key of the member called `user`, and makes it a new one. This is for a device
    /// that is lost or stolen, and for a routine change of key.
    ///
    /// The new key does not open what was sealed to the old one. A member that still has its state
    /// keeps both if it [rotates](crate::Member::rotate). The others hear of this as they do of a
    /// [revocation](Self::revoke).
    ///
    /// To change the key of an endpoint that you still hold, give the new key and its kit's [public
    /// key](super::Kit::public_key) to [`Endpoint::rotate`](crate::endpoint::Endpoint::rotate).
    ///
    /// # Errors
    ///
    /// [`Error::UnknownUser`] or [`Error::SimilarUser`]; [`Error::UserRevoked`] if `user` is
    /// revoked, and so has to be enrolled again; [`Error::WrongRole`] for an outside sender; or
    /// [`Error::Limit`].
    pub fn replace(
        &mut self,
        user: &UserId,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<SecretKey> {
        let slot = self.member_slot(user)?;
        self.admit(user, |change| {
            change.revoke(user)?;
            change.make_key(slot, user, rng)
        })
    }

    /// Shuts out the member or outside sender called `user`, and frees its slot and its name.
    ///
    /// Each party goes on encrypting to that key, and obeying it, until it takes a later kit or
    /// these [revocations](super::Directory::revocations). Endpoints pass them on to each other.
    ///
    /// A revoked key is never accepted again, under any name. So do not revoke a sender in order to
    /// suspend or rename it. A new key may take the old name.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownUser`] or [`Error::SimilarUser`]; [`Error::UserRevoked`] if `user` is
    /// revoked already; or [`Error::Limit`].
    pub fn revoke(&mut self, user: &UserId) -> Result<()> {
        self.place(user)?;
        self.change(|change| change.revoke(user))
    }

    /// What a device needs in order to make its own key, so that the registry never sees it. Give
    /// its request to [`enrol_request`](Self::enrol_request), or for a member's next key to
    /// [`replace_request`](Self::replace_request).
    ///
    /// A slot is kept for `user` as long as others are free, so many can be invited at once.
    ///
    /// # Errors
    ///
    /// [`Error::NameTaken`] if a sender has that name; [`Error::SimilarUser`]; or [`Error::Full`].
    pub fn invite(&mut self, user: &UserId) -> Result<Invitation> {
        let slot = match self.member_slot(user) {
            Ok(slot) => slot,
            Err(_) => {
                self.check_unused(user)?;
                let slot = self.slot_for(user)?;
                self.invited.insert(slot, user.clone());
                slot
            }
        };
        let params = self.directory.params().sender_part();
        Ok(Invitation { params, authority: self.authority.key(), slot, user: user.clone() })
    }

    /// [`enrol`](Self::enrol), for the key that a device made from its [invitation](Self::invite).
    /// The device [finishes](super::Kit::finish_key) the key with its kit.
    ///
    /// Anyone can make a request in any name, so `user` is who you know, by your own means, to have
    /// sent this one. The same request may be given again, and then changes nothing.
    ///
    /// # Errors
    ///
    /// [`Error::KeyMismatch`] if the request is in another name; [`Error::SlotTaken`] if its slot
    /// has gone to someone else, so that it needs a new invitation; or as [`enrol`](Self::enrol)
    /// and [`Authority::certify`].
    pub fn enrol_request(
        &mut self,
        user: &UserId,
        request: &KeyRequest,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<()> {
        if self.is_repeat(user, request)? {
            return Ok(());
        }
        self.check_unused(user)?;
        self.check_requested_slot(request)?;
        self.admit(user, |change| change.certify(request, rng))
    }

    /// [`replace`](Self::replace), with a key that was made as for
    /// [`enrol_request`](Self::enrol_request).
    ///
    /// # Errors
    ///
    /// As those two.
    pub fn replace_request(
        &mut self,
        user: &UserId,
        request: &KeyRequest,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<()> {
        if self.is_repeat(user, request)? {
            return Ok(());
        }
        self.member_slot(user)?;
        self.check_requested_slot(request)?;
        self.admit(user, |change| {
            change.revoke(user)?;
            change.certify(request, rng)
        })
    }

    /// Lets `key` sign for the group from outside it, as `user`. It takes no slot and reads
    /// nothing. Give the sender its [kit](super::Directory::kit).
    ///
    /// A sender makes its own [`SenderKey`](crate::SenderKey). Make sure, by your own means, that
    /// `key` is that user's. To change a sender's key, [revoke](Self::revoke) it first.
    ///
    /// To tell a running fleet at once, give the sender's kit to
    /// [`apply_kit`](crate::endpoint::Endpoint::apply_kit) on any endpoint.
    ///
    /// # Errors
    ///
    /// [`Error::NameTaken`] or [`Error::SimilarUser`] if another key has that name, or one spelt
    /// like it; [`Error::SignerOut`] if `key` is revoked; or [`Error::Limit`] past 32 senders.
    pub fn admit_sender(&mut self, user: &UserId, key: SenderPublicKey) -> Result<()> {
        self.give_credential(user, key, None)
    }

    /// [`admit_sender`](Self::admit_sender), until `expires`. Call it again, with the same key, to
    /// renew. A member that is not in an endpoint must be [told the time](crate::Member::set_time).
    ///
    /// If the key is stolen, the expiry stops it even at a member that never hears of the
    /// revocation, provided that its clock is right.
    ///
    /// # Errors
    ///
    /// As [`admit_sender`](Self::admit_sender).
    pub fn admit_sender_until(
        &mut self,
        user: &UserId,
        key: SenderPublicKey,
        expires: Timestamp,
    ) -> Result<()> {
        self.give_credential(user, key, Some(expires))
    }

    fn give_credential(
        &mut self,
        user: &UserId,
        key: SenderPublicKey,
        expires: Option<Timestamp>,
    ) -> Result<()> {
        if self.authority.sender_key(self.directory.scope(), user) != Some(key) {
            self.check_unused(user)?;
        }
        self.admit(user, |change| {
            let id = &change.scope.id;
            let credential = change.authority.credential(id, user.clone(), key, expires)?;
            change.entries.push(Entry::Sender(credential));
            Ok(())
        })
    }

    /// Makes a change that admits a key of `user`.
    fn admit<T>(
        &mut self,
        user: &UserId,
        steps: impl FnOnce(&mut Change<'_>) -> Result<T>,
    ) -> Result<T> {
        self.directory.check_room()?;
        let value = self.change(steps)?;
        let authority = &self.authority;
        self.invited.retain(|slot, invited| invited != user && authority.holder(*slot).is_none());
        Ok(value)
    }

    /// Takes all the steps or none, and adds what they signed to the directory as one block.
    fn change<T>(&mut self, steps: impl FnOnce(&mut Change<'_>) -> Result<T>) -> Result<T> {
        let scope = self.directory.scope();
        let (value, entries) = self.authority.atomically(|authority| {
            let mut change = Change { authority, scope, entries: Vec::new() };
            Ok((steps(&mut change)?, change.entries))
        })?;
        self.directory.append(entries, self.directory.restores(), &self.authority);
        Ok(value)
    }

    /// The authority's records decide who has a name. After a restore they may know of users that
    /// the directory lacks.
    fn admitted(&self) -> impl Iterator<Item = (Party, &UserId)> {
        self.authority.admitted(self.directory.id())
    }

    fn place(&self, user: &UserId) -> Result<Party> {
        let place = self.admitted().find(|(_, admitted)| *admitted == user);
        place.map(|(party, _)| party).ok_or_else(|| self.directory.absent(user))
    }

    fn member_slot(&self, user: &UserId) -> Result<Slot> {
        match self.place(user)? {
            Party::Member(slot) => Ok(slot),
            Party::Sender(_) => Err(Error::WrongRole),
        }
    }

    fn check_unused(&self, user: &UserId) -> Result<()> {
        if self.admitted().any(|(_, admitted)| admitted == user) {
            return Err(Error::NameTaken(user.clone()));
        }
        similar_user(user, self.admitted().map(|(_, admitted)| admitted)).map_or(Ok(()), Err)
    }

    /// Whether `request` is for the key that `user` has now. Refuses one in another name.
    fn is_repeat(&self, user: &UserId, request: &KeyRequest) -> Result<bool> {
        if request.user() != user {
            return Err(Error::KeyMismatch);
        }
        let holder = self.directory.holder(Party::Member(request.slot()));
        Ok(matches!(holder, Some(Identity::Member(key)) if request.is_for(&key)))
    }

    /// A device can name any slot in its request, so it must not be one that another member is in.
    fn check_requested_slot(&self, request: &KeyRequest) -> Result<()> {
        match self.directory.holder(Party::Member(request.slot())) {
            Some(key) if key.user() != request.user() => Err(Error::SlotTaken(request.slot())),
            _ => Ok(()),
        }
    }

    /// An adopted authority may have released a slot whose key is still in the group.
    fn is_free(&self, slot: Slot) -> bool {
        self.authority.holder(slot).is_none()
            && self.directory.holder(Party::Member(slot)).is_none()
    }

    /// A free slot: the one kept for `user`, or else one that is kept for nobody, or else any.
    fn slot_for(&self, user: &UserId) -> Result<Slot> {
        let capacity = self.directory.params().capacity();
        let mut free: Vec<_> = capacity.slots().filter(|slot| self.is_free(*slot)).collect();
        // A lost copy may have given out slots that this one knows nothing of. Each restore starts
        // from the other end, so that those devices keep their slots for as long as possible.
        if self.directory.restores() % 2 == 1 {
            free.reverse();
        }
        let kept_for = |who| free.iter().find(|slot| self.invited.get(slot) == who);
        let slot = kept_for(Some(user)).or_else(|| kept_for(None)).or(free.first());
        slot.copied().ok_or(Error::Full(capacity))
    }
}

/// A change in the making: the authority, and what it has signed so far.
struct Change<'a> {
    authority: &'a mut Authority,
    scope: &'a Arc<Scope>,
    entries: Vec<Entry>,
}

impl Change<'_> {
    fn make_key(
        &mut self,
        slot: Slot,
        user: &UserId,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<SecretKey> {
        let (public, secret) = self.authority.key_regis_at(slot, user.clone(), rng)?;
        let granted = self.grant(&public)?;
        Ok(secret.granted_for(self.scope.digest, [granted.certificate()]))
    }

    fn certify(&mut self, request: &KeyRequest, rng: &mut (impl CryptoRng + ?Sized)) -> Result<()> {
        let public = self.authority.certify(request, rng)?;
        self.grant(&public).map(drop)
    }

    /// Gives `key` with its grant.
    fn grant(&mut self, key: &PublicKey) -> Result<PublicKey> {
        self.authority.grant(&self.scope.id, key.certificate())?;
        let enrolment = self.authority.enrolment(self.scope, key)?;
        let granted = enrolment.key.clone();
        self.entries.push(Entry::Member(enrolment));
        Ok(granted)
    }

    fn revoke(&mut self, user: &UserId) -> Result<()> {
        let empty = Group::assemble(self.scope.clone(), [])?;
        let revocations = self.authority.revoke(&empty, user)?;
        self.entries.extend(revocations.into_iter().map(Entry::Revocation));
        self.authority.release_revoked(self.scope);
        Ok(())
    }
}
