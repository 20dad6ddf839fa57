//! Reading a whole object from the application, for its hash. A sender does that before it offers,
//! and a reader once it has every block. After a restart it starts again.

use core::ops::Range;

use sha2::{Digest, Sha256};

use crate::endpoint::events::Events;
use crate::endpoint::types::{Event, TransferId};
use crate::endpoint::wire::ObjectHash;
use crate::error::{Error, Result};

/// How much is asked for at once. A reader's application has to hold that in memory.
const PART_LEN: usize = 4096;

pub(super) const NOT_WANTED: Error =
    Error::OutOfRange("the offset and length of the block that is wanted");

pub(super) struct Hashing {
    hasher: Sha256,
    unread: Range<usize>,
    is_asked: bool,
}

impl Hashing {
    pub(super) fn new(len: usize) -> Self {
        Self { hasher: Sha256::new(), unread: 0..len, is_asked: false }
    }

    fn part_len(&self) -> usize {
        self.unread.len().min(PART_LEN)
    }

    pub(super) fn must_ask(&self) -> bool {
        !self.is_asked
    }

    /// Asks the application for the next part, unless it has been asked.
    pub(super) fn ask(&mut self, id: TransferId, events: &mut Events) {
        if !core::mem::replace(&mut self.is_asked, true) {
            events.push(Event::BlockWanted { id, offset: self.unread.start, len: self.part_len() });
        }
    }

    /// Takes the part that was asked for, and gives the hash if it was the last.
    pub(super) fn supply(&mut self, offset: usize, data: &[u8]) -> Result<Option<ObjectHash>> {
        if !self.is_asked || offset != self.unread.start || data.len() != self.part_len() {
            return Err(NOT_WANTED);
        }
        self.hasher.update(data);
        self.unread.start += data.len();
        self.is_asked = false;
        Ok(self.unread.is_empty().then(|| self.hasher.finalize_reset().into()))
    }
}
