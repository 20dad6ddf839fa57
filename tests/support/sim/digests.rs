//! Digests of all that an endpoint hands out, to show that a change to the library alters none of
//! it. They are made only if `NICBE_TRACE` names a folder for them.

use std::cell::Cell;
use std::path::PathBuf;
use std::sync::LazyLock;

use nicbe::endpoint::{Output, Time};
use sha2::{Digest, Sha256};

use super::device::Device;

static FOLDER: LazyLock<Option<PathBuf>> =
    LazyLock::new(|| std::env::var_os("NICBE_TRACE").map(PathBuf::from));

thread_local!(static RUNS: Cell<u32> = const { Cell::new(0) });

/// They are apart, so that a new format of the saved state changes only `writes`.
#[derive(Default)]
pub struct Digests {
    frames: Sha256,
    events: Sha256,
    writes: Sha256,
}

impl Digests {
    pub fn add(&mut self, now: Time, output: &Output) {
        if FOLDER.is_some() {
            let digest = match output {
                Output::Transmit { .. } => &mut self.frames,
                Output::Event(_) => &mut self.events,
                Output::Save(_) | Output::Append(_) => &mut self.writes,
            };
            digest.update(format!("{} {output:?}", now.as_millis()));
        }
    }
}

/// Writes one file for a run, named by its test and its place among that test's runs.
pub fn write(devices: &[Device]) {
    let Some(folder) = &*FOLDER else { return };
    let mut text = String::new();
    for Device { user, digests, store, .. } in devices {
        let Digests { frames, events, writes } = digests;
        // A store in flash makes its own writes, so what it ends with counts too.
        let writes = &writes.clone().chain_update(store.load());
        for (name, digest) in [("frames", frames), ("events", events), ("writes", writes)] {
            text += &format!("{user} {name} {}\n", hex::encode(digest.clone().finalize()));
        }
    }
    let test = std::thread::current().name().unwrap_or("unnamed").replace("::", ".");
    let path = folder.join(format!("{test}.{}", RUNS.replace(RUNS.get() + 1)));
    std::fs::create_dir_all(folder).and_then(|()| std::fs::write(path, text)).unwrap();
}
