//! Encrypt: a header that gives the recipients, and only them, a fresh key.
//!
//! ```text
//! Ŷ = Ω + Σ (A_l, B_l)   over the placeholders of the members left out
//! C1 = ρ·g        C2 = ρ·Ŷ1        k = e(ρ·Ŷ2, u)
//! ```
//!
//! A member is left out by adding its slot's placeholder, whose diagonal nobody has.

use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;
use subtle::ConstantTimeEq;

use crate::curve::traits::*;
use crate::curve::{self, GtBytes, Point, Secret};
use crate::encoding::{Reader, fields};
use crate::hash::Hasher;
use crate::names::SlotSet;
use crate::scheme::Row;
use crate::{Error, Kind, Recipients, Result, RosterId};

/// The paper's C_h = (C1, C2): 96 bytes, whatever the size of the group.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Header(pub(crate) Row);

fields!(Header { 0 });

#[cfg(feature = "serde")]
crate::encoding::serde::as_bytes!(Header);

impl Header {
    /// The length of every header.
    pub const LEN: usize = Row::LEN;

    /// The two compressed points, with no version or kind before them.
    #[must_use]
    pub fn to_bytes(&self) -> [u8; Self::LEN] {
        self.0.to_array()
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// [`Error::Damaged`] unless these are exactly two valid points.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let mut input = Reader::new(Kind::Header, bytes);
        let header = input.get()?;
        input.finish().map(|()| header)
    }
}

impl fmt::Debug for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Header({})", hex::encode(self.to_bytes()))
    }
}

/// The key that a [`Header`] carries. It is wiped when dropped, and compares in constant time.
pub struct SessionKey(Secret<[u8; 32]>);

impl SessionKey {
    /// The 32 bytes, for a cipher of your choice.
    #[must_use]
    pub fn expose_secret(&self) -> &[u8; 32] {
        &self.0
    }
}

impl PartialEq for SessionKey {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&*other.0).into()
    }
}

impl Eq for SessionKey {}

impl fmt::Debug for SessionKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SessionKey").finish_non_exhaustive()
    }
}

/// Everything public about one header, to which each key and signature that uses it is bound.
#[derive(Clone)]
pub(crate) struct Session {
    /// The digest of the parameters, authority and group id.
    pub(crate) group: [u8; 32],
    pub(crate) roster: RosterId,
    pub(crate) recipients: SlotSet,
    pub(crate) header: Header,
}

impl Session {
    pub(crate) fn hasher(&self, label: &'static str) -> Hasher {
        let hasher = Hasher::new(label).field(&self.group).field(&self.roster);
        hasher.field(&self.recipients).field(&self.header)
    }

    pub(crate) fn key(&self, k: &GtBytes) -> SessionKey {
        SessionKey(Secret::new(*self.hasher("session key").derive(&**k)))
    }
}

impl Recipients<'_> {
    /// **Encrypt**: a fresh key, and the header from which these recipients can
    /// [`decrypt`](crate::Member::decrypt) it.
    ///
    /// This is the paper's bare key encapsulation, for building a protocol of your own. It
    /// authenticates nothing. To send a message, use [`seal`](Self::seal).
    ///
    /// # Errors
    ///
    /// [`Error::BadPlaceholder`] if the parameters are bad, or [`Error::DegenerateKey`].
    ///
    /// # Example
    ///
    /// ```
    #[doc = plant!()]
    /// let recipients = group.only([&UserId::new("pump")?])?;
    /// let (header, key) = recipients.encrypt(&mut rng)?;
    /// assert_eq!(header.to_bytes().len(), 96);
    /// assert_eq!(pump.decrypt(&recipients.address(), &header)?, key);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn encrypt(&self, rng: &mut (impl CryptoRng + ?Sized)) -> Result<(Header, SessionKey)> {
        let (session, k) = self.encapsulate(Hasher::random("encrypt", rng))?;
        Ok((session.header, session.key(&k)))
    }

    /// A header and its k. `seed` is secret, and has hashed whatever else the key will be used for.
    pub(crate) fn encapsulate(&self, seed: Hasher) -> Result<(Session, GtBytes)> {
        let params = &self.scope.params;
        let left_out = self.roster.occupied.without(&self.chosen);
        let placeholders: Vec<_> =
            left_out.iter().map(|slot| params.placeholder(slot)).collect::<Result<_>>()?;
        let y = Row::sum(placeholders.into_iter().chain([self.roster.omega]));
        if y.has_identity() {
            return Err(Error::DegenerateKey);
        }

        // One ρ for two recipient sets would let a member of just one read both.
        let rho = seed.field(&self.roster_id).field(&self.chosen).scalar();
        let c = [params.generators().g().mul_secret(&rho), y.a.to_curve().mul_secret(&rho)];
        let rho_y2 = Secret::new(y.b.to_curve().mul_secret(&rho).to_affine());
        let k = curve::pairings(&[(*rho_y2, params.generators().u_prepared())]);

        let session = Session {
            group: self.scope.digest,
            roster: self.roster_id,
            recipients: self.chosen,
            header: Header(Row::normalize(c)),
        };
        Ok((session, k.ok_or(Error::UnreadablePairing)?))
    }
}
