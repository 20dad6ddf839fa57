//! Saving and loading a registry.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::directory::{Head, TornBlock};
use super::{Directory, Registry};
use crate::authority::Authority;
use crate::crypto::StorageKey;
use crate::encoding::{Checks, Decode, Decoded, Encode, Kind, Reader, Version, Writer};
use crate::error::{Error, Result};
use crate::names::{GroupDigest, Slot, UserId};

/// What is saved under the storage key.
pub(super) struct Secret {
    pub(super) authority: Authority,
    group: GroupDigest,
    head: Head,
    pub(super) restores: u32,
    pub(super) invited: BTreeMap<Slot, UserId>,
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
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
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
    pub(super) fn read(
        secret: &[u8],
        directory: &[u8],
        key: &StorageKey,
    ) -> Result<(Self, Directory)> {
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

    /// The public key of the authority in this `secret`.
    #[cfg(feature = "file")]
    pub(crate) fn authority_in(
        secret: &[u8],
        key: &StorageKey,
    ) -> Result<crate::crypto::AuthorityKey> {
        key.decrypt_whole(Kind::Registry, secret).map(|secret: Secret| secret.authority.key())
    }

    /// The length of the directory that was saved with this `secret`.
    #[cfg(feature = "file")]
    pub(crate) fn directory_len(secret: &[u8], key: &StorageKey) -> Result<u64> {
        key.decrypt_whole(Kind::Registry, secret).map(|secret: Secret| secret.head.len)
    }
}
