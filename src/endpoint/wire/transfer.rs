//! A transfer's notices, shards, roll calls and replies. `docs/spec/transfers.md` has the bytes.

use alloc::vec::Vec;
use core::ops::Range;

use subtle::ConstantTimeEq;

use super::LinkKey;
use super::bits::{self, PLACE};
use super::control::MAC_LEN;
use crate::crypto::{Plaintext, Signature};
use crate::curve::Secret;
use crate::encoding::{self, Decode, Encode, Hasher, Kind, Reader, Writer, fields, forms};
use crate::endpoint::types::{Payload, Transfer, TransferId};
use crate::error::Result;
use crate::names::Party;

pub(super) const FIRST_SHARD: u8 = 0x08;
pub(super) const LAST_SHARD: u8 = 0x0f;
pub(super) const REPLY: u8 = 0x16;

/// A block, its signature and its padding. This is most of a reader's memory.
const MAX_SEALED_LEN: usize = 16_384;
/// It leaves half of the code's indices for mending.
const MAX_SHARDS: usize = 128;
const MAX_SHARD_LEN: usize = 2048;
/// With this, the longest object has at most 2¹² blocks.
const MIN_BLOCK_LEN: usize = 4096;
/// Blocks start at multiples of the longest word that flash is written in.
const ALIGNMENT: usize = 32;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct BlockIndex(pub(crate) u16);

fields!(BlockIndex { 0 });

/// How an object is cut into blocks, and each block into shards.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    len: u32,
    block_len: u16,
    shard_len: u16,
}

impl Layout {
    /// The longest blocks for frames of `frame_len` bytes, if an object can be this long.
    pub(crate) fn new(len: usize, frame_len: usize) -> Option<Self> {
        let shard_len = (frame_len - Shard::HEAD_LEN).min(MAX_SHARD_LEN);
        let room = (MAX_SEALED_LEN / shard_len).min(MAX_SHARDS) * shard_len - Signature::LEN;
        let block_len = (room - room % ALIGNMENT) as u16;
        let shard_len = shard_len as u16;
        Some(Self { len: len.try_into().ok()?, block_len, shard_len }).filter(Self::is_in_range)
    }

    fn is_in_range(&self) -> bool {
        let block_len = usize::from(self.block_len);
        (1..=Transfer::MAX_LEN).contains(&self.len())
            && (block_len >= MIN_BLOCK_LEN && block_len % ALIGNMENT == 0)
            && (1..=MAX_SHARD_LEN).contains(&self.shard_len())
            && self.most_shards() <= MAX_SHARDS.min(MAX_SEALED_LEN / self.shard_len())
    }

    pub(crate) fn len(self) -> usize {
        self.len as usize
    }

    pub(crate) fn shard_len(self) -> usize {
        self.shard_len.into()
    }

    pub(crate) fn blocks(self) -> u16 {
        self.len.div_ceil(self.block_len.into()) as u16
    }

    /// Where a block lies in the object. Past the last block, that is empty.
    pub(crate) fn range(self, BlockIndex(block): BlockIndex) -> Range<usize> {
        self.len_of(block)..self.len_of(block.saturating_add(1))
    }

    /// The length of the first `blocks`.
    pub(crate) fn len_of(self, blocks: u16) -> usize {
        self.len().min(usize::from(blocks) * usize::from(self.block_len))
    }

    /// How many shards rebuild a block.
    pub(crate) fn shards(self, block: BlockIndex) -> usize {
        (self.range(block).len() + Signature::LEN).div_ceil(self.shard_len())
    }

    /// The same for a block of the full length.
    pub(crate) fn most_shards(self) -> usize {
        (usize::from(self.block_len) + Signature::LEN).div_ceil(self.shard_len())
    }
}

/// All that is fixed about a transfer, and that its id is a hash of.
#[derive(Clone)]
pub(crate) struct Description {
    pub(crate) salt: [u8; 8],
    pub(crate) layout: Layout,
    pub(crate) label: Payload,
}

impl Encode for Description {
    fn encode(&self, out: &mut Writer<'_>) {
        let Layout { len, block_len, shard_len } = self.layout;
        out.put(&self.salt).put(&len).put(&block_len).put(&shard_len).put(&self.label);
    }
}

impl Decode for Description {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let salt = input.get()?;
        let layout = Layout { len: input.get()?, block_len: input.get()?, shard_len: input.get()? };
        let label: Payload = input.get()?;
        input.require(layout.is_in_range(), "layout")?;
        input.require(label.0.len() <= Transfer::MAX_LABEL_LEN, "label")?;
        Ok(Self { salt, layout, label })
    }
}

/// What the sender and every reader share, until one of them goes out of the group.
#[derive(Clone)]
pub(crate) struct TransferKey(pub(crate) Secret<[u8; 32]>);

fields!(TransferKey { 0 });

impl TransferKey {
    pub(crate) fn tag(&self) -> KeyTag {
        KeyTag(*Hasher::new("transfer key tag").derive(&*self.0))
    }
}

/// A public name for a key, by which a reader knows that it has an old one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct KeyTag([u8; 4]);

fields!(KeyTag { 0 });

/// The plaintext of a confirmed message about a transfer.
pub(crate) enum Notice {
    /// With the seconds that the transfer has left.
    Offer(Description, TransferKey, u32),
    Cancel(TransferId),
}

forms!(Notice { 1 => Offer(description, key, seconds), 2 => Cancel(id) });

impl Notice {
    pub(crate) fn from_plaintext(plaintext: &[u8]) -> Result<Self> {
        let mut input = Reader::new(Kind::Packet, plaintext);
        let notice = input.get()?;
        input.finish().map(|()| notice)
    }

    pub(crate) fn to_plaintext(&self) -> Plaintext {
        let mut plaintext = Plaintext::default();
        encoding::append_authenticated(&mut plaintext, self, 0);
        plaintext
    }
}

/// One coded frame of a block. Only its MAC says which transfer and block it is of.
pub(crate) struct Shard<'a> {
    /// How many more follow straight away, or 7 if more do.
    pub(crate) left: u8,
    pub(crate) index: u8,
    mac: [u8; 4],
    pub(crate) data: &'a [u8],
}

impl<'a> Shard<'a> {
    const HEAD_LEN: usize = 6;

    pub(crate) fn write(
        key: &TransferKey,
        block: BlockIndex,
        index: u8,
        left: usize,
        data: &[u8],
    ) -> Vec<u8> {
        let left = left.min((LAST_SHARD - FIRST_SHARD).into()) as u8;
        let mac = Shard { left, index, mac: [0; 4], data }.mac(key, block);
        [&[FIRST_SHARD + left, index], &mac[..], data].concat()
    }

    pub(super) fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut input = Reader::new(Kind::Packet, bytes);
        let ((first, index), mac): ((u8, _), _) = input.get()?;
        input.expect(1)?;
        let data = input.rest();
        input.require(data.len() <= MAX_SHARD_LEN, "length")?;
        Ok(Self { left: first - FIRST_SHARD, index, mac, data })
    }

    pub(crate) fn frame_len(&self) -> usize {
        Self::HEAD_LEN + self.data.len()
    }

    fn mac(&self, key: &TransferKey, block: BlockIndex) -> [u8; 4] {
        let head = [FIRST_SHARD + self.left, self.index];
        *Hasher::new("shard").field(&block).field(&head).field(self.data).derive(&*key.0)
    }

    /// This keeps strangers' frames out of a block. Another reader's are caught by the block's
    /// signature.
    pub(crate) fn is_of(&self, key: &TransferKey, block: BlockIndex) -> bool {
        self.mac(key, block).ct_eq(&self.mac).into()
    }
}

/// A random number that replies are bound to. It changes whenever the earlier ones go out of date.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Challenge(pub(crate) u32);

fields!(Challenge { 0 });

/// What is the first block that you lack, from this one on?
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RollCall {
    pub(crate) id: TransferId,
    pub(crate) key: KeyTag,
    pub(crate) block: BlockIndex,
    pub(crate) challenge: Challenge,
}

fields!(RollCall { id, key, block, challenge });

/// A request for more shards of a block: at least one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Want {
    pub(crate) block: BlockIndex,
    pub(crate) shards: u8,
}

/// Where a reader stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ReaderStatus {
    /// With the number of blocks that it has.
    Wants(Want, u16),
    Undecided,
    LacksKey,
    Declined,
    Complete,
}

impl ReaderStatus {
    const PLAIN: [Self; 4] = [Self::Undecided, Self::LacksKey, Self::Declined, Self::Complete];
}

/// A reader's answer to a roll call.
pub(crate) struct Reply {
    pub(crate) from: Party,
    pub(crate) to: Party,
    pub(crate) status: ReaderStatus,
    head: [u8; 8],
    mac: [u8; MAC_LEN],
}

impl Reply {
    pub(crate) const LEN: usize = 8 + MAC_LEN;

    pub(crate) fn write(
        key: &LinkKey,
        from: Party,
        to: Party,
        call: &RollCall,
        status: ReaderStatus,
    ) -> Vec<u8> {
        let (shards, block, held) = match status {
            ReaderStatus::Wants(Want { block, shards }, held) => (shards, block.0, held),
            _ => (
                0,
                ReaderStatus::PLAIN.iter().take_while(|plain| **plain != status).count() as u16,
                0,
            ),
        };
        let head = bits::pack(&[
            (REPLY.into(), 8),
            (0, 2),
            (bits::place(from), PLACE),
            (bits::place(to), PLACE),
            (shards.into(), 8),
            (block.into(), 12),
            (held.into(), 12),
        ]);
        [head, Self::mac(key, &head, call.id, call.challenge)].concat()
    }

    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let mut input = Reader::new(Kind::Control, bytes);
        let (head, mac): ([u8; 8], _) = input.get()?;
        let [_, unused, from, to, shards, block, held] =
            bits::unpack(&mut Reader::new(Kind::Control, &head), [8, 2, PLACE, PLACE, 8, 12, 12])?;
        let want = Want { block: BlockIndex(block as u16), shards: shards as u8 };
        let status = match shards as usize {
            0 if held == 0 => ReaderStatus::PLAIN.get(block as usize).copied(),
            1..=MAX_SHARDS => Some(ReaderStatus::Wants(want, held as u16)),
            _ => None,
        };
        let status = status.filter(|_| unused == 0).ok_or(input.invalid("form"))?;
        let from = bits::party(&input, from)?;
        let to = bits::party(&input, to)?;
        input.finish().map(|()| Self { from, to, status, head, mac })
    }

    fn mac(key: &LinkKey, head: &[u8; 8], id: TransferId, challenge: Challenge) -> [u8; 8] {
        key.mac(Hasher::new("transfer reply").field(head).field(&id).field(&challenge))
    }

    pub(crate) fn answers(&self, key: &LinkKey, id: TransferId, challenge: Challenge) -> bool {
        Self::mac(key, &self.head, id, challenge).ct_eq(&self.mac).into()
    }
}
