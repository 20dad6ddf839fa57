//! Addressing a parcel, and making its head.

use alloc::vec;
use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::Parcel;
use super::addressees::{self, Addressees, Naming};
use super::body::{BodyKeys, Sealer};
use super::head::{EncodedPart, Head, HeadFields};
use super::part::{Attachment, GroupPart, Signatory};

use super::tree::{self, TreeHash};
use super::wrap::{ContentKey, ParcelBinding, Wrap, WrapTarget};
use crate::crypto::SigningKey;
use crate::curve::Secret;
use crate::encoding::hash;
use crate::encoding::{self, Hasher, Kind};
use crate::error::{Error, Limit, Result};
use crate::group::{Group, Recipients};
use crate::keys::{Certificate, Identity, SecretKey, SenderKey};
use crate::map::SortedSet;
use crate::message::Context;
use crate::names::{Period, Serial, Slot};
use crate::work;

#[derive(Clone, Copy, Debug)]
enum SigningParty<'a> {
    Member(&'a SecretKey),
    Sender(&'a SenderKey),
}

/// A parcel's recipients, signer and date, from which any number of parcels can be made. The
/// [module](super) has an example.
#[derive(Clone, Debug)]
#[must_use]
pub struct Draft<'a> {
    pub(crate) audiences: Vec<Recipients<'a>>,
    signer: Option<SigningParty<'a>>,
    attaches_signer: bool,
    period: Option<Period>,
}

/// One group's recipients, resolved to keys.
struct Destination<'a> {
    group: &'a Group,
    keys: Vec<&'a Certificate>,
    serials: Vec<(Slot, Serial)>,
    keys_digest: [u8; 32],
    addressees: Addressees,
    signer: Option<Identity>,
}

/// A head, and what seals the body that follows it.
pub(crate) struct Started {
    pub(crate) head: Head,
    pub(crate) sealer: Sealer,
    #[cfg(test)]
    pub(crate) key: ContentKey,
}

impl<'a> Draft<'a> {
    /// A parcel for these recipients, unsigned and undated so far.
    pub fn to(recipients: Recipients<'a>) -> Self {
        Self { audiences: vec![recipients], signer: None, attaches_signer: false, period: None }
    }

    /// Adds recipients in another group, which may have other parameters and another authority.
    pub fn and_to(mut self, recipients: Recipients<'a>) -> Self {
        self.audiences.push(recipients);
        self
    }

    /// Signs with a member's key, for 70 bytes, and 64 for each further chunk. To a group that the
    /// key is not in, its certificate goes along, and a closed group wants its grant too.
    pub fn signed_by(self, key: &'a SecretKey) -> Self {
        Self { signer: Some(SigningParty::Member(key)), ..self }
    }

    /// Signs as an outside sender, for as many bytes. Each group must have a credential for the
    /// key. A reader that has not heard of it gets [`Error::MissingKeys`], unless it is
    /// [attached](Self::attaching_signer).
    pub fn signed_by_sender(self, key: &'a SenderKey) -> Self {
        Self { signer: Some(SigningParty::Sender(key)), ..self }
    }

    /// Sends the signer's certificate or credential along, for readers that may not have it yet.
    pub fn attaching_signer(self) -> Self {
        Self { attaches_signer: true, ..self }
    }

    /// Dates it, for 99 bytes, and 96 for each further group. A member opens it until it
    /// [forgets](crate::Member::forget_before) that period, and after that nobody who captures it
    /// can.
    ///
    /// Use the present period. A later one leaves the parcel open to a thief for longer, and
    /// readers may have [forgotten](crate::Error::Forgotten) an earlier one.
    pub fn dated(self, period: Period) -> Self {
        Self { period: Some(period), ..self }
    }

    /// Encrypts `plaintext`, for the recipients to [open](crate::Member::open_parcel) under the
    /// same `context`.
    ///
    /// # Errors
    ///
    /// - [`Error::TooLong`] past [`Parcel::MAX_PLAINTEXT_LEN`], or [`Error::Limit`] past
    ///   [`Head::MAX_PARTS`].
    /// - [`Error::RepeatedGroup`], or [`Error::NoCertificates`] for a follower's recipients.
    /// - [`Error::NoCredential`], [`Error::NoGrant`], [`Error::ForeignParams`] or
    ///   [`Error::ForeignAuthority`] if a group would not know the signer.
    /// - [`Error::BadPlaceholder`] or [`Error::DegenerateKey`], as in [`Recipients::encrypt`].
    pub fn seal(
        &self,
        plaintext: &[u8],
        context: Context<'_>,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Parcel> {
        if plaintext.len() > Parcel::MAX_PLAINTEXT_LEN {
            return Err(Error::TooLong(Kind::Parcel));
        }
        // Should the generator repeat, two different plaintexts still get different keys.
        let fresh = Hasher::random("parcel", rng).secret_mac_of(Kind::Parcel, plaintext)?;
        let Started { head, sealer, .. } = self.start(Kind::Parcel, context, fresh)?;
        sealer.seal_all(head, plaintext)
    }

    /// Starts a parcel of any length. Send the head, and then each chunk from the sealer.
    ///
    /// The key is made before the plaintext is known. So if `rng` ever repeats itself, two streams
    /// from one draft and context get one key, and give away the difference of their plaintexts.
    /// Anyone who sees both can also swap their chunks, and forge chunks if they are unsigned.
    ///
    /// # Errors
    ///
    /// As [`seal`](Self::seal).
    pub fn stream(
        &self,
        context: Context<'_>,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<(Head, Sealer)> {
        let Started { head, sealer, .. } =
            self.start(Kind::Parcel, context, Hasher::random("parcel stream", rng))?;
        Ok((head, sealer))
    }

    pub(crate) fn signing_key(&self) -> Option<&'a SigningKey> {
        self.signer.map(|signer| match signer {
            SigningParty::Member(key) => &key.secrets.signing,
            SigningParty::Sender(key) => &key.0,
        })
    }

    /// `fresh` has hashed new randomness, and as much of the plaintext as is known.
    pub(crate) fn start(&self, kind: Kind, context: Context<'_>, fresh: Hasher) -> Result<Started> {
        let naming = if kind == Kind::Opening { Naming::Inexact } else { Naming::Exact };
        self.start_with_naming(kind, naming, context, fresh)
    }

    pub(crate) fn start_with_naming(
        &self,
        kind: Kind,
        naming: Naming,
        context: Context<'_>,
        fresh: Hasher,
    ) -> Result<Started> {
        let total = self.audiences.len();
        if total > Head::MAX_PARTS {
            return Err(Error::Limit(Limit::Parts));
        }
        if self.audiences.iter().map(|to| to.scope.digest).collect::<SortedSet<_>>().len() < total {
            return Err(Error::RepeatedGroup);
        }
        let mut destinations = Vec::with_capacity(total);
        for to in &self.audiences {
            destinations.push(self.resolve(to, naming)?);
        }
        let leaves: Vec<_> = destinations.iter().map(Destination::leaf).enumerate().collect();
        let root = tree::root(total, &leaves, &mut |_| Err(Error::NoRecipients))?;
        let signing = self.signing_key();
        let period = self.period;
        let binding =
            ParcelBinding::new(kind, root, context, signing.map(SigningKey::verifying_key), period);

        let seed = fresh.field(&binding.hasher("parcel key").digest());
        let key = ContentKey(Secret::new(
            *seed.fields(destinations.iter().map(|to| to.keys_digest)).derive(&[]),
        ));
        let keys = BodyKeys::new(binding, &key);
        let commitment = keys.commitment;
        let parts = work::try_map(&destinations, |to| {
            let target = WrapTarget { scope: to.group.scope(), keys: &to.keys, period, commitment };
            let wrap = Wrap::new(target, &key)?;

            Ok(encoding::bare(&GroupPart {
                group: to.group.tag(),
                addressees: to.addressees.clone(),
                signatory: self.signatory(to),
                wrap,
            }))
        })?;

        let parts = leaves
            .iter()
            .zip(&parts)
            .map(|((place, leaf), part)| EncodedPart {
                place: *place,
                bytes: part,
                leaf: Some(*leaf),
            })
            .collect();
        let head = HeadFields {
            kind,
            is_signed: signing.is_some(),
            period,
            commitment,
            total,
            parts,
            hashes: Vec::new(),
        };
        Ok(Started {
            head: head.finish()?,
            sealer: Sealer::new(keys, signing.cloned()),
            #[cfg(test)]
            key,
        })
    }

    fn resolve(&self, to: &Recipients<'a>, naming: Naming) -> Result<Destination<'a>> {
        let group = to.group.ok_or(Error::NoCertificates)?;
        let keys: Vec<_> = group.members().filter(|key| to.chosen.contains(key.slot())).collect();
        let signer = self.signer.map(|signer| match signer {
            SigningParty::Member(key) => {
                // The group's own copy has the grant for this group.
                let key = group
                    .members()
                    .find(|held| *held == key.certificate())
                    .unwrap_or(key.certificate());
                group.scope().admit(key).map(|()| Identity::Member(key.clone()))
            }
            SigningParty::Sender(key) => {
                let held = group.credential_of(key.public_key());
                held.cloned().map(Identity::Sender).ok_or(Error::NoCredential)
            }
        });
        let serials: Vec<_> = keys.iter().map(|key| (key.slot(), key.serial())).collect();
        let keys_digest = addressees::keys_digest(keys.iter().copied());
        Ok(Destination {
            group,
            addressees: Addressees::new(&serials, hash::prefix(&keys_digest), naming),
            serials,
            keys_digest,
            keys,
            signer: signer.transpose()?,
        })
    }

    fn signatory(&self, to: &Destination<'_>) -> Signatory {
        match &to.signer {
            None => Signatory::Nobody,
            Some(signer)
                if !self.attaches_signer
                    && to.group.holder(signer.party()).as_ref() == Some(signer) =>
            {
                Signatory::Named(signer.party(), signer.serial())
            }
            Some(signer) => Signatory::Attached(Attachment::new(to.group.scope(), signer)),
        }
    }
}

impl Destination<'_> {
    fn leaf(&self) -> TreeHash {
        tree::leaf(self.group.scope().digest, &self.serials, &self.addressees, self.signer.as_ref())
    }
}
