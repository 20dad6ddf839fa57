//! Saving, loading and restoring a registry, and adopting an authority.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::directory::{Entry, Head, TornBlock};
use super::{Dating, Directory, Kit, Registry};
use crate::authority::{Authority, Granted};
use crate::crypto::StorageKey;
use crate::encoding::{Checks, Decode, Encode, Hasher, Kind, Reader, Version, Writer};
use crate::error::{Error, Limit, Result};
use crate::keys::{Identity, PublicKey};
use crate::names::{GroupDigest, GroupId, Party, Slot, UserId};
use crate::roster::Scope;
use crate::scheme::{Params, check};

/// What is saved under the storage key.
struct Secret {
    authority: Authority,
    group: GroupDigest,
    head: Head,
    restores: u32,
    invited: BTreeMap<Slot, UserId>,
}

/// A registry, written as its [`Secret`].
struct SecretOf<'a>(&'a Registry);

impl Encode for SecretOf<'_> {
    fn encode(&self, out: &mut Writer<'_>) {
        let Registry { authority, directory, invited } = self.0;
        out.put(authority).put(&directory.scope().digest).put(&directory.head());
        out.put(&directory.restores()).list(invited);
    }

    fn version(&self) -> Version {
        Version::Four
    }
}

impl Decode for Secret {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        Ok(Self {
            authority: input.get()?,
            group: input.get()?,
            head: input.get()?,
            restores: input.get()?,
            invited: input.map(Slot::MAX.get().into(), Reader::get)?.into_iter().collect(),
        })
    }
}

impl Secret {
    /// The secret, and the directory of its group.
    fn read(secret: &[u8], directory: &[u8], key: &StorageKey) -> Result<(Self, Directory)> {
        let secret: Self = key.decrypt_whole(Kind::Registry, secret)?;
        // The registry checked every entry before it signed the head over it.
        let directory = Directory::read(
            directory,
            secret.authority.key(),
            Checks::AlreadyMade,
            TornBlock::Drop,
        )?;
        if directory.scope().digest != secret.group {
            return Err(Error::WrongGroup);
        }
        Ok((secret, directory))
    }
}

impl Registry {
    /// The registry's secret, encrypted and authenticated under `key`. It leaves out the directory,
    /// and names the state that the directory is in.
    ///
    /// After each call that takes `&mut self`, and before you hand out a key or a kit:
    /// [append](Directory::bytes_after) to the directory's file, and then replace the stored secret
    /// in one atomic write.
    ///
    /// # Errors
    ///
    /// [`Error::TooLong`] if it would pass 2 GiB.
    pub fn to_encrypted_bytes(
        &self,
        key: &StorageKey,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Vec<u8>> {
        Ok(key.encrypt(Kind::Registry, &SecretOf(self), rng)?.0)
    }

    /// Goes on from the latest [secret](Self::to_encrypted_bytes) and the
    /// [directory](Directory::to_bytes) that was saved with it. Run one registry at a time from
    /// them. For a backup, use [`restore`](Self::restore).
    ///
    /// # Errors
    ///
    /// - [`Error::DirectoryMismatch`]: one is older than the other. That is so after a crash in
    ///   the middle of a save, which [`restore`](Self::restore) mends.
    /// - [`Error::ForeignAuthority`] or [`Error::WrongGroup`]: the directory is another group's.
    /// - [`Error::WrongStorageKey`], [`Error::BadSignature`] or a
    ///   [decoding error](Error#decoding-errors).
    pub fn load(secret: &[u8], directory: &[u8], key: &StorageKey) -> Result<Self> {
        let len = directory.len() as u64;
        let (secret, directory) = Secret::read(secret, directory, key)?;
        if directory.head() != secret.head || secret.head.len != len {
            return Err(Error::DirectoryMismatch);
        }
        Ok(Self { authority: secret.authority, directory, invited: secret.invited })
    }

    /// The length of the directory that was saved with this `secret`.
    #[cfg(feature = "file")]
    pub(crate) fn directory_len(secret: &[u8], key: &StorageKey) -> Result<u64> {
        key.decrypt_whole(Kind::Registry, secret).map(|secret: Secret| secret.head.len)
    }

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
            check_shares(&scope, key, rng)?;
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
    /// `keys` are the whole public keys of all its members. Add those of revoked and replaced
    /// members if you have them, for the sake of stored parcels. Every share is checked. `dating`
    /// must be that of the group's kits.
    ///
    /// Delete the authority's old saved state once the registry is saved. A registry runs one
    /// group, and can admit and revoke in no other that the authority has. So an authority that
    /// shares its slots among several groups cannot be adopted. `examples/mqtt/migrate.rs` adopts
    /// one.
    ///
    /// # Errors
    ///
    /// - [`Error::OpenGroup`], or [`Error::NoGrant`] for a key that was never granted there, as
    ///   when `id` is mistyped.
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
        params.capacity().slots().try_for_each(|column| params.column(column).map(drop))?;
        let mut keys: Vec<_> = keys.into_iter().collect();
        keys.sort_by_key(|key| (key.certificate().serial(), key.certificate().slot()));
        keys.dedup_by_key(|key| key.certificate().fingerprint());

        let mut directory = Directory::blank(scope, params.clone(), dating);
        let entries = unlisted_entries(&mut authority, &directory, &keys)?;
        directory.append(entries, 0, &authority);
        directory.check_room()?;
        if let Some(missing) = unlisted_members(&authority, &directory).next() {
            return Err(Error::RosterMismatch(missing.slot));
        }
        keys.iter().try_for_each(|key| check_shares(directory.scope(), key, rng))?;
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

fn check_shares(scope: &Scope, key: &PublicKey, rng: &mut (impl CryptoRng + ?Sized)) -> Result<()> {
    let owner = key.certificate();
    let columns = scope.params.capacity().slots_except(owner.slot());
    let shares = columns.map(|column| Ok((column, key.packed_share(column)?)));
    let shares: Vec<_> = shares.collect::<Result<_>>()?;
    let seed = Hasher::random("share check", rng);
    check::row(scope.params.generators(), owner.slot(), owner.row(), &shares, seed)
}
