//! Where things are in a page, and how many pages a state needs.
//!
//! ```text
//! page = erased mark | claim | label | followed mark | body
//! ```
//!
//! Each of those is written by itself, since a write that loses power spoils every word in it.

use embedded_storage::nor_flash::NorFlash;

use crate::crypto::TAG_LEN;
use crate::endpoint::tiers::{BLOCK_HEAD_LEN, CHUNK_LEN, FILE_HEAD_LEN};
use crate::error::{Error, Result};
use crate::names::Capacity;

pub(super) const MARK_LEN: usize = 8;
pub(super) const LABEL_LEN: usize = 16;

const LONGEST_UNIT: usize = 32;
const SHORTEST_PAGE: usize = 256;

/// The bytes that a tier is allowed, for a group of any capacity.
struct Allowance {
    fixed: usize,
    per_slot: usize,
}

/// The lasting tier of a full, dated group with the longest ids, in its worst hour. The fixed part
/// has 32 outside senders and 4 departed keys.
const LASTING: Allowance = Allowance { fixed: 40_000, per_slot: 1_330 };
/// The hourly tier. What its period keys leave is for channels, receipts and messages.
const HOURLY: Allowance = Allowance { fixed: 12_000, per_slot: 512 };
const HOURLY_KEYS_LEN: usize = 5_000;

#[derive(Clone, Copy)]
pub(super) struct Geometry {
    unit: usize,
    page_len: usize,
    /// Where a page's body starts.
    pub(super) body_at: usize,
    /// The bytes at the start of a file's first body that are kept for its `WHOLE_MARK`.
    pub(super) lead: usize,
}

impl Geometry {
    pub(super) fn of<F: NorFlash>() -> Result<Self> {
        let divides = |len: &usize| {
            [F::WRITE_SIZE, F::READ_SIZE].iter().all(|word| len.is_multiple_of(*word))
        };
        let unit = (MARK_LEN..=LONGEST_UNIT).find(divides);
        match unit.filter(|_| F::ERASE_SIZE >= SHORTEST_PAGE && divides(&F::ERASE_SIZE)) {
            Some(unit) => {
                let body_at = 3 * unit + LABEL_LEN.next_multiple_of(unit);
                Ok(Self { unit, page_len: F::ERASE_SIZE, body_at, lead: unit })
            }
            None => Err(Error::OutOfRange("flash with words up to 32 bytes, and pages from 256")),
        }
    }

    /// Everything starts at a multiple of this, which is whole words and holds a mark.
    pub(super) fn unit(self) -> usize {
        self.unit
    }

    pub(super) fn padded(self, len: usize) -> usize {
        len.next_multiple_of(self.unit)
    }

    pub(super) fn claim_at(self) -> usize {
        self.unit
    }

    pub(super) fn label_at(self) -> usize {
        2 * self.unit
    }

    pub(super) fn followed_mark_at(self) -> usize {
        self.body_at - self.unit
    }

    pub(super) fn body_len(self) -> usize {
        (self.page_len - self.body_at) / self.unit * self.unit
    }

    /// Which of a file's pages has its byte `at`, and where in that page.
    pub(super) fn locate(self, at: usize) -> (usize, usize) {
        let at = self.lead + at;
        (at / self.body_len(), self.body_at + at % self.body_len())
    }

    /// How many of a file's bytes from `at` on are in one page.
    pub(super) fn left_in_page(self, at: usize) -> usize {
        self.body_len() - (self.lead + at) % self.body_len()
    }

    pub(super) fn pages_for(self, file_len: usize) -> usize {
        (self.lead + file_len).div_ceil(self.body_len())
    }

    pub(super) fn block_len(self, plaintext_len: usize) -> usize {
        self.padded(BLOCK_HEAD_LEN + plaintext_len + TAG_LEN)
    }

    /// The bytes of a file that holds a tier of `len` bytes.
    pub(super) fn file_len(self, len: usize) -> usize {
        let rest = len % CHUNK_LEN;
        let last = if rest == 0 { 0 } else { self.block_len(rest) };
        self.padded(FILE_HEAD_LEN) + len / CHUNK_LEN * self.block_len(CHUNK_LEN) + last
    }

    /// The pages that are allowed for the lasting file, and for the hourly one. The whole mark
    /// comes out of the allowance. Regions in the field are sized by this, so it must not grow.
    pub(super) fn allowances(self, capacity: Capacity) -> [usize; 2] {
        [LASTING, HOURLY].map(|Allowance { fixed, per_slot }| {
            self.file_len(fixed + per_slot * capacity.len()).div_ceil(self.body_len())
        })
    }

    /// A new state is written beside the old one.
    pub(super) fn pages_needed(self, capacity: Capacity) -> usize {
        2 * self.allowances(capacity).iter().sum::<usize>()
    }

    /// What the hourly tier can have of `pages`, less its keys, is in three equal parts: for
    /// messages that go out, for one that comes in, and for channels and receipts.
    pub(super) fn message_room(self, capacity: Capacity, pages: usize) -> usize {
        let [lasting, _] = self.allowances(capacity);
        let file_len = (pages / 2).saturating_sub(lasting) * self.body_len();
        (file_len / self.block_len(CHUNK_LEN) * CHUNK_LEN).saturating_sub(HOURLY_KEYS_LEN) / 3
    }
}
