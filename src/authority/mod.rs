//! The authority's state: its signing key, and what it has issued for each slot.

mod admissions;
mod admit;
mod register;
mod restore;
mod revoke;
mod revoked;
mod signers;

use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;
use zeroize::Zeroizing;

use crate::crypto::{AuthorityKey, SigningKey};
use crate::curve::{FixedBase, G2};
use crate::encoding::{self, Decode, Encode, Hasher, Kind, Reader, Version, Writer, fields};
use crate::error::{Error, Result};
use crate::keys::{Claim, Issuer};
use crate::names::{Serial, Slot, UserId};
use crate::scheme::{Params, Part};
use admissions::Admissions;
use revoked::Revoked;

/// The most certificates for one slot. It keeps the saved state under its size limit.
const MAX_ISSUED: usize = 60_000;

/// The paper's TA. It gives out slots and signs [certificates](crate::Certificate), and may be
/// offline the rest of the time.
///
/// Save it after each call that takes `&mut self`, before you send what the call returned. If you
/// ever restore an older copy, first call [`catch_up`](Self::catch_up) and
/// [`resume_from_backup`](Self::resume_from_backup).
#[doc(alias = "TA")]
pub struct Authority {
    params: Params,
    signing: SigningKey,
    slots: Vec<SlotRecord>,
    /// The number of the last checkpoint.
    checkpoints: u64,
    revoked: Revoked,
    admissions: Admissions,
    /// Not saved. Absent until the first key is made, and empty until the second.
    h_tables: Option<Vec<FixedBase<G2>>>,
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

    /// The canonical encoding, secrets included and not encrypted. Keep it private, and replace the
    /// stored copy in one atomic write.
    #[must_use]
    pub fn to_secret_bytes(&self) -> Zeroizing<Vec<u8>> {
        encoding::write(Kind::Authority, self).into()
    }

    /// Reads what [`to_secret_bytes`](Self::to_secret_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if these are any other bytes, or the error of the
    /// check that a key or certificate in them fails.
    pub fn from_secret_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Authority, bytes)
    }

    pub(crate) fn issuer(&self) -> Issuer {
        Issuer { params: self.params.id(), authority: self.key() }
    }
}

impl Encode for Authority {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.params).put(&self.signing).put(&self.checkpoints);
        for record in &self.slots {
            out.list(&record.issued).each(&record.holder);
            if out.is_version_2() {
                out.put(&record.latest).put(&record.highest);
            }
        }
        out.put(&self.revoked);
        if out.is_version_2() {
            out.put(&self.admissions);
        }
    }

    fn version(&self) -> Version {
        let has_skipped = |record: &SlotRecord| record.highest != record.issued.len() as u32;
        Version::two_if(
            self.slots.iter().any(has_skipped) || self.admissions != Admissions::default(),
        )
    }
}

impl Decode for Authority {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let params: Params = input.get()?;
        input.require(params.part() == Part::Sender, "part")?;
        let (signing, checkpoints) = input.get()?;
        let record = |_| {
            let issued = input.list(MAX_ISSUED, Reader::get)?;
            let holder: Option<Holder> = (!issued.is_empty()).then(|| input.get()).transpose()?;
            let since = holder.as_ref().map_or(0, |holder| holder.since.get());
            let count = issued.len() as u32;
            let (latest, highest) =
                if input.is_version_2() { input.get()? } else { (count, count) };
            input.require(since.max(count) <= latest && latest <= highest, "Serial")?;
            Ok(SlotRecord { issued, holder, latest, highest })
        };
        let slots = params.capacity().slots().map(record).collect::<Result<_>>()?;
        let revoked = Revoked::read(input, params.capacity())?;
        let admissions = if input.is_version_2() { input.get()? } else { Admissions::default() };
        Ok(Self { params, signing, slots, checkpoints, revoked, admissions, h_tables: None })
    }
}

impl fmt::Debug for Authority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Authority").field("key", &self.key()).finish_non_exhaustive()
    }
}
