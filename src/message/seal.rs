//! Sealing, with or without a signature.

use rand_core::CryptoRng;

use super::envelope::{self, Author, Envelope, Head};
use super::keys::Binding;
use super::{Context, Sealed, TAG_LEN};
use crate::curve::Secret;
use crate::hash::Hasher;
use crate::{Certificate, Error, Kind, Recipients, Result, SecretKey, encoding};

impl Recipients<'_> {
    /// Encrypts `plaintext` so that these recipients, and nobody else, can
    /// [`open`](crate::Member::open) it under the same `context`.
    ///
    /// Anyone can seal, so this says nothing of who did; [`seal_signed`](Self::seal_signed) does.
    ///
    /// # Errors
    ///
    /// [`Error::TooLong`] past [`Sealed::MAX_PLAINTEXT_LEN`], or as [`encrypt`](Self::encrypt).
    ///
    /// # Example
    ///
    /// ```
    #[doc = plant!()]
    /// let recipients = group.except([&UserId::new("valve")?])?;
    /// let sealed = recipients.seal(b"open 30%", context, &mut rng)?;
    /// assert_eq!(sealed.as_bytes().len(), 8 + recipients.overhead(None));
    /// assert_eq!(pump.open(&sealed, context)?.plaintext(), b"open 30%");
    /// # Ok::<(), Error>(())
    /// ```
    pub fn seal(
        &self,
        plaintext: &[u8],
        context: Context<'_>,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Sealed> {
        let seed = Hasher::random("seal", rng);
        Ok(Sealed(self.envelope(Kind::Sealed, None, plaintext, context, seed)?.0))
    }

    /// [`seal`](Self::seal)s and signs, so that the recipients learn who wrote it and for whom.
    ///
    /// A member's signature adds 70 bytes. Any other key from the group's authority can sign too,
    /// and sends its certificate along.
    ///
    /// # Errors
    ///
    /// As [`seal`](Self::seal), and [`Error::ForeignParams`] or [`Error::ForeignAuthority`] if the
    /// signer's key is from elsewhere.
    ///
    /// # Example
    ///
    /// ```
    #[doc = plant!()]
    /// let everyone = valve.group().everyone()?;
    /// let sealed = everyone.seal_signed(valve.secret_key(), b"stuck", context, &mut rng)?;
    ///
    /// let opened = pump.open(&sealed, context)?;
    /// let Sender::Signed(signer) = opened.sender() else { panic!("anyone could have sent this") };
    /// assert_eq!(signer.certificate().user(), &UserId::new("valve")?);
    /// assert!(signer.is_member());
    /// # Ok::<(), Error>(())
    /// ```
    pub fn seal_signed(
        &self,
        signer: &SecretKey,
        plaintext: &[u8],
        context: Context<'_>,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Sealed> {
        let seed = Hasher::random("seal", rng);
        Ok(Sealed(self.envelope(Kind::Sealed, Some(signer), plaintext, context, seed)?.0))
    }

    /// Exactly how many bytes sealing to these recipients adds, unsigned or with that `signer`.
    ///
    /// Unsigned, it is 142 for the whole group. A subset adds one bit a slot, or two bytes for each
    /// member named or left out, whichever is least.
    #[must_use]
    pub fn overhead(&self, signer: Option<&Certificate>) -> usize {
        envelope::overhead(&self.address(), &Author::new(self, signer))
    }

    /// The envelope, and a secret that its recipients will share. `seed` is fresh.
    pub(crate) fn envelope(
        &self,
        kind: Kind,
        signer: Option<&SecretKey>,
        plaintext: &[u8],
        context: Context<'_>,
        seed: Hasher,
    ) -> Result<(Envelope, Secret<[u8; 32]>)> {
        if plaintext.len() > Sealed::MAX_PLAINTEXT_LEN {
            return Err(Error::TooLong(kind));
        }
        let certificate = signer.map(SecretKey::certificate);
        certificate.map(|certificate| self.scope.admit(certificate)).transpose()?;

        // Should the generator repeat, two different messages still get different keys.
        let seed = seed.field(&certificate).field(&context).secret_mac_of(plaintext);
        let (session, k) = self.encapsulate(seed)?;
        let header = session.header;
        let binding = Binding::new(session, kind, context, certificate);
        let keys = binding.keys(&k);

        let author = Author::new(self, certificate);
        let room = plaintext.len() + TAG_LEN + author.signature_len();
        let head = Head { address: self.address(), header, author, commitment: keys.commitment };
        let mut bytes = encoding::write_with_room(kind, &head, room);
        keys.cipher.seal(kind, 0, plaintext, &mut bytes)?;
        if let Some(signer) = signer {
            bytes.extend(signer.secrets.signing.sign(binding.signed(&bytes)).0);
        }
        Ok((Envelope { kind, head, bytes }, keys.export))
    }
}
