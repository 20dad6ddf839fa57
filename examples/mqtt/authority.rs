//! The authority's commands. None of them uses the network.

use nicbe::{Capacity, GroupId, Registry, SenderKey, StorageKey, SystemRng, UserId};

use crate::console::{Result, say};
use crate::folder::{Folder, SENDER};
use crate::migrate;

pub const GROUP: &str = "mqtt example";

/// Makes a group of `users` and a sender. Each kit has them all, so nothing is sent to form it.
pub fn provision(folder: &Folder, capacity: Capacity, users: &[UserId]) -> Result {
    folder.create(|folder| {
        let mut rng = SystemRng::new()?;
        let params = nicbe::globe_setup(capacity, &mut rng);
        let mut registry = Registry::new(&params, GroupId::closed(GROUP)?, &mut rng)?;
        let sender = UserId::new(SENDER)?;
        let sender_key = SenderKey::new(&mut rng);
        registry.admit_sender(&sender, sender_key.public_key())?;
        let keys = users.iter().map(|user| registry.enrol(user, &mut rng));
        let keys: Vec<_> = keys.collect::<nicbe::Result<_>>()?;

        folder.write_registry(&registry, &StorageKey::new(&mut rng))?;
        for (user, key) in users.iter().zip(&keys) {
            folder.write_device(user, &registry.directory().kit(user)?.founding(), key)?;
        }
        folder.write_sender(&registry.directory().kit(&sender)?, &sender_key)
    })?;
    say(format!("provisioned {} of {capacity} devices, and a sender", users.len()))
}

/// Makes one more device. It announces itself when it first runs.
pub fn add(folder: &Folder, user: &UserId) -> Result {
    let _lock = folder.lock_authority()?;
    migrate::adopt(folder)?;
    let (mut registry, storage) = folder.registry()?;
    let key = registry.enrol(user, &mut SystemRng::new()?)?;
    folder.check_unused(user)?;
    // The registry is saved before a key leaves it.
    folder.write_registry(&registry, &storage)?;
    folder.write_device(user, &registry.directory().kit(user)?, &key)?;
    say(format!("added {user}"))
}

/// Revokes a device. The sender finds that in the directory, and spreads it.
pub fn revoke(folder: &Folder, user: &UserId) -> Result {
    let _lock = folder.lock_authority()?;
    migrate::adopt(folder)?;
    let (mut registry, storage) = folder.registry()?;
    if registry.directory().group()?.slots_of(user).next().is_none() {
        return Err(format!("{user} is not a device of this group").into());
    }
    registry.revoke(user)?;
    folder.write_registry(&registry, &storage)?;
    say(format!("revoked {user}; the next `send` tells the group"))
}
