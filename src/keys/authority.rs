//! The authority's state: its signing key, and what it has issued for each slot.

use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;

use super::revoked::Revoked;
use super::{Certificate, Claim, FreshKey, Issuer, UncheckedCertificate};
use crate::curve::traits::*;
use crate::curve::{FixedBase, G2};
use crate::encoding::{Decode, Encode, Reader, Writer, fields, secret_object};
use crate::hash::Hasher;
use crate::scheme::Part;
use crate::signature::{Signature, SigningKey};
use crate::{AuthorityKey, Error, Limit, Params, Result, Serial, Slot, UserId, work};

/// The most certificates for one slot. It keeps the saved state under its size limit.
const MAX_ISSUED: usize = 60_000;

/// The paper's TA. It gives out slots and signs [certificates](Certificate), and may be offline
/// the rest of the time.
///
/// Save it after each call that takes `&mut self`, before you send what the call returned. An
/// authority restored from an older copy issues one serial twice, which vacates the slot.
///
/// ```
#[doc = plant!()]
/// let saved = authority.to_secret_bytes();
/// assert_eq!(Authority::from_secret_bytes(&saved)?.key(), authority.key());
/// # Ok::<(), Error>(())
/// ```
pub struct Authority {
    params: Params,
    signing: SigningKey,
    slots: Vec<Record>,
    /// The number of the last checkpoint.
    pub(crate) checkpoints: u64,
    pub(crate) revoked: Revoked,
    /// Not saved. Absent until the first key is made, and empty until the second.
    h_tables: Option<Vec<FixedBase<G2>>>,
}

#[derive(Default)]
struct Record {
    /// A hash of each claim certified, in order of serial, so that no request can be replayed.
    issued: Vec<[u8; 16]>,
    holder: Option<Holder>,
}

struct Holder {
    user: UserId,
    /// This user's first serial in the slot.
    since: Serial,
    released: bool,
}

fields!(Holder { user, since, released });
secret_object!(Authority);

impl Authority {
    /// A new authority, with every slot free. The sender's part of the parameters is enough.
    pub fn new(params: &Params, rng: &mut (impl CryptoRng + ?Sized)) -> Self {
        Self {
            params: params.sender_part(),
            signing: SigningKey::derive(Hasher::random("authority", rng)),
            slots: params.capacity().slots().map(|_| Record::default()).collect(),
            checkpoints: 0,
            revoked: Revoked::default(),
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

    pub(crate) fn params(&self) -> &Params {
        &self.params
    }

    pub(crate) fn issuer(&self) -> Issuer {
        Issuer { params: self.params.id(), authority: self.key() }
    }

    pub(crate) fn sign(&self, message: Hasher) -> Signature {
        self.signing.sign(message)
    }

    pub(crate) fn check_available(&self, slot: Slot, user: &UserId) -> Result<()> {
        self.params.capacity().check(slot)?;
        let available = self.holder(slot).is_none_or(|holder| holder == user);
        available.then_some(()).ok_or(Error::SlotTaken(slot))
    }

    /// An authority that makes a second key is likely to make many, which repays a table of each h_j.
    pub(crate) fn make_key(
        &mut self,
        slot: Slot,
        user: UserId,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<FreshKey> {
        if let Some(tables) = self.h_tables.as_mut().filter(|tables| tables.is_empty()) {
            let slots: Vec<_> = self.params.capacity().slots().collect();
            let generators = self.params.generators();
            *tables = work::map(&slots, |j| FixedBase::new(&generators.h(*j).to_curve(), 8));
        }
        FreshKey::new(&self.params, self.h_tables.get_or_insert_default(), slot, user, rng)
    }

    /// Certifies `claim` at its slot's next serial. The latest claim may be repeated, since its
    /// reply may have been lost, and gets the same certificate.
    pub(crate) fn issue(&mut self, claim: Claim) -> Result<Certificate> {
        let (slot, issuer) = (claim.slot, self.issuer());
        self.check_available(slot, &claim.user)?;
        let is_held = self.holder(slot).is_some();
        let record = &mut self.slots[slot.index()];
        let hash = Hasher::new("issued claim").field(&claim).short();
        let is_repeat = is_held && record.issued.last() == Some(&hash);
        if !is_repeat && record.issued.contains(&hash) {
            return Err(Error::StaleKey(slot));
        }
        let count = record.issued.len() + usize::from(!is_repeat);
        if count > MAX_ISSUED {
            return Err(Error::Limit(Limit::Certificates));
        }
        let serial = Serial::new(count as u32)?;
        let certificate =
            UncheckedCertificate::sign(&issuer, &self.signing, serial, claim).check(&issuer)?;

        record.issued.resize(count, hash);
        let user = certificate.user().clone();
        let earlier = record.holder.as_ref().filter(|holder| holder.user == user);
        let since = earlier.map_or(serial, |holder| holder.since);
        record.holder = Some(Holder { user, since, released: false });
        Ok(certificate)
    }

    /// The serial that shuts `user` out of `slot` and no later holder with it. `seated` is the
    /// certificate that a group has there now.
    pub(crate) fn last_serial(
        &self,
        slot: Slot,
        user: &UserId,
        seated: Option<&Certificate>,
    ) -> Option<Serial> {
        let record = self.slots.get(slot.index())?;
        let seated = seated.filter(|certificate| certificate.user() == user);
        let issued = record.holder.as_ref().and_then(|holder| {
            if holder.user == *user {
                Serial::new(record.issued.len() as u32).ok()
            } else {
                seated.and(Serial::new(holder.since.get() - 1).ok())
            }
        });
        // The group is ahead of the record only if the authority was restored from an older copy.
        issued.max(seated.map(Certificate::serial))
    }
}

impl Encode for Authority {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.params).put(&self.signing).put(&self.checkpoints);
        for record in &self.slots {
            out.list(&record.issued).each(&record.holder);
        }
        out.put(&self.revoked);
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
            input.require(since <= issued.len() as u32, "Serial")?;
            Ok(Record { issued, holder })
        };
        let slots = params.capacity().slots().map(record).collect::<Result<_>>()?;
        let revoked = Revoked::read(input, params.capacity())?;
        Ok(Self { params, signing, slots, checkpoints, revoked, h_tables: None })
    }
}

impl fmt::Debug for Authority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Authority").field("key", &self.key()).finish_non_exhaustive()
    }
}
