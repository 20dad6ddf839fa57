//! Starting a member or a sender's view from a kit, and bringing each up to date.

use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::{Departed, Kit};
use crate::device::PendingKey;
use crate::encoding::{Checks, Hasher};
use crate::error::{Error, Result};
use crate::group::Group;
use crate::keys::{PublicKey, SecretKey};
use crate::member::Member;

impl Kit {
    /// Starts the member whose kit this is, to [open](Member::open_parcel) and send parcels. It
    /// forgets nothing by itself, even in a dated group.
    ///
    /// `key` may also be one that was [replaced](crate::Registry::replace). That member opens what
    /// was sealed to the old key, and can [rotate](Member::rotate) to the new one.
    ///
    /// # Errors
    ///
    /// [`Error::WrongRole`] for a sender's kit; [`Error::KeyMismatch`] unless the kit is for this
    /// key; or the error of a check that the kit fails.
    pub fn start_member(
        &self,
        key: &SecretKey,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Member> {
        let slot = self.own_key()?.certificate().slot();
        let group = self.start_group()?;
        let key = self.with_own_grant(key, &group)?;
        let shares = self.shares_for(slot, |slot| group.member(slot))?;
        let shares: Vec<_> = shares.iter().map(|(owner, share)| (owner, *share)).collect();
        let seed = Hasher::random("share check", rng);
        let mut member = Member::new(&self.params, group, &key, &shares, seed)?;
        self.update_member(&mut member)?;
        Ok(member)
    }

    /// Brings `member` up to date from a later kit of its own, which may come from anyone.
    ///
    /// It takes only what its own authority has signed, and an older kit undoes nothing. So whoever
    /// serves kits can hold news back, and can do no more.
    ///
    /// # Errors
    ///
    /// - [`Error::ForeignAuthority`], [`Error::ForeignParams`] or [`Error::WrongGroup`]: the kit is
    ///   for another group.
    /// - [`Error::WrongRole`] or [`Error::KeyMismatch`]: it is a sender's, or another member's.
    /// - [`Error::BadSignature`], [`Error::BadProof`] or [`Error::BadShare`]: it is forged.
    pub fn update_member(&self, member: &mut Member) -> Result<()> {
        let changes = self.changes(member.group())?;
        if self.own_key()?.certificate().slot() != member.slot() {
            return Err(Error::KeyMismatch);
        }
        let shares = self.new_shares(member, &changes)?;
        let departed: Vec<_> = self.departed.iter().map(Departed::as_key).collect();
        // This is the last step that can fail on a bad kit, and it then changes nothing.
        member.keep_departed(&departed)?;

        for (party, change) in changes {
            member.apply_change(party, change)?;
        }
        for (owner, share) in shares {
            member.add_share(owner, share)?;
        }
        Ok(())
    }

    /// The group as the kit has it, to send to. Any party's kit will do.
    ///
    /// # Errors
    ///
    /// The error of a check that the kit fails.
    pub fn start_group(&self) -> Result<Group> {
        let mut group = Group::new(&self.params, self.authority, self.id.clone(), [])?;
        self.update_group(&mut group)?;
        Ok(group)
    }

    /// Brings a sender's view up to date, as [`update_member`](Self::update_member) does a member.
    /// Any party's kit will do.
    ///
    /// # Errors
    ///
    /// [`Error::ForeignAuthority`], [`Error::ForeignParams`] or [`Error::WrongGroup`] if the kit is
    /// for another group; [`Error::BadSignature`] or [`Error::BadProof`] if it is forged.
    pub fn update_group(&self, group: &mut Group) -> Result<()> {
        *group = group.with_changes(self.changes(group)?)?;
        Ok(())
    }

    /// Finishes a key that was made on the device from an
    /// [`Invitation`](crate::registry::Invitation). Then drop `pending`, and delete any stored copy
    /// of it.
    ///
    /// # Errors
    ///
    /// [`Error::WrongRole`] for a sender's kit; [`Error::ForeignAuthority`],
    /// [`Error::ForeignParams`] or [`Error::KeyMismatch`] unless the kit is for this very key.
    pub fn finish_key(&self, pending: &PendingKey) -> Result<SecretKey> {
        let (_, key) = pending.finish(self.own_key()?.certificate())?;
        Ok(key)
    }

    fn own_key(&self) -> Result<&PublicKey> {
        self.own.as_ref().ok_or(Error::WrongRole)
    }

    /// `key` with its grant, if it is the kit's own key or an earlier one of that slot.
    fn with_own_grant(&self, key: &SecretKey, group: &Group) -> Result<SecretKey> {
        let scope = group.scope();
        let own = self.own_key()?.certificate();
        scope.recognize(key.certificate())?;
        if key.certificate() == own {
            return Ok(key.granted_for(scope.digest, [own]));
        }
        let mut departed = self.departed.iter().filter_map(Departed::certificate);
        let former = departed.find(|former| former.body == *key.certificate().body());
        let former = former.filter(|_| key.certificate().slot() == own.slot());
        let granted = scope.unpack(former.ok_or(Error::KeyMismatch)?, Checks::All)?;
        Ok(key.granted_for(scope.digest, [&granted]))
    }
}
