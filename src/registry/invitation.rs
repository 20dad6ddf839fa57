//! What a device needs in order to make its own key.

use alloc::vec::Vec;

use rand_core::CryptoRng;

use crate::crypto::AuthorityKey;
use crate::device::{self, KeyRequest, PendingKey};
use crate::encoding::{self, Decode, Decoded, Encode, Kind, Reader, Writer};
use crate::error::Result;
use crate::names::{Slot, UserId};
use crate::scheme::{Params, Part};

/// What a device needs in order to make its own key: its name, a slot, the authority's key and the
/// sender's part of the parameters. It comes from [`Registry::invite`](crate::Registry::invite).
///
/// It is public, and admits nobody. It says whom the device will trust, so get it there over a
/// path that you trust. The [module](crate::registry#a-key-made-on-the-device) has an example.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invitation {
    pub(super) params: Params,
    pub(super) authority: AuthorityKey,
    pub(super) slot: Slot,
    pub(super) user: UserId,
}

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(Invitation);

impl Invitation {
    /// Who is invited.
    #[must_use]
    pub fn user(&self) -> &UserId {
        &self.user
    }

    /// The authority that the device will trust.
    #[must_use]
    pub fn authority(&self) -> AuthorityKey {
        self.authority
    }

    /// Makes the key. Send the request to the registry, and keep the pending key until the
    /// device's kit comes to [finish](crate::Kit::finish_key) it.
    ///
    /// # Errors
    ///
    /// As [`device::request_key`].
    pub fn request_key(
        &self,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<(KeyRequest, PendingKey)> {
        device::request_key(&self.params, self.authority, self.slot, self.user.clone(), rng)
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Invitation, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](crate::Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Invitation, bytes)
    }
}

impl Encode for Invitation {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.params).put(&self.authority).put(&self.slot).put(&self.user);
    }
}

impl Decode for Invitation {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let params: Params = input.get()?;
        input.require(params.part() == Part::Sender, "part")?;
        let authority = input.get()?;
        let slot = input.get()?;
        input.require(params.capacity().check(slot).is_ok(), "Slot")?;
        Ok(Self { params, authority, slot, user: input.get()? })
    }
}
