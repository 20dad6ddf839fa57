//! What the reader learns beside the plaintext.

use alloc::vec::Vec;
use core::fmt;

use zeroize::Zeroizing;

use crate::keys::{Certificate, Credential, Identity};
use crate::names::{Standing, UserId};

/// An opened message. Its plaintext is wiped when it is dropped.
pub struct Opened {
    pub(crate) plaintext: Zeroizing<Vec<u8>>,
    pub(crate) sender: Sender,
    pub(crate) audience: Audience,
}

impl Opened {
    /// What was sealed.
    #[must_use]
    pub fn plaintext(&self) -> &[u8] {
        &self.plaintext
    }

    /// Who sealed it.
    #[must_use]
    pub fn sender(&self) -> &Sender {
        &self.sender
    }

    /// Whether the reader knows who else can read it.
    #[must_use]
    pub fn audience(&self) -> Audience {
        self.audience
    }
}

impl fmt::Debug for Opened {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Opened")
            .field("sender", &self.sender)
            .field("audience", &self.audience)
            .finish_non_exhaustive()
    }
}

/// Who sealed a message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sender {
    /// It is not signed, and anyone could have made it.
    Anonymous,
    /// Its signature is verified.
    Signed(Signer),
    /// Its signature is verified, and is an outside sender's. A sealed message never has one.
    #[non_exhaustive]
    Outside {
        /// Whose key signed.
        credential: Credential,
        /// What the reader knew of that key.
        standing: Standing,
    },
}

impl Sender {
    /// The verified signer, if it has a certificate. An [outside](Self::Outside) sender has none.
    #[must_use]
    pub fn signer(&self) -> Option<&Signer> {
        match self {
            Self::Signed(signer) => Some(signer),
            Self::Anonymous | Self::Outside { .. } => None,
        }
    }

    /// The name of the verified signer, member or not.
    #[must_use]
    pub fn user(&self) -> Option<&UserId> {
        match self {
            Self::Anonymous => None,
            Self::Signed(signer) => Some(signer.certificate.user()),
            Self::Outside { credential, .. } => Some(credential.user()),
        }
    }

    /// What the reader knew of the signer's key when it opened the message.
    #[must_use]
    pub fn standing(&self) -> Option<Standing> {
        match self {
            Self::Anonymous => None,
            Self::Signed(Signer { standing, .. }) | Self::Outside { standing, .. } => {
                Some(*standing)
            }
        }
    }

    pub(crate) fn new(identity: Identity, standing: Standing) -> Self {
        match identity {
            Identity::Member(certificate) => Self::Signed(Signer { certificate, standing }),
            Identity::Sender(credential) => Self::Outside { credential, standing },
        }
    }
}

/// The verified author of a message, certified by the group's authority.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signer {
    certificate: Certificate,
    standing: Standing,
}

impl Signer {
    /// Whose key signed.
    #[must_use]
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// Whether that key was in the group, as the reader saw it, when the message was opened.
    ///
    /// It is false for every signer from outside the group. [`standing`](Self::standing) tells one
    /// that never joined from one that is out.
    #[must_use]
    pub fn is_member(&self) -> bool {
        self.standing == Standing::Member
    }

    /// What the reader knew of that key when it opened the message.
    #[must_use]
    pub fn standing(&self) -> Standing {
        self.standing
    }
}

/// Whether a reader knows who else can read a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Audience {
    /// The roster is one that the reader computed from checked certificates.
    Verified,
    /// The roster came from a [hint](crate::net::Hint), so it may have members that the reader
    /// would not accept.
    Unverified,
}
