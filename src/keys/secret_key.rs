//! A user's secret key.

use alloc::borrow::Cow;
use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;
use zeroize::Zeroizing;

use super::certificate::Certificate;
use super::grant::Grant;
use crate::crypto::SigningKey;
use crate::curve::{G2Affine, Secret, wiping_stack};
use crate::encoding::{
    self, Decode, Decoded, Encode, Hasher, Kind, Reader, Version, Writer, fields,
};
use crate::error::{Error, Result};
use crate::names::{GroupDigest, Period};
use crate::scheme::{Derivation, Params, PeriodKeys};

#[derive(Clone)]
pub(crate) struct Secrets {
    pub(crate) reading: ReadingKey,
    pub(crate) signing: SigningKey,
}

fields!(Secrets { reading, signing });

#[derive(Clone)]
pub(crate) enum ReadingKey {
    /// SK_i, the diagonal of the row. It opens every header, dated or not.
    Diagonal(Secret<G2Affine>),
    /// What is left once SK_i has been forgotten.
    Dated(PeriodKeys),
}

impl ReadingKey {
    /// What later period keys are derived from.
    pub(crate) fn tree(&self) -> Cow<'_, PeriodKeys> {
        match self {
            Self::Diagonal(key) => Cow::Owned(wiping_stack(|| PeriodKeys::root(key))),
            Self::Dated(keys) => Cow::Borrowed(keys),
        }
    }

    /// Erases the keys of the periods before `earliest`. A key that also opens later periods stays
    /// until `derived` has the keys that replace it.
    pub(crate) fn erase_before(&mut self, earliest: Period, derived: &mut Derivation) {
        if let Self::Dated(keys) = self {
            keys.erase_nodes_before(earliest);
            derived.apply(keys, earliest);
        } else {
            let mut keys = self.tree().into_owned();
            if derived.apply(&mut keys, earliest) {
                *self = Self::Dated(keys);
            }
        }
    }
}

impl Encode for ReadingKey {
    fn encode(&self, out: &mut Writer<'_>) {
        wiping_stack(|| match self {
            Self::Diagonal(key) if out.is_version_2() => out.put(&false).put(key),
            Self::Diagonal(key) => out.put(key),
            Self::Dated(keys) => out.put(&true).put(keys),
        });
    }

    fn version(&self) -> Version {
        Version::two_if(matches!(self, Self::Dated(_)))
    }
}

impl Decode for ReadingKey {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        if input.is_version_2() && input.get()? {
            return input.get().map(Self::Dated);
        }
        input.get().map(Self::Diagonal)
    }
}

/// The paper's SK_i, with its owner's signing key and certificate. It is wiped when dropped.
///
/// One key may be a member of several groups; whoever steals it reads them all.
#[doc(alias = "SK")]
pub struct SecretKey {
    certificate: Certificate,
    pub(crate) secrets: Secrets,
}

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

    /// The canonical encoding, secrets included and not encrypted. Keep it private, and replace the
    /// stored copy in one atomic write.
    #[must_use]
    pub fn to_secret_bytes(&self) -> Zeroizing<Vec<u8>> {
        encoding::write(Kind::SecretKey, self).into()
    }

    /// Reads what [`to_secret_bytes`](Self::to_secret_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if these are any other bytes, or the error of the
    /// check that a key or certificate in them fails.
    pub fn from_secret_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::SecretKey, bytes)
    }

    /// This key with `grant` attached, to [rotate](crate::Member::rotate) to in a closed group.
    /// Other calls take the grant from the public key.
    ///
    /// # Errors
    ///
    /// As [`PublicKey::with_grant`](crate::PublicKey::with_grant).
    pub fn with_grant(&self, grant: &Grant) -> Result<Self> {
        Ok(Self { certificate: self.certificate.with_grant(grant)?, secrets: self.secrets.clone() })
    }

    /// Makes this copy of the key [forget](crate::Member::forget_before) every period before
    /// `earliest`, for when you keep it beside a member. Then replace any stored copy.
    ///
    /// # Errors
    ///
    /// [`Error::ForeignParams`] unless `params` are any part of the key's own, or
    /// [`Error::LongStep`] if `earliest` is over 400 days after its own earliest period.
    pub fn forget_before(
        &mut self,
        params: &Params,
        earliest: Period,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<()> {
        earliest.check_step_from(self.earliest_period())?;
        self.forget_before_any_step(params, earliest, rng)
    }

    /// [`forget_before`](Self::forget_before), for a long step that you have confirmed.
    ///
    /// # Errors
    ///
    /// [`Error::ForeignParams`] unless `params` are any part of the key's own.
    pub fn forget_before_any_step(
        &mut self,
        params: &Params,
        earliest: Period,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<()> {
        let mut derived = self.derive(params, earliest, &Hasher::random("forget", rng))?;
        self.secrets.reading.erase_before(earliest, &mut derived);
        Ok(())
    }

    /// The earliest period that it opens, if it has forgotten any.
    #[must_use]
    pub fn earliest_period(&self) -> Option<Period> {
        match &self.secrets.reading {
            ReadingKey::Diagonal(_) => None,
            ReadingKey::Dated(keys) => Some(keys.earliest()),
        }
    }

    /// The period keys that it lacks, to start at `earliest`. `fresh` has hashed new randomness.
    pub(crate) fn derive(
        &self,
        params: &Params,
        earliest: Period,
        fresh: &Hasher,
    ) -> Result<Derivation> {
        if params.id() != self.certificate.params_id() {
            return Err(Error::ForeignParams);
        }
        Derivation::whole(&self.secrets.reading.tree(), earliest, params.generators(), fresh)
    }

    /// A copy whose certificate has the grant for `group`, if it or any of the `copies` has it.
    pub(crate) fn granted_for<'a>(
        &self,
        group: GroupDigest,
        copies: impl IntoIterator<Item = &'a Certificate>,
    ) -> Self {
        let is_granted =
            |copy: &&Certificate| **copy == self.certificate && copy.grant_for(group).is_some();
        let certificate = copies.into_iter().find(is_granted).unwrap_or(&self.certificate).clone();
        Self { certificate, secrets: self.secrets.clone() }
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

    fn version(&self) -> Version {
        self.certificate.version().max(self.secrets.reading.version())
    }
}

impl Decode for SecretKey {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        Self::new(input.get()?, input.get()?).map_err(|error| input.refuse(error))
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecretKey").field("certificate", &self.certificate).finish_non_exhaustive()
    }
}
