//! Files and streams, to one group or to thousands of devices.
//!
//! A parcel depends on its recipients alone. It opens for a reader that holds their shares,
//! whoever else has joined or left, where a [sealed message](crate::Sealed) needs the sender's
//! exact roster. Members keep the keys of those who leave, so a stored parcel goes on opening. It
//! can go to many groups at once, be signed from outside, be [dated](Draft::dated) for forward
//! secrecy, and be of any length.
//!
//! It is a [`Head`], which wraps one content key for each group, and then a body in chunks.
//!
//! | to | write with | read with |
//! |---|---|---|
//! | send bytes to some of a group | [`seal`] | [`Member::open_parcel`](crate::Member::open_parcel) |
//! | sign, date or add groups | [`Draft::seal`] | the same |
//! | stream through `std::io` | `Writer` | [`Member::unwrap_parcel`](crate::Member::unwrap_parcel), then `Reader` |
//! | stream without `std` | [`Draft::stream`], then [`Sealer`] | [`Member::unwrap_parcel`](crate::Member::unwrap_parcel), then [`Opener`] |
//! | pass on one group's part | [`Parcel::cut`], [`Head::cut`] | as before |
//! | help a reader that lacks a key or share | [`Member::repair_parcel`](crate::Member::repair_parcel) | [`Member::unwrap_parcel`](crate::Member::unwrap_parcel) |
//!
//! ```
//! use nicbe::parcel::{Draft, Parcel};
//! use nicbe::{Authority, Capacity, Context, Error, Group, GroupId, Period, Standing, UserId};
//!
//! # #[cfg(not(feature = "std"))] fn main() {}
//! # #[cfg(feature = "std")]
//! fn main() -> nicbe::Result<()> {
//!     let mut rng = nicbe::SystemRng::new()?;
//!     let params = nicbe::globe_setup(Capacity::new(4)?, &mut rng);
//!     let mut authority = Authority::new(&params, &mut rng);
//!     let (pump_pk, pump_sk) = authority.key_regis(UserId::new("pump")?, &mut rng)?;
//!     let (valve_pk, valve_sk) = authority.key_regis(UserId::new("valve")?, &mut rng)?;
//!     let plant = GroupId::new("plant")?;
//!     let keys = [&pump_pk, &valve_pk];
//!     let mut pump = nicbe::key_derive(&params, plant.clone(), &pump_sk, keys, &mut rng)?;
//!     let group = Group::new(&params, authority.key(), plant, keys)?;
//!
//!     // The valve signs a parcel for the pump, and dates it to an hour since 1970.
//!     let context = Context::new("commands");
//!     let hour = Period::new(500_000)?;
//!     let recipients = group.only([&UserId::new("pump")?])?;
//!     let draft = Draft::to(recipients).signed_by(&valve_sk).dated(hour);
//!     let bytes = draft.seal(b"open 30%", context, &mut rng)?.to_bytes();
//!
//!     // Anyone can seal to an open group, so the pump looks at who sent this one.
//!     let parcel = Parcel::from_bytes(&bytes)?;
//!     let contents = pump.open_parcel(&parcel, context)?;
//!     assert_eq!(contents.manifest().sender().standing(), Some(Standing::Member));
//!     assert_eq!(contents.plaintext(), b"open 30%");
//!
//!     // Once the pump has forgotten that hour, its state no longer opens the parcel.
//!     drop(pump_sk);
//!     pump.forget_before(Period::new(500_001)?, &mut rng)?;
//!     assert!(matches!(pump.open_parcel(&parcel, context), Err(Error::Forgotten { .. })));
//!     Ok(())
//! }
//! ```

pub(crate) mod addressees;
pub(crate) mod body;
mod draft;
pub(crate) mod head;
#[cfg(feature = "std")]
mod io;
mod manifest;
pub(crate) mod part;
mod repair;
pub(crate) mod tree;
pub(crate) mod wrap;

use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;

use crate::encoding::{self, Decoded, Kind};
use crate::error::Result;
use crate::group::Recipients;
use crate::message::Context;
use crate::names::GroupTag;
pub(crate) use addressees::Addressees;
#[cfg(test)]
pub(crate) use addressees::Naming;
pub(crate) use body::BodyKeys;
pub use body::{Opener, Sealer};
pub use draft::Draft;
pub(crate) use draft::Started;
pub use head::Head;
pub use manifest::{Contents, Manifest, Recipient};
pub(crate) use part::{GroupPart, Signatory};
pub use repair::Repair;
pub(crate) use repair::RepairSource;
pub(crate) use wrap::{AddressedKey, ContentKey, ParcelBinding, Wrap, WrapTarget};

#[cfg(feature = "std")]
pub use io::{PendingReader, Reader, Writer};

pub use crate::names::RepairRequest;

/// The plaintext in each chunk but the last, which is always shorter: 64 KiB.
pub const CHUNK_LEN: usize = 1 << 16;

/// Encrypts `plaintext` so that these recipients, and nobody else, can
/// [open](crate::Member::open_parcel) it under the same `context`. It is not signed or dated: for
/// that, start from a [`Draft`]. The members of a closed group refuse an unsigned parcel, except
/// through [`unwrap_parcel_from_any_signer`](crate::Member::unwrap_parcel_from_any_signer).
///
/// # Errors
///
/// As [`Draft::seal`].
pub fn seal(
    recipients: &Recipients<'_>,
    plaintext: &[u8],
    context: Context<'_>,
    rng: &mut (impl CryptoRng + ?Sized),
) -> Result<Parcel> {
    Draft::to(recipients.clone()).seal(plaintext, context, rng)
}

/// A whole parcel in memory. Its recipients, its signer and its length are not hidden.
///
/// `docs/parcels.md` has its usual sizes. It also grows with its recipients' serials:
///
/// - If the lowest is 128 or more, it takes up to 4 bytes more.
/// - If they are 3 or more apart, it takes 1 byte more, and a few bits for each recipient: enough
///   to hold a third of the greatest distance.
#[derive(Clone, PartialEq, Eq)]
pub struct Parcel {
    head: Head,
    /// The head's bytes, and then the body.
    bytes: Vec<u8>,
}

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(Parcel);

impl Parcel {
    /// The longest plaintext in memory: 1 GiB. A stream has no limit.
    pub const MAX_PLAINTEXT_LEN: usize = 1 << 30;

    /// The canonical encoding, without a copy. A stream writes the same form.
    #[must_use]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        self.bytes.clone()
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote. Only opening shows that it is unchanged.
    ///
    /// # Errors
    ///
    /// A [decoding error](crate::Error#decoding-errors) if it does not have a parcel's form.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read(Kind::Parcel, bytes, Self::read)
    }

    /// All that comes before the body.
    #[must_use]
    pub fn head(&self) -> &Head {
        &self.head
    }

    /// A copy for one group alone. See [`Head::cut`].
    ///
    /// # Errors
    ///
    /// [`Error::WrongGroup`](crate::Error::WrongGroup) if the parcel has no part for that group.
    pub fn cut(&self, group: GroupTag) -> Result<Self> {
        let head = self.head.cut(group)?;
        Ok(Self { bytes: [head.as_bytes(), self.body()].concat(), head })
    }

    pub(crate) fn read(input: &mut encoding::Reader<'_>) -> Decoded<Self> {
        let head = Head::read(input)?;
        input.expect(body::trailer_len(head.is_signed))?;
        input.rest();
        Ok(Self { head, bytes: input.whole().to_vec() })
    }

    fn body(&self) -> &[u8] {
        &self.bytes[self.head.as_bytes().len()..]
    }
}

impl fmt::Debug for Parcel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Parcel").field("head", &self.head).field("len", &self.bytes.len()).finish()
    }
}
