//! Encrypting and sealing to chosen recipients.

use rand_core::CryptoRng;

use super::recipients::Recipients;
use crate::curve::GtBytes;
use crate::encoding::{Hasher, Kind};
use crate::error::{Error, Result};
use crate::keys::{Certificate, SecretKey};
use crate::message::{Author, Binding, Context, Envelope, Sealed};
use crate::paper::{self, Header, Session, SessionKey};
use crate::scheme::Row;

impl Recipients<'_> {
    /// **Encrypt**: a fresh key, and the header from which these recipients can
    /// [`decrypt`](crate::Member::decrypt) it.
    ///
    /// This is the paper's bare key encapsulation, for building a protocol of your own. It
    /// authenticates nothing. To send a message, use [`seal`](Self::seal).
    ///
    /// The [crate's page](crate#the-six-algorithms) has a whole example.
    ///
    /// # Errors
    ///
    /// [`Error::BadPlaceholder`] if the parameters are bad, or [`Error::DegenerateKey`].
    pub fn encrypt(&self, rng: &mut (impl CryptoRng + ?Sized)) -> Result<(Header, SessionKey)> {
        let (session, k) = self.encapsulate(Hasher::random("encrypt", rng))?;
        Ok((session.header, session.key(&k)))
    }

    /// A header and its k. `seed` is secret, and has hashed whatever else the key will be used for.
    pub(crate) fn encapsulate(&self, seed: Hasher) -> Result<(Session, GtBytes)> {
        let params = &self.scope.params;
        let left_out = self.roster.occupied.without(&self.chosen);
        let y = Row::sum_from(params.sum_rows(&left_out)?, [self.roster.omega]);

        // One ρ for two recipient sets would let a member of just one read both.
        let rho = seed.field(&self.roster_id).field(&self.chosen).scalar();
        let (header, k) = paper::encrypt::encapsulate(params.generators(), y, &rho)?;
        let group = self.scope.digest;
        let roster = self.roster_id;
        Ok((Session { group, roster, recipients: self.chosen, header }, k))
    }

    /// Encrypts `plaintext` so that these recipients, and nobody else, can
    /// [`open`](crate::Member::open) it under the same `context`.
    ///
    /// Anyone can seal, so this says nothing of who did; [`seal_signed`](Self::seal_signed) does.
    /// The members of a closed group refuse an unsigned message, except through
    /// [`open_from_any_signer`](crate::Member::open_from_any_signer).
    ///
    /// The [crate's page](crate#the-six-algorithms) has a whole example.
    ///
    /// # Errors
    ///
    /// [`Error::TooLong`] past [`Sealed::MAX_PLAINTEXT_LEN`], or as [`encrypt`](Self::encrypt).
    pub fn seal(
        &self,
        plaintext: &[u8],
        context: Context<'_>,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Sealed> {
        self.seal_as(None, plaintext, context, Hasher::random("seal", rng))
    }

    /// [`seal`](Self::seal)s and signs, so that the recipients learn who wrote it and for whom.
    ///
    /// A member's signature adds 70 bytes. Any other key from the group's authority can sign to an
    /// open group too, and sends its certificate along.
    ///
    /// # Errors
    ///
    /// As [`seal`](Self::seal), and [`Error::ForeignParams`] or [`Error::ForeignAuthority`] if the
    /// signer's key is from elsewhere.
    pub fn seal_signed(
        &self,
        signer: &SecretKey,
        plaintext: &[u8],
        context: Context<'_>,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Sealed> {
        self.seal_as(Some(signer), plaintext, context, Hasher::random("seal", rng))
    }

    /// Exactly how many bytes sealing to these recipients adds, unsigned or with that `signer`.
    ///
    /// Unsigned, it is 142 for the whole group. A subset adds one bit a slot, or two bytes for each
    /// member named or left out, whichever is least.
    #[must_use]
    pub fn overhead(&self, signer: Option<&Certificate>) -> usize {
        Envelope::overhead(&self.address(), &self.author(signer))
    }

    /// `seed` has hashed fresh randomness.
    fn seal_as(
        &self,
        signer: Option<&SecretKey>,
        plaintext: &[u8],
        context: Context<'_>,
        seed: Hasher,
    ) -> Result<Sealed> {
        let kind = Kind::Sealed;
        if plaintext.len() > Sealed::MAX_PLAINTEXT_LEN {
            return Err(Error::TooLong(kind));
        }
        let certificate = signer.map(SecretKey::certificate);
        certificate.map(|certificate| self.scope.recognize(certificate)).transpose()?;

        // Should the generator repeat, two different messages still get different keys.
        let seed = seed.field(&certificate).field(&context).secret_mac_of(kind, plaintext)?;
        let (session, k) = self.encapsulate(seed)?;
        let binding = Binding::new(session, kind, context, certificate);
        Envelope::seal(&binding, &k, self.address(), self.author(certificate), signer, plaintext)
            .map(Sealed)
    }

    /// A signer that the recipients know is named, and any other sends its certificate.
    fn author(&self, signer: Option<&Certificate>) -> Author {
        match signer {
            None => Author::Nobody,
            Some(signer) if self.member(signer.slot()) == Some(signer) => {
                Author::Member(signer.slot(), signer.serial())
            }
            Some(signer) => Author::Outsider(signer.body().clone().into()),
        }
    }
}
