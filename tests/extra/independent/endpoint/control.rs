//! The layouts of confirmations, signed frames and notes, up to their `sig` or `mac`.

use super::fields::{first, flags, pack, party_at, place};
use super::packet::Receipt;
use crate::parcels::fields::{opt_bytes, period_bytes, varint_bytes};
use crate::primitives::{Digest, Result, hash, kdf, require};
use crate::wire::{Reader, Set, set_bytes};

pub const CONFIRMATION_HEAD: [u32; 5] = [3, 1, 6, 11, 11];
/// In form 5, this stands for no period.
pub const UNDATED: u32 = (1 << 20) - 1;
pub const NOTE_HEAD: [u32; 5] = [4, 4, 2, 11, 11];

pub fn confirmed_view(view_digest: &Digest, id: u64, receipt: Receipt) -> u64 {
    (hash("confirmed view", &[view_digest, &id.to_be_bytes(), &receipt])[0] >> 2).into()
}

pub fn confirmation_mac(link_key: &[u8], head: &[u8], id: u64, receipt: Receipt) -> [u8; 8] {
    kdf(link_key, hash("confirmation", &[head, &id.to_be_bytes(), &receipt]))
}

pub fn salted_view(view_digest: &Digest, counter: u64) -> [u8; 4] {
    first(&hash("salted view", &[view_digest, &counter.to_be_bytes()]))
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Beacon {
    pub group: [u8; 2],
    pub from: u16,
    pub serial: usize,
    pub counter: u64,
    pub view: [u8; 4],
    pub asks: bool,
    pub period: Option<u32>,
    pub shortfall: u8,
    pub pages: Vec<Vec<u8>>,
}

impl Beacon {
    pub fn bytes(&self) -> Vec<u8> {
        let mut bytes = [&[4][..], &self.group, &self.from.to_be_bytes()].concat();
        bytes.extend([&varint_bytes(self.serial)[..], &self.counter.to_be_bytes()].concat());
        bytes.extend(self.view.into_iter().chain([flags(&[self.asks, self.period.is_some()])]));
        bytes.extend(self.period.into_iter().flat_map(period_bytes));
        bytes.extend([self.shortfall, self.pages.len() as u8]);
        bytes.extend(self.pages.iter().flat_map(|page| [&[page.len() as u8], &page[..]].concat()));
        bytes
    }

    pub fn read(reader: &mut Reader) -> Result<Self> {
        let _first_byte = reader.u8()?;
        let group = reader.array()?;
        let from = reader.party()?;
        let serial = reader.varint()?;
        let counter = reader.u64()?;
        let view = reader.array()?;
        let flags = reader.u8()?;
        require(flags <= 3, "flag")?;
        let period = reader.flagged(flags, 2, Reader::period)?;
        let [shortfall, count] = reader.array()?;
        require(count <= 4, "count")?;
        let pages = (0..count).map(|_| {
            let len = reader.u8()?;
            let page = reader.take(len.into())?;
            Reader::either(page, 0x31).map(|_| page.to_vec())
        });
        let pages = pages.collect::<Result<_>>()?;
        let asks = flags & 1 != 0;
        Ok(Self { group, from, serial, counter, view, asks, period, shortfall, pages })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Question {
    pub id: u64,
    pub channel: [u8; 4],
    pub receipt: [u8; 4],
    pub period: Option<u32>,
}

impl Question {
    fn bytes(&self) -> Vec<u8> {
        let period = opt_bytes(self.period.map(period_bytes));
        [&self.id.to_be_bytes()[..], &self.channel, &self.receipt, &period].concat()
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let id = reader.u64()?;
        let channel = reader.array()?;
        let receipt = reader.array()?;
        Ok(Self { id, channel, receipt, period: reader.opt(Reader::period)? })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct GroupQuestion {
    pub from: u16,
    pub counter: u64,
    pub question: Question,
    pub late: Set,
}

impl GroupQuestion {
    pub fn bytes(&self) -> Vec<u8> {
        let from = self.from.to_be_bytes();
        let counter = self.counter.to_be_bytes();
        [&[5][..], &from, &counter, &self.question.bytes(), &set_bytes(&self.late)].concat()
    }

    pub fn read(reader: &mut Reader) -> Result<Self> {
        let _first_byte = reader.u8()?;
        let from = reader.party()?;
        let counter = reader.u64()?;
        Ok(Self { from, counter, question: Question::read(reader)?, late: reader.set()? })
    }

    /// How many answer before this slot does.
    pub fn rank(&self, slot: u16) -> usize {
        let key =
            |slot: u16| hash("poll rank", &[&self.counter.to_be_bytes(), &slot.to_be_bytes()]);
        self.late.iter().filter(|&&other| key(other) < key(slot)).count()
    }
}

/// The signed list of a channel's readers.
#[derive(Clone, Debug, PartialEq)]
pub struct Readers {
    pub from: u16,
    pub counter: u64,
    pub address: u16,
    pub readers: Set,
}

impl Readers {
    pub fn bytes(&self) -> Vec<u8> {
        let from = self.from.to_be_bytes();
        let counter = self.counter.to_be_bytes();
        let address = self.address.to_be_bytes();
        [&[0x18][..], &from, &counter, &address, &set_bytes(&self.readers)].concat()
    }

    pub fn read(reader: &mut Reader) -> Result<Self> {
        let _first_byte = reader.u8()?;
        let from = reader.party()?;
        let counter = reader.u64()?;
        Ok(Self { from, counter, address: reader.address()?, readers: reader.set()? })
    }
}

/// The forms 0 to 5, and 7.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Body {
    Question(Question),
    Missing { id: u64, first: u16, missing: u32, shortfall: u8, channel: Option<[u8; 4]> },
    Share { shortfall: u8 },
    Opening { address: u16, shortfall: u8, is_signed: bool },
    Used { id: Option<(u64, Option<Receipt>)>, highest_id: u64, highest_counter: u64 },
    Period(u32),
    NewChannel([u8; 4]),
}

impl Body {
    fn form_and_bytes(&self) -> (u64, Vec<u8>) {
        match *self {
            Self::Question(question) => (0, question.bytes()),
            Self::Missing { id, first, missing, shortfall, channel } => {
                let id = id.to_be_bytes();
                let first = first.to_be_bytes();
                let missing = missing.to_be_bytes();
                (1, [&id[..], &first, &missing, &[shortfall], &opt_bytes(channel)].concat())
            }
            Self::Share { shortfall } => (2, vec![shortfall]),
            Self::Opening { address, shortfall, is_signed } => {
                (3, [address.to_be_bytes(), [shortfall, is_signed.into()]].concat())
            }
            Self::Used { id, highest_id, highest_counter } => {
                let id =
                    id.map(|(id, receipt)| [id.to_be_bytes().into(), opt_bytes(receipt)].concat());
                let highest = [highest_id, highest_counter].map(u64::to_be_bytes).concat();
                (4, [opt_bytes(id), highest].concat())
            }
            Self::Period(period) => (5, period_bytes(period)),
            Self::NewChannel(channel) => (7, channel.into()),
        }
    }

    fn read(r: &mut Reader, form: u64) -> Result<Self> {
        Ok(match form {
            0 => Self::Question(Question::read(r)?),
            1 => Self::Missing {
                id: r.u64()?,
                first: r.u16()?,
                missing: r.u32()?,
                shortfall: r.u8()?,
                channel: r.opt(Reader::array)?,
            },
            2 => Self::Share { shortfall: r.u8()? },
            3 => Self::Opening { address: r.address()?, shortfall: r.u8()?, is_signed: r.flag()? },
            4 => Self::Used {
                id: r.opt(|r| Ok((r.u64()?, r.opt(Reader::array)?)))?,
                highest_id: r.u64()?,
                highest_counter: r.u64()?,
            },
            5 => Self::Period(r.period()?),
            7 => Self::NewChannel(r.array()?),
            _ => return Err("form"),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Note {
    pub from: u16,
    pub to: u16,
    pub counter: Option<u64>,
    pub body: Body,
}

impl Note {
    pub fn bytes(&self) -> Vec<u8> {
        let (form, body) = self.body.form_and_bytes();
        let counter = Vec::from_iter(self.counter.into_iter().flat_map(u64::to_be_bytes));
        [pack(NOTE_HEAD, [1, form, 0, place(self.from), place(self.to)]), counter, body].concat()
    }

    pub fn read(reader: &mut Reader) -> Result<Self> {
        let [_, form, zero, from, to] = reader.bits(NOTE_HEAD)?;
        require(zero == 0, "flag")?;
        let from = party_at(from)?;
        let to = party_at(to)?;
        let counter = (form != 4).then(|| reader.u64()).transpose()?;
        Ok(Self { from, to, counter, body: Body::read(reader, form)? })
    }
}
