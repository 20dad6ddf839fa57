//! Restoring a registry, and adopting an authority. Both bring a directory up to what the
//! authority's records say.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::directory::Entry;
use super::saved::Secret;
use super::{Dating, Directory, Kit, Registry};
use crate::authority::{Authority, Granted};
use crate::crypto::StorageKey;
use crate::error::{Error, Limit, Result};
use crate::keys::{Identity, PublicKey};
use crate::names::{GroupId, Party, UserId};
use crate::scheme::Params;

impl Registry {
    /// Goes on from the last backup of the [secret](Self::to_encrypted_bytes) and the longest copy
    /// of the directory that you have, once the lost registry has stopped for good. Either may be
    /// older than the other, and the directory's last write may have been cut short.
    ///
    /// Then replace the directory's file and its copies with [`Directory::to_bytes`], save the
    /// secret, and take a new backup of both.
    ///
    /// It keeps every admission and revocation that either one knows of. It also skips 1,024
    /// serials in each slot, so a key that neither knows of is never confused with a new one, and
    /// is put out when its slot is next revoked or given out. To learn of such keys, and of
    /// revocations that both missed, call [`catch_up`](Self::catch_up).
    ///
    /// That is safe if the files missed at most 1,024 keys for any slot, and 2²⁰ admissions of
    /// senders. A device that the registry never learns of keeps working until its slot is given
    /// out again.
    ///
    /// # Errors
    ///
    /// As [`load`](Self::load), but never [`Error::DirectoryMismatch`]; or [`Error::Limit`].
    pub fn restore(secret: &[u8], directory: &[u8], key: &StorageKey) -> Result<Self> {
        let (secret, mut directory) = Secret::read(secret, directory, key)?;
        let Secret { mut authority, invited, restores, .. } = secret;
        authority.catch_up(directory.id(), [], &directory.pieces())?;
        // Each restore that the backup missed has skipped serials too.
        for _ in 0..=directory.restores().saturating_sub(restores) {
            authority.resume_from_backup()?;
        }
        let restores = restores.max(directory.restores()).checked_add(1);
        let restores = restores.ok_or(Error::Limit(Limit::Certificates))?;
        let entries = unlisted_entries(&mut authority, &directory, &[])?;
        directory.append(entries, restores, &authority);
        Ok(Self { authority, directory, invited })
    }

    /// Tells a [restored](Self::restore) registry what is in a kit that the lost one made. It may
    /// come from anyone, and may be old.
    ///
    /// The kit's own user gets its place in the directory back, and its senders and revocations
    /// stand. Its other members can be revoked and replaced, and keep their slots. Each is
    /// [missing](Self::missing_keys) from new kits until its own kit is given here too.
    ///
    /// # Errors
    ///
    /// As [`Kit::update_group`]; [`Error::BadShare`]; or [`Error::Limit`].
    pub fn catch_up(&mut self, kit: &Kit, rng: &mut (impl CryptoRng + ?Sized)) -> Result<()> {
        let scope = self.directory.scope().clone();
        kit.check_group(&scope)?;
        self.directory.check_room()?;
        let is_listed =
            |key: &PublicKey| self.directory.has(&Identity::Member(key.certificate().clone()));
        let own = kit.own.as_ref().filter(|key| !is_listed(key));
        if let Some(key) = own {
            scope.admit(key.certificate())?;
            key.check_shares(&scope.params, rng)?;
        }
        let certificates = own.map(PublicKey::certificate);
        let entries = self.authority.atomically(|authority| {
            authority.catch_up(&scope.id, certificates, &kit.pieces)?;
            unlisted_entries(authority, &self.directory, own.as_slice())
        })?;
        self.directory.append(entries, self.directory.restores(), &self.authority);
        Ok(())
    }

    /// The members that a [restored](Self::restore) registry knows of, but whose public keys its
    /// directory lacks. [Replace](Self::replace) each, or give its kit to
    /// [`catch_up`](Self::catch_up).
    pub fn missing_keys(&self) -> impl Iterator<Item = &UserId> {
        unlisted_members(&self.authority, &self.directory).map(|grant| grant.user)
    }

    /// Takes over the closed group called `id` from an `authority` that you have run by hand. Its
    /// devices are not touched.
    ///
    /// `keys` are the whole public keys of all its members. Every share is checked. Add the keys of
    /// revoked and replaced members if you have them. Without one, its revocation still stands, but
    /// the registry does not know its name, and a kit cannot open the parcels that also went to it.
    ///
    /// `dating` must be that of the group's devices, and cannot be changed. Take it from one of
    /// their kits, with [`Kit::dating`](super::Kit::dating).
    ///
    /// The directory then replaces your log of pieces. Back the registry up, and check that a new
    /// device exchanges a message with an old one. Then delete the authority's old saved state.
    /// `examples/mqtt/migrate.rs` adopts an authority.
    ///
    /// A registry runs one group, and can admit and revoke in no other that the authority has. So
    /// an authority that shares its slots among several groups cannot be adopted.
    ///
    /// # Errors
    ///
    /// - [`Error::OpenGroup`].
    /// - [`Error::NeverAdmitted`]: `id` is mistyped, or the authority is from a backup that is
    ///   older than a key, and must first [catch up](Authority::catch_up).
    /// - [`Error::RosterMismatch`]: a member's key is not among `keys`.
    /// - [`Error::MissingShare`]: `params` or a key are only a part.
    /// - [`Error::ForeignParams`], [`Error::ForeignAuthority`], [`Error::BadShare`] or
    ///   [`Error::Limit`].
    pub fn adopt<'a>(
        mut authority: Authority,
        params: &Params,
        id: GroupId,
        dating: Dating,
        keys: impl IntoIterator<Item = &'a PublicKey>,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        let scope = authority.closed_scope(&id)?;
        if params.id() != scope.params.id() {
            return Err(Error::ForeignParams);
        }
        params.check_whole()?;
        let mut keys: Vec<_> = keys.into_iter().collect();
        keys.sort_by_key(|key| (key.certificate().serial(), key.certificate().slot()));
        keys.dedup_by_key(|key| key.certificate().fingerprint());

        let mut directory = Directory::blank(scope, params.clone(), dating);
        let entries =
            unlisted_entries(&mut authority, &directory, &keys).map_err(|error| match error {
                // Granting the key, as that error advises, would hide the slip.
                Error::NoGrant(user) => Error::NeverAdmitted(user),
                error => error,
            })?;
        directory.append(entries, 0, &authority);
        directory.check_room()?;
        if let Some(missing) = unlisted_members(&authority, &directory).next() {
            return Err(Error::RosterMismatch(missing.slot));
        }
        for key in keys {
            key.check_shares(params, rng)?;
        }
        Ok(Self { authority, directory, invited: BTreeMap::new() })
    }
}

/// The entries for `keys`, and for the authority's credentials and revocations that the directory
/// lacks. It also frees the slots of revoked members.
fn unlisted_entries(
    authority: &mut Authority,
    directory: &Directory,
    keys: &[&PublicKey],
) -> Result<Vec<Entry>> {
    let scope = directory.scope();
    let mut entries = Vec::new();
    for key in keys {
        key.check_whole(scope.params.capacity())?;
        entries.push(Entry::Member(authority.enrolment_even_if_revoked(scope, key)?));
    }
    // A listed key that has been replaced must go, even while its successor cannot be listed.
    let replaced = unlisted_members(authority, directory)
        .filter_map(|grant| directory.holder(Party::Member(grant.slot)));
    authority.revoke_keys(scope, replaced.collect())?;
    for piece in authority.credentials_and_revocations(scope) {
        let entry = Entry::of_piece(scope, piece)?;
        if directory.is_news(&entry) {
            entries.push(entry);
        }
    }
    authority.release_revoked(scope);
    Ok(entries)
}

/// The members whose latest keys the directory lacks.
fn unlisted_members<'a>(
    authority: &'a Authority,
    directory: &'a Directory,
) -> impl Iterator<Item = Granted<'a>> {
    authority.latest_grants(directory.scope().digest).filter(|grant| {
        directory.holder(Party::Member(grant.slot)).is_none_or(|key| key.serial() < grant.serial)
    })
}
