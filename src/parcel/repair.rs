//! The content key, wrapped again for one reader that lacks a key or a share.

use alloc::vec::Vec;
use core::fmt;

use super::addressees::{Addressees, Naming};
use super::part::Attachment;
use super::wrap::{Commitment, ContentKey, Wrap, WrapTarget};
use crate::encoding::{self, Decode, Decoded, Encode, Kind, Reader, Writer};
use crate::error::{Error, Result};
use crate::group::Group;
use crate::keys::{Certificate, Identity};
use crate::map::{SortedMap, map_of};
use crate::names::{
    Capacity, Fingerprint, GroupDigest, Party, Period, RepairRequest, Serial, Slot, Standing,
};

/// One recipient's answer to another's [`RepairRequest`]. It opens one parcel for one of its
/// recipients, who needs nobody's share for it. It is dated as the parcel is.
///
/// It takes 143 bytes, and 96 more if it is dated. It also carries the signer if the reader lacks
/// that, and 6 bytes for each recipient whose exact serial the parcel does not give.
#[derive(Clone, PartialEq, Eq)]
pub struct Repair {
    pub(crate) request: RepairRequest,
    pub(crate) wrap: Wrap,
    /// The recipients' serials that the part does not give.
    pub(crate) outliers: SortedMap<Slot, Serial>,
    pub(crate) signer: Option<Attachment>,
}

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(Repair);

impl Repair {
    /// The request that it answers.
    #[must_use]
    pub fn request(&self) -> RepairRequest {
        self.request
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Repair, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Repair, bytes)
    }
}

impl Encode for Repair {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.request).put(&self.wrap.is_dated()).put(&self.wrap);
        out.varint(self.outliers.len() as u64).each(&self.outliers).each(&self.signer);
    }
}

impl Decode for Repair {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let (request, is_dated): (RepairRequest, _) = input.get()?;
        let wrap = Wrap::read(input, is_dated)?;
        let count = input.size(Capacity::MAX.len(), "count")?;
        let outliers: Vec<(Slot, Serial)> = input.repeat(count, 6)?;
        input.require(outliers.is_sorted_by(|a, b| a.0 < b.0), "order")?;
        let signer = request.needs_signer.then(|| input.get()).transpose()?;
        Ok(Self { request, wrap, outliers: map_of(outliers), signer })
    }
}

impl fmt::Debug for Repair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Repair").field("request", &self.request).finish_non_exhaustive()
    }
}

/// All that a recipient needs to repair one group's part.
pub(crate) struct RepairSource {
    pub(crate) key: ContentKey,
    pub(crate) commitment: Commitment,
    pub(crate) period: Option<Period>,
    pub(crate) group: GroupDigest,
    pub(crate) serials: Vec<(Slot, Serial)>,
    pub(crate) naming: Naming,
    /// The recipients' keys that are known in full, so that a second key with the same serial is
    /// not taken for one of them.
    pub(crate) fingerprints: Vec<Fingerprint>,
    pub(crate) signer: Option<Identity>,
}

impl RepairSource {
    /// Wraps the key again, but only for a recipient that `group` still has. It draws no
    /// randomness.
    pub(crate) fn repair(&self, group: &Group, request: &RepairRequest) -> Result<Repair> {
        let scope = group.scope();
        let slot = request.slot;
        if scope.digest != self.group || request.group != scope.tag() {
            return Err(Error::WrongGroup);
        }
        if request.parcel != self.commitment.tag()
            || (request.needs_signer && self.signer.is_none())
        {
            return Err(Error::WrongRepair);
        }
        let (_, serial) =
            *self.serials.iter().find(|(named, _)| *named == slot).ok_or(Error::NotARecipient)?;
        let reader = match (group.standing_at(Party::Member(slot), serial), group.member(slot)) {
            (Standing::Member, Some(key)) if self.may_be_for(key) => key,
            (Standing::Unknown, _) => return Err(Error::SlotVacant(slot)),
            _ => return Err(Error::StaleKey(slot)),
        };

        let target =
            WrapTarget { scope, keys: &[reader], period: self.period, commitment: self.commitment };
        let signer = self.signer.as_ref().filter(|_| request.needs_signer);
        let signer = signer.map(|signer| match signer {
            Identity::Member(key) => scope.admit(key).map(|()| Attachment::new(scope, signer)),
            Identity::Sender(_) => Ok(Attachment::new(scope, signer)),
        });
        Ok(Repair {
            request: *request,
            wrap: Wrap::new(target, &self.key)?,
            outliers: Addressees::new(&self.serials, [0; 4], self.naming).outliers(&self.serials),
            signer: signer.transpose()?,
        })
    }

    fn may_be_for(&self, key: &Certificate) -> bool {
        self.fingerprints.is_empty() || self.fingerprints.contains(&key.fingerprint())
    }
}
