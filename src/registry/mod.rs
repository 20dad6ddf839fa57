//! Running a closed group: who is in it, and the kit that each user starts from.
//!
//! | type | is | kept by |
//! |---|---|---|
//! | [`Registry`] | the authority's secret and its directory. It enrols, replaces and revokes users. | the operator, encrypted |
//! | [`Directory`] | all that is public about the group. It makes kits. | the registry, and any server |
//! | [`Kit`] | what one user needs beside its secret key. A later one brings that user up to date. | its user |
//!
//! # Sharing documents
//!
//! ```
//! use nicbe::parcel::Draft;
//! use nicbe::{Capacity, Context, Error, GroupId, Registry, UserId};
//!
//! # #[cfg(not(feature = "std"))] fn main() {}
//! # #[cfg(feature = "std")]
//! fn main() -> nicbe::Result<()> {
//!     let mut rng = nicbe::SystemRng::new()?;
//!     let params = nicbe::globe_setup(Capacity::new(4)?, &mut rng);
//!     let mut registry = Registry::new(&params, GroupId::closed("office")?, &mut rng)?;
//!
//!     // Alice gets her key and her first kit over a path that she trusts.
//!     let alice_id = UserId::new("alice")?;
//!     let alice_key = registry.enrol(&alice_id, &mut rng)?;
//!     let mut alice = registry.directory().kit(&alice_id)?.start_member(&alice_key, &mut rng)?;
//!
//!     // While she is away, Bob joins, shares a document, and leaves.
//!     let bob_id = UserId::new("bob")?;
//!     let bob_key = registry.enrol(&bob_id, &mut rng)?;
//!     let bob = registry.directory().kit(&bob_id)?.start_member(&bob_key, &mut rng)?;
//!     let context = Context::new("documents");
//!     let draft = Draft::to(bob.group().everyone()?).signed_by(bob.secret_key());
//!     let parcel = draft.seal(b"the minutes", context, &mut rng)?;
//!     registry.revoke(&bob_id)?;
//!
//!     // A later kit, from any server, brings her up to date.
//!     registry.directory().kit(&alice_id)?.update_member(&mut alice)?;
//!     assert_eq!(alice.group().members().count(), 1);
//!
//!     // She obeys Bob no more, and can still read what he wrote.
//!     assert!(matches!(alice.open_parcel(&parcel, context), Err(Error::SignerOut { .. })));
//!     let mut opener = alice.unwrap_stored_parcel(parcel.head(), context, None)?;
//!     assert_eq!(opener.open_all(&parcel)?.plaintext(), b"the minutes");
//!     Ok(())
//! }
//! ```
//!
//! Save a member with [`Member::to_encrypted_bytes`](crate::Member::to_encrypted_bytes), or keep
//! only its key and start it from a fresh kit each time. A service that only sends is
//! [admitted as a sender](Registry::admit_sender), and takes its view from [`Kit::start_group`].
//!
//! # Shipping devices
//!
//! Enrol a whole batch when it is about to ship, and then make its kits. Its devices then know each
//! other and all earlier ones, and each has only to announce itself. A kit grows with each key that
//! has left, so give a small device one [without those](Kit::without_departed_keys).
//!
//! ```
//! use std::time::{Duration, SystemTime};
//!
//! use nicbe::endpoint::{Config, Endpoint, Link, Time};
//! use nicbe::{Capacity, GroupId, Registry, SenderKey, StorageKey, UserId};
//!
//! # #[cfg(not(feature = "std"))] fn main() {}
//! # #[cfg(feature = "std")]
//! fn main() -> nicbe::Result<()> {
//!     let mut rng = nicbe::SystemRng::new()?;
//!     let params = nicbe::globe_setup(Capacity::new(4)?, &mut rng);
//!     let mut registry = Registry::new(&params, GroupId::closed("plant")?, &mut rng)?;
//!     let pump_id = UserId::new("pump")?;
//!     let meter_id = UserId::new("meter")?;
//!     let console_id = UserId::new("console")?;
//!     let pump_key = registry.enrol(&pump_id, &mut rng)?;
//!     let _meter_key = registry.enrol(&meter_id, &mut rng)?;
//!     let console_key = SenderKey::new(&mut rng);
//!     registry.admit_sender(&console_id, console_key.public_key())?;
//!
//!     // Each device starts from its kit, with a storage key of its own.
//!     let config = Config::for_link(Link::broker(1024)?);
//!     let now = Time::from(SystemTime::now());
//!     let kit = registry.directory().kit(&pump_id)?;
//!     let storage = StorageKey::new(&mut rng);
//!     let pump = Endpoint::member(&kit, pump_key, config.clone(), &storage, now, &mut rng)?;
//!     assert_eq!(pump.group().members().count(), 2);
//!     let kit = registry.directory().kit(&console_id)?;
//!     let storage = StorageKey::new(&mut rng);
//!     let mut console = Endpoint::sender(&kit, console_key, config, &storage, now, &mut rng)?;
//!
//!     // The meter is stolen. Its replacement gets this key, and a kit as above.
//!     let _new_meter_key = registry.replace(&meter_id, &mut rng)?;
//!
//!     // One endpoint tells the others, and reports each member that confirms.
//!     for piece in registry.directory().revocations(&meter_id)? {
//!         console.apply_confirmed(&piece, Duration::from_secs(3600), now)?;
//!     }
//!     assert_eq!(console.group().slots_of(&meter_id).count(), 0);
//!     Ok(())
//! }
//! ```
//!
//! # A key made on the device
//!
//! ```
//! use nicbe::{Capacity, GroupId, Registry, UserId};
//!
//! # #[cfg(not(feature = "std"))] fn main() {}
//! # #[cfg(feature = "std")]
//! fn main() -> nicbe::Result<()> {
//!     let mut rng = nicbe::SystemRng::new()?;
//!     let params = nicbe::globe_setup(Capacity::new(4)?, &mut rng);
//!     let mut registry = Registry::new(&params, GroupId::closed("plant")?, &mut rng)?;
//!     let gate = UserId::new("gate")?;
//!     let invitation = registry.invite(&gate)?;
//!
//!     // On the device.
//!     let (request, pending) = invitation.request_key(&mut rng)?;
//!
//!     // At the registry, once it is sure that the gate sent the request.
//!     registry.enrol_request(&gate, &request, &mut rng)?;
//!     let kit = registry.directory().kit(&gate)?;
//!
//!     // On the device again.
//!     let key = kit.finish_key(&pending)?;
//!     assert!(kit.start_member(&key, &mut rng)?.is_ready());
//!     Ok(())
//! }
//! ```
//!
//! # Saving and restoring
//!
//! A registry is two files: the directory, which only grows, and the encrypted secret. Save both
//! after each change, before you hand out a key or a kit. Here each file is a `Vec`.
//!
//! ```
//! use nicbe::{Capacity, Error, GroupId, Registry, StorageKey, UserId};
//!
//! # #[cfg(not(feature = "std"))] fn main() {}
//! # #[cfg(feature = "std")]
//! fn main() -> nicbe::Result<()> {
//!     let mut rng = nicbe::SystemRng::new()?;
//!     let params = nicbe::globe_setup(Capacity::new(4)?, &mut rng);
//!     let mut registry = Registry::new(&params, GroupId::closed("plant")?, &mut rng)?;
//!     // Keep this in a key store, apart from the files and their backups.
//!     let storage = StorageKey::new(&mut rng);
//!     let mut directory = registry.directory().to_bytes();
//!     let backup = registry.to_encrypted_bytes(&storage, &mut rng)?;
//!
//!     // After a change, append to the directory, and then replace the secret in one atomic write.
//!     let pump = UserId::new("pump")?;
//!     registry.enrol(&pump, &mut rng)?;
//!     directory.extend(registry.directory().bytes_after(directory.len() as u64)?);
//!     let secret = registry.to_encrypted_bytes(&storage, &mut rng)?;
//!
//!     // The next process goes on from both.
//!     let registry = Registry::load(&secret, &directory, &storage)?;
//!     assert!(registry.directory().users().eq([&pump]));
//!
//!     // The secret is lost. Its backup does not load, and restores.
//!     let mismatch = Registry::load(&backup, &directory, &storage).unwrap_err();
//!     assert_eq!(mismatch, Error::DirectoryMismatch);
//!     let mut registry = Registry::restore(&backup, &directory, &storage)?;
//!     registry.revoke(&pump)?;
//!
//!     // After a restore, replace both files whole, and take a new backup.
//!     let directory = registry.directory().to_bytes();
//!     let secret = registry.to_encrypted_bytes(&storage, &mut rng)?;
//!     assert_eq!(Registry::load(&secret, &directory, &storage)?.directory().users().count(), 0);
//!     Ok(())
//! }
//! ```

mod admit;
mod directory;
mod invitation;
mod kit;
mod restore;
mod saved;

use alloc::collections::BTreeMap;
use core::fmt;

use rand_core::CryptoRng;

use crate::authority::Authority;
use crate::error::Result;
use crate::names::{GroupId, Slot, UserId};
use crate::scheme::Params;
pub use directory::{Dating, Directory};
pub use invitation::Invitation;
pub use kit::Kit;
pub(crate) use kit::Vetted;

/// The authority of one closed group, with its [`Directory`]. It decides who is in the group, and
/// may be offline the rest of the time. The [module](crate::registry) has whole examples.
///
/// [Save](Self::to_encrypted_bytes) it after each call that takes `&mut self`, before you hand out
/// a key or a kit.
pub struct Registry {
    authority: Authority,
    directory: Directory,
    /// The free slots that are kept for invited users.
    invited: BTreeMap<Slot, UserId>,
}

impl Registry {
    /// The registry of a new, [dated](Dating) group called `id`, with a new authority and no users.
    ///
    /// # Errors
    ///
    /// [`Error::OpenGroup`](crate::Error::OpenGroup) unless `id` is [closed](GroupId::closed), or
    /// [`Error::MissingShare`](crate::Error::MissingShare) unless `params` are whole.
    pub fn new(params: &Params, id: GroupId, rng: &mut (impl CryptoRng + ?Sized)) -> Result<Self> {
        Self::with_dating(params, id, Dating::Dated, rng)
    }

    /// [`new`](Self::new), for a group that may be [undated](Dating::Undated).
    ///
    /// # Errors
    ///
    /// As [`new`](Self::new).
    pub fn with_dating(
        params: &Params,
        id: GroupId,
        dating: Dating,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        Self::adopt(Authority::new(params, rng), params, id, dating, [], rng)
    }

    /// All that is public about the group, from which kits are made.
    #[must_use]
    pub fn directory(&self) -> &Directory {
        &self.directory
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registry").field("directory", &self.directory).finish_non_exhaustive()
    }
}
