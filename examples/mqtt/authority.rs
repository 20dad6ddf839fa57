//! The authority's commands. None of them uses the network.

use nicbe::endpoint::Kit;
use nicbe::{
    Authority, Capacity, Group, GroupId, PublicKey, SecretKey, SenderKey, StorageKey, SystemRng,
    UserId,
};

use crate::console::{Result, say};
use crate::folder::{Folder, SENDER};

const GROUP: &str = "mqtt example";

/// Makes a group of `users` and a sender. Each kit has them all, so nothing is sent to form it.
pub fn provision(folder: &Folder, capacity: Capacity, users: &[UserId]) -> Result {
    folder.create(|folder| {
        let id = GroupId::closed(GROUP)?;
        let mut rng = SystemRng::new()?;
        let params = nicbe::globe_setup(capacity, &mut rng);
        let mut authority = Authority::new(&params, &mut rng);
        let sender = SenderKey::new(&mut rng);
        authority.credential(&id, UserId::new(SENDER)?, sender.public_key(), None)?;
        let keys = users.iter().map(|user| register(&mut authority, &id, user, &mut rng));
        let (members, secrets): (Vec<_>, Vec<_>) = keys.collect::<Result<_>>()?;

        folder.write_params(&params)?;
        folder.write_authority(&authority)?;
        for (public, secret) in members.iter().zip(&secrets) {
            let kit = Kit::for_member(&authority, &params, &id, public, &members)?.undated();
            folder.write_device(public, &kit, secret, &StorageKey::new(&mut rng))?;
        }
        let kit = Kit::for_sender(&authority, &params, &id, &members)?.undated();
        folder.write_sender(&kit, &sender, &StorageKey::new(&mut rng))
    })?;
    say(format!("provisioned {} of {capacity} devices, and a sender", users.len()))
}

/// Makes one more device. It announces itself when it first runs.
pub fn add(folder: &Folder, user: &UserId) -> Result {
    let (_lock, mut authority) = folder.authority()?;
    let id = GroupId::closed(GROUP)?;
    let mut rng = SystemRng::new()?;
    let (public, secret) = register(&mut authority, &id, user, &mut rng)?;
    folder.check_unused(user)?;
    let kit =
        Kit::for_member(&authority, &folder.params()?, &id, &public, &folder.members()?)?.undated();
    // The authority is saved first, so that a kill cannot make it issue one serial twice.
    folder.write_authority(&authority)?;
    folder.write_device(&public, &kit, &secret, &StorageKey::new(&mut rng))?;
    say(format!("added {user}"))
}

/// Signs a device's revocation, for the sender to spread, and frees its slot.
pub fn revoke(folder: &Folder, user: &UserId) -> Result {
    let (_lock, mut authority) = folder.authority()?;
    let params = folder.params()?;
    let slot = params.capacity().slots().find(|slot| authority.holder(*slot) == Some(user));
    let slot = slot.ok_or(format!("{user} is not a device of this group"))?;
    let group = Group::new(&params, authority.key(), GroupId::closed(GROUP)?, [])?;
    let revocations = authority.revoke(&group, user)?;
    authority.release(slot)?;
    // The authority is saved last, so that this command can be run again after a kill.
    folder.write_revocations(user, &revocations)?;
    folder.write_authority(&authority)?;
    say(format!("revoked {user}; the next `send` tells the group"))
}

fn register(
    authority: &mut Authority,
    id: &GroupId,
    user: &UserId,
    rng: &mut SystemRng,
) -> Result<(PublicKey, SecretKey)> {
    if authority.admitted(id).any(|(_, admitted)| admitted == user) {
        return Err(format!("the name {user} is taken").into());
    }
    let (public, secret) = authority.key_regis(user.clone(), rng)?;
    authority.grant(id, public.certificate())?;
    Ok((public, secret))
}
