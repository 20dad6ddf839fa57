//! Opening and repairing parcels.

mod content_key;

use super::Member;
use super::signers::SignerPolicy;
use crate::encoding::Kind;
use crate::error::{Error, Flaw, Result};
use crate::keys::{Certificate, Identity};
use crate::message::Context;
use crate::names::{Fingerprint, Party, RepairRequest, Serial, Slot};
use crate::parcel::{
    self, Addressees, BodyKeys, Contents, GroupPart, Head, Manifest, Opener, Parcel, ParcelBinding,
    Recipient, Repair, RepairSource, Signatory,
};
use content_key::Unwrapped;

/// Which headers a wrap may have.
#[derive(Clone, Copy)]
pub(super) enum HeaderPolicy {
    /// Only the one that the content key gives again: strict opening.
    FromContentKey,
    /// Any that gives the committed key. Only the migration passes this.
    Any,
}

/// What a call accepts.
#[derive(Clone, Copy)]
pub(super) struct Policy {
    pub(super) signers: SignerPolicy,
    pub(super) headers: HeaderPolicy,
}

impl Policy {
    fn strict(signers: SignerPolicy) -> Self {
        Self { signers, headers: HeaderPolicy::FromContentKey }
    }
}

impl Member {
    /// Opens a [parcel](crate::parcel) that was sealed to this member under `context`.
    ///
    /// In a closed group the parcel must be signed by a key that is admitted and not out. Anyone
    /// can send an unsigned one to an open group. A parcel can be opened any number of times.
    ///
    /// Opening is strict: the header is made again from the content key, and any other is refused.
    /// `docs/proof.md` argues from this that a parcel resists chosen ciphertexts.
    ///
    /// # Errors
    ///
    /// - [`Error::WrongGroup`] or [`Error::NotARecipient`]: it is not for this member.
    /// - [`Error::MissingKeys`]: it lacks a recipient's key or share, or the signer's key. The
    ///   parcel opens after catching up, or [with a repair](Self::unwrap_parcel).
    /// - [`Error::Unsigned`], [`Error::SignerOut`], [`Error::TimeNeeded`] or [`Error::NoGrant`]:
    ///   its sender is not to be obeyed.
    /// - [`Error::Forgotten`] or [`Error::Undated`]: this member has
    ///   [forgotten](Self::forget_before) its key.
    /// - [`Error::Damaged`] or [`Error::BadSignature`]: it was changed, or the context is wrong.
    ///   A [legacy parcel](Self::unwrap_legacy_parcel) looks the same.
    #[doc(alias("CCA", "chosen ciphertext"))]
    pub fn open_parcel(&self, parcel: &Parcel, context: Context<'_>) -> Result<Contents> {
        self.unwrap_parcel(parcel.head(), context, None)?.open_all(parcel)
    }

    /// The first half of [`open_parcel`](Self::open_parcel), for a stream or with a `repair`: gets
    /// the content key from the head. The opener then reads the body.
    ///
    /// # Errors
    ///
    /// As [`open_parcel`](Self::open_parcel), and [`Error::WrongRepair`].
    pub fn unwrap_parcel(
        &self,
        head: &Head,
        context: Context<'_>,
        repair: Option<&Repair>,
    ) -> Result<Opener> {
        self.unwrap_head(head, context, repair, Policy::strict(SignerPolicy::InGoodStanding))
    }

    /// [`unwrap_parcel`](Self::unwrap_parcel), even if the parcel is unsigned, or its signer is
    /// revoked, superseded or expired. Anyone may have written such a parcel, so this is for
    /// reading archives, not for taking orders. The manifest reports the
    /// [sender](Manifest::sender).
    ///
    /// # Errors
    ///
    /// As [`unwrap_parcel`](Self::unwrap_parcel), but for a missing signature and the signer's
    /// standing.
    pub fn unwrap_parcel_from_any_signer(
        &self,
        head: &Head,
        context: Context<'_>,
        repair: Option<&Repair>,
    ) -> Result<Opener> {
        self.unwrap_head(head, context, repair, Policy::strict(SignerPolicy::Any))
    }

    /// Answers another recipient's `request` for the parcel that this member has unwrapped.
    ///
    /// # Errors
    ///
    /// - [`Error::WrongGroup`] or [`Error::WrongRepair`]: the request is for another parcel.
    /// - [`Error::NotARecipient`]: the parcel was not for that slot.
    /// - [`Error::StaleKey`]: the key that it was for is out. [`Error::SlotVacant`]: it is unknown
    ///   here.
    /// - [`Error::Forgotten`] or [`Error::Undated`]: this member has forgotten the period since.
    pub fn repair_parcel(&self, opener: &Opener, request: &RepairRequest) -> Result<Repair> {
        self.check_period(opener.source.period)?;
        opener.source.repair(&self.group, request)
    }

    pub(super) fn unwrap_head(
        &self,
        head: &Head,
        context: Context<'_>,
        repair: Option<&Repair>,
        policy: Policy,
    ) -> Result<Opener> {
        let mut outcome = Err(Error::NotARecipient);
        for (place, part) in head.parts_for(self.group.tag(), self.slot())? {
            match self.unwrap_part(head, place, &part, context, repair, policy) {
                Err(Error::NotARecipient) => {}
                Err(error) => outcome = Err(error),
                opener => return opener,
            }
        }
        outcome
    }

    fn unwrap_part(
        &self,
        head: &Head,
        place: usize,
        part: &GroupPart,
        context: Context<'_>,
        repair: Option<&Repair>,
        policy: Policy,
    ) -> Result<Opener> {
        if !self.own_keys().any(|key| part.addressees.may_include(self.slot(), key.serial())) {
            return Err(Error::NotARecipient);
        }
        self.check_period(head.period)?;
        let request = RepairRequest {
            group: part.group,
            parcel: head.commitment.tag(),
            slot: self.slot(),
            needs_signer: false,
        };
        if repair.is_some_and(|repair| {
            RepairRequest { needs_signer: false, ..repair.request } != request
        }) {
            return Err(Error::WrongRepair);
        }
        let (signer, unknown_signer) = self.find_signer(head.kind, part, repair, policy.signers)?;
        let unwrapped = match repair {
            Some(repair) if unknown_signer.is_none() => {
                self.unwrap_repair(head, part, repair, policy.headers)?
            }
            _ => self.unwrap_directly(head, part, request, unknown_signer, policy.headers)?,
        };
        let Unwrapped { key, is_header_accepted, serials, fingerprints } = unwrapped;
        if Addressees::new(&serials, part.addressees.tag) != part.addressees {
            return Err(head.kind.damaged(Flaw::Field("recipients")));
        }

        let group = self.group.scope().digest;
        let root = head.root(
            place,
            parcel::tree::leaf(group, &serials, part.addressees.tag, signer.as_ref()),
        )?;
        let binding = ParcelBinding::new(
            head.kind,
            root,
            context,
            signer.as_ref().map(Identity::verifying_key),
            head.period,
        );
        binding.check(&key, &head.commitment, is_header_accepted)?;

        let manifest = Manifest {
            sender: self.sender(signer.as_ref()),
            recipients: serials
                .iter()
                .map(|(slot, serial)| self.recipient(*slot, *serial, &fingerprints))
                .collect(),
            groups: head.total,
            period: head.period,
        };
        let keys = BodyKeys::new(binding, &key);
        let source = RepairSource {
            key,
            commitment: head.commitment,
            period: head.period,
            group,
            serials,
            fingerprints,
            signer,
        };
        Ok(Opener::new(keys, source, manifest))
    }

    /// The signer that a part claims, or else the place of one whose key is unknown.
    fn find_signer(
        &self,
        kind: Kind,
        part: &GroupPart,
        repair: Option<&Repair>,
        policy: SignerPolicy,
    ) -> Result<(Option<Identity>, Option<Party>)> {
        let scope = self.group.scope();
        let signer = match (&part.signatory, repair.and_then(|repair| repair.signer.as_ref())) {
            (Signatory::Nobody, _) => {
                if policy == SignerPolicy::InGoodStanding {
                    self.check_unsigned()?;
                }
                return Ok((None, None));
            }
            (Signatory::Attached(attachment), _) => attachment.check(scope, kind)?,
            (Signatory::Named(party, serial), attached) => {
                if policy == SignerPolicy::InGoodStanding {
                    self.group.standing_at(*party, *serial).refuse_if_out(*party)?;
                }
                let attached =
                    attached.map(|signer| signer.check(scope, Kind::Repair)).transpose()?;
                let former = self.past.former.iter().rev().map(|key| key.identity.clone());
                let departed = self.past.departed().cloned().map(Identity::Member);
                let mut known = attached
                    .into_iter()
                    .chain(self.group.holder(*party))
                    .chain(former)
                    .chain(departed);
                match known.find(|key| (key.party(), key.serial()) == (*party, *serial)) {
                    Some(signer) => signer,
                    None => return Ok((None, Some(*party))),
                }
            }
        };
        if policy == SignerPolicy::InGoodStanding {
            self.check_signer(&signer)?;
        }
        Ok((Some(signer), None))
    }

    fn recipient(&self, slot: Slot, serial: Serial, fingerprints: &[Fingerprint]) -> Recipient {
        let is_it = |key: &&Certificate| {
            key.serial() == serial
                && (fingerprints.is_empty() || fingerprints.contains(&key.fingerprint()))
        };
        let key = self.candidates(slot).map(|candidate| candidate.key).find(is_it);
        let standing = match key {
            Some(key) => self.standing(&Identity::Member(key.clone())),
            None => self.group.standing_at(Party::Member(slot), serial),
        };
        Recipient { slot, serial, user: key.map(|key| key.user().clone()), standing }
    }
}
