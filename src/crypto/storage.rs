//! Saved state that is encrypted and authenticated.

use alloc::vec;
use alloc::vec::Vec;
use core::fmt;
use core::mem;

use rand_core::CryptoRng;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::cipher::{Cipher, Nonce, TAG_LEN};
use crate::curve::Secret;
use crate::encoding::{self, Decode, Encode, Hasher, Kind, PREFIX_LEN, Version};
use crate::error::{Error, Flaw, Result};

const SALT_LEN: usize = 32;
const CHECK_LEN: usize = 8;
/// The version, the kind, the salt, the key's check, the kind inside and the length.
const HEAD_LEN: usize = PREFIX_LEN + SALT_LEN + CHECK_LEN + 1 + 4;

/// The key under which a state is saved. It is wiped when dropped.
///
/// Whoever has it can read a saved state, and write one that loads with no further check. Make it
/// from 32 random bytes, not from a password, and keep it apart from the state: in a secure
/// element, protected flash or the system's key store.
pub struct StorageKey(Secret<[u8; 32]>);

impl StorageKey {
    /// A new random key.
    pub fn new(rng: &mut (impl CryptoRng + ?Sized)) -> Self {
        Self(Secret::new(Hasher::random("new storage key", rng).digest()))
    }

    /// The 32 bytes, to keep wherever the device keeps keys.
    #[must_use]
    pub fn expose_secret(&self) -> &[u8; 32] {
        &self.0
    }

    /// The key with exactly these bytes. Wiping your own copy of them is up to you.
    #[must_use]
    pub fn from_secret_bytes(bytes: &[u8; 32]) -> Self {
        Self(Secret::new(*bytes))
    }

    pub(crate) fn duplicate(&self) -> Self {
        Self(self.0.clone())
    }

    /// Encrypts the fields of an object of this `kind`. Also gives the cipher, whose counters above
    /// 0 are unused.
    pub(crate) fn encrypt(
        &self,
        kind: Kind,
        fields: &impl Encode,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<(Vec<u8>, Cipher)> {
        let mut bytes = Zeroizing::new(vec![0; HEAD_LEN]);
        encoding::append_authenticated(&mut bytes, fields, TAG_LEN);
        if bytes.len() + TAG_LEN > Kind::EncryptedState.max_len() {
            return Err(Error::TooLong(Kind::EncryptedState));
        }
        let (head, state) = bytes.split_at_mut(HEAD_LEN);
        // Should the generator repeat, two different states still get different keys.
        let seed = Hasher::random("storage salt", rng).field(&self.0).field(&kind.code());
        let salt = seed.secret_mac_of(kind, state)?.digest();
        let (cipher, check) = self.derive(&salt);
        let head_fields = ((salt, check), (kind.code(), state.len() as u32));
        head.copy_from_slice(&encoding::write(Kind::EncryptedState, &head_fields));
        head[0] = fields.version().max(Version::Two) as u8;
        let tag = cipher.seal_in_place(kind, Nonce::counter(0), head, state)?;
        bytes.extend(tag);
        Ok((mem::take(&mut bytes), cipher))
    }

    /// Reads what [`Self::encrypt`] wrote. Also gives its cipher, and the bytes that follow it.
    pub(crate) fn decrypt<'a, T: Decode>(
        &self,
        kind: Kind,
        bytes: &'a [u8],
    ) -> Result<(T, Cipher, &'a [u8])> {
        encoding::read(Kind::EncryptedState, bytes, |input| {
            let (salt, claimed): ([u8; SALT_LEN], [u8; CHECK_LEN]) = input.get()?;
            let (code, len): (u8, u32) = input.get()?;
            let cipher = self.cipher(&salt, &claimed).map_err(|error| input.refuse(error))?;
            let sealed = input.bytes((len as usize).saturating_add(TAG_LEN))?;
            let state = cipher
                .open(Kind::EncryptedState, 0, &bytes[..HEAD_LEN], sealed)
                .map_err(|error| input.refuse(error))?;
            if code != kind.code() {
                let found = Kind::with_code(code).map_err(|error| input.refuse(error))?;
                return Err(input.refuse(Error::WrongKind { expected: kind, found }));
            }
            Ok((encoding::read_decrypted(input, &state)?, cipher, input.rest()))
        })
    }

    /// [`Self::decrypt`], for a state that nothing follows.
    pub(crate) fn decrypt_whole<T: Decode>(&self, kind: Kind, bytes: &[u8]) -> Result<T> {
        match self.decrypt(kind, bytes)? {
            (state, _, []) => Ok(state),
            _ => Err(Kind::EncryptedState.damaged(Flaw::TrailingBytes)),
        }
    }

    /// One state's cipher, if this is the key that its `check` was made with.
    pub(crate) fn cipher(&self, salt: &[u8; SALT_LEN], check: &[u8; CHECK_LEN]) -> Result<Cipher> {
        let (cipher, expected) = self.derive(salt);
        bool::from(expected.ct_eq(check)).then_some(cipher).ok_or(Error::WrongStorageKey)
    }

    /// One state's cipher, and the bytes that tell a wrong key from damage.
    pub(crate) fn derive(&self, salt: &[u8; SALT_LEN]) -> (Cipher, [u8; CHECK_LEN]) {
        let key = Hasher::new("storage key").field(salt).derive(&*self.0);
        let check = Hasher::new("storage check").field(salt).derive(&*self.0);
        (Cipher(Secret::new(*key)), *check)
    }
}

impl fmt::Debug for StorageKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StorageKey").finish_non_exhaustive()
    }
}
