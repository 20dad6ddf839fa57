//! The state as the caller stores it: the bytes of each `Save`, and then of each `Append`.
//!
//! ```text
//! saved = encrypted snapshot | entry | entry | …
//! entry = length | the length's tag | encrypted records | tag | fe | parity
//! ```
//!
//! An append that lost power may leave any bytes, and nothing says that one was finished. Two
//! things keep damage from passing for such an append. The parity mends one flipped bit, and no
//! append is longer than a limit that the snapshot set.

use alloc::vec;
use alloc::vec::Vec;
use core::mem;

use zeroize::Zeroizing;

use super::{Format, Loaded, migrate};
use crate::crypto::{Cipher, Nonce, Plaintext, StorageKey, TAG_LEN};
use crate::encoding::{self, Encode, Hasher, Kind, hash};
use crate::endpoint::driver::{Snapshot, Store, Written};
use crate::endpoint::journal::Records;
use crate::endpoint::random::SecretRng;
use crate::endpoint::types::Output;
use crate::error::{Error, Flaw, Result};

const LENGTH_TAG_LEN: usize = 4;
pub(super) const HEAD_LEN: usize = 4 + LENGTH_TAG_LEN;
/// It starts a parity. No entry starts with it.
const PARITY_CODE: u8 = 0xfe;
const PARITY_LEN: usize = 5;
/// A snapshot replaces the journal once that is this many times as long.
const JOURNAL_RATIO: usize = 4;
/// The longest append, unless the first entry sets another limit.
const USUAL_LIMIT: usize = 512;
/// It starts that entry. No record starts with it.
const LIMIT_CODE: u8 = 0;
/// What erased flash reads as, and so what pads a write to a whole word.
const ERASED: u8 = 0xff;
/// The longest word that flash is written in.
pub(super) const WORD_LEN: usize = 32;
/// Damage is looked past for an entry with one of this many next numbers.
const LOOKAHEAD: u32 = 64;

pub(crate) struct Blob {
    key: StorageKey,
    /// Absent until there has been a snapshot. So a journal is never added to after a restart, and
    /// no entry's nonce is used twice.
    open: Option<OpenJournal>,
    /// The tag of a store's last block, if that is where the last write went.
    #[cfg(any(feature = "file", feature = "flash"))]
    in_store: Option<[u8; TAG_LEN]>,
}

struct OpenJournal {
    cipher: Cipher,
    next_number: u32,
    room: usize,
    limit: usize,
    /// The longest append that has been asked for, by which the next limit is set.
    longest: usize,
}

/// The length has its own tag, so that damage to it cannot pass for a write that was cut short.
fn head(cipher: &Cipher, number: u32, len: u32) -> [u8; HEAD_LEN] {
    let tag = Hasher::new("journal length").field(&number).field(&len);
    let halves = [len.to_be_bytes(), *tag.derive::<LENGTH_TAG_LEN>(&*cipher.0)];
    core::array::from_fn(|index| halves.as_flattened()[index])
}

/// The XOR of the places of all bits that are set, where the first byte's lowest has place 8. One
/// flipped bit changes it by that bit's place.
fn parity(bytes: &[u8]) -> u32 {
    let odd = (1u32..).zip(bytes).filter(|(_, byte)| byte.count_ones() % 2 == 1);
    let columns = bytes.iter().fold(0, |all, byte| all ^ byte);
    let bits = (0..8).filter(|bit| columns >> bit & 1 == 1);
    odd.map(|(place, _)| place << 3).chain(bits).fold(0, |all, place| all ^ place)
}

impl OpenJournal {
    /// The next entry, or none if it is time for a snapshot.
    fn entry(&mut self, records: &impl Encode) -> Option<Vec<u8>> {
        let mut bytes = Zeroizing::new(vec![0; HEAD_LEN]);
        encoding::append_authenticated(&mut bytes, records, TAG_LEN + PARITY_LEN);
        // A shorter one could pass for the padding of the one before it.
        let len = WORD_LEN.max(bytes.len() + TAG_LEN + PARITY_LEN);
        self.longest = self.longest.max(len);
        self.room = self.room.checked_sub(len).filter(|_| len <= self.limit)?;
        let (start, records) = bytes.split_at_mut(HEAD_LEN);
        let number = self.next_number;
        self.next_number += 1;
        start.copy_from_slice(&head(&self.cipher, number, (records.len() + TAG_LEN) as u32));
        let tag = self.cipher.seal_in_place(Kind::Endpoint, Nonce::counter(number), start, records);
        bytes.extend(tag.ok()?);
        let parity = parity(&bytes[HEAD_LEN..]);
        bytes.push(PARITY_CODE);
        bytes.extend(parity.to_be_bytes());
        bytes.resize(len, ERASED);
        Some(mem::take(&mut bytes))
    }
}

impl Blob {
    pub(crate) fn new(key: &StorageKey) -> Self {
        Self {
            key: key.duplicate(),
            open: None,
            #[cfg(any(feature = "file", feature = "flash"))]
            in_store: None,
        }
    }

    /// Reads a snapshot and its journal. Also says whether a damaged last entry was dropped.
    pub(crate) fn load(bytes: &[u8], key: &StorageKey) -> Result<(Loaded, bool)> {
        let (mut loaded, cipher, mut rest): (Loaded, _, _) = key.decrypt(Kind::Endpoint, bytes)?;
        let is_current = loaded.format == Format::Current;
        let read = if is_current { read_and_mend } else { migrate::journal::read_entry };
        let mut limit = USUAL_LIMIT;
        for number in 1.. {
            // No entry starts with this byte.
            rest = &rest[rest.iter().take_while(|byte| **byte == ERASED).count()..];
            match read(&cipher, number, rest) {
                Entry::Good(records, len) => {
                    match records[..] {
                        [LIMIT_CODE, a, b, c, d] if is_current && number == 1 => {
                            limit = u32::from_be_bytes([a, b, c, d]) as usize;
                        }
                        _ => loaded.replay(&records)?,
                    }
                    rest = &rest[len..];
                }
                Entry::End => break,
                Entry::Bad(len) => {
                    let written = rest.iter().rposition(|it| *it != ERASED).map_or(0, |at| at + 1);
                    let is_torn = match loaded.format {
                        Format::Two => migrate::journal::is_torn_in_format_2(len, written, rest),
                        Format::Three => !has_entry(&cipher, number + 1, rest),
                        Format::Current => {
                            written < len.unwrap_or(limit).saturating_add(WORD_LEN)
                                && !has_entry(&cipher, number, &rest[1..])
                        }
                    };
                    let refusal = Kind::EncryptedState.damaged(Flaw::Authentication);
                    return if is_torn { Ok((loaded, true)) } else { Err(refusal) };
                }
            }
        }
        Ok((loaded, false))
    }
}

impl Store for Blob {
    type Error = Error;

    fn append(&mut self, records: &Records) -> Result<Option<Written>> {
        let entry = self.open.as_mut().and_then(|open| open.entry(records));
        Ok(entry.map(|bytes| written(bytes, Output::Append)))
    }

    fn save(&mut self, state: &Snapshot<'_>, rng: &mut SecretRng) -> Result<Written> {
        let longest = self.open.as_ref().map_or(0, |open| open.longest);
        *self = Self::new(&self.key);
        let (mut bytes, cipher) = self.key.encrypt(Kind::Endpoint, state, rng)?;
        let room = bytes.len().saturating_mul(JOURNAL_RATIO);
        let mut open = OpenJournal { cipher, next_number: 1, room, limit: USUAL_LIMIT, longest: 0 };
        if longest > USUAL_LIMIT
            && let Ok(limit) = u32::try_from(longest + longest / 2)
            && let Some(entry) = open.entry(&(LIMIT_CODE, limit))
        {
            bytes.extend(entry);
            open.limit = limit as usize;
        }
        self.open = Some(open);
        Ok(written(bytes, Output::Save))
    }
}

fn written(bytes: Vec<u8>, output: fn(Vec<u8>) -> Output) -> Written {
    Written { len: bytes.len(), output: Some(output(bytes)), message_room: usize::MAX }
}

/// A journal goes on only where it was last written, whichever way the endpoint is polled.
#[cfg(any(feature = "file", feature = "flash"))]
impl Blob {
    pub(crate) fn key(&self) -> &StorageKey {
        &self.key
    }

    pub(crate) fn move_to_store(&mut self, last: [u8; TAG_LEN]) {
        self.open = None;
        self.in_store = Some(last);
    }

    pub(crate) fn is_in_store(&self, last: [u8; TAG_LEN]) -> bool {
        self.in_store == Some(last)
    }
}

pub(super) enum Entry {
    /// With its whole length.
    Good(Plaintext, usize),
    /// There are no more, or the last was cut short.
    End,
    /// With its whole length, if its head is good.
    Bad(Option<usize>),
}

/// The length that a head gives, if it is good.
pub(super) fn length_in(cipher: &Cipher, number: u32, start: &[u8; HEAD_LEN]) -> Option<usize> {
    let len = u32::from_be_bytes(hash::prefix(start));
    (*start == head(cipher, number, len)).then_some(len as usize)
}

fn read_and_mend(cipher: &Cipher, number: u32, bytes: &[u8]) -> Entry {
    let Some((found, rest)) = bytes.split_first_chunk::<HEAD_LEN>() else { return Entry::End };
    let flips = [0].into_iter().chain((0..64).map(|bit| 1 << bit));
    let mut starts = flips.map(|flip| (u64::from_be_bytes(*found) ^ flip).to_be_bytes());
    let Some((start, len)) = starts.find_map(|it| Some((it, length_in(cipher, number, &it)?)))
    else {
        return Entry::Bad(None);
    };
    let Some((sealed, rest)) = rest.split_at_checked(len) else { return Entry::End };
    let open = |sealed: &[u8]| cipher.open(Kind::EncryptedState, number, &start, sealed).ok();
    let saved_parity = rest.strip_prefix(&[PARITY_CODE]).and_then(<[u8]>::first_chunk);
    let mend = || {
        let place = parity(sealed) ^ u32::from_be_bytes(*saved_parity?);
        let mut mended = sealed.to_vec();
        *mended.get_mut((place as usize / 8).checked_sub(1)?)? ^= 1 << (place % 8);
        open(&mended)
    };
    match open(sealed).or_else(mend) {
        Some(records) => {
            Entry::Good(records, HEAD_LEN + len + saved_parity.map_or(0, |_| PARITY_LEN))
        }
        None => Entry::Bad(Some(HEAD_LEN + len + PARITY_LEN)),
    }
}

/// Whether an entry from number `first` on starts in `bytes`. If one was written after a bad one,
/// that was once whole, and to drop it would undo what has been acted on.
fn has_entry(cipher: &Cipher, first: u32, bytes: &[u8]) -> bool {
    (0..bytes.len()).any(|place| {
        let Some(start) = bytes[place..].first_chunk() else { return false };
        let len = u32::from_be_bytes(hash::prefix(start));
        let mut numbers = first..first.saturating_add(LOOKAHEAD);
        (TAG_LEN..=bytes.len() - place).contains(&(len as usize))
            && numbers.any(|number| *start == head(cipher, number, len))
    })
}
