//! Asking senders for the openings of their channels, or for new ones.
//!
//! A packet that no channel opens prompts a request, and anyone could have made that packet. So
//! such requests are limited in bytes and in rate. But anyone could also use those limits up, so
//! none of them stops a reader from asking for more than a few minutes. Only the sender's signed
//! word that a channel is for others does that.

use alloc::vec::Vec;

use super::saved_inbound::CHANNELS_PER_READER;
use crate::endpoint::env::Env;
use crate::endpoint::link::{AMPLIFICATION, Due, Lane, Transmission};
use crate::endpoint::random::Dice;
use crate::endpoint::timing::{
    Backoff, HOUR, IGNORE_OTHERS_CHANNEL, Instant, LONGEST_ASK_PAUSE, RateLimit,
    UNAUTHENTICATED_ASKS,
};
use crate::endpoint::wire::{ChannelAddress, ChannelTag, Note, Shortfall};
use crate::map::SortedMap;
use crate::names::{Party, SlotSet};

/// How often a channel is asked for, before it is left alone for a while.
const MAX_ASKS: u32 = 4;
/// The bytes of one request, in 1,024ths.
const ASK_COST: usize = 28 * 1024;
const MAX_CREDIT: usize = MAX_ASKS as usize * ASK_COST;

/// What a reader needs. Only an authentic packet can show any need but the first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    Opening,
    Signatures,
    NewChannel(ChannelTag),
}

struct Ask {
    channel: ChannelAddress,
    need: Need,
    retries: Backoff,
}

/// A channel that is not worth asking for.
struct Ignored {
    channel: ChannelAddress,
    until: Instant,
    /// Its sender has signed that it is for others.
    is_certain: bool,
}

/// What is being asked of one sender.
#[derive(Default)]
struct Asking {
    ask: Option<Ask>,
    /// The channels that it is not asking for, oldest first.
    ignored: Vec<Ignored>,
    early_renewals: RateLimit,
}

impl Asking {
    fn ignored(&self, channel: ChannelAddress, now: Instant) -> Option<&Ignored> {
        self.ignored.iter().find(|ignored| ignored.channel == channel && ignored.until > now)
    }

    fn ignore(&mut self, ignored: Ignored) {
        self.ignored.retain(|old| old.channel != ignored.channel);
        self.ignored.drain(..self.ignored.len().saturating_sub(CHANNELS_PER_READER - 1));
        self.ignored.push(ignored);
    }
}

pub(crate) struct Requests {
    senders: SortedMap<Party, Asking>,
    /// The bytes that it may spend on asking for openings, in 1,024ths.
    credit: usize,
    /// From then on it may ask once with no credit.
    free_ask_at: Instant,
    unauthenticated: Backoff,
}

impl Default for Requests {
    fn default() -> Self {
        Self {
            senders: SortedMap::new(),
            credit: MAX_CREDIT,
            free_ask_at: Instant::default(),
            unauthenticated: Backoff::default(),
        }
    }
}

impl Requests {
    /// A packet or opening of `len` bytes has been heard. Every listener may ask about it, so each
    /// gets only its share of what the whole group may send in answer.
    pub(crate) fn add_credit(&mut self, len: usize, env: &Env) {
        let listeners = env.view.member_count().max(1);
        self.credit = (self.credit + len * AMPLIFICATION * 1024 / listeners).min(MAX_CREDIT);
    }

    pub(super) fn is_for_others(
        &self,
        party: Party,
        channel: ChannelAddress,
        now: Instant,
    ) -> bool {
        let ignored = self.senders.get(&party).and_then(|sender| sender.ignored(channel, now));
        ignored.is_some_and(|ignored| ignored.is_certain)
    }

    /// An opening says that this channel is for others, but only its readers can authenticate it.
    pub(super) fn on_others_opening(&mut self, party: Party, channel: ChannelAddress, env: &Env) {
        let sender = self.senders.entry(party).or_default();
        // A forger must not be able to renew the pause each time that it ends.
        if sender.ignored.iter().all(|ignored| ignored.channel != channel) {
            sender.ask.take_if(|ask| ask.channel == channel && ask.need == Need::Opening);
            sender.ignore(Ignored {
                channel,
                until: env.now().after(LONGEST_ASK_PAUSE),
                is_certain: false,
            });
        }
    }

    /// A sender has signed who reads one of its channels.
    pub(crate) fn on_readers(
        &mut self,
        party: Party,
        channel: ChannelAddress,
        readers: &SlotSet,
        env: &Env,
    ) {
        if env.view.reading_slot().is_some_and(|own| !readers.contains(own)) {
            self.on_opening(party, channel);
            let until = env.now().after(IGNORE_OTHERS_CHANNEL);
            self.senders.entry(party).or_default().ignore(Ignored {
                channel,
                until,
                is_certain: true,
            });
        }
    }

    /// This sender has restarted. If that was from a backup, it may give an address that was for
    /// others to a channel for this member.
    pub(crate) fn on_restart(&mut self, party: Party) {
        if let Some(sender) = self.senders.get_mut(&party) {
            sender.ignored.retain(|ignored| !ignored.is_certain);
        }
    }

    /// Any request about this channel has been answered.
    pub(super) fn on_opening(&mut self, party: Party, channel: ChannelAddress) {
        let Some(sender) = self.senders.get_mut(&party) else { return };
        sender.ignored.retain(|ignored| ignored.channel != channel);
        if sender.ask.take_if(|ask| ask.channel == channel).is_some() {
            self.unauthenticated = Backoff::default();
        }
    }

    /// Whether a request for an opening has gone to this party, and is unanswered.
    pub(crate) fn has_asked(&self, party: Party) -> bool {
        let ask = self.senders.get(&party).and_then(|sender| sender.ask.as_ref());
        ask.is_some_and(|ask| ask.need == Need::Opening && ask.retries.tries() > 0)
    }

    /// Drops a request for an opening that has yet to go to this party.
    pub(crate) fn withdraw(&mut self, party: Party) {
        if let Some(sender) = self.senders.get_mut(&party) {
            sender.ask.take_if(|ask| ask.need == Need::Opening && ask.retries.tries() == 0);
        }
    }

    /// A channel that has yet to end is worth only one request an hour.
    pub(super) fn may_renew_early(&mut self, party: Party, env: &Env) -> bool {
        self.senders.entry(party).or_default().early_renewals.allow(env.now(), HOUR)
    }

    pub(super) fn want(
        &mut self,
        party: Party,
        channel: ChannelAddress,
        need: Need,
        env: &Env,
        dice: &mut Dice,
    ) {
        let sender = self.senders.entry(party).or_default();
        let asked = sender.ask.as_ref();
        if asked.is_some_and(|ask| ask.channel == channel && ask.need == need) {
            return;
        }
        // What anyone could have sent does not displace what the sender did.
        let has_authentic_ask = asked.is_some_and(|ask| ask.need != Need::Opening);
        let is_ignored = sender.ignored(channel, env.now()).is_some();
        if need == Need::Opening && (has_authentic_ask || is_ignored) {
            return;
        }
        // Packets of two channels in turn must not put the request off for ever.
        let waiting = asked.filter(|ask| ask.retries.tries() == 0).map(|ask| ask.retries.next());
        let first = env.now().after(env.timing.opening_wait().draw(dice));
        let retries = Backoff::starting_at(waiting.map_or(first, |waiting| waiting.min(first)));
        sender.ask = Some(Ask { channel, need, retries });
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
        let mut ask = self.senders.get_mut(&party)?.ask.take()?;
        let channel = ask.channel;
        let note = match ask.need {
            _ if ask.retries.tries() >= MAX_ASKS => {
                let until = now.after(env.timing.ignore_unanswered_channel());
                self.senders.get_mut(&party)?.ignore(Ignored { channel, until, is_certain: false });
                return None;
            }
            // Nothing answers this one. The channel's next packet prompts another.
            Need::NewChannel(tag) => {
                return Some(Transmission::note(Lane::Message, party, Note::WantNewChannel(tag)));
            }
            Need::Signatures => Note::WantSignatures(channel),
            Need::Opening => {
                self.pay(env, dice).then_some(Note::WantOpening(channel, shortfall))?
            }
        };
        let policy = env.timing.retries(env.timing.round_trip() + env.timing.opening_allowance());
        ask.retries.advance(now, policy, dice);
        self.senders.get_mut(&party)?.ask = Some(ask);
        Some(Transmission::note(Lane::Message, party, note))
    }

    /// Whether it may ask for an opening now.
    fn pay(&mut self, env: &Env, dice: &mut Dice) -> bool {
        let now = env.now();
        let is_allowed = (self.credit >= ASK_COST || now >= self.free_ask_at)
            && self.unauthenticated.next() <= now.after(env.timing.listening());
        if is_allowed {
            self.credit = self.credit.saturating_sub(ASK_COST);
            self.free_ask_at = now.after(LONGEST_ASK_PAUSE);
            self.unauthenticated.advance(now, UNAUTHENTICATED_ASKS, dice);
        }
        is_allowed
    }
}
