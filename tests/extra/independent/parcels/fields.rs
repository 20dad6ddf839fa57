//! The field types and framing that version 2 adds to [`Reader`].

use crate::primitives::{Result, hash, require};
use crate::wire::Reader;

/// A `party` is a member's slot, or this plus a sender slot.
pub const SENDERS: u16 = 0x0800;

pub fn varint_bytes(value: usize) -> Vec<u8> {
    match value {
        0..0x80 => vec![value as u8],
        _ => [vec![value as u8 | 0x80], varint_bytes(value >> 7)].concat(),
    }
}

pub fn opt_bytes(value: Option<impl AsRef<[u8]>>) -> Vec<u8> {
    value.map_or(vec![0], |value| [&[1], value.as_ref()].concat())
}

pub fn period_bytes(period: u32) -> Vec<u8> {
    period.to_be_bytes()[1..].to_vec()
}

/// `slot ‖ serial`, or `party ‖ serial`.
pub fn name_bytes(party: u16, serial: u32) -> Vec<u8> {
    [&party.to_be_bytes()[..], &serial.to_be_bytes()].concat()
}

pub fn require_ascending<T: PartialOrd>(values: impl IntoIterator<Item = T>) -> Result {
    require(values.into_iter().is_sorted_by(|a, b| a < b), "order")
}

impl<'a> Reader<'a> {
    /// The body of a kind that is always in version 2.
    pub fn version_2(bytes: &'a [u8], kind: u8) -> Result<Self> {
        bytes.strip_prefix(&[2, kind]).map(Self).ok_or("version and kind")
    }

    /// The body of a kind that has both versions, and whether it is in version 2.
    pub fn either(bytes: &'a [u8], kind: u8) -> Result<(Self, bool)> {
        let version_1 = Self::object(bytes, kind).map(|reader| (reader, false));
        version_1.or_else(|_| Ok((Self::version_2(bytes, kind)?, true)))
    }

    pub fn either_checksummed(bytes: &'a [u8], kind: u8) -> Result<(Self, bool)> {
        let (object, checksum) = bytes.split_last_chunk::<16>().ok_or("length")?;
        require(hash("checksum", &[object])[..16] == *checksum, "checksum")?;
        Self::either(object, kind)
    }

    /// The body of a `Group` or `Member`, and its version.
    pub fn up_to_version_4(bytes: &'a [u8], kind: u8) -> Result<(Self, u8)> {
        let (object, checksum) = bytes.split_last_chunk::<16>().ok_or("length")?;
        require(hash("checksum", &[object])[..16] == *checksum, "checksum")?;
        match object {
            [version @ (1 | 2 | 4), found, body @ ..] if *found == kind => {
                Ok((Self(body), *version))
            }
            _ => Err("version and kind"),
        }
    }

    pub fn u16(&mut self) -> Result<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Result<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn flag(&mut self) -> Result<bool> {
        let byte = self.u8()?;
        require(byte <= 1, "flag").map(|()| byte == 1)
    }

    pub fn opt<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        self.flag()?.then(|| read(self)).transpose()
    }

    pub fn list<T>(
        &mut self,
        limit: usize,
        mut read: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let count = self.u32()? as usize;
        require(count <= limit, "count")?;
        (0..count).map(|_| read(self)).collect()
    }

    pub fn varint(&mut self) -> Result<usize> {
        let mut value = 0;
        for index in 0..5 {
            let byte = self.u8()?;
            value |= usize::from(byte & 0x7f) << (7 * index);
            if byte < 0x80 {
                return require(byte != 0 || index == 0, "varint").map(|()| value);
            }
        }
        Err("varint")
    }

    pub fn period(&mut self) -> Result<u32> {
        let [a, b, c] = self.array()?;
        let period = u32::from_be_bytes([0, a, b, c]);
        require(period < 1 << 20, "period").map(|()| period)
    }

    pub fn party(&mut self) -> Result<u16> {
        let party = self.u16()?;
        require(matches!(party, 1..=1024 | 0x0801..=0x0820), "party").map(|()| party)
    }

    pub fn attachment(&mut self) -> Result<Vec<u8>> {
        let len = self.varint()?;
        require(len <= 512, "attachment")?;
        Ok(self.take(len)?.to_vec())
    }
}
