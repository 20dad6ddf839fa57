//! Opening, and what the reader learns beside the plaintext.

use alloc::vec::Vec;
use core::fmt;

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::envelope::{Author, Envelope};
use super::keys::Binding;
use super::{Context, Hint, HintRequest, Sealed};
use crate::curve::Secret;
use crate::{Certificate, Error, Flaw, Group, Member, Result, Serial};

/// An opened message. Its plaintext is wiped when it is dropped.
pub struct Opened {
    plaintext: Zeroizing<Vec<u8>>,
    sender: Sender,
    audience: Audience,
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
}

impl Sender {
    pub(crate) fn new(signer: Option<&Certificate>, group: &Group) -> Self {
        signer.map_or(Self::Anonymous, |signer| Self::Signed(Signer::new(signer, group)))
    }

    /// The verified signer, if there is one.
    #[must_use]
    pub fn signer(&self) -> Option<&Signer> {
        match self {
            Self::Anonymous => None,
            Self::Signed(signer) => Some(signer),
        }
    }
}

/// The verified author of a message, certified by the group's authority.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signer {
    certificate: Certificate,
    is_member: bool,
}

impl Signer {
    pub(crate) fn new(certificate: &Certificate, group: &Group) -> Self {
        Self { is_member: group.contains(certificate), certificate: certificate.clone() }
    }

    /// Whose key signed.
    #[must_use]
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// Whether that key was in the group, as the reader saw it, when the message was opened.
    ///
    /// A key that was rotated out or revoked still signs, and a thief may hold it: look at this
    /// before you obey.
    #[must_use]
    pub fn is_member(&self) -> bool {
        self.is_member
    }
}

/// Whether a reader knows who else can read a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Audience {
    /// The roster is one that the reader computed from checked certificates.
    Verified,
    /// The roster came from a [hint](Hint), so it may have members that the reader would not accept.
    Unverified,
}

/// An opened envelope, with what a channel needs of it.
pub(crate) struct Unsealed {
    pub(crate) opened: Opened,
    pub(crate) export: Secret<[u8; 32]>,
    /// The serial of the member's key that opened it.
    pub(crate) serial: Serial,
}

impl Member {
    /// Opens a message that was [sealed](crate::Recipients::seal) to this member under `context`.
    ///
    /// A message can be opened any number of times. If a replay would do harm, put a counter in the
    /// context or the plaintext, or use a [channel](crate::channel).
    ///
    /// # Errors
    ///
    /// - [`Error::WrongGroup`] or [`Error::NotARecipient`]: it is not for this member.
    /// - [`Error::UnknownRoster`] or [`Error::UnknownSigner`]: it may open after catching up, or
    ///   [with hints](Self::open_with_hints).
    /// - [`Error::Damaged`] or [`Error::BadSignature`]: it was changed, or the context is wrong.
    ///
    /// # Example
    ///
    /// ```
    #[doc = plant!()]
    /// let bytes = group.only([&UserId::new("pump")?])?.seal(b"on", context, &mut rng)?.to_bytes();
    ///
    /// let sealed = Sealed::from_bytes(&bytes)?;
    /// assert_eq!(pump.open(&sealed, context)?.plaintext(), b"on");
    /// assert_eq!(valve.open(&sealed, context).unwrap_err(), Error::NotARecipient);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn open(&self, sealed: &Sealed, context: Context<'_>) -> Result<Opened> {
        self.open_with_hints(sealed, context, &[])
    }

    /// [`open`](Self::open)s a message under a roster that this member does not know, with the
    /// [hints](crate::net::Relay::hints) that a relay gave for it. Hints for other messages are
    /// ignored, and none is kept.
    ///
    /// # Errors
    ///
    /// As [`open`](Self::open), and [`Error::BadHint`].
    pub fn open_with_hints(
        &self,
        sealed: &Sealed,
        context: Context<'_>,
        hints: &[Hint],
    ) -> Result<Opened> {
        Ok(self.unseal(&sealed.0, context, hints)?.opened)
    }

    pub(crate) fn unseal(
        &self,
        envelope: &Envelope,
        context: Context<'_>,
        hints: &[Hint],
    ) -> Result<Unsealed> {
        let Envelope { kind, head, .. } = envelope;
        let access = self.access(&head.address, hints).map_err(|error| match error {
            // Ask for both at once, so that one answer is enough.
            Error::UnknownRoster(request) => match self.signers(&head.author, hints) {
                Err(Error::UnknownSigner(other)) => Error::UnknownRoster(request.and(&other)),
                _ => Error::UnknownRoster(request),
            },
            error => error,
        })?;
        let session = self.session(&access, &head.address, head.header, *kind)?;
        let bind = |signer| Binding::new(session.clone(), *kind, context, signer);

        let candidates = self.signers(&head.author, hints)?;
        let signer = match envelope.signed() {
            (_, None) => None,
            (bytes, Some(signature)) => Some(
                (candidates.iter())
                    .find(|c| c.claim().signer.verifies(bind(Some(c)).signed(bytes), &signature))
                    .ok_or(Error::BadSignature(*kind))?,
            ),
        };

        let k = self.decapsulate(&access, &session.recipients, &head.header)?;
        let keys = bind(signer).keys(&k);
        if !bool::from(keys.commitment.ct_eq(&head.commitment)) {
            return Err(kind.damaged(Flaw::Commitment));
        }
        let (associated, ciphertext) = envelope.encrypted();
        let opened = Opened {
            plaintext: keys.cipher.open(*kind, 0, associated, ciphertext)?,
            sender: Sender::new(signer, self.group()),
            audience: access.audience,
        };
        Ok(Unsealed { opened, export: keys.export, serial: access.key.serial() })
    }

    /// The certificates that `author` may mean: several only if one serial was issued twice.
    fn signers(&self, author: &Author, hints: &[Hint]) -> Result<Vec<Certificate>> {
        let scope = self.group().scope();
        let (slot, serial) = match author {
            Author::Nobody => return Ok(Vec::new()),
            Author::Outsider(certificate) => return Ok([certificate.check(&scope.issuer)?].into()),
            Author::Member(slot, serial) => (*slot, *serial),
        };
        let known = self.known_certificates().filter(|c| (c.slot(), c.serial()) == (slot, serial));
        let hinted = (hints.iter().filter_map(|hint| hint.signer(scope)))
            .filter(|c| (c.claim.slot, c.serial) == (slot, serial))
            .filter_map(|certificate| certificate.check(&scope.issuer).ok());
        let mut candidates: Vec<_> = known.cloned().chain(hinted).collect();
        candidates.dedup();
        if candidates.is_empty() {
            return Err(Error::UnknownSigner(HintRequest::for_signer(scope, slot, serial)));
        }
        Ok(candidates)
    }
}
