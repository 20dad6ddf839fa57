//! Shutting users out of a group.

use alloc::vec::Vec;

use super::Authority;
use super::admissions::{Granted, SenderRecord};
use super::signers::Revocations;
use crate::error::{Error, Result};
use crate::group::Group;
use crate::keys::{Certificate, Credential, Identity};
use crate::names::{GroupId, Party, Serial, Slot, UserId};
use crate::net::Piece;
use crate::roster::Scope;

impl Authority {
    /// Shuts `user` out of `group`, with one piece of 77 bytes for each slot that it holds. The
    /// pieces also cover every certificate that it was issued for those slots and has not used.
    /// Give them all to `apply` on an endpoint, node or relay, which spreads them.
    ///
    /// In a closed group this revokes an outside sender of that name too, and it is a ban: the user
    /// comes back only with a new key and a new grant or credential. The ban follows each signing
    /// key that the user has had. If another name in the group has or had one of them, there is a
    /// piece for that place too, and no name is given such a key again.
    ///
    /// `group` need not be up to date, and may be empty. Revoke in every group before you
    /// [release](Self::release) the slot and give it to someone else: after that, the authority
    /// finds the user only if `group` has it as a member.
    ///
    /// # Errors
    ///
    /// - [`Error::UnknownUser`] or [`Error::SimilarUser`].
    /// - [`Error::NeverAdmitted`]: `group` is a closed one that has never had `user`, as when its
    ///   name is mistyped.
    /// - [`Error::OpenGroup`]: `group` is open and lacks `user`, who is in the closed group of the
    ///   same name. To revoke in both, start with the closed one.
    /// - [`Error::ForeignParams`] or [`Error::ForeignAuthority`]: it is not this authority's.
    /// - [`Error::Limit`].
    pub fn revoke(&mut self, group: &Group, user: &UserId) -> Result<Vec<Piece>> {
        let scope = group.scope();
        self.issuer().expect(&scope.issuer)?;
        self.check_closed_was_not_meant(group, user)?;
        let grants: Vec<_> = self.admissions.grants(scope.digest).collect();
        let last = |slot| Some((slot, self.serial_to_revoke(group, &grants, slot, user)?));
        let members = scope.params.capacity().slots().filter_map(last);
        let mut revocations: Revocations =
            members.map(|(slot, serial)| (Party::Member(slot), serial)).collect();

        let issued: Vec<_> = self.admissions.credentials(scope.digest).collect();
        for held in issued.iter().copied().chain(group.senders()).filter(|held| held.user() == user)
        {
            // If the slot has gone to another sender since, that one must stay.
            let is_heir = |other: &&Credential| {
                other.slot() == held.slot()
                    && other.user() != user
                    && other.serial() > held.serial()
            };
            if !issued.iter().any(is_heir) {
                let serial = revocations.entry(Party::Sender(held.slot())).or_insert(held.serial());
                *serial = self.admissions.last_sender_serial(held.serial().max(*serial));
            }
        }
        if revocations.is_empty() {
            revocations = self.earlier_revocations(scope, user);
        }
        if revocations.is_empty() {
            return Err(group.unknown(user));
        }
        if scope.id.is_closed() && !self.has_had(group, user, &revocations) {
            return Err(Error::NeverAdmitted(user.clone()));
        }
        let members = group.members().cloned().map(Identity::Member);
        let seen = members.chain(group.senders().cloned().map(Identity::Sender)).collect();
        let revocations = self.shut_out(scope, revocations, seen)?;
        Ok(self.sign_revocations(scope, revocations))
    }

    /// Records the revocation of these keys, and of no later one in their places.
    pub(crate) fn revoke_keys(&mut self, scope: &Scope, keys: Vec<Identity>) -> Result<()> {
        let revocations = keys.iter().map(|key| (key.party(), key.serial())).collect();
        self.shut_out(scope, revocations, keys).map(drop)
    }

    /// Frees each slot whose latest key is revoked in this group.
    pub(crate) fn release_revoked(&mut self, scope: &Scope) {
        for (slot, serial) in self.revoked.in_group(scope) {
            let record = &mut self.slots[slot.index()];
            if let Some(holder) = &mut record.holder {
                holder.released |= record.latest <= serial.get();
            }
        }
    }

    /// `GroupId::new` in place of `GroupId::closed` is an easy slip. It would give pieces for
    /// another group, and leave `user` in the one that was meant.
    fn check_closed_was_not_meant(&self, group: &Group, user: &UserId) -> Result<()> {
        if group.id().is_closed() || group.slots_of(user).next().is_some() {
            return Ok(());
        }
        let closed = GroupId::closed(group.id().as_bytes())?;
        if self.admitted(&closed).any(|(_, admitted)| admitted == user) {
            return Err(Error::OpenGroup);
        }
        Ok(())
    }

    /// Whether the records or the view show that the closed group has, or once had, `user`.
    fn has_had(&self, group: &Group, user: &UserId, revocations: &Revocations) -> bool {
        let scope = group.scope();
        let granted = self.admissions.grants(scope.digest).map(|grant| grant.user);
        let mut recorded = granted
            .chain(self.admissions.credentials(scope.digest).map(Credential::user))
            .chain(self.admissions.signers(scope.digest).map(|signer| signer.user));
        let mut seen =
            group.members().map(Certificate::user).chain(group.senders().map(Credential::user));
        // The history may lack a revoked user, so a revocation that only repeats one counts too.
        let is_repeat = revocations.iter().all(|(party, serial)| match party {
            Party::Member(slot) => self.revoked.covers(scope, *slot, *serial),
            Party::Sender(_) => false,
        });
        recorded.any(|name| name == user) || seen.any(|name| name == user) || is_repeat
    }

    pub(super) fn sign_revocations(
        &self,
        scope: &Scope,
        revocations: impl IntoIterator<Item = (Party, Serial)>,
    ) -> Vec<Piece> {
        let sign = |(party, serial)| Piece::revocation(scope, &self.signing, party, serial);
        revocations.into_iter().map(sign).collect()
    }

    /// The revocations that stand in the senders' slots that `user` had. If one key is admitted as
    /// both `cloud` and `backup`, revoking `cloud` revokes both. Revoking `backup` afterwards then
    /// gives these pieces again, and not an error.
    fn earlier_revocations(&self, scope: &Scope, user: &UserId) -> Revocations {
        let had = |party| {
            self.admissions.signers(scope.digest).any(|it| it.party == party && it.user == user)
        };
        let standing =
            self.admissions.senders(scope.digest).filter_map(|(slot, record)| match record {
                SenderRecord::Revoked(serial) => Some((Party::Sender(slot), *serial)),
                SenderRecord::Admitted(_) => None,
            });
        standing.filter(|(party, _)| had(*party)).collect()
    }

    /// The serial up to which `user`'s keys in `slot` go, by the slot's record and by the group's
    /// `grants`. There is none if the group can have no key of `user` there.
    fn serial_to_revoke(
        &self,
        group: &Group,
        grants: &[Granted<'_>],
        slot: Slot,
        user: &UserId,
    ) -> Option<Serial> {
        // The grants are in order of slot.
        let from_slot = &grants[grants.partition_point(|grant| grant.slot < slot)..];
        let in_slot = &from_slot[..from_slot.partition_point(|grant| grant.slot == slot)];
        let is_granted_to_anyone = !in_slot.is_empty();
        let granted = in_slot.iter().rfind(|grant| grant.user == user).map(|grant| grant.serial);
        let is_seated = group.member(slot).is_some_and(|member| member.user() == user);
        // The slot may have gone to `user` for another group, while this one kept the earlier
        // holder.
        if is_granted_to_anyone && granted.is_none() && !is_seated {
            return None;
        }
        self.last_serial(slot, user, group.member(slot)).into_iter().chain(granted).max()
    }

    /// The serial for a revocation that covers all of `user`'s keys in `slot`, and none of a later
    /// holder's. `seated` is the certificate that a group has there now.
    fn last_serial(
        &self,
        slot: Slot,
        user: &UserId,
        seated: Option<&Certificate>,
    ) -> Option<Serial> {
        let record = self.slots.get(slot.index())?;
        let seated =
            seated.filter(|certificate| certificate.user() == user).map(|c| c.serial().get());
        let last = match (&record.holder, seated) {
            (Some(holder), _) if holder.user == *user => record.highest,
            (Some(holder), Some(seated)) if seated < holder.since.get() => holder.since.get() - 1,
            // The group is ahead of the record, so the authority was restored from an older copy.
            (_, Some(_)) => record.highest,
            (_, None) => return None,
        };
        Serial::new(last.max(seated.unwrap_or(0))).ok()
    }
}
