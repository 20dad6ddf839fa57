//! Sections 1 and 3: field types and the framing of objects.

use std::collections::BTreeSet;
use std::ops::Add;

use ark_ff::{BigInteger, PrimeField, Zero};
use ark_serialize::{CanonicalDeserialize, CanonicalSerialize};
use ed25519_dalek::VerifyingKey;

use crate::primitives::{G1, G2, Result, Scalar, hash, require};

pub type Set = BTreeSet<u16>;

#[derive(Clone, Copy, Default)]
pub struct Row {
    pub a: G1,
    pub b: G1,
}

impl Row {
    pub fn bytes(&self) -> Vec<u8> {
        [point_bytes(self.a), point_bytes(self.b)].concat()
    }
}

impl Add for Row {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { a: self.a + other.a, b: self.b + other.b }
    }
}

pub enum Part {
    Sender,
    Member(u16),
    Whole,
}

/// `ark-bls12-381` compresses in the Zcash form.
pub fn point_bytes(point: impl CanonicalSerialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    point.serialize_compressed(&mut bytes).unwrap();
    bytes
}

pub fn id_bytes(name: &[u8]) -> Vec<u8> {
    [&[name.len() as u8], name].concat()
}

pub fn set_bytes(set: &Set) -> Vec<u8> {
    let len = set.last().map_or(0, |last| last.div_ceil(8));
    let mut bitmap = vec![0; len.into()];
    for s in set {
        bitmap[usize::from(s - 1) / 8] |= 1 << ((s - 1) % 8);
    }
    [vec![len as u8], bitmap].concat()
}

pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    /// The body of an object of a kind that has no checksum.
    pub fn object(bytes: &'a [u8], kind: u8) -> Result<Self> {
        bytes.strip_prefix(&[1, kind]).map(Self).ok_or("version and kind")
    }

    pub fn checksummed(bytes: &'a [u8], kind: u8) -> Result<Self> {
        let (object, checksum) = bytes.split_last_chunk::<16>().ok_or("length")?;
        require(hash("checksum", &[object])[..16] == *checksum, "checksum")?;
        Self::object(object, kind)
    }

    pub fn end(self) -> Result {
        require(self.0.is_empty(), "length")
    }

    pub fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or("length")
    }

    pub fn array<const K: usize>(&mut self) -> Result<[u8; K]> {
        Ok(self.take(K)?.try_into().unwrap())
    }

    /// Takes from the end, for a signature that follows a field of unstated length.
    pub fn last<const K: usize>(&mut self) -> Result<[u8; K]> {
        let (rest, last) = self.0.split_last_chunk().ok_or("length")?;
        self.0 = rest;
        Ok(*last)
    }

    /// What `read` gives, and the bytes that it used.
    pub fn spanned<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, &'a [u8])> {
        let start = self.0;
        let value = read(self)?;
        Ok((value, &start[..start.len() - self.0.len()]))
    }

    pub fn u8(&mut self) -> Result<u8> {
        self.array().map(u8::from_be_bytes)
    }

    /// Also reads a `capacity`, which has the same range.
    pub fn slot(&mut self) -> Result<u16> {
        let slot = u16::from_be_bytes(self.array()?);
        require((1..=1024).contains(&slot), "slot").map(|()| slot)
    }

    pub fn serial(&mut self) -> Result<u32> {
        let serial = u32::from_be_bytes(self.array()?);
        require(serial != 0, "serial").map(|()| serial)
    }

    pub fn id(&mut self) -> Result<&'a [u8]> {
        let len = self.u8()?;
        require((1..=64).contains(&len), "id")?;
        self.take(len.into())
    }

    pub fn set(&mut self) -> Result<Set> {
        let len = self.u8()?;
        let bitmap = self.take(len.into())?;
        require(len <= 128 && bitmap.last() != Some(&0), "set")?;
        let has = |s: &u16| (bitmap[usize::from(s - 1) / 8] >> ((s - 1) % 8)) & 1 == 1;
        Ok((1..=8 * u16::from(len)).filter(has).collect())
    }

    pub fn part(&mut self) -> Result<Part> {
        match u16::from_be_bytes(self.array()?) {
            0 => Ok(Part::Sender),
            j @ 1..=1024 => Ok(Part::Member(j)),
            0xffff => Ok(Part::Whole),
            _ => Err("part"),
        }
    }

    pub fn scalar(&mut self) -> Result<Scalar> {
        let bytes = self.take(32)?;
        let scalar = Scalar::from_be_bytes_mod_order(bytes);
        require(scalar.into_bigint().to_bytes_be() == bytes, "scalar").map(|()| scalar)
    }

    pub fn g1(&mut self) -> Result<G1> {
        self.point(48)
    }

    pub fn g2(&mut self) -> Result<G2> {
        self.point(96)
    }

    fn point<P: CanonicalDeserialize + Zero>(&mut self, len: usize) -> Result<P> {
        P::deserialize_compressed(self.take(len)?).ok().filter(|p| !p.is_zero()).ok_or("point")
    }

    pub fn row(&mut self) -> Result<Row> {
        Ok(Row { a: self.g1()?, b: self.g1()? })
    }

    pub fn edkey(&mut self) -> Result<VerifyingKey> {
        let key = VerifyingKey::from_bytes(&self.array()?).map_err(|_| "edkey")?;
        let point = key.to_edwards();
        let is_canonical = point.compress().as_bytes() == key.as_bytes();
        require(is_canonical && point.is_torsion_free() && !key.is_weak(), "edkey").map(|()| key)
    }
}
