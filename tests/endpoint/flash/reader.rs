//! A second reader of the flash, from `docs/spec/saved-state.md`. It accounts for every byte.

use std::collections::BTreeMap;

use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit};
use nicbe::StorageKey;

use crate::support::hash;

/// The bodies of each file's pages, by the file's number and its lasting file's.
pub type Files = BTreeMap<(u32, u32), Vec<u8>>;

fn is_blank(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| *byte == 0xff)
}

fn unit(word: usize) -> usize {
    8usize.next_multiple_of(word)
}

/// It fails unless every page is erased, or in one of two files.
pub fn files(flash: &[u8], word: usize, page_len: usize) -> Files {
    let unit = unit(word);
    let mut pages = BTreeMap::new();
    let whole_at = unit + 24usize.next_multiple_of(unit);
    for page in flash.chunks(page_len) {
        assert!(page.starts_with(b"nicbe/3e"), "a page has no mark of its erase");
        if is_blank(&page[8..]) {
            continue;
        }
        let (label, inverse) = page[unit..][..24].split_at(12);
        assert!(label.iter().zip(inverse).all(|(a, b)| *a == !b), "a used page has no label");
        let field = |at: usize| u32::from_be_bytes(label.as_chunks().0[at]);
        let (body, rest) =
            page[whole_at + unit..].split_at((page_len - whole_at) / unit * unit - unit);
        assert!(is_blank(rest));
        assert!(pages.insert((field(0), field(1), field(2)), body).is_none());
    }
    let mut files = Files::new();
    for ((number, lasting, index), body) in pages {
        let file = files.entry((number, lasting)).or_default();
        assert_eq!(file.len(), index as usize * body.len());
        file.extend(body);
    }
    let names: Vec<_> = files.keys().collect();
    assert!(matches!(names[..], [(lasting, 0), (_, named)] if lasting == named), "{names:?}");
    files
}

/// The plaintext of the lasting file, and of the hourly one with its journal. It fails unless all
/// that is written decrypts.
pub fn plaintexts(flash: &[u8], word: usize, page_len: usize, key: &StorageKey) -> Vec<Vec<u8>> {
    let unit = unit(word);
    let mut first_link = [0; 16];
    let decrypt = |file: Vec<u8>| {
        assert_eq!(file[..2], [3, 0x52]);
        let salt = &file[2..34];
        let mut file_key = [0; 32];
        let kdf = hkdf::Hkdf::<sha2::Sha256>::new(None, key.expose_secret());
        kdf.expand(&hash("storage key", &[salt]), &mut file_key).unwrap();
        let cipher = ChaCha20Poly1305::new(&file_key.into());
        let mut link = std::mem::replace(&mut first_link, *salt.first_chunk().unwrap());
        let mut at = 42usize.next_multiple_of(unit);
        let mut number = 0u32;
        let mut plaintext = Vec::new();
        while !is_blank(&file[at..]) {
            let block = &file[at..];
            if block.starts_with(&salt[..8]) {
                at += unit;
                continue;
            }
            let len = u32::from_be_bytes(*block.first_chunk().unwrap()) as usize;
            let nonce: [u8; 12] =
                [&block[4..12], &number.to_be_bytes()].concat().try_into().unwrap();
            let covered = [&link, &block[..4]].concat();
            let mut body = block[12..][..len].to_vec();
            link = *block[12 + len..].first_chunk().unwrap();
            let buffer = (&mut body[..]).into();
            cipher.decrypt_inout_detached(&nonce.into(), &covered, buffer, &link.into()).unwrap();
            plaintext.extend(body);
            at += (28 + len).next_multiple_of(unit);
            number += 1;
        }
        plaintext
    };
    files(flash, word, page_len).into_values().map(decrypt).collect()
}
