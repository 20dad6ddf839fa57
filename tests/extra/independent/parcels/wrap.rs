//! Parcels: wraps.

use ark_ff::{PrimeField, Zero};

use super::device::Device;
use super::fields::{opt_bytes, period_bytes};
use super::periods::{Own, period_point};
use super::view::View;
use crate::keys::Cert;
use crate::primitives::{Digest, G2, Gt, Result, Scalar, e, g, gt_bytes, hash, kdf, require};
use crate::wire::{Reader, Row, point_bytes};

pub fn wrap_len(is_dated: bool) -> usize {
    48 + 48 + 32 + if is_dated { 96 } else { 0 }
}

/// `keys` ascend by slot.
pub fn keys_digest(keys: &[&Cert]) -> Digest {
    hash("parcel keys", &Vec::from_iter(keys.iter().map(|key| &key.fingerprint[..])))
}

/// All that a wrap is made for.
pub struct Wrapping<'a> {
    pub view: &'a View,
    /// W.
    pub keys: &'a [&'a Cert],
    pub period: Option<u32>,
    pub commitment: Digest,
}

/// The content key, and the values on the way to it.
pub struct Unwrapped {
    pub dk: G2,
    pub k: Gt,
    pub pad: [u8; 32],
    pub content_key: [u8; 32],
}

impl Wrapping<'_> {
    fn key(&self, slot: u16) -> Option<&Cert> {
        self.keys.iter().copied().find(|key| key.slot == slot)
    }

    fn pad(&self, k: Gt, points: &[u8]) -> [u8; 32] {
        let (header, c3) = points.split_at(96);
        let period = opt_bytes(self.period.map(period_bytes));
        let c3 = opt_bytes(self.period.map(|_| c3));
        let group = self.view.name.digest;
        let keys = keys_digest(self.keys);
        let info = hash("parcel wrap", &[&group, &keys, &period, &self.commitment, header, &c3]);
        kdf(&gt_bytes(k), info)
    }

    pub fn rho(&self, content_key: [u8; 32]) -> Scalar {
        let group = self.view.name.digest;
        let keys = keys_digest(self.keys);
        let period = opt_bytes(self.period.map(period_bytes));
        let digest = hash("parcel rho", &[&group, &keys, &period, &self.commitment, &content_key]);
        Scalar::from_be_bytes_mod_order(&kdf::<64>(&[], digest))
    }

    fn y(&self) -> Row {
        let rows = self.view.params.rows.iter();
        let rows = rows.map(|(&l, &row)| self.key(l).map_or(row, |key| key.row));
        rows.fold(Row::default(), |sum, row| sum + row)
    }

    /// C1, C2 and any C3, each with its own ρ. In an honest wrap all three are equal.
    pub fn points(&self, rho: [Scalar; 3]) -> Vec<u8> {
        let c3 = self.period.map(|t| point_bytes(period_point(&self.view.params, t) * rho[2]));
        [point_bytes(g() * rho[0]), point_bytes(self.y().a * rho[1]), c3.unwrap_or_default()]
            .concat()
    }

    pub fn make(&self, content_key: [u8; 32]) -> Result<Vec<u8>> {
        let y = self.y();
        let rho = self.rho(content_key);
        require(!y.a.is_zero() && !y.b.is_zero(), "identity")?;
        let mut wrap = self.points([rho; 3]);
        wrap.extend(xor(content_key, self.pad(e(y.b * rho, self.view.params.u), &wrap)));
        Ok(wrap)
    }

    pub fn open(&self, device: &Device, own: &Own, wrap: &[u8]) -> Result<Unwrapped> {
        let params = &self.view.params;
        let i = device.i;
        let shares = (1..=params.n).filter(|&l| l != i).map(|l| match self.key(l) {
            Some(key) => device.shares.get(&key.fingerprint).copied().ok_or("missing"),
            None => Ok(params.shares[&(l, i)]),
        });
        let dk = shares.sum::<Result<G2>>()?;

        let mut reader = Reader(wrap);
        let ((c1, c2, c3), points) =
            reader.spanned(|r| Ok((r.g1()?, r.g1()?, self.period.map(|_| r.g2()).transpose()?)))?;
        let (a0, a1) = own.key_for(self.period)?;
        let k = e(c1, a0 + dk) * e(-c2, params.h[&i]) * e(-a1, c3.unwrap_or_default());
        let pad = self.pad(k, points);
        Ok(Unwrapped { dk, k, pad, content_key: xor(reader.array()?, pad) })
    }
}

fn xor(a: [u8; 32], b: [u8; 32]) -> [u8; 32] {
    std::array::from_fn(|index| a[index] ^ b[index])
}
