//! Reading sealed messages and bare headers.

use alloc::vec::Vec;

use super::Member;
use super::roster_key::RosterKey;
use super::signers::SignerPolicy;
use crate::curve::GtBytes;
use crate::encoding::Kind;
use crate::error::{Error, Flaw, Result};
use crate::keys::{Certificate, Identity};
use crate::message::{Author, Binding, Context, Envelope, Hint, Opened, Sealed};
use crate::names::{HintRequest, Party, SlotSet, Standing};
use crate::paper::{Header, Session, SessionKey};
use crate::roster::Address;

/// An opened envelope, with what a stored channel's opening needs of it.
pub(super) struct Unsealed<'a> {
    pub(super) opened: Opened,
    pub(super) signer: Option<Identity>,
    pub(super) binding: Binding<'a>,
    pub(super) k: GtBytes,
}

impl Member {
    /// **Decrypt**: the key that [`encrypt`](crate::Recipients::encrypt) put in `header`.
    ///
    /// A header that was changed, or made for another address, gives a different key and no error.
    ///
    /// The [crate's page](crate#the-six-algorithms) has a whole example.
    ///
    /// # Errors
    ///
    /// [`Error::WrongGroup`], [`Error::NotARecipient`], or [`Error::Damaged`] if the address does
    /// not fit its roster. After [`Error::UnknownRoster`], catch up: hints serve only sealed
    /// messages.
    pub fn decrypt(&self, address: &Address, header: &Header) -> Result<SessionKey> {
        let roster_key = self.roster_key(address, &[])?;
        let session = self.session(&roster_key, address, *header, Kind::Address)?;
        Ok(session.key(&self.decapsulate(&roster_key, &session.recipients, header)?))
    }

    pub(crate) fn session(
        &self,
        roster_key: &RosterKey<'_>,
        address: &Address,
        header: Header,
        kind: Kind,
    ) -> Result<Session> {
        let recipients = address.selection.resolve(&roster_key.sums.occupied);
        Ok(Session {
            group: self.group().scope().digest,
            roster: roster_key.sums.roster,
            recipients: recipients.ok_or(kind.damaged(Flaw::Field("recipients")))?,
            header,
        })
    }

    /// The equation alone. For a member that is not among `recipients`, it gives a wrong k.
    pub(crate) fn decapsulate(
        &self,
        roster_key: &RosterKey<'_>,
        recipients: &SlotSet,
        header: &Header,
    ) -> Result<GtBytes> {
        let column = self.column();
        let left_out = roster_key.sums.occupied.without(recipients);
        let public_part = column.sum_placeholders(&left_out)? + roster_key.sums.dk_hat.0;
        roster_key.key.decapsulate(column, &public_part, header, None)
    }

    /// Opens a message that was [sealed](crate::Recipients::seal) to this member under `context`.
    ///
    /// A signer that is out is refused. In a closed group the message must be signed by one of the
    /// members that this one has seated. Anyone can send an unsigned one to an open group.
    ///
    /// A message can be opened any number of times. If a replay would do harm, put a counter in the
    /// context or the plaintext, or use an [endpoint](crate::endpoint).
    ///
    /// The [crate's page](crate#the-six-algorithms) has a whole example.
    ///
    /// # Errors
    ///
    /// - [`Error::WrongGroup`] or [`Error::NotARecipient`]: it is not for this member.
    /// - [`Error::UnknownRoster`] or [`Error::UnknownSigner`]: it may open after catching up, or
    ///   [with hints](Self::open_with_hints).
    /// - [`Error::Unsigned`], [`Error::SignerOut`] or [`Error::NoGrant`]: its sender is not to be
    ///   obeyed.
    /// - [`Error::Undated`]: this member has [forgotten](Self::forget_before) periods.
    /// - [`Error::Damaged`] or [`Error::BadSignature`]: it was changed, or the context is wrong.
    pub fn open(&self, sealed: &Sealed, context: Context<'_>) -> Result<Opened> {
        self.open_with_hints(sealed, context, &[])
    }

    /// [`open`](Self::open)s a message under a roster that this member does not know, with the
    /// [hints](crate::net::Relay::hints) that a relay gave for it. Hints for other messages are
    /// ignored, and none is kept. A hint carries no grant, so it cannot vouch for a signer in a
    /// closed group: catch up with its Join.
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
        Ok(self.unseal(&sealed.0, context, hints, SignerPolicy::InGoodStanding)?.opened)
    }

    /// [`open_with_hints`](Self::open_with_hints), even if the message is unsigned, or its signer
    /// is out or has no grant. Anyone may have written such a message, so this is for reading
    /// archives, not for taking orders. The result reports the [sender](Opened::sender).
    ///
    /// # Errors
    ///
    /// As [`open_with_hints`](Self::open_with_hints), but for those about who may send.
    pub fn open_from_any_signer(
        &self,
        sealed: &Sealed,
        context: Context<'_>,
        hints: &[Hint],
    ) -> Result<Opened> {
        Ok(self.unseal(&sealed.0, context, hints, SignerPolicy::Any)?.opened)
    }

    pub(super) fn unseal<'a>(
        &self,
        envelope: &Envelope,
        context: Context<'a>,
        hints: &[Hint],
        policy: SignerPolicy,
    ) -> Result<Unsealed<'a>> {
        let Envelope { kind, head, .. } = envelope;
        let roster_key = match self.roster_key(&head.address, hints) {
            Err(Error::UnknownRoster(request)) => {
                self.refuse_early(&head.author, policy)?;
                // Ask for both at once, so that one answer is enough.
                return Err(match self.signers(&head.author, hints) {
                    Err(Error::UnknownSigner(other)) => Error::UnknownRoster(request.and(&other)),
                    _ => Error::UnknownRoster(request),
                });
            }
            roster_key => roster_key?,
        };
        let session = self.session(&roster_key, &head.address, head.header, *kind)?;
        let candidates = self.signers(&head.author, hints);
        if let Err(Error::UnknownSigner(_)) = candidates {
            self.refuse_early(&head.author, policy)?;
        }
        let candidates = candidates?;
        let binding = Binding::new(session, *kind, context, None);
        let (binding, signer) = envelope.verify(binding, &candidates)?;
        let signer = signer.cloned().map(Identity::Member);
        if policy == SignerPolicy::InGoodStanding {
            self.check_author(&head.author, signer.as_ref())?;
        }

        let k = self.decapsulate(&roster_key, &binding.session.recipients, &head.header)?;
        let plaintext = envelope.decrypt(&binding, &k)?;
        let opened = Opened {
            plaintext,
            sender: self.sender(signer.as_ref()),
            audience: roster_key.audience,
        };
        Ok(Unsealed { opened, signer, binding, k })
    }

    /// Refuses a message that would be refused for its `author` even after catching up, so that the
    /// caller is not told to wait.
    fn refuse_early(&self, author: &Author, policy: SignerPolicy) -> Result<()> {
        let (slot, serial) = match author {
            _ if policy == SignerPolicy::Any => return Ok(()),
            Author::Nobody => return self.check_unsigned(),
            Author::Member(slot, serial) => (*slot, *serial),
            Author::Outsider(certificate) => (certificate.claim.slot, certificate.serial),
        };
        let party = Party::Member(slot);
        self.group.standing_at(party, serial).refuse_if_out(party)
    }

    /// Refuses an `author` that is not to be obeyed. `signer` is the key that its signature fits.
    fn check_author(&self, author: &Author, signer: Option<&Identity>) -> Result<()> {
        let Some(signer) = signer else { return self.check_unsigned() };
        self.check_signer(signer)?;
        // A sealed message has no room for a grant, so only a seat shows that the key has one.
        if !self.group.id().is_closed() || self.standing(signer) == Standing::Member {
            return Ok(());
        }
        Err(match author {
            // The sender had seated the key, so its Join may be on the way.
            Author::Member(slot, serial) => {
                Error::UnknownSigner(HintRequest::for_signer(self.group.tag(), *slot, *serial))
            }
            Author::Nobody | Author::Outsider(_) => Error::NoGrant(signer.user().clone()),
        })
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
        let hinted = hints
            .iter()
            .filter_map(|hint| hint.signer(scope))
            .filter(|c| (c.claim.slot, c.serial) == (slot, serial))
            .filter_map(|certificate| certificate.check(&scope.issuer).ok());
        let mut candidates: Vec<_> = known.cloned().chain(hinted).collect();
        candidates.dedup();
        if candidates.is_empty() {
            return Err(Error::UnknownSigner(HintRequest::for_signer(scope.tag(), slot, serial)));
        }
        Ok(candidates)
    }
}
