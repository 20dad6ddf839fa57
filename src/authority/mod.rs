//! The authority's state: its signing key, and what it has issued for each slot.

mod admissions;
mod admit;
mod checkpoint;
mod register;
mod restore;
mod revoke;
mod revoked;
mod saved;
mod signers;

use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;

use crate::crypto::{AuthorityKey, Signature, SigningKey};
use crate::encoding::{Hasher, fields};
use crate::error::{Error, Result};
use crate::keys::{Claim, Issuer};
use crate::names::{Serial, Slot, UserId};
use crate::paper::GeneratorTables;
use crate::scheme::Params;
use admissions::Admissions;
pub(crate) use admissions::Granted;
pub(crate) use admit::Enrolment;
use revoked::Revoked;

/// The most certificates for one slot. It keeps the saved state under its size limit.
const MAX_ISSUED: usize = 60_000;

/// The paper's TA. It gives out slots and signs [certificates](crate::Certificate), and may be
/// offline the rest of the time.
///
/// A [`Registry`](crate::Registry) runs one for you, for a closed group. To run it by hand, save it
/// after each call that takes `&mut self`, before you send what the call returned. If you ever
/// restore an older copy, first call [`catch_up`](Self::catch_up) and
/// [`resume_from_backup`](Self::resume_from_backup).
///
/// Its saved state grows by 16 bytes for each certificate, and by 38 for each revoked slot. Each
/// key of a closed group adds 71 bytes and its name.
#[doc(alias = "TA")]
pub struct Authority {
    params: Params,
    signing: SigningKey,
    slots: Vec<SlotRecord>,
    /// The number of the last checkpoint.
    checkpoints: u64,
    revoked: Revoked,
    admissions: Admissions,
    /// Since it was made or loaded. Neither this nor the tables are saved.
    has_made_key: bool,
    h_tables: Option<GeneratorTables>,
}

#[derive(Clone, Default)]
struct SlotRecord {
    /// A hash of each claim certified, the latest last, so that no request can be replayed.
    issued: Vec<[u8; 16]>,
    holder: Option<Holder>,
    /// The serial of the last claim in `issued`, or 0.
    latest: u32,
    /// No serial above this has been issued, even by a later copy of the authority that was lost.
    highest: u32,
}

impl SlotRecord {
    fn hash(claim: &Claim) -> [u8; 16] {
        Hasher::new("issued claim").field(claim).short()
    }
}

#[derive(Clone)]
struct Holder {
    user: UserId,
    /// This user's first serial in the slot.
    since: Serial,
    released: bool,
}

fields!(Holder { user, since, released });

impl Authority {
    /// A new authority, with every slot free. The sender's part of the parameters is enough.
    pub fn new(params: &Params, rng: &mut (impl CryptoRng + ?Sized)) -> Self {
        Self {
            params: params.sender_part(),
            signing: SigningKey::derive(Hasher::random("authority", rng)),
            slots: params.capacity().slots().map(|_| SlotRecord::default()).collect(),
            checkpoints: 0,
            revoked: Revoked::default(),
            admissions: Admissions::default(),
            has_made_key: false,
            h_tables: None,
        }
    }

    /// The public key that groups and devices pin.
    #[must_use]
    pub fn key(&self) -> AuthorityKey {
        AuthorityKey(self.signing.verifying_key())
    }

    /// The user that `slot` is given to, if any.
    #[must_use]
    pub fn holder(&self, slot: Slot) -> Option<&UserId> {
        let holder = self.slots.get(slot.index())?.holder.as_ref()?;
        (!holder.released).then_some(&holder.user)
    }

    /// The lowest slot that is given to nobody. This reserves nothing, so give devices that make
    /// their keys at the same time different slots yourself.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] if there is none.
    pub fn free_slot(&self) -> Result<Slot> {
        let capacity = self.params.capacity();
        capacity.slots().find(|slot| self.holder(*slot).is_none()).ok_or(Error::Full(capacity))
    }

    /// Frees `slot` to be given to another user, whose key will supersede all earlier ones there.
    ///
    /// This removes nobody from a group: a Leave, a [revocation](Self::revoke) or the next holder's
    /// key does.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchSlot`], or [`Error::SlotVacant`] if it is free already.
    pub fn release(&mut self, slot: Slot) -> Result<()> {
        self.params.capacity().check(slot)?;
        let holder = self.slots[slot.index()].holder.as_mut().filter(|holder| !holder.released);
        holder.map(|holder| holder.released = true).ok_or(Error::SlotVacant(slot))
    }

    pub(crate) fn issuer(&self) -> Issuer {
        Issuer { params: self.params.id(), authority: self.key() }
    }

    pub(crate) fn sign(&self, message: Hasher) -> Signature {
        self.signing.sign(message)
    }

    /// Takes `steps`, and puts its records back as they were if one fails.
    pub(crate) fn atomically<T>(
        &mut self,
        steps: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let slots = self.slots.clone();
        let revoked = self.revoked.clone();
        let admissions = self.admissions.clone();
        steps(self).inspect_err(|_| {
            self.slots = slots;
            self.revoked = revoked;
            self.admissions = admissions;
        })
    }
}

impl fmt::Debug for Authority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Authority").field("key", &self.key()).finish_non_exhaustive()
    }
}
