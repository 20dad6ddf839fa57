//! Keys made on the device, so that the authority never sees a secret.
//!
//! The device calls [`request_key`] and sends the request. The authority
//! [certifies](Authority::certify) it and sends back the certificate, with which the device
//! [finishes](PendingKey::finish). The keys are the same types that
//! [`key_regis`](Authority::key_regis) returns.
//!
//! ```
#![doc = plant!()]
//! let (slot, user) = (authority.free_slot()?, UserId::new("gate")?);
//! let (request, pending) = device::request_key(&params, authority.key(), slot, user, &mut rng)?;
//!
//! let public_key = authority.certify(&request, &mut rng)?;
//!
//! let (own_copy, secret_key) = pending.finish(public_key.certificate())?;
//! assert_eq!(own_copy, public_key);
//! let gate = Member::join(&params, &group, &secret_key, [&pump_pk, &valve_pk], &mut rng)?;
//! # Ok::<(), Error>(())
//! ```

use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;

use crate::encoding::{Decode, Encode, Reader, Writer, fields, object, secret_object};
use crate::hash::Hasher;
use crate::keys::{Claim, FreshKey, Issuer, Secrets};
use crate::scheme::{Shares, check};
use crate::signature::Signature;
use crate::{
    Authority, AuthorityKey, Capacity, Certificate, Error, Kind, Params, PublicKey, Result,
    SecretKey, Slot, UserId,
};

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
    let FreshKey { claim, shares, secrets } = FreshKey::new(params, &[], slot, user, rng)?;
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

object!(KeyRequest);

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

    fn public_key(&self, certificate: Certificate) -> PublicKey {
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
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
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
secret_object!(PendingKey);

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
        if *certificate.claim() != self.request.claim {
            return Err(Error::KeyMismatch);
        }
        let secret_key = SecretKey::new(certificate.clone(), self.secrets.clone())?;
        Ok((self.request.public_key(certificate.clone()), secret_key))
    }
}

impl fmt::Debug for PendingKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PendingKey").field("request", &self.request).finish_non_exhaustive()
    }
}

impl Authority {
    /// Checks a [device's](crate::device) signature, proof of knowledge and every share, and
    /// certifies its key.
    ///
    /// **First make sure, by your own means, that the request came from its
    /// [user](KeyRequest::user).** If that user holds the slot, this key will supersede theirs.
    ///
    /// The slot's latest request may be repeated, and gets the same certificate.
    ///
    /// # Errors
    ///
    /// - [`Error::ForeignParams`] or [`Error::ForeignAuthority`]: it was meant for someone else.
    /// - [`Error::BadSignature`], [`Error::BadProof`] or [`Error::BadShare`]: it fails a check.
    /// - [`Error::SlotTaken`]: another user holds the slot.
    /// - [`Error::StaleKey`]: it is a replay of a request for a key that has been superseded.
    pub fn certify(
        &mut self,
        request: &KeyRequest,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<PublicKey> {
        let KeyRequest { issuer, claim, signature, capacity, shares } = request;
        self.issuer().expect(issuer)?;
        if *capacity != self.params().capacity() {
            return Err(Error::ForeignParams);
        }
        if !claim.signer.verifies(signed(issuer, claim), signature) {
            return Err(Error::BadSignature(Kind::KeyRequest));
        }
        self.check_available(claim.slot, &claim.user)?;
        let seed = Hasher::random("share check", rng).field(request);
        let shares: Vec<_> = shares.iter().collect();
        check::row(self.params().generators(), claim.slot, claim.row, &shares, seed)?;
        // `issue` checks the proof, as does everything that yields a `Certificate`.
        Ok(request.public_key(self.issue(claim.clone())?))
    }
}
