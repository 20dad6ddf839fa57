//! Keys made on the device, so that the authority never sees a secret.
//!
//! The device calls [`request_key`] and sends the request. The authority
//! [certifies](crate::Authority::certify) it and sends back the certificate, with which the device
//! [finishes](PendingKey::finish). The keys are the same types that
//! [`key_regis`](crate::Authority::key_regis) returns.
//!
//! ```
//! use nicbe::device::{self, KeyRequest};
//! use nicbe::{Authority, Capacity, UserId};
//!
//! # #[cfg(not(feature = "std"))] fn main() {}
//! # #[cfg(feature = "std")]
//! fn main() -> nicbe::Result<()> {
//!     let mut rng = nicbe::SystemRng::new()?;
//!     let params = nicbe::globe_setup(Capacity::new(4)?, &mut rng);
//!     let mut authority = Authority::new(&params, &mut rng);
//!
//!     // On the device, which is told its slot and the authority's key.
//!     let (slot, user) = (authority.free_slot()?, UserId::new("gate")?);
//!     let (request, pending) = device::request_key(&params, authority.key(), slot, user, &mut rng)?;
//!
//!     // At the authority, once it is sure who sent the request.
//!     let public_key = authority.certify(&KeyRequest::from_bytes(&request.to_bytes())?, &mut rng)?;
//!
//!     // On the device again.
//!     let (own_copy, secret_key) = pending.finish(public_key.certificate())?;
//!     assert_eq!(own_copy, public_key);
//!     assert_eq!(secret_key.certificate(), public_key.certificate());
//!     Ok(())
//! }
//! ```

use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;
use zeroize::Zeroizing;

use crate::crypto::{AuthorityKey, Signature};
use crate::encoding::{self, Decode, Decoded, Encode, Hasher, Kind, Reader, Writer, fields};
use crate::error::{Error, Result};
use crate::keys::{Certificate, Claim, Issuer, PublicKey, SecretKey, Secrets};
use crate::names::{Capacity, Slot, UserId};
use crate::paper::FreshKey;
use crate::scheme::{Params, Shares, check};

/// Makes a key for `user` in `slot`, and a request that `authority` certify it. The sender's part
/// of the parameters is enough. To rotate, ask for the slot that `user` already holds.
///
/// # Errors
///
/// [`Error::NoSuchSlot`] if the slot is past the capacity.
pub fn request_key(
    params: &Params,
    authority: AuthorityKey,
    slot: Slot,
    user: UserId,
    rng: &mut (impl CryptoRng + ?Sized),
) -> Result<(KeyRequest, PendingKey)> {
    let FreshKey { claim, shares, secrets } = FreshKey::new(params, slot, user, rng)?;
    let issuer = Issuer { params: params.id(), authority };
    let signature = secrets.signing.sign(signed(&issuer, &claim));
    let request = KeyRequest { issuer, claim, signature, capacity: params.capacity(), shares };
    Ok((request.clone(), PendingKey { request, secrets }))
}

fn signed(issuer: &Issuer, claim: &Claim) -> Hasher {
    Hasher::new("key request").field(issuer).field(claim)
}

/// A device's new public key, not yet checked or certified. It holds no secret.
#[derive(Clone, PartialEq, Eq)]
pub struct KeyRequest {
    issuer: Issuer,
    claim: Claim,
    signature: Signature,
    capacity: Capacity,
    shares: Shares,
}

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(KeyRequest);

impl KeyRequest {
    /// Who the sender says it is. Anyone can say anything here.
    #[must_use]
    pub fn user(&self) -> &UserId {
        &self.claim.user
    }

    /// The slot that the key was made for.
    #[must_use]
    pub fn slot(&self) -> Slot {
        self.claim.slot
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::KeyRequest, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::KeyRequest, bytes)
    }

    /// Refuses a request that is meant for someone else, or that its own key did not sign.
    pub(crate) fn check_signature(&self, issuer: &Issuer, capacity: Capacity) -> Result<()> {
        issuer.expect(&self.issuer)?;
        if self.capacity != capacity {
            return Err(Error::ForeignParams);
        }
        if !self.claim.signer.verifies(signed(issuer, &self.claim), &self.signature) {
            return Err(Error::BadSignature(Kind::KeyRequest));
        }
        Ok(())
    }

    /// The claim to certify, if every share is good.
    pub(crate) fn check_shares(
        &self,
        params: &Params,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<&Claim> {
        let shares: Vec<_> = self.shares.iter().collect();
        let seed = Hasher::random("share check", rng);
        check::row(params.generators(), self.claim.slot, self.claim.row, &shares, seed)?;
        Ok(&self.claim)
    }

    pub(crate) fn is_for(&self, certificate: &Certificate) -> bool {
        *certificate.claim() == self.claim
    }

    pub(crate) fn public_key(&self, certificate: Certificate) -> PublicKey {
        PublicKey::new(certificate, self.capacity, self.shares.clone())
    }
}

impl Encode for KeyRequest {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.issuer).put(&self.claim).put(&self.signature);
        out.put(&self.capacity).put(&self.shares);
    }
}

impl Decode for KeyRequest {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let (issuer, claim): (_, Claim) = input.get()?;
        let (signature, capacity) = input.get()?;
        let shares = Shares::read(input, capacity, claim.slot)?;
        Ok(Self { issuer, claim, signature, capacity, shares })
    }
}

impl fmt::Debug for KeyRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyRequest")
            .field("user", self.user())
            .field("slot", &self.slot())
            .finish_non_exhaustive()
    }
}

/// A device's secret key while it waits for its certificate. It is wiped when dropped.
pub struct PendingKey {
    request: KeyRequest,
    secrets: Secrets,
}

fields!(PendingKey { request, secrets });

impl PendingKey {
    /// The request, to send again if no answer came.
    #[must_use]
    pub fn request(&self) -> &KeyRequest {
        &self.request
    }

    /// The finished keys. This borrows, so that a wrong certificate does not cost the key; drop
    /// the pending key, and delete any stored copy, once it succeeds.
    ///
    /// # Errors
    ///
    /// [`Error::ForeignParams`], [`Error::ForeignAuthority`] or [`Error::KeyMismatch`] unless the
    /// certificate answers this very request.
    pub fn finish(&self, certificate: &Certificate) -> Result<(PublicKey, SecretKey)> {
        self.request.issuer.expect(certificate.issuer())?;
        if !self.request.is_for(certificate) {
            return Err(Error::KeyMismatch);
        }
        let secret_key = SecretKey::new(certificate.clone(), self.secrets.clone())?;
        Ok((self.request.public_key(certificate.clone()), secret_key))
    }

    /// The canonical encoding, secrets included and not encrypted. Keep it private, and replace the
    /// stored copy in one atomic write.
    #[must_use]
    pub fn to_secret_bytes(&self) -> Zeroizing<Vec<u8>> {
        encoding::write(Kind::PendingKey, self).into()
    }

    /// Reads what [`to_secret_bytes`](Self::to_secret_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if these are any other bytes, or the error of the
    /// check that a key or certificate in them fails.
    pub fn from_secret_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::PendingKey, bytes)
    }
}

impl fmt::Debug for PendingKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PendingKey").field("request", &self.request).finish_non_exhaustive()
    }
}
