//! Making and reading the parcels that open channels.

use alloc::vec::Vec;

use super::chain::Chain;
use super::saved_inbound::{InboundChannel, ReaderTerms};
use super::saved_outbound::OutboundChannel;
use crate::encoding::{Hasher, Kind};
use crate::endpoint::env::Env;
use crate::endpoint::timing::CHANNEL_LIFE;
use crate::endpoint::view::{Keys, PairingBudget};
use crate::endpoint::wire::{ChannelTerms, Opening, OpeningContents};
use crate::error::{Error, Flaw, Result};
use crate::keys::Identity;
use crate::message::Context;
use crate::names::{Party, Slot, SlotSet};
use crate::parcel::{Parcel, Started};

/// It sets an endpoint's openings apart from any other use of the same keys.
const CONTEXT: Context<'static> = Context(b"nicbe endpoint 3");

/// A channel's opening in the present period, for all its readers or for one that is `late`.
///
/// Its bytes follow from secrets that the sender has until it forgets the period. So the fragments
/// of one that is sent again add up, and no content key need be kept.
pub(super) fn write(
    channel: &OutboundChannel,
    late: Option<Slot>,
    env: &Env,
    keys: &Keys<'_>,
) -> Result<Vec<u8>> {
    let period = env.clock.period()?;
    let chain = channel.chain.at(period).ok_or(Error::ChannelClosed)?;
    let plaintext = channel.terms.write(env.config.sleeps, &chain.key);
    let to = late.map_or(channel.terms.readers, SlotSet::from);
    let seed = Hasher::new("compact opening").field(keys.signing_key()).field(&plaintext[..]);
    let Started { head, sealer, .. } =
        keys.draft(&to, period)?.start(Kind::Opening, CONTEXT, seed)?;
    let parcel = sealer.seal_all(head, &plaintext)?;
    Ok(Opening { to: to.only().map(Party::Member), address: channel.terms.address(), parcel }
        .to_bytes())
}

/// What an opening says in the clear, which has not been authenticated.
pub(super) struct Claim<'a> {
    parcel: &'a Parcel,
    /// The key that it names as its signer, which is in good standing.
    pub(super) sender: Identity,
    pub(super) is_for_this_member: bool,
}

impl<'a> Claim<'a> {
    /// None if this endpoint reads nothing, or hears its own opening.
    pub(super) fn new(parcel: &'a Parcel, env: &Env) -> Result<Option<Self>> {
        let (party, serial) =
            parcel.head().named_signer().ok_or(Kind::Opening.damaged(Flaw::Field("author")))?;
        let group = env.view.group();
        group.standing_at(party, serial).refuse_if_out(party)?;
        let Some(slot) = env.view.reading_slot().filter(|own| party != Party::Member(*own)) else {
            return Ok(None);
        };
        let sender = env.view.peer(party)?;
        if sender.serial() != serial {
            return Err(Error::SlotVacant(party.slot()));
        }
        let is_for_this_member = !parcel.head().parts_for(group.tag(), slot)?.is_empty();
        Ok(Some(Self { parcel, sender, is_for_this_member }))
    }

    /// The channel, and whether its sender sleeps.
    pub(super) fn open(
        &self,
        env: &Env,
        keys: &Keys<'_>,
        pairings: &mut PairingBudget,
    ) -> Result<(InboundChannel, bool)> {
        let head = self.parcel.head();
        env.check_period(head.period())?;
        pairings.spend(env.now())?;
        let member = keys.member()?;
        let contents = member.unwrap_parcel(head, CONTEXT, None)?.open_all(self.parcel)?;
        let OpeningContents { terms, sleeps, chain_key: key } =
            ChannelTerms::read(contents.plaintext())?;
        let rank = terms.readers.iter().position(|slot| slot == member.slot());
        let id = terms.id(env.view.digest(), self.sender.fingerprint());
        let channel = InboundChannel {
            number: terms.number,
            chain: Chain { id, period: head.period(), key },
            terms: ReaderTerms {
                is_signed: terms.is_signed,
                address: terms.address(),
                anchor: terms.anchor,
                rank: rank.ok_or(Error::NotARecipient)? as u16,
            },
            ends: env.now().after(CHANNEL_LIFE),
        };
        Ok((channel, sleeps))
    }
}
