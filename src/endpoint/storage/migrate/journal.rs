//! The entries of formats 2 and 3 in one string, which have no parity and no limit.

use crate::crypto::Cipher;
use crate::encoding::Kind;
use crate::endpoint::storage::blob::{Entry, HEAD_LEN, WORD_LEN, length_in};

pub(in crate::endpoint::storage) fn read_entry(
    cipher: &Cipher,
    number: u32,
    bytes: &[u8],
) -> Entry {
    // A file system can leave zeros where a write did not finish.
    let is_blank = bytes.iter().all(|byte| *byte == 0);
    let Some((start, rest)) = bytes.split_first_chunk().filter(|_| !is_blank) else {
        return Entry::End;
    };
    let Some(len) = length_in(cipher, number, start) else { return Entry::Bad(None) };
    let Some(sealed) = rest.get(..len) else { return Entry::End };
    match cipher.open(Kind::EncryptedState, number, start, sealed) {
        Ok(records) => Entry::Good(records, HEAD_LEN + len),
        Err(_) => Entry::Bad(Some(HEAD_LEN + len)),
    }
}

/// Format 2 refuses any damage but what flash leaves: a write that stopped before its entry's end,
/// or within a word of a head that it spoiled. Only blanks follow the first `written` of `bytes`.
pub(in crate::endpoint::storage) fn is_torn_in_format_2(
    len: Option<usize>,
    written: usize,
    bytes: &[u8],
) -> bool {
    len.map_or(written <= HEAD_LEN + WORD_LEN && written < bytes.len(), |len| written < len)
}
