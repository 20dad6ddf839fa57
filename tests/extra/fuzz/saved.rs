//! An endpoint's saved state, from the vectors. The first byte says which format to start from, and
//! what the rest of the input is: a snapshot, a further journal entry, or edits to the flash.
//!
//! No input may make a load panic, even if it is authentic. Flash that loads must take further
//! writes, and then load again. The edits to flash need the `flash` feature.

use crate::saved_vectors::{Decrypted, FORMATS, cases, object, resume};

pub fn run(input: &[u8]) {
    let Some((kind, rest)) = input.split_first() else { return };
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

/// Each edit is a place, a length and that many bytes.
#[cfg(feature = "flash")]
fn edit_flash(mut image: Vec<u8>, mut edits: &[u8]) {
    use embedded_storage::nor_flash::NorFlash;
    use nicbe::endpoint::FlashStore;

    use crate::saved_vectors::{NOW, config, key};
    use crate::support::rng;
    use crate::support::sim::Flash;

    const REGION: usize = 128 * 1024;
    const PAGE: usize = 1024;

    image.resize(REGION, 0xff);
    while let Some((&[high, low, len], rest)) = edits.split_first_chunk() {
        let bytes;
        (bytes, edits) = rest.split_at(rest.len().min(len.into()));
        image[usize::from(u16::from_be_bytes([high, low]))..][..bytes.len()].copy_from_slice(bytes);
    }
    let mut flash = Flash::<4, PAGE>::new(REGION / PAGE, 0);
    flash.write(0, &image).unwrap();
    let mut store = FlashStore::new(flash, 0..REGION as u32).unwrap();
    let Ok(Some(mut endpoint)) = store.resume(config(), &key(), NOW, &mut rng(0)) else { return };
    endpoint.confirm_clock(NOW);
    // A write may fail, since an edited label can claim the last number that a file can have.
    let mut outputs = std::iter::from_fn(|| store.poll(&mut endpoint, NOW).transpose());
    let is_saved = outputs.all(|output| output.is_ok());
    let again = store.resume(config(), &key(), NOW, &mut rng(0)).unwrap().unwrap();
    assert!(!is_saved || again.status().unconfirmed == endpoint.status().unconfirmed);
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (kind, format) in (0..).step_by(3).zip(FORMATS) {
        let image = object(format, "member_flash");
        for case in cases(format) {
            if case.name == "member_flash" {
                let changed =
                    case.bytes.iter().enumerate().filter(|(at, byte)| image[*at] != **byte);
                let edits = changed.flat_map(|(at, byte)| [(at >> 8) as u8, at as u8, 1, *byte]);
                seeds.push([kind + 2].into_iter().chain(edits).collect());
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
