//! Packets: the head, the extension, and the tag that also gives the nonce.

use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher};
use ed25519_dalek::SigningKey;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::channel::Channel;
use super::fields::{first, flags, pack, party_at, place};
use crate::parcels::fields::varint_bytes;
use crate::primitives::{Digest, Result, hash, require, sign, verify};
use crate::wire::Reader;

const HEAD: [u32; 8] = [2, 1, 1, 11, 11, 3, 5, 14];
/// The head has an id modulo this.
pub const IDS: u64 = 1 << 14;

/// The least offset that no varint holds.
pub const LONG_OFFSET: u64 = 1 << 35;

pub type Receipt = [u8; 8];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Segment {
    pub name: Receipt,
    pub index: u16,
    pub count: u16,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Deadline {
    /// In milliseconds.
    pub sent: u64,
    /// In seconds.
    pub lifetime: usize,
}

impl Deadline {
    pub fn admits(&self, now: u64) -> bool {
        let lifetime = 1000 * self.lifetime as u64;
        now <= self.sent.saturating_add(lifetime) && self.sent <= now + lifetime + 60_000
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Extension {
    pub id: Option<u64>,
    pub segment: Option<Segment>,
    pub deadline: Option<Deadline>,
    pub salt: Option<[u8; 4]>,
    pub is_piece: bool,
    pub is_notice: bool,
    /// How far the first id of its series is below its own.
    pub series: Option<u64>,
    /// The same for the oldest id that its sender awaits.
    pub awaited: Option<u64>,
}

impl Extension {
    /// Nothing, if it has no flag.
    fn bytes(&self) -> Vec<u8> {
        let Self { id, segment, deadline, salt, is_piece, is_notice, series, awaited } = *self;
        let has = [
            id.is_some(),
            segment.is_some(),
            deadline.is_some(),
            salt.is_some(),
            is_piece,
            is_notice,
            series.is_some(),
            awaited.is_some(),
        ];
        let mut bytes = Vec::from_iter(Some(flags(&has)).filter(|&flags| flags != 0));
        bytes.extend(awaited.map(|_| 1));
        bytes.extend(id.into_iter().flat_map(u64::to_be_bytes));
        if let Some(Segment { name, index, count }) = segment {
            bytes.extend([&name[..], &index.to_be_bytes(), &count.to_be_bytes()].concat());
        }
        if let Some(Deadline { sent, lifetime }) = deadline {
            bytes.extend(sent.to_be_bytes().into_iter().chain(varint_bytes(lifetime)));
        }
        bytes.extend(salt.into_iter().flatten());
        bytes.extend(series.into_iter().chain(awaited).flat_map(|offset| match offset {
            1..LONG_OFFSET => varint_bytes(offset as usize),
            _ => [&[0][..], &offset.to_be_bytes()].concat(),
        }));
        bytes
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let flags = reader.u8()?;
        require(flags != 0 && flags & 0x30 != 0x30, "flag")?;
        require(flags < 0x80 || reader.u8()? == 1, "flag")?;
        Ok(Self {
            id: reader.flagged(flags, 1, Reader::u64)?,
            segment: reader.flagged(flags, 2, |reader| {
                let name = reader.array()?;
                let index = reader.u16()?;
                let count = reader.u16()?;
                require((2..=1024).contains(&count) && index < count, "count")?;
                Ok(Segment { name, index, count })
            })?,
            deadline: reader.flagged(flags, 4, |reader| {
                let sent = reader.u64()?;
                let lifetime = reader.varint()?;
                require(lifetime < 1 << 32, "lifetime").map(|()| Deadline { sent, lifetime })
            })?,
            salt: reader.flagged(flags, 8, Reader::array)?,
            is_piece: flags & 0x10 != 0,
            is_notice: flags & 0x20 != 0,
            series: reader.flagged(flags, 0x40, |reader| offset(reader, "series"))?,
            awaited: reader.flagged(flags, 0x80, |reader| offset(reader, "awaited"))?,
        })
    }
}

fn offset(reader: &mut Reader, name: &'static str) -> Result<u64> {
    match reader.varint()? {
        0 => Some(reader.u64()?).filter(|&long| long >= LONG_OFFSET).ok_or(name),
        short => Ok(short as u64),
    }
}

/// A packet in the clear, with its whole id and period.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Packet {
    pub id: u64,
    pub period: u32,
    pub is_to_be_confirmed: bool,
    pub extension: Extension,
    pub plaintext: Vec<u8>,
}

impl Packet {
    /// The first id of its series, if it replaces a message.
    pub fn series(&self) -> Option<u64> {
        self.extension.series.map(|offset| self.id.saturating_sub(offset))
    }

    /// `head ‖ extension`.
    pub fn prefix(&self, group: &Digest, channel: &Channel) -> Vec<u8> {
        let extension = self.extension.bytes();
        let [confirm, extended] = [self.is_to_be_confirmed, !extension.is_empty()].map(u64::from);
        let from = place(channel.sender.party);
        let group = u64::from(group[0] >> 3);
        let head =
            [1, confirm, extended, from, channel.address(), self.period.into(), group, self.id];
        [pack(HEAD, head), extension].concat()
    }

    pub fn seal(&self, prefix: &[u8], channel: &Channel, key: &SigningKey) -> Vec<u8> {
        let [mac_key, cipher_key] = channel.keys(self.period);
        let m = self.m(prefix, channel, mac_key);
        let tag = match channel.terms.is_signed {
            true => sign(key, hash("compact packet", &[&m])).to_vec(),
            false => m[..8].to_vec(),
        };
        [prefix, &crypt(cipher_key, self.id, &tag, &self.plaintext), &tag].concat()
    }

    fn m(&self, prefix: &[u8], channel: &Channel, mac_key: [u8; 32]) -> Digest {
        let id = self.id.to_be_bytes();
        let period = self.period.to_be_bytes();
        let mut mac = Hmac::<Sha256>::new_from_slice(&mac_key).unwrap();
        mac.update(
            &[&channel.id[..], &id, &period, &[prefix.len() as u8], prefix, &self.plaintext]
                .concat(),
        );
        mac.finalize().into_bytes().into()
    }

    /// `frame` is this packet, sealed.
    pub fn receipt(&self, channel: &Channel, frame: &[u8]) -> Receipt {
        let tag = &frame[frame.len() - tag_len(channel)..];
        self.extension.segment.map_or(first(tag), |segment| segment.name)
    }
}

fn tag_len(channel: &Channel) -> usize {
    if channel.terms.is_signed { 64 } else { 8 }
}

fn crypt(cipher_key: [u8; 32], id: u64, tag: &[u8], text: &[u8]) -> Vec<u8> {
    let nonce = first::<12>(&hash("packet nonce", &[&id.to_be_bytes(), tag]));
    let mut text = text.to_vec();
    ChaCha20::new(&cipher_key.into(), &nonce.into()).apply_keystream(&mut text);
    text
}

/// A packet that has loaded. Its `id` and `period` are only the low bits.
pub struct Sealed<'a> {
    pub from: u16,
    pub address: u64,
    pub group: u8,
    pub id: u64,
    pub period: u32,
    pub extension: Extension,
    is_to_be_confirmed: bool,
    prefix: &'a [u8],
    /// The ciphertext and the tag.
    rest: &'a [u8],
}

impl<'a> Sealed<'a> {
    pub fn load(frame: &'a [u8]) -> Result<Self> {
        let mut reader = Reader(frame);
        let [_, confirm, extended, from, address, period, group, id] = reader.bits(HEAD)?;
        let extension = (extended == 1).then(|| Extension::read(&mut reader)).transpose()?;
        let extension = extension.unwrap_or_default();
        require(extension.id.is_none_or(|whole| whole % IDS == id), "id")?;
        require(reader.0.len() >= 8, "length")?;
        let (prefix, rest) = frame.split_at(frame.len() - reader.0.len());
        let from = party_at(from)?;
        let group = group as u8;
        let period = period as u32;
        let is_to_be_confirmed = confirm == 1;
        Ok(Self { from, address, group, id, period, extension, is_to_be_confirmed, prefix, rest })
    }

    /// Tries one guess at the channel, the whole id and the whole period.
    pub fn open(&self, channel: &Channel, id: u64, period: u32) -> Result<Packet> {
        let len = self.rest.len().checked_sub(tag_len(channel)).ok_or("length")?;
        let (ciphertext, tag) = self.rest.split_at(len);
        let [mac_key, cipher_key] = channel.keys(period);
        let Self { is_to_be_confirmed, extension, .. } = *self;
        let plaintext = crypt(cipher_key, id, tag, ciphertext);
        let packet = Packet { id, period, is_to_be_confirmed, extension, plaintext };
        let m = packet.m(self.prefix, channel, mac_key);
        match tag.try_into() {
            Ok(sig) => verify(&channel.sender.key, hash("compact packet", &[&m]), sig)?,
            Err(_) => require(m.starts_with(tag), "tag")?,
        }
        Ok(packet)
    }
}
