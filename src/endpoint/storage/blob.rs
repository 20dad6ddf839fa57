//! The state as the caller stores it: the bytes of each `Save`, and then of each `Append`.
//!
//! ```text
//! saved = encrypted snapshot | entry | entry | …
//! entry = length | the length's tag | encrypted records | tag
//! ```

use alloc::vec;
use alloc::vec::Vec;
use core::mem;

use zeroize::Zeroizing;

use super::{Format, Loaded};
use crate::crypto::{Cipher, Nonce, Plaintext, StorageKey, TAG_LEN};
use crate::encoding::{self, Hasher, Kind, hash};
use crate::endpoint::driver::{Snapshot, Store, Written};
use crate::endpoint::journal::Records;
use crate::endpoint::random::SecretRng;
use crate::endpoint::types::Output;
use crate::error::{Error, Flaw, Result};

const LENGTH_TAG_LEN: usize = 4;
const HEAD_LEN: usize = 4 + LENGTH_TAG_LEN;
/// A snapshot replaces the journal once that is this many times as long.
const JOURNAL_RATIO: usize = 4;
/// What erased flash reads as, and so what pads a write to a whole word.
const ERASED: u8 = 0xff;
/// The longest word that flash is written in.
const WORD_LEN: usize = 32;
/// Damage is looked past for an entry with one of this many next numbers.
const LOOKAHEAD: u32 = 64;

pub(crate) struct Blob {
    key: StorageKey,
    /// Absent until there has been a snapshot. So a journal is never added to after a restart, and
    /// no entry's nonce is used twice.
    open: Option<OpenJournal>,
    /// The tag of the last block in flash, if that is where the last write went.
    #[cfg(feature = "flash")]
    in_store: Option<[u8; TAG_LEN]>,
}

struct OpenJournal {
    cipher: Cipher,
    next_number: u32,
    room: usize,
}

/// The length has its own tag, so that damage to it cannot pass for a write that was cut short.
fn head(cipher: &Cipher, number: u32, len: u32) -> [u8; HEAD_LEN] {
    let tag = Hasher::new("journal length").field(&number).field(&len);
    let halves = [len.to_be_bytes(), *tag.derive::<LENGTH_TAG_LEN>(&*cipher.0)];
    core::array::from_fn(|index| halves.as_flattened()[index])
}

impl Blob {
    pub(crate) fn new(key: &StorageKey) -> Self {
        Self {
            key: key.duplicate(),
            open: None,
            #[cfg(feature = "flash")]
            in_store: None,
        }
    }

    /// The entry for `records`, or none if it is time for a snapshot.
    fn entry(&mut self, records: &Records) -> Option<Vec<u8>> {
        let open = self.open.as_mut()?;
        let mut bytes = Zeroizing::new(vec![0; HEAD_LEN]);
        encoding::append_authenticated(&mut bytes, records, TAG_LEN);
        open.room = open.room.checked_sub(bytes.len() + TAG_LEN)?;
        let (start, records) = bytes.split_at_mut(HEAD_LEN);
        let number = open.next_number;
        open.next_number += 1;
        start.copy_from_slice(&head(&open.cipher, number, (records.len() + TAG_LEN) as u32));
        let tag = open.cipher.seal_in_place(Kind::Endpoint, Nonce::counter(number), start, records);
        bytes.extend(tag.ok()?);
        Some(mem::take(&mut bytes))
    }

    /// Reads a snapshot and its journal. Also says whether a damaged last entry was dropped.
    pub(crate) fn load(bytes: &[u8], key: &StorageKey) -> Result<(Loaded, bool)> {
        let (mut loaded, cipher, mut rest): (Loaded, _, _) = key.decrypt(Kind::Endpoint, bytes)?;
        for number in 1.. {
            // No entry starts with this byte.
            rest = &rest[rest.iter().take_while(|byte| **byte == ERASED).count()..];
            match read_entry(&cipher, number, rest) {
                Entry::Good(records, after) => {
                    loaded.replay(&records)?;
                    rest = after;
                }
                Entry::End => break,
                Entry::Bad(len) if is_last(loaded.format, &cipher, number, len, rest) => {
                    return Ok((loaded, true));
                }
                Entry::Bad(_) => return Err(Kind::EncryptedState.damaged(Flaw::Authentication)),
            }
        }
        Ok((loaded, false))
    }
}

impl Store for Blob {
    type Error = Error;

    fn append(&mut self, records: &Records) -> Result<Option<Written>> {
        Ok(self.entry(records).map(|bytes| written(bytes, Output::Append)))
    }

    fn save(&mut self, state: &Snapshot<'_>, rng: &mut SecretRng) -> Result<Written> {
        *self = Self::new(&self.key);
        let (bytes, cipher) = self.key.encrypt(Kind::Endpoint, state, rng)?;
        self.open = Some(OpenJournal { cipher, next_number: 1, room: JOURNAL_RATIO * bytes.len() });
        Ok(written(bytes, Output::Save))
    }
}

fn written(bytes: Vec<u8>, output: fn(Vec<u8>) -> Output) -> Written {
    Written { len: bytes.len(), output: Some(output(bytes)), message_room: usize::MAX }
}

/// A journal goes on only where it was last written, whichever way the endpoint is polled.
#[cfg(feature = "flash")]
impl Blob {
    pub(crate) fn key(&self) -> &StorageKey {
        &self.key
    }

    pub(crate) fn move_to_store(&mut self, last: [u8; TAG_LEN]) {
        (self.open, self.in_store) = (None, Some(last));
    }

    pub(crate) fn is_in_store(&self, last: [u8; TAG_LEN]) -> bool {
        self.in_store == Some(last)
    }
}

enum Entry<'a> {
    Good(Plaintext, &'a [u8]),
    /// There are no more, or the last was cut short.
    End,
    /// With its whole length, if its head is good.
    Bad(Option<usize>),
}

fn read_entry<'a>(cipher: &Cipher, number: u32, bytes: &'a [u8]) -> Entry<'a> {
    // A file system can leave zeros where a write did not finish.
    let is_blank = bytes.iter().all(|byte| *byte == 0);
    let Some((start, rest)) = bytes.split_first_chunk().filter(|_| !is_blank) else {
        return Entry::End;
    };
    let len = u32::from_be_bytes(hash::prefix(start));
    if *start != head(cipher, number, len) {
        return Entry::Bad(None);
    }
    let Some((sealed, rest)) = rest.split_at_checked(len as usize) else { return Entry::End };
    match cipher.open(Kind::EncryptedState, number, start, sealed) {
        Ok(records) => Entry::Good(records, rest),
        Err(_) => Entry::Bad(Some(HEAD_LEN + sealed.len())),
    }
}

/// Whether the bad entry at the start of `bytes` may be a write that lost power. If another was
/// written after it, it was once whole, and to drop it would undo what has been acted on.
fn is_last(format: Format, cipher: &Cipher, number: u32, len: Option<usize>, bytes: &[u8]) -> bool {
    if format == Format::Two {
        // That format refuses any other damage, so only what flash leaves is forgiven: a write that
        // stopped before its entry's end, or within a word of a head that it spoiled.
        let written = bytes.iter().rposition(|byte| *byte != ERASED).map_or(0, |last| last + 1);
        return len
            .map_or(written <= HEAD_LEN + WORD_LEN && written < bytes.len(), |len| written < len);
    }
    let starts_entry = |place: usize| {
        let Some(start) = bytes[place..].first_chunk() else { return false };
        let len = u32::from_be_bytes(hash::prefix(start));
        let numbers = number + 1..=number.saturating_add(LOOKAHEAD);
        (TAG_LEN..=bytes.len() - place).contains(&(len as usize))
            && numbers.into_iter().any(|later| *start == head(cipher, later, len))
    };
    !(0..bytes.len()).any(starts_entry)
}
