//! Transfers, from `docs/spec/transfers.md`. This file has their frames, and [`Recipient`] reads
//! them.

mod recipient;

use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher};
use ed25519_dalek::{SigningKey, VerifyingKey};

use super::control::NOTE_HEAD;
use super::erasure::combined;
use super::fields::{first, pack, party_at, place};
use super::speaker::Speaker;
use crate::parcels::closed::Identity;
use crate::parcels::fields::{opt_bytes, period_bytes, varint_bytes};
use crate::primitives::{Digest, Result, hash, kdf, require, sign, verify};
use crate::wire::{Reader, Set, set_bytes};
pub use recipient::Recipient;

/// The vectors' reader draws no other.
pub const NONCE: [u8; 8] = *b"a nonce!";
pub const REPLY_HEAD: [u32; 7] = [8, 2, 11, 11, 8, 12, 12];

pub type Id = [u8; 8];

#[derive(Clone)]
pub struct Offer {
    pub salt: [u8; 8],
    pub size: u32,
    pub block_len: u16,
    pub shard_len: u16,
    pub label: Vec<u8>,
    pub hash: Digest,
    pub key_tag: [u8; 4],
    pub period: Option<u32>,
    pub key: [u8; 32],
    pub seconds: u32,
}

impl Offer {
    pub fn manifest(&self) -> Vec<u8> {
        let lens = [self.block_len, self.shard_len].map(u16::to_be_bytes).concat();
        let label = [varint_bytes(self.label.len()), self.label.clone()].concat();
        [&self.salt[..], &self.size.to_be_bytes(), &lens, &label].concat()
    }

    pub fn notice(&self) -> Vec<u8> {
        let period = opt_bytes(self.period.map(period_bytes));
        let keying = [&self.key_tag[..], &period, &self.key].concat();
        [&[3][..], &self.manifest(), &self.hash, &keying, &self.seconds.to_be_bytes()].concat()
    }

    fn read(r: &mut Reader) -> Result<Self> {
        let salt = r.array()?;
        let size = r.u32()?;
        let block_len = r.u16()?;
        let shard_len = r.u16()?;
        let len = r.varint()?;
        let label = r.take(len)?.to_vec();
        let hash = r.array()?;
        let key_tag = r.array()?;
        let period = r.opt(Reader::period)?;
        let key = r.array()?;
        let seconds = r.u32()?;
        require((1..=1 << 24).contains(&size) && (1..=2048).contains(&shard_len), "layout")?;
        let k = (usize::from(block_len) + 64).div_ceil(shard_len.into());
        require(block_len % 32 == 0 && block_len >= 4096, "layout")?;
        require(k <= 128 && k * usize::from(shard_len) <= 16_384, "layout")?;
        require(len <= 96, "label")?;
        Ok(Self { salt, size, block_len, shard_len, label, hash, key_tag, period, key, seconds })
    }

    pub fn id(&self, group: &Digest, sender: &Identity) -> Id {
        first(&hash("transfer", &[group, &sender.fingerprint, &self.manifest()]))
    }

    /// The same with the key of `period`, or as it is if its own is no earlier.
    pub fn moved_on(&self, period: Option<u32>) -> Self {
        let steps = self.period.unwrap_or(0)..period.unwrap_or(0);
        let key = steps.fold(self.key, |key, _| hash("transfer ratchet", &[&key]));
        Self { key, period: self.period.max(period), ..self.clone() }
    }

    pub fn blocks(&self) -> u16 {
        self.size.div_ceil(self.block_len.into()) as u16
    }

    pub fn range(&self, b: u16) -> std::ops::Range<usize> {
        let start = usize::from(b) * usize::from(self.block_len);
        start..(self.size as usize).min(start + usize::from(self.block_len))
    }

    pub fn k(&self, b: u16) -> u8 {
        (self.range(b).len() + 64).div_ceil(self.shard_len.into()) as u8
    }

    fn to_sign(&self, id: Id, b: u16, data: &[u8]) -> Digest {
        hash("object block", &[&id, &self.hash, &b.to_be_bytes(), data])
    }

    pub fn pack(&self, id: Id, b: u16, data: &[u8], signer: &SigningKey) -> Vec<u8> {
        let sig = sign(signer, self.to_sign(id, b, data));
        let mut padded = data.to_vec();
        padded.resize((data.len() + 64).next_multiple_of(self.shard_len.into()) - 64, 0);
        let body = crypt(kdf(&sig, hash("block key", &[])), &padded);
        [&body[..], &masked(&sig, &body)].concat()
    }

    fn unpack(&self, id: Id, b: u16, packed: &[u8], sender: &VerifyingKey) -> Result<Vec<u8>> {
        let (body, tail) = packed.split_at(packed.len() - 64);
        let sig = masked(tail, body);
        let data = crypt(kdf(&sig, hash("block key", &[])), &body[..self.range(b).len()]);
        verify(sender, self.to_sign(id, b, &data), &sig).map(|()| data)
    }

    fn crypt_part(&self, b: u16, head: &[u8], mac: &[u8], part: &[u8]) -> Vec<u8> {
        crypt(kdf(&self.key, hash("shard key", &[&b.to_be_bytes(), head, mac])), part)
    }

    /// A shard of block `b` with any `part`.
    pub fn frame(&self, b: u16, index: u8, left: u8, part: &[u8]) -> Vec<u8> {
        let head = pack([5, 3, 8], [1, left.into(), index.into()]);
        let mac = kdf::<4>(&self.key, hash("shard mac", &[&b.to_be_bytes(), &head, part]));
        [&head, &mac[..], &self.crypt_part(b, &head, &mac, part)].concat()
    }

    pub fn shard(&self, b: u16, packed: &[u8], index: u8, left: u8) -> Vec<u8> {
        self.frame(b, index, left, &combined(packed, self.k(b), index))
    }

    /// The part in a shard that has loaded, if it is of block `b`.
    fn part(&self, b: u16, shard: &[u8]) -> Option<Vec<u8>> {
        let part = self.crypt_part(b, &shard[..2], &shard[2..6], &shard[6..]);
        (self.frame(b, shard[1], shard[0] & 7, &part) == shard).then_some(part)
    }
}

fn crypt(key: [u8; 32], text: &[u8]) -> Vec<u8> {
    let mut text = text.to_vec();
    ChaCha20::new(&key.into(), &[0; 12].into()).apply_keystream(&mut text);
    text
}

fn masked(sig: &[u8], body: &[u8]) -> [u8; 64] {
    let mask = kdf::<64>(&[], hash("block mask", &[body]));
    std::array::from_fn(|at| sig[at] ^ mask[at])
}

/// A note of form 13, up to its `mac`.
pub fn vouching(from: u16, to: u16, nonce: [u8; 8], ids: &[Id]) -> Vec<u8> {
    let head = pack(NOTE_HEAD, [1, 13, 0, place(from), place(to)]);
    [head, nonce.into(), varint_bytes(ids.len()), ids.concat()].concat()
}

#[derive(Clone)]
pub struct RollCall {
    pub from: u16,
    pub counter: u64,
    pub id: Id,
    pub key_tag: [u8; 4],
    pub b: u16,
    pub challenge: [u8; 4],
    pub called: Set,
}

impl RollCall {
    fn call(&self) -> Vec<u8> {
        [&self.id[..], &self.key_tag, &self.b.to_be_bytes(), &self.challenge].concat()
    }

    /// Up to its `sig`.
    pub fn bytes(&self) -> Vec<u8> {
        let start = [&[7][..], &self.from.to_be_bytes(), &self.counter.to_be_bytes()].concat();
        [start, self.call(), set_bytes(&self.called)].concat()
    }

    /// As a note of form 12, up to its `mac`.
    pub fn note(&self, to: u16) -> Vec<u8> {
        let head = pack(NOTE_HEAD, [1, 12, 0, place(self.from), place(to)]);
        [head, self.counter.to_be_bytes().into(), self.call()].concat()
    }

    /// From its `counter` to the end of `call`.
    fn read(r: &mut Reader, from: u16) -> Result<Self> {
        let counter = r.u64()?;
        let id = r.array()?;
        let key_tag = r.array()?;
        let b = r.u16()?;
        let challenge = r.array()?;
        Ok(Self { from, counter, id, key_tag, b, challenge, called: Set::new() })
    }

    /// `row` is its `lacking`, `block` and `held`.
    pub fn reply(&self, reader: &Speaker, row: [u64; 3]) -> Vec<u8> {
        let [lacking, block, held] = row;
        let from = place(reader.own.party);
        let to = place(self.from);
        let mut head = pack(REPLY_HEAD, [0x16, 0, from, to, lacking, block, held]);
        head.extend(NONCE.iter().filter(|_| row == [0, 8, 0]));
        let info = hash("transfer reply", &[&head, &self.id, &self.challenge]);
        [head, kdf::<8>(&reader.link_key(self.from), info).to_vec()].concat()
    }
}

fn load_reply(frame: &[u8]) -> Result {
    let mut reader = Reader(frame);
    let [_, zero, from, to, lacking, block, held] = reader.bits(REPLY_HEAD)?;
    let _nonce_and_mac = reader.take(if [lacking, block, held] == [0, 8, 0] { 16 } else { 8 })?;
    require(zero == 0 && lacking <= 128 && (lacking > 0 || block <= 8 && held == 0), "form")?;
    party_at(from).and(party_at(to)).and(reader.end())
}
