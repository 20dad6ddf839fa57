//! Users' keys, the certificates that vouch for them, and the authority that issues those.

mod authority;
mod certificate;
mod key_pair;
mod revoked;

pub use authority::Authority;
pub use certificate::Certificate;
pub(crate) use certificate::{Claim, Issuer, UncheckedCertificate};
pub(crate) use key_pair::{FreshKey, Secrets};
pub use key_pair::{PublicKey, SecretKey};
