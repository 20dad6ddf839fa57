//! Asking senders for the openings of their channels.
//!
//! A packet that no channel opens prompts a request, and anyone could have made that packet. So
//! requests are limited in bytes and in rate.

use alloc::vec::Vec;

use super::saved_inbound::CHANNELS_PER_READER;
use crate::endpoint::env::Env;
use crate::endpoint::link::{AMPLIFICATION, Due, Lane, Transmission};
use crate::endpoint::random::Dice;
use crate::endpoint::timing::{Backoff, Instant, UNPROMPTED_ASKS};
use crate::endpoint::wire::{ChannelAddress, Note, Shortfall};
use crate::map::SortedMap;
use crate::names::Party;

/// How often a channel is asked for, before it is left alone for a while.
const MAX_ASKS: u32 = 4;
/// The bytes of one request, in 1,024ths.
const ASK_COST: usize = 28 * 1024;
const MAX_CREDIT: usize = MAX_ASKS as usize * ASK_COST;

/// What a channel needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    Opening,
    Signatures,
}

struct Ask {
    channel: ChannelAddress,
    need: Need,
    /// An authentic packet prompted it.
    is_authentic: bool,
    retries: Backoff,
}

#[derive(Default)]
struct Asking {
    ask: Option<Ask>,
    /// The channels that are not worth asking for, and until when. The oldest entry is first.
    ignored: Vec<(ChannelAddress, Instant)>,
}

impl Asking {
    fn ignore(&mut self, channel: ChannelAddress, until: Instant) {
        self.ignored.retain(|(held, _)| *held != channel);
        self.ignored.push((channel, until));
        self.ignored.drain(..self.ignored.len().saturating_sub(CHANNELS_PER_READER));
        self.ask.take_if(|ask| ask.channel == channel);
    }
}

pub(crate) struct Requests {
    senders: SortedMap<Party, Asking>,
    /// The bytes that it may spend on unauthenticated prompts, in 1,024ths.
    credit: usize,
    unprompted: Backoff,
}

impl Default for Requests {
    fn default() -> Self {
        Self { senders: SortedMap::new(), credit: MAX_CREDIT, unprompted: Backoff::default() }
    }
}

impl Requests {
    /// A packet or opening of `len` bytes has been heard. Every listener may ask about it, so each
    /// gets only its share of what the whole group may send in answer.
    pub(crate) fn add_credit(&mut self, len: usize, env: &Env) {
        let listeners = env.view.member_count().max(1);
        self.credit = (self.credit + len * AMPLIFICATION * 1024 / listeners).min(MAX_CREDIT);
    }

    pub(super) fn is_ignored(&self, party: Party, channel: ChannelAddress, now: Instant) -> bool {
        let mut ignored = self.senders.get(&party).into_iter().flat_map(|sender| &sender.ignored);
        ignored.any(|(held, until)| *held == channel && *until > now)
    }

    /// Its opening says that it is for others.
    pub(super) fn ignore(&mut self, party: Party, channel: ChannelAddress, until: Instant) {
        self.on_opening(party, channel);
        self.senders.entry(party).or_default().ignore(channel, until);
    }

    pub(super) fn on_opening(&mut self, party: Party, channel: ChannelAddress) {
        let Some(sender) = self.senders.get_mut(&party) else { return };
        sender.ignored.retain(|(held, _)| *held != channel);
        if sender.ask.take_if(|ask| ask.channel == channel).is_some() {
            self.unprompted = Backoff::default();
        }
    }

    pub(super) fn want(
        &mut self,
        party: Party,
        channel: ChannelAddress,
        need: Need,
        env: &Env,
        dice: &mut Dice,
    ) {
        // Only an authentic packet can show that signatures are needed.
        let is_authentic = need == Need::Signatures;
        let first = env.now().after(env.timing.opening_wait().draw(dice));
        match &mut self.senders.entry(party).or_default().ask {
            Some(ask) if ask.channel == channel => {
                ask.need = need;
                ask.is_authentic |= is_authentic;
            }
            // What anyone could have sent does not displace what its sender did.
            Some(ask) if ask.is_authentic && !is_authentic => {}
            ask => {
                *ask =
                    Some(Ask { channel, need, is_authentic, retries: Backoff::starting_at(first) })
            }
        }
    }

    pub(super) fn remove(&mut self, party: Party) {
        self.senders.remove(&party);
    }

    /// The senders whom it is asking, and when it next does.
    pub(crate) fn jobs(&self) -> impl Iterator<Item = Due<Party>> {
        self.senders.iter().filter_map(|(party, sender)| {
            Some(Due { lane: Lane::Message, at: sender.ask.as_ref()?.retries.next(), job: *party })
        })
    }

    pub(crate) fn start(
        &mut self,
        party: Party,
        shortfall: Shortfall,
        env: &Env,
        dice: &mut Dice,
    ) -> Option<Transmission> {
        let now = env.now();
        let sender = self.senders.get_mut(&party)?;
        let ask = sender.ask.as_mut()?;
        let channel = ask.channel;
        if ask.retries.tries() >= MAX_ASKS {
            sender.ignore(channel, now.after(env.timing.ignore_unanswered_channel()));
            return None;
        }
        if !ask.is_authentic {
            if self.credit < ASK_COST || self.unprompted.next() > now.after(env.timing.listening())
            {
                sender.ask = None;
                return None;
            }
            self.credit -= ASK_COST;
            self.unprompted.advance(now, UNPROMPTED_ASKS, dice);
        }
        let policy = env.timing.retries(env.timing.round_trip() + env.timing.opening_allowance());
        ask.retries.advance(now, policy, dice);
        let note = match ask.need {
            Need::Opening => Note::WantOpening(channel, shortfall),
            Need::Signatures => Note::WantSignatures(channel),
        };
        Some(Transmission::note(Lane::Message, party, note))
    }
}
