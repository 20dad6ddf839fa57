//! The content key, wrapped under a header that depends on its recipients alone.
//!
//! ```text
//! Ŷ = Σ the recipients' rows + Σ the placeholders of every other slot
//! d̂ = SK_i + Σ K_li   over the same rows, l ≠ i
//! ```
//!
//! This is the paper's Encrypt to everyone, in the group whose only members are the recipients.
//!
//! ρ is hashed from the content key and the wrap's target alone, so a reader that has the key can
//! make the header again. That is the Fujisaki-Okamoto transform, on which `docs/proof.md` rests.

use subtle::{Choice, ConstantTimeEq};

use super::addressees;
use super::tree::TreeHash;
use crate::crypto::VerifyingKey;
use crate::curve::{self, G1Affine, G2Affine, GtBytes, Scalar, Secret};
use crate::encoding::hash;
use crate::encoding::{Decoded, Encode, Hasher, Kind, Packed, Reader, Writer, fields};
use crate::error::{Flaw, Result};
use crate::keys::Certificate;
use crate::message::Context;
use crate::names::{Fingerprint, Period, Slot, SlotSet};
use crate::paper::{self, Header};
use crate::roster::Scope;
use crate::scheme::{self, PackedRow, Row};

/// The one key behind a parcel's body, whichever part a reader gets it from.
#[derive(Clone)]
pub(crate) struct ContentKey(pub(crate) Secret<[u8; 32]>);

/// The sender picks the content key freely, so this must resist collisions, and takes 32 bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Commitment(pub(crate) [u8; 32]);

fields!(Commitment { 0 });

impl Commitment {
    pub(crate) fn tag(&self) -> [u8; 4] {
        hash::prefix(&self.0)
    }
}

/// What a parcel's commitment, body key and signatures are bound to.
#[derive(Clone)]
pub(crate) struct ParcelBinding {
    pub(crate) kind: Kind,
    pub(crate) signer: Option<VerifyingKey>,
    digest: [u8; 32],
}

impl ParcelBinding {
    pub(crate) fn new(
        kind: Kind,
        root: TreeHash,
        context: Context<'_>,
        signer: Option<VerifyingKey>,
        period: Option<Period>,
    ) -> Self {
        let hasher = Hasher::new("parcel binding").field(&kind.code()).field(&root).field(&context);
        Self { kind, signer, digest: hasher.field(&signer).field(&period).digest() }
    }

    pub(crate) fn hasher(&self, label: &'static str) -> Hasher {
        Hasher::new(label).field(&self.digest)
    }

    pub(crate) fn derive(&self, label: &'static str, key: &ContentKey) -> Secret<[u8; 32]> {
        Secret::new(*self.hasher(label).derive(&*key.0))
    }

    /// The root of a channel's key.
    pub(crate) fn export(&self, key: &ContentKey) -> Secret<[u8; 32]> {
        self.derive("parcel export", key)
    }

    pub(crate) fn commit(&self, key: &ContentKey) -> Commitment {
        Commitment(*self.derive("parcel commitment", key))
    }

    /// One branch and one error serve both tests. If a refusal showed that only the header was
    /// wrong, it would confirm a guess at the k of a header that the sender could not have made.
    pub(crate) fn check(
        &self,
        key: &ContentKey,
        commitment: &Commitment,
        is_header_accepted: Choice,
    ) -> Result<()> {
        if !bool::from(self.commit(key).0.ct_eq(&commitment.0) & is_header_accepted) {
            return Err(self.kind.damaged(Flaw::Commitment));
        }
        Ok(())
    }
}

/// What a reader needs of a recipient's key, beside its share.
pub(crate) trait AddressedKey: Copy {
    fn slot(&self) -> Slot;

    fn fingerprint(&self) -> Fingerprint;

    /// The first half of its row.
    fn a(&self) -> Result<G1Affine>;
}

impl AddressedKey for &Certificate {
    fn slot(&self) -> Slot {
        Certificate::slot(self)
    }

    fn fingerprint(&self) -> Fingerprint {
        Certificate::fingerprint(self)
    }

    fn a(&self) -> Result<G1Affine> {
        Ok(self.row().a)
    }
}

/// What one wrap is for. Its ρ and its pad are bound to all of it.
#[derive(Clone, Copy)]
pub(crate) struct WrapTarget<'a, K = &'a Certificate> {
    pub(crate) scope: &'a Scope,
    /// In order of slot.
    pub(crate) keys: &'a [K],
    pub(crate) period: Option<Period>,
    pub(crate) commitment: Commitment,
}

impl<K: AddressedKey> WrapTarget<'_, K> {
    fn bind(&self, hasher: Hasher) -> Hasher {
        let keys = addressees::keys_digest(self.keys.iter().copied());
        hasher.field(&self.scope.digest).field(&keys).field(&self.period).field(&self.commitment)
    }

    /// One ρ for two sets of keys, or for two periods, could let a reader of one read the other.
    pub(crate) fn rho(&self, key: &ContentKey) -> Secret<Scalar> {
        self.bind(Hasher::new("parcel rho")).field(&key.0).scalar()
    }

    /// Whether these are the very points that wrap `key`. Its time does not depend on `key`.
    pub(crate) fn has_header(
        &self,
        key: &ContentKey,
        header: &Header,
        c3: Option<G2Affine>,
    ) -> Result<Choice> {
        let generators = self.scope.params.generators();
        let rho = self.rho(key);
        let mut y1 = self.scope.params.sum_a(&self.other_slots())?;
        for key in self.keys {
            y1 += key.a()?;
        }
        let is_date = match (self.period, c3) {
            (Some(period), Some(c3)) => {
                let base = scheme::period::period_point(generators, period.get());
                paper::strict::is_date(&base, &rho, c3)
            }
            (period, c3) => Choice::from(u8::from(period.is_none() && c3.is_none())),
        };
        Ok(paper::strict::is_header(curve::g_multiples(), &y1, &rho, [header.0.a, header.0.b])
            & is_date)
    }

    /// The slots that have no recipient. Each needs its placeholder in Ŷ: if one had no term, public
    /// shares alone would give k.
    pub(crate) fn other_slots(&self) -> SlotSet {
        let all: SlotSet = self.scope.params.capacity().slots().collect();
        all.without(&self.keys.iter().map(K::slot).collect())
    }
}

/// A header, and the content key under the pad that its k gives.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Wrap {
    header: PackedRow,
    /// C3, in a dated parcel.
    date: Option<Packed<G2Affine>>,
    padded_key: [u8; 32],
}

impl Wrap {
    /// The one wrap of `key` for `target` that a strict reader takes.
    pub(crate) fn new(target: WrapTarget<'_>, key: &ContentKey) -> Result<Self> {
        let generators = target.scope.params.generators();
        let rho = target.rho(key);
        let placeholders = target.scope.params.sum_rows(&target.other_slots())?;
        let y = Row::sum_from(placeholders, target.keys.iter().map(|key| key.row()));
        let (header, k) = paper::encrypt::encapsulate(generators, y, &rho)?;
        let date = target
            .period
            .map(|period| Packed::new(&scheme::period::date_header(generators, period, &rho)));
        let wrap = Self { header: PackedRow::new(&header.0), date, padded_key: [0; 32] };
        Ok(Self { padded_key: *wrap.apply_pad(target, &k, &key.0), ..wrap })
    }

    /// The header and any C3, decoded strictly.
    pub(crate) fn points(&self, kind: Kind) -> Result<(Header, Option<G2Affine>)> {
        let invalid = || kind.damaged(Flaw::Point);
        let date = self.date.as_ref().map(|c3| c3.get_once().ok_or_else(invalid)).transpose()?;
        Ok((Header(self.header.get_once().ok_or_else(invalid)?), date))
    }

    /// [`points`](Self::points) without the subgroup checks, for a reader that goes on to require
    /// [`has_header`](WrapTarget::has_header). Only points of the subgroups pass that.
    pub(crate) fn points_on_curve(&self, kind: Kind) -> Result<(Header, Option<G2Affine>)> {
        let invalid = || kind.damaged(Flaw::Point);
        let date =
            self.date.as_ref().map(|c3| c3.get_on_curve().ok_or_else(invalid)).transpose()?;
        Ok((Header(self.header.get_on_curve().ok_or_else(invalid)?), date))
    }

    /// The content key, if `k` is right. Only the commitment shows whether it is.
    pub(crate) fn unwrap_key(
        &self,
        target: WrapTarget<'_, impl AddressedKey>,
        k: &GtBytes,
    ) -> ContentKey {
        ContentKey(self.apply_pad(target, k, &self.padded_key))
    }

    fn apply_pad(
        &self,
        target: WrapTarget<'_, impl AddressedKey>,
        k: &GtBytes,
        key: &[u8; 32],
    ) -> Secret<[u8; 32]> {
        let pad = target
            .bind(Hasher::new("parcel wrap"))
            .field(&self.header)
            .field(&self.date)
            .derive::<32>(&**k);
        Secret::new(core::array::from_fn(|index| pad[index] ^ key[index]))
    }

    pub(super) fn is_dated(&self) -> bool {
        self.date.is_some()
    }

    pub(crate) fn read(input: &mut Reader<'_>, is_dated: bool) -> Decoded<Self> {
        Ok(Self {
            header: input.get()?,
            date: is_dated.then(|| input.get()).transpose()?,
            padded_key: input.get()?,
        })
    }
}

impl Encode for Wrap {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.header).each(&self.date).put(&self.padded_key);
    }
}
