//! Members and outside senders, where they are treated alike.

use super::certificate::Certificate;
use super::credential::Credential;
use crate::crypto::VerifyingKey;
use crate::encoding::{Encode, Writer};
use crate::names::{Fingerprint, Party, Serial, Timestamp, UserId};

/// A checked certificate or credential.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Identity {
    Member(Certificate),
    Sender(Credential),
}

impl Identity {
    #[cfg_attr(target_os = "none", inline(never))]
    pub(crate) fn party(&self) -> Party {
        match self {
            Self::Member(certificate) => Party::Member(certificate.slot()),
            Self::Sender(credential) => Party::Sender(credential.slot()),
        }
    }

    pub(crate) fn serial(&self) -> Serial {
        match self {
            Self::Member(certificate) => certificate.serial(),
            Self::Sender(credential) => credential.serial(),
        }
    }

    pub(crate) fn user(&self) -> &UserId {
        match self {
            Self::Member(certificate) => certificate.user(),
            Self::Sender(credential) => credential.user(),
        }
    }

    pub(crate) fn fingerprint(&self) -> Fingerprint {
        match self {
            Self::Member(certificate) => certificate.fingerprint(),
            Self::Sender(credential) => credential.fingerprint(),
        }
    }

    pub(crate) fn verifying_key(&self) -> VerifyingKey {
        match self {
            Self::Member(certificate) => certificate.claim().signer,
            Self::Sender(credential) => credential.key().0,
        }
    }

    pub(crate) fn certificate(&self) -> Option<&Certificate> {
        match self {
            Self::Member(certificate) => Some(certificate),
            Self::Sender(_) => None,
        }
    }

    pub(crate) fn expires(&self) -> Option<Timestamp> {
        match self {
            Self::Member(_) => None,
            Self::Sender(credential) => credential.expires(),
        }
    }
}

/// As it is saved, without any grant. `Scope::read_identity` reads it.
impl Encode for Identity {
    fn encode(&self, out: &mut Writer<'_>) {
        match self {
            Self::Member(certificate) => out.put(&1u8).put(certificate.body()),
            Self::Sender(credential) => out.put(&2u8).put(credential),
        };
    }
}
