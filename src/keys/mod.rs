//! Members' and senders' keys, and the certificates, grants and credentials that vouch for them.

mod certificate;
mod credential;
mod grant;
mod identity;
mod packed_certificate;
mod public_key;
mod secret_key;
mod sender_key;

pub use certificate::Certificate;
pub(crate) use certificate::{Claim, Issuer, UncheckedCertificate};
pub use credential::Credential;
pub(crate) use credential::SenderClaim;
pub use grant::Grant;
pub(crate) use grant::GroupCertificate;
pub(crate) use identity::Identity;
pub(crate) use packed_certificate::PackedCertificate;
pub use public_key::PublicKey;
pub use secret_key::SecretKey;
pub(crate) use secret_key::{ReadingKey, Secrets};
pub use sender_key::{SenderKey, SenderPublicKey};
