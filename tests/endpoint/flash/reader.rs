//! A second reader of the flash, from `docs/spec/stores.md`. It accounts for every byte.

use std::collections::BTreeMap;

use nicbe::StorageKey;

use crate::tiers::Blocks;

/// The bodies of each file's pages, by the file's number and its lasting file's.
pub type Files = BTreeMap<(u32, u32), Vec<u8>>;

fn is_blank(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| *byte == 0xff)
}

fn unit(word: usize) -> usize {
    8usize.next_multiple_of(word)
}

fn is_format_3(flash: &[u8]) -> bool {
    flash.starts_with(b"nicbe/3e")
}

/// A page's label, whether it says that another follows, and where its body starts.
fn head(page: &[u8], unit: usize, is_format_3: bool) -> ([u32; 3], Option<bool>, usize) {
    let label = &page[if is_format_3 { unit } else { 2 * unit }..];
    let field = |at: usize| u32::from_be_bytes(label.as_chunks().0[at]);
    let fields = [0, 1, 2].map(field);
    if is_format_3 {
        assert_eq!(fields, [3, 4, 5].map(|at| !field(at)), "a used page has no label");
        return (fields, None, 2 * unit + 24usize.next_multiple_of(unit));
    }
    assert_eq!(page[unit..][..8], [0; 8], "a used page has no claim");
    assert_eq!(fields.map(u32::count_zeros).iter().sum::<u32>(), field(3), "it has no label");
    let mark_at = 2 * unit + 16usize.next_multiple_of(unit);
    (fields, Some(page[mark_at..].starts_with(b"nicbe/3w")), mark_at + unit)
}

/// It fails unless every page is erased, or in one of two files.
pub fn files(flash: &[u8], word: usize, page_len: usize) -> Files {
    let unit = unit(word);
    let mut pages = BTreeMap::new();
    for page in flash.chunks(page_len) {
        if is_blank(&page[8..]) {
            let mark = if is_format_3(flash) { b"nicbe/3e" } else { b"nicbe/4e" };
            assert!(page.starts_with(mark), "a spare page has no mark of its erase");
            continue;
        }
        let (label, is_followed, body_at) = head(page, unit, is_format_3(flash));
        let (body, rest) = page[body_at..].split_at((page_len - body_at) / unit * unit);
        assert!(is_blank(rest));
        assert!(pages.insert(label, (body, is_followed)).is_none());
    }
    let mut files = Files::new();
    for (&[number, lasting, index], (body, is_followed)) in &pages {
        let file = files.entry((number, lasting)).or_default();
        assert_eq!(file.len(), index as usize * body.len());
        assert!(
            is_followed.is_none_or(|it| it == pages.contains_key(&[number, lasting, index + 1]))
        );
        file.extend(*body);
    }
    let names: Vec<_> = files.keys().collect();
    assert!(matches!(names[..], [(lasting, 0), (_, named)] if lasting == named), "{names:?}");
    files
}

/// The plaintext of the lasting file, and of the hourly one with its journal. It fails unless all
/// that is written decrypts.
pub fn plaintexts(flash: &[u8], word: usize, page_len: usize, key: &StorageKey) -> Vec<Vec<u8>> {
    let unit = unit(word);
    let files: Vec<_> = files(flash, word, page_len).into_values().collect();
    let lead = if is_format_3(flash) { 0 } else { unit };
    assert!(lead == 0 || is_blank(&files[0][..lead]) && files[1].starts_with(b"nicbe/4w"));
    let lasting = Blocks::new(&files[0][lead..], unit, key, None);
    let hourly = Blocks::new(&files[1][lead..], unit, key, Some(&lasting));
    let decrypt = |mut file: Blocks<'_>| {
        let mut plaintext = Vec::new();
        while !is_blank(file.rest) {
            let is_claim = lead != 0 && file.rest.starts_with(&[0; 8]);
            if is_claim || file.rest.starts_with(&file.salt[..8]) {
                file.rest = &file.rest[unit..];
            } else {
                plaintext.extend(file.read());
            }
        }
        plaintext
    };
    [lasting, hourly].map(decrypt).into()
}
