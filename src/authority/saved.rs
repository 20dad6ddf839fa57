//! The authority's state as one blob.

use alloc::vec::Vec;

use rand_core::CryptoRng;
use zeroize::Zeroizing;

use super::admissions::Admissions;
use super::revoked::Revoked;
use super::{Authority, Holder, MAX_ISSUED, SlotRecord};
use crate::crypto::StorageKey;
use crate::encoding::{self, Decode, Decoded, Encode, Kind, Reader, Version, Writer};
use crate::error::Result;
use crate::scheme::{Params, Part};

impl Authority {
    /// The state, encrypted and authenticated under `key`. Replace the stored copy in one atomic
    /// write.
    ///
    /// # Errors
    ///
    /// [`Error::TooLong`](crate::Error::TooLong) if it would pass 2 GiB.
    pub fn to_encrypted_bytes(
        &self,
        key: &StorageKey,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Vec<u8>> {
        Ok(key.encrypt(Kind::Authority, self, rng)?.0)
    }

    /// Reads what [`to_encrypted_bytes`](Self::to_encrypted_bytes) wrote.
    ///
    /// # Errors
    ///
    /// [`Error::WrongStorageKey`](crate::Error::WrongStorageKey), or a
    /// [decoding error](crate::Error#decoding-errors) if any byte is changed.
    pub fn from_encrypted_bytes(bytes: &[u8], key: &StorageKey) -> Result<Self> {
        key.decrypt_whole(Kind::Authority, bytes)
    }

    /// The canonical encoding, secrets included and not encrypted. Whoever has it can admit
    /// anyone, so prefer [`to_encrypted_bytes`](Self::to_encrypted_bytes).
    #[must_use]
    pub fn to_secret_bytes(&self) -> Zeroizing<Vec<u8>> {
        encoding::write(Kind::Authority, self).into()
    }

    /// Reads what [`to_secret_bytes`](Self::to_secret_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](crate::Error#decoding-errors) if these are any other bytes, or the error
    /// of the check that a key or certificate in them fails.
    pub fn from_secret_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Authority, bytes)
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
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let params: Params = input.get()?;
        input.require(params.part() == Part::Sender, "part")?;
        let signing = input.get()?;
        let checkpoints = input.get()?;
        let slots = input.each(params.capacity().slots(), |input, _| {
            let issued = input.list(MAX_ISSUED, Reader::get)?;
            let holder: Option<Holder> = (!issued.is_empty()).then(|| input.get()).transpose()?;
            let since = holder.as_ref().map_or(0, |holder| holder.since.get());
            let count = issued.len() as u32;
            let latest = if input.is_version_2() { input.get()? } else { count };
            let highest = if input.is_version_2() { input.get()? } else { count };
            input.require(since.max(count) <= latest && latest <= highest, "Serial")?;
            Ok(SlotRecord { issued, holder, latest, highest })
        })?;
        let revoked = Revoked::read(input, params.capacity())?;
        let admissions = if input.is_version_2() { input.get()? } else { Admissions::default() };
        Ok(Self {
            params,
            signing,
            slots,
            checkpoints,
            revoked,
            admissions,
            has_made_key: false,
            h_tables: None,
        })
    }
}
