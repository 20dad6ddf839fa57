//! The authority's commands. None of them uses the network.

use nicbe::{Capacity, GroupId, Registry, SenderKey, SystemRng, UserId};

use crate::console::{Result, say};
use crate::folder::{Folder, SENDER, device_folder};
use crate::migrate;

pub const GROUP: &str = "mqtt example";

/// Makes a group of `users` and a sender. Each kit has them all, so nothing is sent to form it.
pub fn provision(folder: &Folder, capacity: Capacity, users: &[UserId]) -> Result {
    folder.create(|office| {
        let mut rng = SystemRng::new()?;
        let params = nicbe::globe_setup(capacity, &mut rng);
        let mut registry = Registry::new(&params, GroupId::closed(GROUP)?, &mut rng)?;
        let sender = UserId::new(SENDER)?;
        let sender_key = SenderKey::new(&mut rng);
        registry.admit_sender(&sender, sender_key.public_key())?;
        let keys = users.iter().map(|user| registry.enrol(user, &mut rng));
        let keys: Vec<_> = keys.collect::<nicbe::Result<_>>()?;

        office.save_first(&registry)?;
        for (user, key) in users.iter().zip(&keys) {
            let kit = registry.directory().kit(user)?.founding();
            office.write_home(&device_folder(user), &kit, &key.to_secret_bytes())?;
        }
        let kit = registry.directory().kit(&sender)?;
        office.write_home(SENDER.as_ref(), &kit, &sender_key.to_secret_bytes())
    })?;
    say(format!("provisioned {} of {capacity} devices, and a sender", users.len()))
}

/// Makes one more device. It announces itself when it first runs.
pub fn add(folder: &Folder, user: &UserId) -> Result {
    let mut office = folder.office()?;
    migrate::adopt(&mut office)?;
    let (mut registry, storage) = office.load()?;
    let key = registry.enrol(user, &mut SystemRng::new()?)?;
    let home = device_folder(user);
    // Its old state would be resumed.
    if folder.0.join(&home).exists() {
        return Err(format!("delete the old {:?} first", folder.0.join(home)).into());
    }
    // The registry is saved before a key leaves it.
    office.save(&registry, &storage)?;
    office.write_home(&home, &registry.directory().kit(user)?, &key.to_secret_bytes())?;
    say(format!("added {user}"))
}

/// Revokes a device. The sender finds that in the directory, and spreads it.
pub fn revoke(folder: &Folder, user: &UserId) -> Result {
    let mut office = folder.office()?;
    migrate::adopt(&mut office)?;
    let (mut registry, storage) = office.load()?;
    if registry.directory().group()?.slots_of(user).next().is_none() {
        return Err(format!("{user} is not a device of this group").into());
    }
    registry.revoke(user)?;
    office.save(&registry, &storage)?;
    say(format!("revoked {user}; the next `send` tells the group"))
}
