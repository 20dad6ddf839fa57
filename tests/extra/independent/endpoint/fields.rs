//! Packed bits, and the `place` that names a party in 11 of them.

use crate::parcels::fields::SENDERS;
use crate::primitives::Result;
use crate::wire::Reader;

pub const EVERYONE: u64 = 2047;

/// Packs the low bits of each value, highest field first.
pub fn pack<const N: usize>(widths: [u32; N], values: [u64; N]) -> Vec<u8> {
    let fields = widths.into_iter().zip(values);
    let word = fields.fold(0, |word, (width, value)| word << width | value & ((1 << width) - 1));
    word.to_be_bytes()[8 - widths.iter().sum::<u32>() as usize / 8..].to_vec()
}

pub fn place(party: u16) -> u64 {
    party.checked_sub(SENDERS).map_or(party - 1, |slot| 1023 + slot).into()
}

pub fn party_at(place: u64) -> Result<u16> {
    match place {
        0..1024 => Ok(place as u16 + 1),
        1024..1056 => Ok(SENDERS + place as u16 - 1023),
        _ => Err("place"),
    }
}

/// Reads a `to` that may be everyone.
pub fn addressee_at(place: u64) -> Result<Option<u16>> {
    (place != EVERYONE).then(|| party_at(place)).transpose()
}

pub fn first<const K: usize>(bytes: &[u8]) -> [u8; K] {
    *bytes.first_chunk().unwrap()
}

impl Reader<'_> {
    pub fn bits<const N: usize>(&mut self, widths: [u32; N]) -> Result<[u64; N]> {
        let mut left: u32 = widths.iter().sum();
        let bytes = self.take(left as usize / 8)?;
        let word = bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
        Ok(widths.map(|width| {
            left -= width;
            word >> left & ((1 << width) - 1)
        }))
    }

    pub fn u64(&mut self) -> Result<u64> {
        self.array().map(u64::from_be_bytes)
    }

    pub fn address(&mut self) -> Result<u16> {
        Some(self.u16()?).filter(|&address| address < 2048).ok_or("address")
    }

    /// Reads a field that is there only if `flags` has `flag`.
    pub fn flagged<T>(
        &mut self,
        flags: u8,
        flag: u8,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        (flags & flag != 0).then(|| read(self)).transpose()
    }
}

/// The byte whose bit i is `bits[i]`.
pub fn flags(bits: &[bool]) -> u8 {
    bits.iter().rev().fold(0, |flags, &bit| flags << 1 | u8::from(bit))
}
