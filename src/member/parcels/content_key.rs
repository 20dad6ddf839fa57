//! Getting the content key from a part, or from a repair.

use alloc::vec::Vec;

use subtle::Choice;

use super::HeaderPolicy;
use crate::curve::G2Affine;
use crate::encoding::Kind;
use crate::error::{Error, Flaw, Result, SlotList};
use crate::keys::Certificate;
use crate::member::Member;
use crate::member::own_key::OwnKey;
use crate::names::{Fingerprint, Party, RepairRequest, Serial, Slot, SlotSet};
use crate::paper;
use crate::parcel::{ContentKey, GroupPart, Head, Repair, Wrap, WrapTarget};

/// A key that may be one of a part's recipients, with its share if that is held.
pub(super) struct Candidate<'a> {
    pub(super) key: &'a Certificate,
    share: Option<&'a G2Affine>,
}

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
        signer: Option<Party>,
        headers: HeaderPolicy,
    ) -> Result<Unwrapped> {
        let capacity = self.group.params().capacity();
        if part.addressees.slots().any(|slot| capacity.check(slot).is_err()) {
            return Err(head.kind.damaged(Flaw::Field("recipients")));
        }
        let missing = |keys, shares| Error::MissingKeys {
            keys: SlotList::new(keys),
            shares: SlotList::new(shares),
            signer,
            request: RepairRequest { needs_signer: signer.is_some(), ..request },
        };
        let of_slot = |slot| {
            self.candidates(slot).filter(move |c| part.addressees.may_include(slot, c.key.serial()))
        };
        let candidates: Vec<Vec<_>> =
            part.addressees.slots().map(|slot| of_slot(slot).collect()).collect();
        let others_where = |is_listed: fn(&[Candidate<'_>]) -> bool| {
            let slots = part
                .addressees
                .slots()
                .zip(&candidates)
                .filter(|(slot, list)| *slot != self.slot() && is_listed(list));
            slots.map(|(slot, _)| slot).collect::<Vec<_>>()
        };
        let unknown = others_where(|list| list.is_empty());
        if !unknown.is_empty() {
            return Err(missing(
                unknown,
                others_where(|list| !list.is_empty() && list.iter().all(|c| c.share.is_none())),
            ));
        }
        let Some(chosen) = part.addressees.guess(&candidates, |candidate| candidate.key) else {
            let suspects = others_where(|_| true);
            return Err(if suspects.is_empty() {
                Error::NotARecipient
            } else {
                missing(suspects, Vec::new())
            });
        };
        let own = self.own_keys().find(|own| chosen.iter().any(|c| c.key == own.certificate()));
        let reader = own.ok_or(Error::NotARecipient)?;
        let lacking = chosen.iter().filter(|c| c.share.is_none() && c.key.slot() != self.slot());
        let lacking: Vec<_> = lacking.map(|candidate| candidate.key.slot()).collect();
        if !lacking.is_empty() || signer.is_some() {
            return Err(missing(Vec::new(), lacking));
        }

        let (key, is_header_accepted) =
            self.unwrap_key(head, &part.wrap, head.kind, reader, &chosen, headers)?;
        Ok(Unwrapped {
            key,
            is_header_accepted,
            serials: chosen.iter().map(|c| (c.key.slot(), c.key.serial())).collect(),
            fingerprints: chosen.iter().map(|c| c.key.fingerprint()).collect(),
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
        let alone = Candidate { key: reader.certificate(), share: None };
        let (key, is_header_accepted) =
            self.unwrap_key(head, &repair.wrap, Kind::Repair, reader, &[&alone], headers)?;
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
        recipients: &[&Candidate<'_>],
        headers: HeaderPolicy,
    ) -> Result<(ContentKey, Choice)> {
        let (header, c3) = wrap.points(kind)?;
        if c3.is_some() != head.period.is_some() {
            return Err(Error::WrongRepair);
        }
        let keys: Vec<_> = recipients.iter().map(|candidate| candidate.key).collect();
        let params = self.column.params();
        let named: SlotSet = keys.iter().map(|key| key.slot()).collect();
        let mut public_part =
            paper::key_derive::sum_shares(recipients.iter().filter_map(|c| c.share));
        for slot in params.capacity().slots().filter(|slot| !named.contains(*slot)) {
            public_part += params.placeholder_share(slot, self.slot())?;
        }
        let k = reader.decapsulate(&self.column, &public_part, &header, head.period.zip(c3))?;
        let target = WrapTarget {
            scope: self.group.scope(),
            keys: &keys,
            period: head.period,
            commitment: head.commitment,
        };
        let key = wrap.unwrap_key(target, &k);
        let is_header_accepted = match headers {
            HeaderPolicy::Any => Choice::from(1),
            HeaderPolicy::FromContentKey => target.has_header(&key, &header, c3)?,
        };
        Ok((key, is_header_accepted))
    }

    /// The keys that it knows for `slot`, each once: its own, and then the others, newest first.
    /// For its own slot it lists other holders' keys too, so that a parcel for one of them gives
    /// `NotARecipient`.
    pub(super) fn candidates(&self, slot: Slot) -> impl Iterator<Item = Candidate<'_>> {
        let mut known: Vec<Candidate<'_>> = Vec::new();
        if slot == self.slot() {
            known.extend(
                self.own_keys().map(|own| Candidate { key: own.certificate(), share: None }),
            );
        }
        let seated =
            self.group.member(slot).map(|key| Candidate { key, share: self.column.share(slot) });
        let former = self.past.former.iter().rev().filter_map(|former| {
            Some(Candidate { key: former.identity.certificate()?, share: former.share.as_deref() })
        });
        let departed = self.past.departed().map(|key| Candidate { key, share: None });
        for candidate in seated.into_iter().chain(former).chain(departed) {
            if candidate.key.slot() == slot
                && known.iter().all(|earlier| earlier.key != candidate.key)
            {
                known.push(candidate);
            }
        }
        known.into_iter()
    }
}
