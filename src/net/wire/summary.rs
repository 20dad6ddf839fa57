//! What a party has, in about two bytes a slot.

use alloc::vec::Vec;
use core::fmt;

use super::announcement::Rank;
use crate::encoding::{
    self, Decode, Decoded, Encode, Hasher, Kind, PREFIX_LEN, Reader, Version, Writer,
};
use crate::error::Result;
use crate::keys::Identity;
use crate::names::{Capacity, Fingerprint, GroupTag, Party, Serial, Slot, SlotSet};
use crate::scheme::Part;

/// One page of a party's account of what it has and lacks, at most 222 bytes. Any peer can answer a
/// page by itself. At capacity 100 a whole account is usually one page. A closed group has one
/// more, for its outside senders.
///
/// It is not signed, and its answer is larger than it is: limit how often you answer.
///
/// An account takes 15 bytes, one for each slot and one more for each member, so 215 for a full
/// group of 100. Serials above 31, and the shares that a relay lacks, add more.
#[derive(Clone, PartialEq, Eq)]
pub struct Summary {
    pub(crate) group: GroupTag,
    /// The shares that its sender collects.
    pub(crate) part: Part,
    /// Whether the page is about outside senders, and not members. One page lists every sender that
    /// has been seen.
    pub(crate) is_about_senders: bool,
    salt: [u8; 4],
    first: Slot,
    entries: Vec<SummaryEntry>,
}

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(Summary);

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum SummaryEntry {
    Unseen,
    Left(Serial),
    Present {
        serial: Serial,
        /// A salted byte of the fingerprint, to notice two certificates with one serial. It misses
        /// them once in 256 summaries, and the next has another salt.
        check: u8,
        /// The columns whose share of this member is wanted.
        lacking: SlotSet,
    },
}

impl SummaryEntry {
    pub(crate) fn rank(&self) -> Option<Rank> {
        match *self {
            Self::Unseen => None,
            Self::Left(serial) => Some(Rank { serial, left: true }),
            Self::Present { serial, .. } => Some(Rank { serial, left: false }),
        }
    }

    fn write(&self, part: Part, out: &mut Writer<'_>) {
        let code = |serial: &Serial, state| 4 * u64::from(serial.get()) + state;
        match self {
            Self::Unseen => out.varint(0),
            Self::Left(serial) => out.varint(code(serial, LEFT)),
            Self::Present { serial, check, lacking } if lacking.is_empty() => {
                out.varint(code(serial, COMPLETE)).put(check)
            }
            Self::Present { serial, check, lacking } => {
                // A member can lack only its own column.
                let columns = (part == Part::Whole).then_some(lacking);
                out.varint(code(serial, LACKING)).put(check).each(columns)
            }
        };
    }

    fn read(input: &mut Reader<'_>, part: Part) -> Decoded<Self> {
        let code = input.varint()?;
        if code == 0 {
            return Ok(Self::Unseen);
        }
        let serial = u32::try_from(code / 4).ok().and_then(|serial| Serial::new(serial).ok());
        let serial = serial.ok_or_else(|| input.invalid("Serial"))?;
        if code % 4 == LEFT {
            return Ok(Self::Left(serial));
        }
        let check = input.get()?;
        let lacking = match (code % 4, part) {
            (COMPLETE, _) => return Ok(Self::Present { serial, check, lacking: SlotSet::EMPTY }),
            (LACKING, Part::Member(slot)) => [slot].into_iter().collect(),
            (LACKING, Part::Whole) => input.get()?,
            _ => SlotSet::EMPTY,
        };
        input.require(!lacking.is_empty(), "entry")?;
        Ok(Self::Present { serial, check, lacking })
    }
}

const COMPLETE: u64 = 0;
const LACKING: u64 = 1;
const LEFT: u64 = 2;

impl Summary {
    /// The members' slots that this page covers. A whole summary covers each slot once.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.entries().map(|(slot, _)| slot)
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Summary, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](crate::Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Summary, bytes)
    }

    /// Cuts one entry for each slot into pages.
    pub(crate) fn pages(
        group: GroupTag,
        part: Part,
        salt: [u8; 4],
        entries: impl Iterator<Item = (Slot, SummaryEntry)>,
    ) -> Vec<Self> {
        let mut pages: Vec<Self> = Vec::new();
        let mut room = 0;
        for (slot, entry) in entries {
            let mut len = 0;
            entry.write(part, &mut Writer::new(&mut |chunk| len += chunk.len()));
            match pages.last_mut() {
                Some(page) if len <= room => page.entries.push(entry),
                _ => {
                    let mut page = Self {
                        group,
                        part,
                        is_about_senders: false,
                        salt,
                        first: slot,
                        entries: Vec::new(),
                    };
                    room = Kind::Summary.max_len() - PREFIX_LEN - encoding::encoded_len(&page);
                    page.entries.push(entry);
                    pages.push(page);
                }
            }
            room -= len;
        }
        pages
    }

    /// The one page that holds every sender's entry. Those that are unseen at its end are left out.
    pub(crate) fn of_senders(
        group: GroupTag,
        salt: [u8; 4],
        mut entries: Vec<SummaryEntry>,
    ) -> Self {
        let seen = entries.iter().rposition(|entry| *entry != SummaryEntry::Unseen);
        entries.truncate(seen.map_or(1, |last| last + 1));
        Self { group, part: Part::Sender, is_about_senders: true, salt, first: Slot::MIN, entries }
    }

    /// Every place that the page speaks for.
    pub(crate) fn parties(&self) -> Vec<(Party, &SummaryEntry)> {
        if !self.is_about_senders {
            return self.entries().map(|(slot, entry)| (Party::Member(slot), entry)).collect();
        }
        let entries = self.entries.iter().chain(core::iter::repeat(&SummaryEntry::Unseen));
        Party::sender_slots().map(Party::Sender).zip(entries).collect()
    }

    pub(crate) fn check_byte(salt: [u8; 4], key: Fingerprint) -> u8 {
        Hasher::new("summary check").field(&salt).field(&key).digest()[0]
    }

    /// The members' entries.
    pub(crate) fn entries(&self) -> impl Iterator<Item = (Slot, &SummaryEntry)> {
        Capacity::MAX
            .slots()
            .skip(self.first.index())
            .zip(&self.entries)
            .filter(|_| !self.is_about_senders)
    }

    /// Whether `entry`, of this page, is present and matches `key`.
    pub(crate) fn names(&self, entry: &SummaryEntry, key: &Identity) -> bool {
        matches!(*entry, SummaryEntry::Present { serial, check, .. }
            if serial == key.serial() && check == Self::check_byte(self.salt, key.fingerprint()))
    }
}

impl Encode for Summary {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.group).put(&self.part).put(&self.salt);
        out.put(&self.first).put(&(self.entries.len() as u8));
        self.entries.iter().for_each(|entry| entry.write(self.part, out));
    }

    fn version(&self) -> Version {
        Version::two_if(self.is_about_senders)
    }
}

impl Decode for Summary {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let group = input.get()?;
        let part = input.get()?;
        let salt = input.get()?;
        let first: Slot = input.get()?;
        let count: u8 = input.get()?;
        let is_in_range = first.index() + usize::from(count) <= Capacity::MAX.len();
        input.require(count > 0 && is_in_range, "count")?;
        let entries = input.each(0..count, |input, _| SummaryEntry::read(input, part))?;
        let is_about_senders = input.is_version_2();
        if is_about_senders {
            input.require(part == Part::Sender && first == Slot::MIN, "part")?;
            let is_trimmed = count == 1 || entries.last() != Some(&SummaryEntry::Unseen);
            input.require(is_trimmed && entries.len() <= Party::MAX_SENDERS, "count")?;
        }
        Ok(Self { group, part, is_about_senders, salt, first, entries })
    }
}

impl fmt::Debug for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Summary")
            .field("first", &self.first)
            .field("slots", &self.entries.len())
            .finish_non_exhaustive()
    }
}
