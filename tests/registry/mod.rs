//! A registry keeps the operator's rules, and its directory's kits start and update every party.

mod adopting;
mod kits;
mod restoring;
mod saving;
mod users;

use nicbe::parcel::{Draft, Parcel};
use nicbe::*;

use crate::support::site::closed;
use crate::support::{ChaCha20Rng, context, rng, user};

const TEXT: &[u8] = b"the minutes";

struct Office {
    registry: Registry,
    rng: ChaCha20Rng,
}

/// A registry's two files.
#[derive(Clone)]
struct Files {
    secret: Vec<u8>,
    directory: Vec<u8>,
}

impl Office {
    fn new(capacity: u16, seed: u64) -> Self {
        let params = globe_setup(Capacity::new(capacity).unwrap(), &mut rng(1));
        let mut rng = rng(seed);
        Self { registry: Registry::new(&params, closed(), &mut rng).unwrap(), rng }
    }

    fn restored(secret: &[u8], directory: &[u8], seed: u64) -> Self {
        Self { registry: Registry::restore(secret, directory, &storage()).unwrap(), rng: rng(seed) }
    }

    fn enrol(&mut self, name: &str) -> SecretKey {
        self.registry.enrol(&user(name), &mut self.rng).unwrap()
    }

    fn replace(&mut self, name: &str) -> SecretKey {
        self.registry.replace(&user(name), &mut self.rng).unwrap()
    }

    fn revoke(&mut self, name: &str) {
        self.registry.revoke(&user(name)).unwrap();
    }

    fn admit_sender(&mut self, name: &str) -> SenderKey {
        let key = SenderKey::new(&mut self.rng);
        self.registry.admit_sender(&user(name), key.public_key()).unwrap();
        key
    }

    /// The kit, as it arrives.
    fn kit(&self, name: &str) -> Kit {
        let kit = self.registry.directory().kit(&user(name)).unwrap();
        let arrived = Kit::from_bytes(&kit.to_bytes()).unwrap();
        assert_eq!(arrived, kit);
        arrived
    }

    /// Enrols a user, and starts it.
    fn member(&mut self, name: &str) -> Member {
        let key = self.enrol(name);
        self.kit(name).start_member(&key, &mut self.rng).unwrap()
    }

    fn update(&self, member: &mut Member) {
        let kit = self.registry.directory().kit(member.secret_key().certificate().user());
        kit.unwrap().update_member(member).unwrap();
    }

    fn group(&self) -> Group {
        self.registry.directory().group().unwrap()
    }

    /// The directory's names, in alphabetical order.
    fn users(&self) -> Vec<String> {
        let mut users: Vec<_> = self.registry.directory().users().map(UserId::to_string).collect();
        users.sort();
        users
    }

    fn save(&self) -> Files {
        let secret = self.registry.to_encrypted_bytes(&storage(), &mut rng(0)).unwrap();
        Files { secret, directory: self.registry.directory().to_bytes() }
    }

    /// The error of a call, which must leave both files as they were.
    #[track_caller]
    fn refusal<T>(
        &mut self,
        call: impl FnOnce(&mut Registry, &mut ChaCha20Rng) -> Result<T>,
    ) -> Error {
        let before = self.save();
        let error = call(&mut self.registry, &mut self.rng).err().expect("the call is refused");
        let after = self.save();
        assert!(before.secret == after.secret && before.directory == after.directory);
        error
    }
}

fn storage() -> StorageKey {
    StorageKey::from_secret_bytes(&[7; 32])
}

fn names(group: &Group) -> Vec<String> {
    let members = group.members().map(Certificate::user);
    let mut names: Vec<_> =
        members.chain(group.senders().map(Credential::user)).map(UserId::to_string).collect();
    names.sort();
    names
}

/// A parcel to everyone in `author`'s view.
fn share(author: &Member) -> Parcel {
    let draft = Draft::to(author.group().everyone().unwrap()).signed_by(author.secret_key());
    draft.seal(TEXT, context(), &mut rng(2)).unwrap()
}

fn open(reader: &Member, parcel: &Parcel) -> Result<()> {
    reader.open_parcel(parcel, context()).map(|contents| assert_eq!(contents.plaintext(), TEXT))
}

fn open_from_any_signer(reader: &Member, parcel: &Parcel) -> Result<()> {
    let mut opener = reader.unwrap_parcel_from_any_signer(parcel.head(), context(), None)?;
    opener.open_all(parcel).map(|contents| assert_eq!(contents.plaintext(), TEXT))
}

fn is_revoked(error: &Error) -> bool {
    matches!(error, Error::SignerOut { standing: Standing::Revoked, .. })
}
