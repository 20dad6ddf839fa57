//! A user's public key.

use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;

use super::certificate::Certificate;
use super::grant::Grant;
use crate::curve::G2Affine;
use crate::encoding::{self, Decode, Decoded, Encode, Hasher, Kind, Reader, Version, Writer};
use crate::error::{Error, Result};
use crate::names::{Capacity, Slot};
use crate::scheme::{Params, Part, Share, Shares, check};

/// The paper's PK_i: a [`Certificate`], and a share for each other slot.
///
/// Whole, it takes about 96·n bytes. A member needs only the share for its own slot and a sender
/// needs none, so each can be sent a part, which has the same type. Shares are checked by whoever
/// uses them.
#[derive(Clone, PartialEq, Eq)]
#[doc(alias = "PK")]
pub struct PublicKey {
    certificate: Certificate,
    shares: HeldShares,
}

#[derive(Clone, PartialEq, Eq)]
enum HeldShares {
    None,
    One(Slot, Share),
    All(Capacity, Shares),
}

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(PublicKey);

impl PublicKey {
    pub(crate) fn new(certificate: Certificate, capacity: Capacity, shares: Shares) -> Self {
        Self { certificate, shares: HeldShares::All(capacity, shares) }
    }

    /// Whose key it is, and for which slot.
    #[must_use]
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// This key with `grant` attached, in place of any other, so that it can join that closed
    /// group. The grant stays with the key's certificate, in its parts and its bytes.
    ///
    /// # Errors
    ///
    /// [`Error::ForeignGrant`] if the grant is for another key, or [`Error::BadSignature`] unless
    /// the key's authority signed it.
    pub fn with_grant(&self, grant: &Grant) -> Result<Self> {
        Ok(Self { certificate: self.certificate.with_grant(grant)?, shares: self.shares.clone() })
    }

    /// What a [`Group`](crate::Group) needs of this key: its certificate alone.
    #[must_use]
    pub fn sender_part(&self) -> Self {
        self.certificate.clone().into()
    }

    /// What the member in `slot` needs of this key: its certificate and one share.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchSlot`], or [`Error::MissingShare`] if this is already some other part.
    pub fn member_part(&self, slot: Slot) -> Result<Self> {
        if slot == self.certificate.slot() {
            return Ok(self.sender_part());
        }
        if let HeldShares::All(capacity, _) = self.shares {
            capacity.check(slot)?;
        }
        Ok(Self {
            shares: HeldShares::One(slot, self.packed_share(slot)?.clone()),
            ..self.sender_part()
        })
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::PublicKey, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if these are any other bytes.
    /// [`Error::BadSignature`] or [`Error::BadProof`] if its certificate fails a check.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::PublicKey, bytes)
    }

    /// Refuses a key that is only a part.
    pub(crate) fn check_whole(&self, capacity: Capacity) -> Result<()> {
        capacity
            .slots_except(self.certificate.slot())
            .try_for_each(|column| self.packed_share(column).map(drop))
    }

    /// Checks every share of a whole key against its row, and gives each with its column.
    pub(crate) fn check_shares(
        &self,
        params: &Params,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Vec<(Slot, &Share)>> {
        let owner = &self.certificate;
        let columns = params.capacity().slots_except(owner.slot());
        let shares = columns.map(|column| Ok((column, self.packed_share(column)?)));
        let shares: Vec<_> = shares.collect::<Result<_>>()?;
        let seed = Hasher::random("share check", rng);
        check::row(params.generators(), owner.slot(), owner.row(), &shares, seed).map(|()| shares)
    }

    pub(crate) fn packed_share(&self, column: Slot) -> Result<&Share> {
        let share = match &self.shares {
            HeldShares::None => None,
            HeldShares::One(slot, share) => (*slot == column).then_some(share),
            HeldShares::All(_, shares) => shares.get(column),
        };
        share.ok_or(Error::MissingShare { kind: Kind::PublicKey, column })
    }

    /// The share for `column`: a valid point, not yet checked against the row.
    pub(crate) fn share(&self, column: Slot) -> Result<G2Affine> {
        let slot = self.certificate.slot();
        self.packed_share(column)?.get().ok_or(Error::BadShare { slot, column })
    }
}

/// The key's [sender's part](PublicKey::sender_part).
impl From<Certificate> for PublicKey {
    fn from(certificate: Certificate) -> Self {
        Self { certificate, shares: HeldShares::None }
    }
}

impl Encode for PublicKey {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.certificate);
        match &self.shares {
            HeldShares::None => out.put(&Part::Sender),
            HeldShares::One(slot, share) => out.put(&Part::Member(*slot)).put(share),
            HeldShares::All(capacity, shares) => out.put(&Part::Whole).put(capacity).put(shares),
        };
    }

    fn version(&self) -> Version {
        self.certificate.version()
    }
}

impl Decode for PublicKey {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let certificate: Certificate = input.get()?;
        let shares = match input.get()? {
            Part::Sender => HeldShares::None,
            Part::Member(slot) => {
                input.require(slot != certificate.slot(), "part")?;
                HeldShares::One(slot, input.get()?)
            }
            Part::Whole => {
                let capacity = input.get()?;
                HeldShares::All(capacity, Shares::read(input, capacity, certificate.slot())?)
            }
        };
        Ok(Self { certificate, shares })
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PublicKey").field("certificate", &self.certificate).finish_non_exhaustive()
    }
}
