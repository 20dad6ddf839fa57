//! Changes of membership that the caller decides on.

use super::Group;
use crate::encoding::Checks;
use crate::error::{Error, Result};
use crate::keys::{Credential, Identity, PublicKey};
use crate::names::{Party, Slot};

/// A change of membership, for [`Member::key_update`](crate::Member::key_update) and
/// [`Group::key_update`].
///
/// Applying one is the caller's decision: nothing here says who asked for it. For changes that are
/// signed and may arrive in any order, see [`net`](crate::net).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum KeyUpdate<'a> {
    /// The key's owner takes its slot, which must be vacant. A key that has left can join an open
    /// group again, but not a closed one.
    Join(&'a PublicKey),
    /// The member in this slot leaves.
    Leave(Slot),
    /// The key supersedes an older one in its slot, in one step: a rotation or a reassignment.
    Replace(&'a PublicKey),
    /// An outside sender may sign for this closed group, in place of any earlier one in its slot.
    AdmitSender(&'a Credential),
    /// The key of the outside sender in this [slot](Credential::slot) is revoked for good. That
    /// covers every credential for the key, under any name, including those not yet seen or issued.
    RevokeSender(Slot),
}

impl KeyUpdate<'_> {
    /// The place that changes and its next holder, if the change is possible in `group`.
    pub(crate) fn resolve(self, group: &Group) -> Result<(Party, Option<Identity>)> {
        match self {
            Self::Join(key) | Self::Replace(key) => {
                let new = key.certificate();
                group.scope().admit(new)?;
                let slot = new.slot();
                let is_out = group.is_out(slot, new.serial());
                match (self, group.member(slot)) {
                    (Self::Join(_), Some(_)) => Err(Error::SlotTaken(slot)),
                    (Self::Replace(_), None) => Err(Error::SlotVacant(slot)),
                    (_, Some(old)) if new.serial() <= old.serial() => Err(Error::StaleKey(slot)),
                    _ if is_out && group.id().is_closed() => Err(Error::StaleKey(slot)),
                    _ => Ok((Party::Member(slot), Some(Identity::Member(new.clone())))),
                }
            }
            Self::Leave(slot) => {
                group.params().capacity().check(slot)?;
                group
                    .member(slot)
                    .map(|_| (Party::Member(slot), None))
                    .ok_or(Error::SlotVacant(slot))
            }
            Self::AdmitSender(credential) => {
                group.scope().check_credential(credential, Checks::All)?;
                let sender = Identity::Sender(credential.clone());
                group.standing(&sender, None).refuse_if_out(sender.party())?;
                Ok((sender.party(), Some(sender)))
            }
            Self::RevokeSender(slot) => {
                let holder = group.holder(Party::Sender(slot));
                holder.map(|_| (Party::Sender(slot), None)).ok_or(Error::SlotVacant(slot))
            }
        }
    }
}

impl Group {
    /// **KeyUpdate** for someone who holds no secret. The sender's part of a key is enough.
    ///
    /// The [crate's page](crate#the-six-algorithms) has a whole example.
    ///
    /// # Errors
    ///
    /// [`Error::SlotTaken`], [`Error::SlotVacant`], [`Error::NoSuchSlot`] or [`Error::StaleKey`] if
    /// the slot does not allow the change; [`Error::ForeignParams`] or [`Error::ForeignAuthority`]
    /// for a key from elsewhere; [`Error::NoGrant`] in a closed group. For a credential,
    /// [`Error::WrongGroup`], [`Error::BadSignature`] or [`Error::SignerOut`]. [`Error::Limit`]
    /// once 8,192 senders' keys are revoked.
    #[doc(alias = "KeyUpdate")]
    pub fn key_update(&mut self, update: KeyUpdate<'_>) -> Result<()> {
        let (party, holder) = update.resolve(self)?;
        if let KeyUpdate::RevokeSender(slot) = update {
            let places = self.revoke_sender_key(slot)?;
            return places.into_iter().try_for_each(|place| self.set_holder(place, None));
        }
        self.set_holder(party, holder)
    }
}
