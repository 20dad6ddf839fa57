//! An endpoint's saved state, from the vectors. The first byte says which format to start from, and
//! what the rest of the input is: a snapshot, a further journal entry, or edits to flash or a folder.
//!
//! No input may make a load panic, even if it is authentic. A store that loads must take further
//! writes, and then load again. The edits need the `flash` and `file` features.

use crate::saved_vectors::{Decrypted, FORMATS, cases, object, resume, store_cases, store_object};

/// The first bytes that choose the layouts of `v4/stores`.
const FLASH: u8 = 254;
const FOLDER: u8 = 255;

pub fn run(input: &[u8]) {
    let Some((kind, rest)) = input.split_first() else { return };
    #[cfg(feature = "flash")]
    if *kind == FLASH {
        return edit_flash(store_object("member_flash"), rest);
    }
    #[cfg(feature = "file")]
    if *kind == FOLDER {
        return edit_folder(rest);
    }
    let format = FORMATS[usize::from(kind / 3) % FORMATS.len()];
    let mut state = Decrypted::new(&object(format, "member"));
    match kind % 3 {
        0 => state.snapshot = rest.to_vec(),
        1 => state.entries.push(rest.to_vec()),
        #[cfg(feature = "flash")]
        2 => return edit_flash(object(format, "member_flash"), rest),
        _ => return,
    }
    _ = resume(&state.seal());
}

/// Each edit is a place, a length and that many bytes. The image grows to hold it.
#[cfg(any(feature = "file", feature = "flash"))]
fn edited(mut image: Vec<u8>, mut edits: &[u8]) -> Vec<u8> {
    while let Some((&[high, low, len], rest)) = edits.split_first_chunk() {
        let bytes;
        (bytes, edits) = rest.split_at(rest.len().min(len.into()));
        let at = usize::from(u16::from_be_bytes([high, low]));
        image.resize(image.len().max(at + bytes.len()), 0xff);
        image[at..][..bytes.len()].copy_from_slice(bytes);
    }
    image
}

#[cfg(feature = "file")]
fn edit_folder(edits: &[u8]) {
    use nicbe::endpoint::FileStore;

    use crate::saved_vectors::{NOW, config, key};
    use crate::support::rng;

    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("lasting"), store_object("lasting")).unwrap();
    std::fs::write(folder.path().join("state"), edited(store_object("state"), edits)).unwrap();
    let mut store = FileStore::open(&folder).unwrap();
    let Ok(endpoint) = store.resume(config(), &key(), NOW, &mut rng(0)) else { return };
    let mut endpoint = endpoint.expect("damage is never taken for an empty folder");
    while store.poll(&mut endpoint, NOW).unwrap().is_some() {}
    let again = store.resume(config(), &key(), NOW, &mut rng(0)).unwrap().unwrap();
    assert_eq!(again.status().unconfirmed, endpoint.status().unconfirmed);
}

#[cfg(feature = "flash")]
fn edit_flash(image: Vec<u8>, edits: &[u8]) {
    use nicbe::endpoint::FlashStore;

    use crate::saved_vectors::{NOW, config, key};
    use crate::support::rng;
    use crate::support::sim::Flash;

    const REGION: usize = 128 * 1024;
    const PAGE: usize = 1024;

    let flash = Flash::<4, PAGE>::holding(&edited(image, edits), REGION / PAGE);
    let mut store = FlashStore::new(flash, 0..REGION as u32).unwrap();
    let Ok(Some(mut endpoint)) = store.resume(config(), &key(), NOW, &mut rng(0)) else { return };
    endpoint.confirm_clock(NOW);
    // A write may fail, since an edited label can claim the last number that a file can have.
    let mut outputs = std::iter::from_fn(|| store.poll(&mut endpoint, NOW).transpose());
    let is_saved = outputs.all(|output| output.is_ok());
    let again = store.resume(config(), &key(), NOW, &mut rng(0)).unwrap().unwrap();
    assert!(!is_saved || again.status().unconfirmed == endpoint.status().unconfirmed);
}

/// The input of this `kind` that turns `image` into `changed`, as far as edits can.
fn edits(kind: u8, image: &[u8], changed: &[u8]) -> Vec<u8> {
    let changed = changed.iter().enumerate().filter(|(at, byte)| image.get(*at) != Some(byte));
    let edits = changed.flat_map(|(at, byte)| [(at >> 8) as u8, at as u8, 1, *byte]);
    [kind].into_iter().chain(edits).collect()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (kind, name) in [(FLASH, "member_flash"), (FOLDER, "state")] {
        let cases = store_cases().into_iter().filter(|case| case.name == name);
        seeds.extend(cases.map(|case| edits(kind, &store_object(name), &case.bytes)));
    }
    for (kind, format) in (0..).step_by(3).zip(FORMATS) {
        let image = object(format, "member_flash");
        for case in cases(format) {
            if case.name == "member_flash" {
                seeds.push(edits(kind + 2, &image, &case.bytes));
            } else if case.why == "it is whole" && !case.name.ends_with("flash") {
                let state = Decrypted::new(&case.bytes);
                seeds.push([&[kind], &state.snapshot[..]].concat());
                seeds.extend(
                    state.entries.iter().map(|records| [&[kind + 1], &records[..]].concat()),
                );
            } else if case.why.contains("rarer forms") {
                let records = Decrypted::new(&case.bytes).entries.pop().unwrap();
                seeds.push([&[kind + 1], &records[..]].concat());
            }
        }
    }
    seeds
}
