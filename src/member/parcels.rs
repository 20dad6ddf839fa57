//! Opening and repairing parcels.

mod content_key;
mod recipients;
#[cfg(test)]
mod tests;

use super::Member;
use super::signers::SignerPolicy;
use crate::encoding::Kind;
use crate::error::{Error, Flaw, Result};
use crate::keys::Identity;
use crate::message::Context;
use crate::names::{Fingerprint, Party, RepairRequest, Serial, Slot};
use crate::parcel::{
    self, AddressedKey, Addressees, BodyKeys, Contents, GroupPart, Head, Manifest, Opener, Parcel,
    ParcelBinding, Recipient, Repair, RepairSource, Signatory,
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

/// A named signer whose key the reader lacks.
#[derive(Clone, Copy)]
struct UnknownSigner {
    party: Party,
    is_out: bool,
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
    ///   parcel opens after catching up, or a fresh kit if that key has left, or
    ///   [with a repair](Self::unwrap_parcel).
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

    /// [`unwrap_parcel`](Self::unwrap_parcel), for a stored document: it opens even if its signer
    /// is revoked, superseded or expired. In a closed group it must still be signed, by a key that
    /// the group once admitted.
    ///
    /// A parcel does not show when it was signed, and a key that is out can sign more. So this is
    /// for reading, not for taking orders. The manifest reports the [sender](Manifest::sender).
    ///
    /// # Errors
    ///
    /// As [`unwrap_parcel`](Self::unwrap_parcel), but for the signer's standing.
    pub fn unwrap_stored_parcel(
        &self,
        head: &Head,
        context: Context<'_>,
        repair: Option<&Repair>,
    ) -> Result<Opener> {
        self.unwrap_head(head, context, repair, Policy::strict(SignerPolicy::EvenIfOut))
    }

    /// [`unwrap_stored_parcel`](Self::unwrap_stored_parcel), even if the parcel is unsigned.
    /// Anyone may have written such a parcel.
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
    /// A repair needs one recipient that can open the parcel. There may be none, if the parcel went
    /// to a key that was already out and no recipient has that key's share. A sending member rules
    /// that out by addressing itself too, and by leaving out its
    /// [`missing_shares`](Self::missing_shares).
    ///
    /// A member that was itself repaired knows the other recipients only by slot and serial. If an
    /// authority has issued one serial twice, that member can name the wrong key, and repair the
    /// parcel for it. [Restoring](crate::Registry::restore) a registry properly prevents that.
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
        let repair = repair.filter(|_| unknown_signer.is_none());
        let unwrapped = match repair {
            Some(repair) => self.unwrap_repair(head, part, repair, policy.headers)?,
            None => self.unwrap_directly(head, part, request, unknown_signer, policy.headers)?,
        };
        let Unwrapped { key, is_header_accepted, serials, fingerprints } = unwrapped;
        let naming = part.addressees.naming();
        if Addressees::new(&serials, part.addressees.tag, naming) != part.addressees {
            return Err(head.kind.damaged(Flaw::Field("recipients")));
        }

        let group = self.group.scope().digest;
        let leaf = parcel::tree::leaf(group, &serials, &part.addressees, signer.as_ref());
        let root = head.root(place, leaf)?;
        let binding = ParcelBinding::new(
            head.kind,
            root,
            context,
            signer.as_ref().map(Identity::verifying_key),
            head.period,
        );
        if let Err(refusal) = binding.check(&key, &head.commitment, is_header_accepted) {
            // A point outside its subgroup always ends here, and is named as the cause.
            match repair {
                Some(repair) => repair.wrap.points(Kind::Repair)?,
                None => part.wrap.points(head.kind)?,
            };
            return Err(refusal);
        }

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
            naming,
            fingerprints,
            signer,
        };
        Ok(Opener::new(keys, source, manifest))
    }

    /// The signer that a part claims, or else what it says of one whose key is unknown.
    fn find_signer(
        &self,
        kind: Kind,
        part: &GroupPart,
        repair: Option<&Repair>,
        policy: SignerPolicy,
    ) -> Result<(Option<Identity>, Option<UnknownSigner>)> {
        let scope = self.group.scope();
        let signer = match (&part.signatory, repair.and_then(|repair| repair.signer.as_ref())) {
            (Signatory::Nobody, _) => {
                if policy != SignerPolicy::Any {
                    self.check_unsigned()?;
                }
                return Ok((None, None));
            }
            (Signatory::Attached(attachment), _) => attachment.check(scope, kind)?,
            (&Signatory::Named(party, serial), attached) => {
                let standing = self.group.standing_at(party, serial);
                if policy == SignerPolicy::InGoodStanding {
                    standing.refuse_if_out(party)?;
                }
                let attached =
                    attached.map(|signer| signer.check(scope, Kind::Repair)).transpose()?;
                let known = match attached {
                    Some(key) if key.party() == party && key.serial() == serial => Some(key),
                    _ => self.known_signer(party, serial)?,
                };
                let Some(signer) = known else {
                    return Ok((None, Some(UnknownSigner { party, is_out: standing.is_out() })));
                };
                signer
            }
        };
        if policy == SignerPolicy::InGoodStanding {
            self.check_signer(&signer)?;
        }
        Ok((Some(signer), None))
    }

    fn recipient(&self, slot: Slot, serial: Serial, fingerprints: &[Fingerprint]) -> Recipient {
        let mut keys = self.keys_at(slot, serial).into_iter();
        let key =
            keys.find(|key| fingerprints.is_empty() || fingerprints.contains(&key.fingerprint()));
        let standing = match key {
            Some(key) => self.standing_of(key),
            None => self.group.standing_at(Party::Member(slot), serial),
        };
        Recipient { slot, serial, user: key.map(|key| key.user().clone()), standing }
    }
}
