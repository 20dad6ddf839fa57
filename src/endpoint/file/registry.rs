//! A registry's two files in a folder: its encrypted secret, and its directory.
//!
//! The directory can be large, so it is appended to. The secret that goes with it is staged first,
//! which tells a save that was killed from files that do not belong together.

use rand_core::CryptoRng;

use super::error::FileResult;
use super::folder::{Access, Folder, OpenFile};
use crate::crypto::{AuthorityKey, Signature, StorageKey};
use crate::encoding::Kind;
use crate::error::Flaw;
use crate::registry::{Directory, Registry};

const SECRET: &str = "registry";
const NEW_SECRET: &str = "registry.new";
const DIRECTORY: &str = "directory";
pub(super) const NAMES: [&str; 3] = [SECRET, NEW_SECRET, DIRECTORY];

pub(super) fn save(
    folder: &Folder,
    registry: &Registry,
    key: &StorageKey,
    rng: &mut (impl CryptoRng + ?Sized),
) -> FileResult<()> {
    let directory = registry.directory();
    let earlier = earlier_state(folder, directory)?;
    if earlier.is_none() && has_another(folder, directory.authority(), key)? {
        return Err(folder.occupied());
    }
    folder.replace(NEW_SECRET, &registry.to_encrypted_bytes(key, rng)?, Access::Owner)?;
    match earlier {
        Some(mut file) => {
            let len = file.len()?;
            let written = file.write_at(len, &directory.bytes_after(len)?);
            written.and_then(|()| file.sync()).inspect_err(|_| _ = file.cut_to(len))?;
        }
        None => folder.replace(DIRECTORY, &directory.to_bytes(), Access::Owner)?,
    }
    folder.rename(NEW_SECRET, SECRET)
}

/// The directory's file, if that is an earlier state of this `directory`.
fn earlier_state(folder: &Folder, directory: &Directory) -> FileResult<Option<OpenFile>> {
    if !folder.has(DIRECTORY)? {
        return Ok(None);
    }
    let mut file = folder.edit(DIRECTORY)?;
    let len = file.len()?;
    let Some(expected) = directory.signature_before(len) else { return Ok(None) };
    let mut found = [0; Signature::LEN];
    file.read_at(len - Signature::LEN as u64, &mut found)?;
    Ok((found == expected.0).then_some(file))
}

/// Whether the folder has a registry, and neither file shows it to be this `authority`'s. One is
/// enough, since a registry that is being restored may have lost the other.
fn has_another(folder: &Folder, authority: AuthorityKey, key: &StorageKey) -> FileResult<bool> {
    let named = authority.as_bytes();
    let verdicts = [
        folder.read(SECRET)?.map(|secret| Registry::authority_in(&secret, key) == Ok(authority)),
        folder.read(DIRECTORY)?.map(|bytes| bytes.windows(named.len()).any(|it| it == named)),
    ];
    Ok(verdicts.contains(&Some(false)) && !verdicts.contains(&Some(true)))
}

pub(super) fn load(folder: &Folder, key: &StorageKey) -> FileResult<Option<Registry>> {
    let secret = folder.read(SECRET)?;
    let staged = folder.read(NEW_SECRET)?;
    let directory = match (folder.read(DIRECTORY)?, &secret) {
        (Some(directory), _) => directory,
        (None, Some(_)) => return Err(Kind::Directory.damaged(Flaw::Truncated).into()),
        // Nothing has been saved, or the first save was killed.
        (None, None) => return Ok(None),
    };
    if let Some(staged) = &staged
        && let Ok(registry) = Registry::load(staged, &directory, key)
    {
        // The killed save had written all of the directory.
        folder.edit(DIRECTORY)?.sync()?;
        folder.rename(NEW_SECRET, SECRET)?;
        return Ok(Some(registry));
    }
    let secret = secret.ok_or(Kind::Registry.damaged(Flaw::Truncated))?;
    if staged.is_none() {
        return Ok(Some(Registry::load(&secret, &directory, key)?));
    }
    // It had not, and so nothing of it has been handed out.
    let len = Registry::directory_len(&secret, key)?.min(directory.len() as u64);
    let registry = Registry::load(&secret, &directory[..len as usize], key)?;
    folder.edit(DIRECTORY)?.cut_to(len)?;
    folder.remove(NEW_SECRET)?;
    Ok(Some(registry))
}
