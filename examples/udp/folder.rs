//! The fleet's files. Each party needs only its own folder.
//!
//! ```text
//! FOLDER/authority/    the registry, and its storage-key
//! FOLDER/NAME/         kit, storage-key, and until its first start, key; then its state
//! ```
//!
//! A real party would keep its storage key apart from the other files, such as in a key store.

use std::path::Path;

use nicbe::endpoint::{Config, Endpoint, FileStore, Time};
use nicbe::{Capacity, GroupId, Kit, Registry, SecretKey, StorageKey, SystemRng, UserId};

use crate::Result;

pub const BACKEND: &str = "backend";
const KIT: &str = "kit";
const KEY: &str = "key";
const STORAGE_KEY: &str = "storage-key";

pub fn devices() -> Vec<String> {
    (1..=10).map(|number| format!("device{number}")).collect()
}

pub fn provision(folder: &Path) -> Result {
    if folder.exists() {
        return Err(format!("{folder:?} exists already").into());
    }
    let mut rng = SystemRng::new()?;
    let params = nicbe::globe_setup(Capacity::new(12)?, &mut rng);
    let mut registry = Registry::new(&params, GroupId::closed("fleet")?, &mut rng)?;
    let mut parties = Vec::new();
    for name in devices().into_iter().chain([BACKEND.into()]) {
        let user = UserId::new(&name)?;
        let key = registry.enrol(&user, &mut rng)?;
        parties.push((name, user, key));
    }

    let mut new_store = |name: &str| -> Result<_> {
        let mut store = FileStore::open(folder.join(name))?;
        let storage = StorageKey::new(&mut rng);
        store.write(STORAGE_KEY, storage.expose_secret())?;
        Ok((store, storage))
    };
    let (mut store, storage) = new_store("authority")?;
    store.save_registry(&registry, &storage, &mut SystemRng::new()?)?;
    for (name, user, key) in parties {
        let (mut store, _) = new_store(&name)?;
        store.write(KIT, &registry.directory().kit(&user)?.to_bytes())?;
        store.write(KEY, &key.to_secret_bytes())?;
    }
    Ok(())
}

/// Resumes a party's endpoint, or starts it for the first time.
pub fn open(folder: &Path, name: &str, config: Config, now: Time) -> Result<(FileStore, Endpoint)> {
    let folder = folder.join(name);
    if !folder.is_dir() {
        return Err(format!("{folder:?} has not been provisioned").into());
    }
    let mut rng = SystemRng::new()?;
    let mut store = FileStore::open(&folder)?;
    let read = |store: &FileStore, file| -> Result<_> {
        Ok(store.read(file)?.ok_or(format!("{folder:?} has no {file}"))?)
    };
    let storage = StorageKey::from_secret_bytes(read(&store, STORAGE_KEY)?[..].try_into()?);
    let endpoint = match store.resume(config.clone(), &storage, now, &mut rng)? {
        Some(endpoint) => endpoint,
        None => {
            let kit = Kit::from_bytes(&read(&store, KIT)?)?;
            let key = SecretKey::from_secret_bytes(&read(&store, KEY)?)?;
            let mut endpoint = Endpoint::member(&kit, key, config, &storage, now, &mut rng)?;
            // This saves it. It has no event yet, and any frame would be sent again.
            store.poll(&mut endpoint, now)?;
            endpoint
        }
    };
    // The state has the key, and forgets each hour. This copy would not.
    store.remove(KEY)?;
    Ok((store, endpoint))
}
