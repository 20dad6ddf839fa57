//! Asking senders for the openings of their channels.
//!
//! Most of what prompts a request has not been authenticated, so each has a bound.

use alloc::vec::Vec;
use core::mem;

use super::CHANNELS_PER_READER;
use crate::endpoint::base::Base;
use crate::endpoint::clock::Steady;
use crate::endpoint::link::{Due, Lane, Transmission};
use crate::endpoint::membership::AMPLIFICATION;
use crate::endpoint::timers::Backoff;
use crate::endpoint::timing::{IGNORE_FORGOTTEN_CHANNEL, UNPROMPTED_ASKS};
use crate::endpoint::wire::{ChannelName, Note, Shortfall};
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
    /// In version 2, a repair of the opening that is held. That may be a damaged copy, so every other
    /// request is for the opening itself.
    Repair,
    Signatures,
}

struct Ask {
    channel: ChannelName,
    need: Need,
    /// Its sender has said that a message is on its way. Otherwise anyone could have called for it.
    is_vouched: bool,
    retries: Backoff,
}

/// Why a channel is not worth asking for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ignored {
    /// Until this time, or until its sender says that a message is on its way.
    Unwanted(Steady),
    /// Its opening was of a forgotten period once, which damage could explain.
    ForgottenOnce,
    Forgotten(Steady),
}

#[derive(Default)]
struct Sender {
    ask: Option<Ask>,
    is_expected: bool,
    /// Oldest first.
    ignored: Vec<(ChannelName, Ignored)>,
}

impl Sender {
    fn ignore(&mut self, channel: ChannelName, why: Ignored) {
        self.ignored.retain(|(held, _)| *held != channel);
        self.ignored.push((channel, why));
        self.ignored.drain(..self.ignored.len().saturating_sub(CHANNELS_PER_READER));
        self.ask.take_if(|ask| ask.channel == channel);
    }
}

pub(super) struct Requests {
    senders: SortedMap<Party, Sender>,
    /// Every listener may ask, so each earns only its share of what the whole group may send. Only
    /// packets and openings earn it: if requests did, each would pay for more.
    credit: usize,
    unprompted: Backoff,
}

impl Default for Requests {
    fn default() -> Self {
        Self { senders: SortedMap::new(), credit: MAX_CREDIT, unprompted: Backoff::default() }
    }
}

impl Requests {
    /// A packet or opening of `len` bytes has been heard.
    pub(super) fn earn(&mut self, len: usize, base: &Base) {
        let listeners = base.roster.group().roster().occupied.len().max(1);
        self.credit = (self.credit + len * AMPLIFICATION * 1024 / listeners).min(MAX_CREDIT);
    }

    /// `party` has asked about a message that is not here.
    pub(super) fn expect(&mut self, party: Party) {
        let sender = self.senders.entry(party).or_default();
        sender.is_expected = true;
        sender.ignored.retain(|(_, why)| !matches!(why, Ignored::Unwanted(_)));
    }

    pub(super) fn is_ignored(&self, party: Party, channel: ChannelName, now: Steady) -> bool {
        let mut ignored = self.senders.get(&party).into_iter().flat_map(|sender| &sender.ignored);
        ignored.any(|(held, why)| {
            *held == channel && matches!(why, Ignored::Unwanted(until) | Ignored::Forgotten(until) if *until > now)
        })
    }

    /// Its opening says that it is for others.
    pub(super) fn ignore(&mut self, party: Party, channel: ChannelName, until: Steady) {
        self.settle(party, channel);
        self.senders.entry(party).or_default().ignore(channel, Ignored::Unwanted(until));
    }

    pub(super) fn ignore_forgotten(&mut self, party: Party, channel: ChannelName, now: Steady) {
        let sender = self.senders.entry(party).or_default();
        let is_again =
            |(held, why): &(_, _)| *held == channel && !matches!(why, Ignored::Unwanted(_));
        let why = match sender.ignored.iter().any(is_again) {
            true => Ignored::Forgotten(now.after(IGNORE_FORGOTTEN_CHANNEL)),
            false => Ignored::ForgottenOnce,
        };
        sender.ignore(channel, why);
    }

    /// Its opening has come.
    pub(super) fn settle(&mut self, party: Party, channel: ChannelName) {
        let Some(sender) = self.senders.get_mut(&party) else { return };
        sender.ignored.retain(|(held, _)| *held != channel);
        if sender.ask.take_if(|ask| ask.channel == channel).is_some() {
            self.unprompted = Backoff::default();
        }
    }

    pub(super) fn want(&mut self, party: Party, channel: ChannelName, need: Need, base: &mut Base) {
        let sender = self.senders.entry(party).or_default();
        // Only an authentic packet shows that signatures are needed.
        let is_vouched = mem::take(&mut sender.is_expected) || need == Need::Signatures;
        let (least, spread) = base.timing.opening_wait();
        let first = base.now().after(least + base.rng.jitter(spread));
        match &mut sender.ask {
            Some(ask) if ask.channel == channel => {
                (ask.need, ask.is_vouched) = (need, ask.is_vouched || is_vouched);
                if is_vouched && need != Need::Signatures {
                    ask.retries.hasten(first);
                }
            }
            // What the sender has vouched for is not put off by what anyone could have sent.
            Some(ask) if ask.is_vouched && !is_vouched => {}
            ask => {
                *ask = Some(Ask { channel, need, is_vouched, retries: Backoff::starting_at(first) })
            }
        }
    }

    pub(super) fn remove(&mut self, party: Party) {
        self.senders.remove(&party);
    }

    pub(super) fn jobs(&self) -> impl Iterator<Item = Due<Party>> {
        let asks =
            self.senders.iter().filter_map(|(party, sender)| Some((*party, sender.ask.as_ref()?)));
        asks.map(|(job, ask)| Due { lane: Lane::Message, at: ask.retries.next(), job })
    }

    pub(super) fn start(
        &mut self,
        party: Party,
        shortfall: Shortfall,
        base: &mut Base,
    ) -> Option<Transmission> {
        let (now, sender) = (base.now(), self.senders.get_mut(&party)?);
        let ask = sender.ask.as_mut()?;
        let (channel, tries) = (ask.channel, ask.retries.tries());
        if tries >= MAX_ASKS {
            sender.ignore(
                channel,
                Ignored::Unwanted(now.after(base.timing.ignore_unanswered_channel())),
            );
            return None;
        }
        if !ask.is_vouched {
            if self.credit < ASK_COST || self.unprompted.next() > now.after(base.timing.listening())
            {
                sender.ask = None;
                return None;
            }
            self.credit -= ASK_COST;
            self.unprompted.advance(now, UNPROMPTED_ASKS, &mut base.rng);
        }
        let schedule =
            base.timing.retries(base.timing.round_trip() + base.timing.opening_allowance());
        ask.retries.advance(now, schedule, &mut base.rng);
        let note = match (ask.need, channel) {
            (Need::Repair, ChannelName::Two(tag)) if tries % 2 == 0 => {
                Note::WantRepair(tag, shortfall)
            }
            (Need::Signatures, ChannelName::Three(address)) => Note::WantSignatures(address),
            _ => Note::WantOpening(channel, shortfall),
        };
        base.note(party, channel.version(), Lane::Message, note)
    }
}
