//! A user's public and secret key.

use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;

use super::{Certificate, Claim};
use crate::curve::traits::*;
use crate::curve::{FixedBase, G2, G2Affine, Point, Secret};
use crate::encoding::{Decode, Encode, Reader, Writer, fields, object, secret_object};
use crate::hash::Hasher;
use crate::scheme::{Exponents, Part, Proof, Share, Shares};
use crate::signature::SigningKey;
use crate::{Capacity, Error, Kind, Params, Result, Slot, UserId, work};

/// The paper's PK_i: a [`Certificate`], and a share for each other slot.
///
/// Whole, it takes about 96·n bytes. A member needs only the share for its own slot and a sender
/// needs none, so each can be sent a part, which has the same type. Shares are checked by whoever
/// uses them.
///
/// ```
#[doc = plant!()]
/// let for_pump = meter_pk.member_part(pump.slot())?.to_bytes();
/// pump.key_update(KeyUpdate::Join(&PublicKey::from_bytes(&for_pump)?))?;
/// assert_eq!(pump.group().members().count(), 3);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct PublicKey {
    certificate: Certificate,
    shares: Held,
}

#[derive(Clone, PartialEq, Eq)]
enum Held {
    None,
    One(Slot, Share),
    All(Capacity, Shares),
}

object!(
    PublicKey,
    /// [`Error::BadSignature`] or [`Error::BadProof`] if its certificate fails a check.
);

impl PublicKey {
    pub(crate) fn new(certificate: Certificate, capacity: Capacity, shares: Shares) -> Self {
        Self { certificate, shares: Held::All(capacity, shares) }
    }

    /// Whose key it is, and for which slot.
    #[must_use]
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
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
        if let Held::All(capacity, _) = self.shares {
            capacity.check(slot)?;
        }
        Ok(Self { shares: Held::One(slot, self.packed_share(slot)?.clone()), ..self.sender_part() })
    }

    pub(crate) fn packed_share(&self, column: Slot) -> Result<&Share> {
        let share = match &self.shares {
            Held::None => None,
            Held::One(slot, share) => (*slot == column).then_some(share),
            Held::All(_, shares) => shares.get(column),
        };
        share.ok_or(Error::MissingShare { kind: Kind::PublicKey, column })
    }

    /// The share for `column`: a valid point, not yet checked against the row.
    pub(crate) fn share(&self, column: Slot) -> Result<G2Affine> {
        let slot = self.certificate.slot();
        self.packed_share(column)?.get().copied().ok_or(Error::BadShare { slot, column })
    }
}

/// The key's [sender's part](PublicKey::sender_part).
impl From<Certificate> for PublicKey {
    fn from(certificate: Certificate) -> Self {
        Self { certificate, shares: Held::None }
    }
}

impl Encode for PublicKey {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.certificate);
        match &self.shares {
            Held::None => out.put(&Part::Sender),
            Held::One(slot, share) => out.put(&Part::Member(*slot)).put(share),
            Held::All(capacity, shares) => out.put(&Part::Whole).put(capacity).put(shares),
        };
    }
}

impl Decode for PublicKey {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let certificate: Certificate = input.get()?;
        let shares = match input.get()? {
            Part::Sender => Held::None,
            Part::Member(slot) => {
                input.require(slot != certificate.slot(), "part")?;
                Held::One(slot, input.get()?)
            }
            Part::Whole => {
                let capacity = input.get()?;
                Held::All(capacity, Shares::read(input, capacity, certificate.slot())?)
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

#[derive(Clone)]
pub(crate) struct Secrets {
    /// SK_i, the diagonal of the row.
    pub(crate) diagonal: Secret<G2Affine>,
    pub(crate) signing: SigningKey,
}

fields!(Secrets { diagonal, signing });

/// The paper's SK_i, with its owner's signing key and certificate. It is wiped when dropped.
///
/// One key may be a member of several groups; whoever steals it reads them all.
pub struct SecretKey {
    certificate: Certificate,
    pub(crate) secrets: Secrets,
}

secret_object!(SecretKey);

impl SecretKey {
    pub(crate) fn new(certificate: Certificate, secrets: Secrets) -> Result<Self> {
        let matches = secrets.signing.verifying_key() == certificate.claim().signer;
        matches.then_some(Self { certificate, secrets }).ok_or(Error::KeyMismatch)
    }

    /// Whose key it is, and for which slot.
    #[must_use]
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// Not `Clone`, so that callers cannot scatter copies by accident.
    pub(crate) fn duplicate(&self) -> Self {
        Self { certificate: self.certificate.clone(), secrets: self.secrets.clone() }
    }
}

impl Encode for SecretKey {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.certificate).put(&self.secrets);
    }
}

impl Decode for SecretKey {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        Self::new(input.get()?, input.get()?)
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecretKey").field("certificate", &self.certificate).finish_non_exhaustive()
    }
}

/// A key that is made but not yet certified. The authority and a device make it the same way.
pub(crate) struct FreshKey {
    pub(crate) claim: Claim,
    pub(crate) shares: Shares,
    pub(crate) secrets: Secrets,
}

impl FreshKey {
    /// A = a·g, B = b·g, and K_ij = a·h_j + b·u, of which K_ii is the secret key.
    ///
    /// `h_tables` has a table for each h_j, or is empty.
    pub(crate) fn new(
        params: &Params,
        h_tables: &[FixedBase<G2>],
        slot: Slot,
        user: UserId,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        params.capacity().check(slot)?;
        let generators = params.generators();
        let seed = Hasher::random("key", rng).field(&params.id()).field(&slot).field(&user);
        let signing = SigningKey::derive(seed.clone());
        let exponents = Exponents::derive(seed);

        let b_u = Secret::new(generators.u().to_curve().mul_secret(&exponents.b));
        let share = |j: &Slot| match h_tables.get(j.index()) {
            Some(h) => h.mul_secret(&exponents.a) + *b_u,
            None => generators.h(*j).to_curve().mul_secret(&exponents.a) + *b_u,
        };
        let others: Vec<_> = params.capacity().slots_except(slot).collect();
        let shares = Shares::new(slot, &work::map(&others, share));
        let diagonal = Secret::new(share(&slot).to_affine());

        let (row, signer) = (exponents.row(generators.g()), signing.verifying_key());
        let statement = Claim::statement(params.id(), slot, &user, &signer);
        let proof = Proof::new(statement, &row, &exponents, generators.g());
        let claim = Claim { slot, user, signer, row, proof };
        Ok(Self { claim, shares, secrets: Secrets { diagonal, signing } })
    }
}
