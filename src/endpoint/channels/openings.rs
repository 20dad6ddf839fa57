//! Making and reading the parcels that open channels.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::chain::Chain;
use super::saved_inbound::{InboundChannel, ReaderTerms};
use super::saved_outbound::{Holders, OutboundChannel};
use super::{CONTEXT_2, CONTEXT_3, PACKET_COUNTER_BITS};
use crate::channel::{Channel, Opening, OpeningForm};
use crate::curve::Secret;
use crate::encoding::{Hasher, Kind};
use crate::endpoint::MessageId;
use crate::endpoint::base::Base;
use crate::endpoint::timing::CHANNEL_LIFE;
use crate::endpoint::wire::{CompactOpening, Counter, Terms, Version};
use crate::error::{Error, Flaw, Result};
use crate::keys::Identity;
use crate::names::{Party, Slot, SlotSet};
use crate::parcel::{Parcel, Repair, RepairSource, Started};

/// A version 2 channel that this endpoint sends on.
pub(super) struct CountingChannel {
    pub(super) readers: SlotSet,
    pub(super) holders: Holders,
    pub(super) channel: Channel,
    pub(super) source: RepairSource,
}

fn holders(readers: &SlotSet, base: &Base) -> Result<Holders> {
    base.roster.own()?;
    Holders::new(base, readers).ok_or(Error::NoRecipients)
}

pub(super) fn open_counting(
    number: Counter,
    readers: SlotSet,
    base: &mut Base,
) -> Result<Box<CountingChannel>> {
    let (own, holders) = (base.roster.own()?, holders(&readers, base)?);
    let draft = base.roster.draft(&readers, base.clock.period()?)?;
    // The number goes into the key, so even a generator that repeats gives no nonce twice.
    let (key, note) = (Some(base.roster.signing_key()), number.0.to_be_bytes());
    let (mut channel, source) = Channel::with_note(&draft, key, &note, CONTEXT_2, &mut base.rng)?;
    let first = u32::from(own.party().code()) << PACKET_COUNTER_BITS;
    channel.unused = first..=first + ((1 << PACKET_COUNTER_BITS) - 1);
    Ok(CountingChannel { readers, holders, channel, source }.into())
}

pub(super) fn open_compact(
    (number, anchor): (Counter, MessageId),
    (readers, is_signed): (SlotSet, bool),
    base: &mut Base,
) -> Result<Box<OutboundChannel>> {
    let (own, period, holders) =
        (base.roster.own()?, base.clock.period()?, holders(&readers, base)?);
    // Should the generator repeat, other terms, other holders or another period still get another key.
    let fresh = Hasher::random("compact channel key", &mut base.rng).field(&period).field(&holders);
    let salt = fresh.clone().field(b"salt").short();
    let terms =
        Terms { is_signed: is_signed || readers.only().is_none(), salt, number, anchor, readers };
    let id = terms.id(base.roster.digest(), own.fingerprint());
    let chain = Chain { id, period, key: Secret::new(fresh.field(&id).digest()) };
    Ok(OutboundChannel { terms, chain, holders, expires: base.now().after(CHANNEL_LIFE) }.into())
}

/// The opening of a version 3 channel in the present period, for all its readers or for one that is `late`.
///
/// Its bytes follow from secrets that the sender has until it forgets the period, so the fragments of
/// one that is sent again add up, and no content key need be kept.
pub(super) fn write_compact(
    channel: &OutboundChannel,
    late: Option<Slot>,
    base: &Base,
) -> Result<Vec<u8>> {
    let period = base.clock.period()?;
    let chain = channel.chain.at(period).ok_or(Error::ChannelClosed)?;
    let plaintext = channel.terms.write(base.config.sleeps, &chain.key);
    let to = late.map_or(channel.terms.readers, SlotSet::from);
    let seed =
        Hasher::new("compact opening").field(base.roster.signing_key()).field(&plaintext[..]);
    let Started { head, sealer, .. } =
        base.roster.draft(&to, period)?.start(Kind::Opening, CONTEXT_3, seed)?;
    let opening = Opening(OpeningForm::Parcel(sealer.seal_all(head, &plaintext)?));
    let (to, address) = (to.only().map(Party::Member), channel.terms.address());
    Ok(CompactOpening { to, address, opening }.to_bytes())
}

/// An opening that has been looked at, but not yet authenticated.
pub(super) struct Claim<'a> {
    pub(super) parcel: &'a Parcel,
    /// The key that it names as its signer, which is in good standing.
    pub(super) sender: Identity,
    pub(super) is_for_this_member: bool,
}

impl<'a> Claim<'a> {
    /// None if this endpoint reads nothing, or hears its own opening.
    pub(super) fn new(opening: &'a Opening, base: &Base) -> Result<Option<Self>> {
        let OpeningForm::Parcel(parcel) = &opening.0 else {
            return Err(Error::UnsupportedVersion(Kind::Opening));
        };
        let (party, serial) =
            parcel.head().named_signer().ok_or(Kind::Opening.damaged(Flaw::Field("author")))?;
        let group = base.roster.group();
        group.standing_at(party, serial).refuse_if_out(party)?;
        let Some(slot) =
            base.roster.member().map(|own| own.slot()).filter(|own| party != Party::Member(*own))
        else {
            return Ok(None);
        };
        let sender = base.roster.peer(party)?;
        if sender.serial() != serial {
            return Err(Error::SlotVacant(party.slot()));
        }
        let is_for_this_member = !parcel.head().parts_for(group.tag(), slot)?.is_empty();
        Ok(Some(Self { parcel, sender, is_for_this_member }))
    }

    pub(super) fn read_counting(
        &self,
        opening: &Opening,
        repair: Option<&Repair>,
        base: &mut Base,
    ) -> Result<InboundChannel> {
        let (head, id) = (self.parcel.head(), opening.id(CONTEXT_2));
        base.check_period(Version::Two, head.period())?;
        base.pay_for_pairings()?;
        let mut opener =
            base.roster.member().ok_or(Error::WrongRole)?.unwrap_parcel(head, CONTEXT_2, repair)?;
        let contents = opener.open_all(self.parcel)?;
        let number =
            contents.plaintext().strip_prefix(&[1]).and_then(|number| number.try_into().ok());
        let number = u64::from_be_bytes(number.ok_or(Kind::Opening.damaged(Flaw::Field("mode")))?);
        let key = id.cipher(&opener.keys.binding.export(&opener.source.key)).0;
        Ok(InboundChannel::of_version_2(Counter(number), id, key, head.period()))
    }

    /// Also says whether its sender sleeps.
    pub(super) fn read_compact(&self, base: &mut Base) -> Result<(InboundChannel, bool)> {
        let head = self.parcel.head();
        base.check_period(Version::Three, head.period())?;
        base.pay_for_pairings()?;
        let member = base.roster.member().ok_or(Error::WrongRole)?;
        let contents = member.unwrap_parcel(head, CONTEXT_3, None)?.open_all(self.parcel)?;
        let (terms, sleeps, key) = Terms::read(contents.plaintext())?;
        let rank = terms
            .readers
            .iter()
            .position(|slot| slot == member.slot())
            .ok_or(Error::NotARecipient)?;
        let id = terms.id(base.roster.digest(), self.sender.fingerprint());
        let Terms { is_signed, number, anchor, .. } = terms;
        let compact =
            Some(ReaderTerms { is_signed, address: terms.address(), anchor, rank: rank as u16 });
        Ok((
            InboundChannel { number, chain: Chain { id, period: head.period(), key }, compact },
            sleeps,
        ))
    }
}
