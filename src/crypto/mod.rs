//! The symmetric cipher, signatures, encrypted storage and system randomness.

mod cipher;
#[cfg(all(feature = "std", not(all(target_family = "wasm", target_os = "unknown"))))]
pub(crate) mod rng;
mod signature;
mod storage;

pub(crate) use cipher::{Cipher, Nonce, Plaintext, TAG_LEN};
pub use signature::AuthorityKey;
pub(crate) use signature::{Signature, SigningKey, Verifier, VerifyingKey};
pub use storage::StorageKey;
