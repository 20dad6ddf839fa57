//! Opening channels and sealing packets, for a part that is given no keys itself.

use alloc::vec::Vec;

use super::chain::Chain;
use super::outbound::{Outbound, must_sign};
use super::saved_outbound::{KeysDigest, OutboundChannel};
use crate::curve::Secret;
use crate::encoding::{self, Hasher};
use crate::endpoint::env::Env;
use crate::endpoint::journal::Journal;
use crate::endpoint::link::{Due, Lane};
use crate::endpoint::random::SecretRng;
use crate::endpoint::sequences::Sequences;
use crate::endpoint::timing::CHANNEL_LIFE;
use crate::endpoint::types::MessageId;
use crate::endpoint::view::Keys;
use crate::endpoint::wire::{ChannelAddress, ChannelTerms, Counter, PacketHead, Receipt, Segment};
use crate::error::{Error, Result};
use crate::names::{Party, Slot, SlotSet};

/// The outbound channels, with the secrets that it takes to write on them.
pub(crate) struct ChannelWriter<'a> {
    outbound: &'a mut Outbound,
    keys: Keys<'a>,
    sequences: &'a mut Sequences,
    rng: &'a mut SecretRng,
}

impl<'a> ChannelWriter<'a> {
    pub(crate) fn new(
        outbound: &'a mut Outbound,
        keys: Keys<'a>,
        sequences: &'a mut Sequences,
        rng: &'a mut SecretRng,
    ) -> Self {
        Self { outbound, keys, sequences, rng }
    }

    pub(crate) fn channels(&self) -> &Outbound {
        self.outbound
    }

    /// Opens a channel for the message that is `due`.
    pub(crate) fn open(
        &mut self,
        readers: SlotSet,
        due: Due<MessageId>,
        env: &Env,
        journal: &mut Journal,
    ) -> Result<Counter> {
        // A reader that has asked for signatures goes on getting them.
        let is_signed =
            self.outbound.to(&readers).next_back().is_some_and(|last| last.terms.is_signed);
        self.open_as(readers, is_signed, due, env, journal)
    }

    /// Replaces the channel with short tags that only `reader` reads.
    pub(crate) fn on_want_signatures(
        &mut self,
        address: ChannelAddress,
        reader: Slot,
        env: &Env,
        journal: &mut Journal,
    ) -> Result<()> {
        let number = self.outbound.by_address(address, reader);
        let terms =
            number.and_then(|number| self.outbound.saved().get(number)).map(|old| old.terms);
        if let Some(terms) = terms.filter(|terms| !terms.is_signed) {
            let due = Due { lane: Lane::Message, at: env.now(), job: terms.anchor };
            self.open_as(terms.readers, true, due, env, journal)?;
        }
        Ok(())
    }

    fn open_as(
        &mut self,
        readers: SlotSet,
        is_signed: bool,
        due: Due<MessageId>,
        env: &Env,
        journal: &mut Journal,
    ) -> Result<Counter> {
        // A channel's address is the low bits of its number. They go round in order, through
        // restarts, since members that have learnt that an address is for others ignore it for a
        // while.
        if let Some(Counter(last)) = self.outbound.saved().last_number() {
            self.sequences.skip_counters_to(last.wrapping_add(1), ChannelAddress::SHARED.into());
        }
        let mut number = self.sequences.take_counter(journal);
        for _ in 0..ChannelAddress::SHARED {
            if !self.outbound.saved().shares_address(number, &readers) {
                break;
            }
            number = self.sequences.take_counter(journal);
        }
        let own = env.view.own()?;
        let period = env.clock.period()?;
        let keys = KeysDigest::new(env, &readers).ok_or(Error::NoRecipients)?;
        // Should the generator repeat, other terms, keys or periods still get another channel key.
        let fresh = Hasher::random("compact channel key", self.rng).field(&period).field(&keys);
        let terms = ChannelTerms {
            is_signed: is_signed || must_sign(&readers, env),
            salt: fresh.clone().field(b"salt").short(),
            number,
            anchor: due.job,
            readers,
        };
        let id = terms.id(env.view.digest(), own.fingerprint());
        let chain = Chain { id, period, key: Secret::new(fresh.field(&id).digest()) };
        let ends = env.now().after(CHANNEL_LIFE);
        self.outbound.add(
            OutboundChannel { terms, chain, keys, ends }.into(),
            due.map(drop),
            journal,
        );
        Ok(number)
    }

    /// Whether a message that is `due` must wait for this channel's opening. If so, the opening
    /// becomes as urgent as the message.
    pub(crate) fn wait_for(&mut self, number: Counter, due: Due) -> bool {
        self.outbound.hurry(number, due);
        self.outbound.is_opening(number)
    }

    /// A packet, and the start of its tag.
    pub(crate) fn seal(
        &mut self,
        number: Counter,
        segment: &Segment,
        env: &Env,
        journal: &mut Journal,
    ) -> Result<(Vec<u8>, Receipt)> {
        let OutboundChannel { terms, chain, .. } =
            self.outbound.usable(number, env).ok_or(Error::ChannelClosed)?;
        let id = segment.metadata.id;
        let period = env.clock.period()?;
        let chain = chain.at(period).ok_or(Error::ChannelClosed)?;
        let link_key = match terms.readers.only().filter(|_| !terms.is_signed) {
            Some(reader) => Some(self.keys.link_key(&env.view.peer(Party::Member(reader))?)?),
            None => None,
        };
        let keys = chain.packet_keys(link_key);
        let own = env.view.own()?.party();
        let head =
            PacketHead::new(env.view.digest(), own, terms.address(), period, terms.anchor, segment);
        let signer = terms.is_signed.then(|| self.keys.signing_key());
        let (packet, receipt) = keys.seal(head, id, &segment.data, signer);
        if id > terms.anchor && !PacketHead::is_near(id, terms.anchor) {
            self.outbound.set_anchor(number, id, journal);
        }
        Ok((encoding::bare(&packet), receipt))
    }
}
