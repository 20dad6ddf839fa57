//! A sender's roll call, a reader's reply, and the sender's word that an offer still stands.

use alloc::vec::Vec;

use subtle::ConstantTimeEq;

use super::layout::MAX_SHARDS;
use super::{BlockIndex, KeyTag, MAX_TRANSFERS, read_few};
use crate::encoding::{Decode, Decoded, Encode, Hasher, Kind, Reader, Writer, fields};
use crate::endpoint::types::{Ending, TransferId};
use crate::endpoint::wire::LinkKey;
use crate::endpoint::wire::bits::{self, PLACE};
use crate::endpoint::wire::control::MAC_LEN;
use crate::error::Result;
use crate::names::Party;

pub(crate) const REPLY: u8 = 0x16;

/// A sender's random number, which replies are bound to. It changes whenever the earlier ones go
/// out of date.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Challenge(pub(crate) u32);

fields!(Challenge { 0 });

/// A reader's random number, which no recording of the sender can answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Nonce(pub(crate) [u8; 8]);

fields!(Nonce { 0 });

/// What is the first block that you lack, from this one on?
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RollCall {
    pub(crate) id: TransferId,
    pub(crate) key: KeyTag,
    pub(crate) block: BlockIndex,
    pub(crate) challenge: Challenge,
}

fields!(RollCall { id, key, block, challenge });

/// Since you drew this nonce, I have been offering you these transfers and no others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Vouching {
    pub(crate) nonce: Nonce,
    ids: [Option<TransferId>; MAX_TRANSFERS],
}

impl Vouching {
    pub(crate) fn new(nonce: Nonce, ids: impl IntoIterator<Item = TransferId>) -> Self {
        let mut ids = ids.into_iter().fuse();
        Self { nonce, ids: core::array::from_fn(|_| ids.next()) }
    }

    pub(crate) fn names(&self, id: TransferId) -> bool {
        self.ids.contains(&Some(id))
    }
}

impl Encode for Vouching {
    fn encode(&self, out: &mut Writer<'_>) {
        let ids = self.ids.iter().flatten();
        out.put(&self.nonce).varint(ids.clone().count() as u64).each(ids);
    }
}

impl Decode for Vouching {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let nonce = input.get()?;
        Ok(Self::new(nonce, read_few(input, MAX_TRANSFERS)?))
    }
}

/// A request for more shards of a block: at least one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Want {
    pub(crate) block: BlockIndex,
    pub(crate) shards: u8,
}

/// Where a reader stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ReaderStatus {
    LacksKey,
    /// It has the offer, and needs the sender to [vouch](Vouching) for it.
    Doubts(Nonce),
    /// Its application has yet to accept, or to read back what it has stored.
    Waits,
    /// With the number of blocks that it has.
    Wants(Want, u16),
    Ended(Ending),
}

impl ReaderStatus {
    /// Those that have no field of their own, in the order of their codes.
    const PLAIN: [Self; 8] = [
        Self::Waits,
        Self::LacksKey,
        Self::Ended(Ending::Declined),
        Self::Ended(Ending::Complete),
        Self::Ended(Ending::Cancelled),
        Self::Ended(Ending::TimedOut),
        Self::Ended(Ending::KeyOut),
        Self::Ended(Ending::WrongHash),
    ];
    /// The code of `Doubts`.
    const DOUBTS: usize = Self::PLAIN.len();
}

/// A reader's answer to a roll call.
pub(crate) struct Reply {
    pub(crate) from: Party,
    pub(crate) to: Party,
    pub(crate) status: ReaderStatus,
    /// All that comes before the MAC.
    covered: Vec<u8>,
    mac: [u8; MAC_LEN],
}

impl Reply {
    /// The length of one that has a nonce. The others are 8 bytes shorter.
    pub(crate) const LEN: usize = 8 + size_of::<Nonce>() + MAC_LEN;

    pub(crate) fn write(
        key: &LinkKey,
        from: Party,
        to: Party,
        call: &RollCall,
        status: ReaderStatus,
    ) -> Vec<u8> {
        let code = ReaderStatus::PLAIN.iter().position(|plain| *plain == status);
        let (shards, block, held) = match status {
            ReaderStatus::Wants(Want { block, shards }, held) => (shards, block.0, held),
            _ => (0, code.unwrap_or(ReaderStatus::DOUBTS) as u16, 0),
        };
        let mut bytes = Vec::from(bits::pack::<8>(&[
            (REPLY.into(), 8),
            (0, 2),
            (bits::place(from), PLACE),
            (bits::place(to), PLACE),
            (shards.into(), 8),
            (block.into(), 12),
            (held.into(), 12),
        ]));
        if let ReaderStatus::Doubts(nonce) = status {
            bytes.extend(nonce.0);
        }
        bytes.extend(Self::mac(key, &bytes, call.id, call.challenge));
        bytes
    }

    pub(crate) fn parse(bytes: &[u8]) -> Result<Self> {
        Reader::new(Kind::Control, bytes).finish(|input| {
            let [_, unused, from, to, shards, block, held] =
                bits::unpack(input, [8, 2, PLACE, PLACE, 8, 12, 12])?;
            let want = Want { block: BlockIndex(block as u16), shards: shards as u8 };
            let status = match (shards as usize, block as usize, held) {
                (0, ReaderStatus::DOUBTS, 0) => Some(ReaderStatus::Doubts(input.get()?)),
                (0, code, 0) => ReaderStatus::PLAIN.get(code).copied(),
                (1..=MAX_SHARDS, ..) => Some(ReaderStatus::Wants(want, held as u16)),
                _ => None,
            };
            let covered = bytes[..input.position()].to_vec();
            let mac = input.get()?;
            let status = status.filter(|_| unused == 0).ok_or_else(|| input.invalid("form"))?;
            let from = bits::party(input, from)?;
            let to = bits::party(input, to)?;
            Ok(Self { from, to, status, covered, mac })
        })
    }

    fn mac(key: &LinkKey, covered: &[u8], id: TransferId, challenge: Challenge) -> [u8; MAC_LEN] {
        key.mac(Hasher::new("transfer reply").field(covered).field(&id).field(&challenge))
    }

    pub(crate) fn answers(&self, key: &LinkKey, id: TransferId, challenge: Challenge) -> bool {
        Self::mac(key, &self.covered, id, challenge).ct_eq(&self.mac).into()
    }
}
