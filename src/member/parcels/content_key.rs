//! Getting the content key from a part, or from a repair.

use alloc::vec::Vec;

use subtle::Choice;

use super::recipients::Missing;
use super::{HeaderPolicy, UnknownSigner};
use crate::encoding::Kind;
use crate::error::{Error, Flaw, Result, SlotList};
use crate::member::Member;
use crate::member::known_key::KnownKey;
use crate::member::own_key::OwnKey;
use crate::names::{Fingerprint, RepairRequest, Serial, Slot};
use crate::parcel::{AddressedKey, ContentKey, GroupPart, Head, Repair, Wrap, WrapTarget};

/// A content key that has yet to be checked, and what it was unwrapped with.
pub(super) struct Unwrapped {
    pub(super) key: ContentKey,
    /// Secret until it is joined with the test of the commitment.
    pub(super) is_header_accepted: Choice,
    pub(super) serials: Vec<(Slot, Serial)>,
    /// Empty after a repair, which does not show the others' keys.
    pub(super) fingerprints: Vec<Fingerprint>,
}

impl Member {
    pub(super) fn unwrap_directly(
        &self,
        head: &Head,
        part: &GroupPart,
        request: RepairRequest,
        signer: Option<UnknownSigner>,
        headers: HeaderPolicy,
    ) -> Result<Unwrapped> {
        let capacity = self.group.params().capacity();
        if part.addressees.slots().any(|slot| capacity.check(slot).is_err()) {
            return Err(head.kind.damaged(Flaw::Field("recipients")));
        }
        let report = |missing: Missing| Error::MissingKeys {
            keys: SlotList::new(missing.keys),
            shares: SlotList::new(missing.shares),
            signer: signer.map(|signer| signer.party),
            request: RepairRequest { needs_signer: signer.is_some(), ..request },
            // An endpoint's opening is made again for the keys that are seated.
            has_departed: head.kind == Kind::Parcel
                && (missing.has_departed || signer.is_some_and(|signer| signer.is_out)),
        };
        let recipients = self.find_recipients(&part.addressees).map_err(|missing| {
            if missing.keys.is_empty() { Error::NotARecipient } else { report(missing) }
        })?;
        let is_recipient = |own: &&OwnKey| {
            recipients.iter().any(|key| key.fingerprint() == own.certificate().fingerprint())
        };
        let reader = self.own_keys().find(is_recipient).ok_or(Error::NotARecipient)?;
        let missing = self.missing_shares_of(&recipients);
        if !missing.shares.is_empty() || signer.is_some() {
            return Err(report(missing));
        }

        let (key, is_header_accepted) =
            self.unwrap_key(head, &part.wrap, head.kind, reader, &recipients, headers)?;
        Ok(Unwrapped {
            key,
            is_header_accepted,
            serials: recipients.iter().map(|key| (key.slot(), key.serial())).collect(),
            fingerprints: recipients.iter().map(KnownKey::fingerprint).collect(),
        })
    }

    /// The commitment covers every exact serial, so a recipient cannot repair a parcel for a key
    /// that it was not sealed to.
    pub(super) fn unwrap_repair(
        &self,
        head: &Head,
        part: &GroupPart,
        repair: &Repair,
        headers: HeaderPolicy,
    ) -> Result<Unwrapped> {
        let serials = part.addressees.serials(&repair.outliers).ok_or(Error::WrongRepair)?;
        let own = self.own_keys().find(|own| serials.contains(&(self.slot(), own.serial())));
        let reader = own.ok_or(Error::NotARecipient)?;
        let alone = KnownKey::Decoded(reader.certificate(), None);
        let (key, is_header_accepted) =
            self.unwrap_key(head, &repair.wrap, Kind::Repair, reader, &[alone], headers)?;
        Ok(Unwrapped { key, is_header_accepted, serials, fingerprints: Vec::new() })
    }

    /// Decrypt, with the shares of the `recipients` and the placeholders of every other slot.
    /// It gives the key, and whether the wrap's header is one of `headers`.
    fn unwrap_key(
        &self,
        head: &Head,
        wrap: &Wrap,
        kind: Kind,
        reader: &OwnKey,
        recipients: &[KnownKey<'_>],
        headers: HeaderPolicy,
    ) -> Result<(ContentKey, Choice)> {
        let (header, c3) = match headers {
            HeaderPolicy::Any => wrap.points(kind)?,
            HeaderPolicy::FromContentKey => wrap.points_on_curve(kind)?,
        };
        if c3.is_some() != head.period.is_some() {
            return Err(Error::WrongRepair);
        }
        let target = WrapTarget {
            scope: self.group.scope(),
            keys: recipients,
            period: head.period,
            commitment: head.commitment,
        };
        let mut public_part = self.column.sum_placeholders(&target.other_slots())?;
        for key in recipients {
            if let Some(share) = key.share()? {
                public_part += share;
            }
        }
        let k = reader.decapsulate(&self.column, &public_part, &header, head.period.zip(c3))?;
        let key = wrap.unwrap_key(target, &k);
        let is_header_accepted = match headers {
            HeaderPolicy::Any => Choice::from(1),
            HeaderPolicy::FromContentKey => target.has_header(&key, &header, c3)?,
        };
        Ok((key, is_header_accepted))
    }
}
