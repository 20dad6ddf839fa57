//! Folders from before format 4, which have a bare authority and no directory.
//!
//! ```text
//! DIR/authority/secret
//! DIR/public/params, members/NAME, revocations/NUMBER
//! ```
//!
//! The first `add` or `revoke` turns those into a registry. No device's files change.

use std::fs;
use std::io;
use std::path::Path;
use std::time::Duration;

use nicbe::endpoint::Endpoint;
use nicbe::net::Piece;
use nicbe::registry::Dating;
use nicbe::{Authority, Group, GroupId, Params, Party, PublicKey, Registry, SystemRng, UserId};

use crate::authority::GROUP;
use crate::console::Result;
use crate::folder::{Folder, Office, decode};
use crate::home::remove_folder;
use crate::sender::{Sender, now};

const AUTHORITY: &str = "authority/secret";
const PARAMS: &str = "public/params";
const MEMBERS: &str = "public/members";
const REVOCATIONS: &str = "public/revocations";

/// The longest that a command is held back for a new device that has not been heard from.
const NEWCOMER_WAIT: Duration = Duration::from_secs(15);

/// Makes an old folder's registry. The old secret goes last, so the next run finishes a killed one.
pub fn adopt(office: &mut Office) -> Result {
    let folder = Folder(office.files.folder().into());
    if !folder.0.join(AUTHORITY).exists() {
        return Ok(());
    }
    if !office.has_registry()? {
        let mut rng = SystemRng::new()?;
        let id = GroupId::closed(GROUP)?;
        let params = decode(&folder.0.join(PARAMS), Params::from_bytes)?;
        let keys = decode_all(&folder.0.join(MEMBERS), PublicKey::from_bytes)?;
        let revocations = decode_all(&folder.0.join(REVOCATIONS), Piece::from_bytes)?;
        let mut authority = decode(&folder.0.join(AUTHORITY), Authority::from_secret_bytes)?;

        // A killed `revoke` may have published a revocation that the authority did not save.
        authority.catch_up(&id, [], &revocations)?;
        // A killed `add` may have left a member whose public key is lost.
        let is_listed = |user: &UserId| keys.iter().any(|key| key.certificate().user() == user);
        let unlisted: Vec<_> = authority
            .admitted(&id)
            .filter(|(party, user)| matches!(party, Party::Member(_)) && !is_listed(user))
            .map(|(_, user)| user.clone())
            .collect();
        for user in unlisted {
            authority.revoke(&Group::new(&params, authority.key(), id.clone(), [])?, &user)?;
        }

        let registry = Registry::adopt(authority, &params, id, Dating::Undated, &keys, &mut rng)?;
        office.save_first(&registry)?;
    }
    remove_folder(&folder.0.join(MEMBERS))?;
    remove_folder(&folder.0.join(REVOCATIONS))?;
    office.files.remove(PARAMS)?;
    Ok(office.files.remove(AUTHORITY)?)
}

/// Brings the sender of an old folder up to date, and gives the devices. With no directory, it
/// learns of new ones over the link.
pub fn update(folder: &Folder, sender: &mut Sender) -> Result<Vec<UserId>> {
    for revocation in decode_all(&folder.0.join(REVOCATIONS), Piece::from_bytes)? {
        sender.endpoint.apply(&revocation, now())?;
    }
    let keys = decode_all(&folder.0.join(MEMBERS), PublicKey::from_bytes)?;
    let devices: Vec<_> = keys.iter().map(|key| key.certificate().user().clone()).collect();
    let knows_all = |endpoint: &Endpoint| {
        devices.iter().all(|user| endpoint.group().slots_of(user).next().is_some())
    };
    let limit = now() + NEWCOMER_WAIT;
    if !knows_all(&sender.endpoint) {
        sender.endpoint.catch_up(now());
    }
    while !knows_all(&sender.endpoint) && now() < limit {
        sender.poll()?;
        sender.listen(limit)?;
    }
    Ok(devices)
}

/// Decodes each file in a folder, less the hidden ones.
fn decode_all<T>(folder: &Path, from_bytes: fn(&[u8]) -> nicbe::Result<T>) -> Result<Vec<T>> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let mut entries = entries.map_err(|error| format!("cannot read {folder:?}: {error}"))?;
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    entries.iter().map(|entry| decode(&entry.path(), from_bytes)).collect()
}
