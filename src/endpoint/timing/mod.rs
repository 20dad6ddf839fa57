//! The length of every timer, with its reason. This file works out those that depend on the link,
//! and `fixed` has the rest.
//!
//! On a shared radio, those who must answer one frame take *turns*, so that they do not collide.

mod crowds;
mod fixed;
mod instant;
mod timers;

use core::ops::RangeInclusive;
use core::time::Duration;

use super::types::{Config, Link};
use super::wire::{Confirmation, Fragmenter, Lack, Reply, Segment};
use crate::error::{Error, Result};
use crate::names::Capacity;
pub(crate) use crowds::Crowd;
pub(crate) use fixed::*;
pub(crate) use instant::Instant;
pub(crate) use timers::{
    Backoff, RandomWait, RateLimit, RetryPolicy, RoundTrip, Tick, TokenBucket, Trickle,
};

/// After a class A uplink, the device listens at 1 s and at 2 s, and can send nothing.
const RECEIVE_WINDOWS: Duration = Duration::from_secs(3);
/// A radio's time to turn from receiving to sending, and its host's to notice.
const TURNAROUND: Duration = Duration::from_millis(20);
/// A microcontroller's time to check a signature and write its flash twice.
const PROCESSING: Duration = Duration::from_millis(150);
/// A microcontroller's time to make an opening, and to read one and save its channel.
const MAKING_OPENING: Duration = Duration::from_secs(2);
const READING_OPENING: Duration = Duration::from_millis(3200);
/// What a forwarder takes on average, in frames' time: it waits for up to 8, and then sends one.
const FORWARDING: u32 = 5;
/// A flood is out of earshot after this many hops, and the next frame can follow.
const EARSHOT: u32 = 3;
const LEAST_LISTENING: Duration = Duration::from_secs(5);
/// The longest answer to a question.
const ANSWER_LEN: usize = 46;
/// About what the regular beacons take.
const BEACON_BYTES_A_DAY: usize = 3600;
/// About the length of a dated opening.
const OPENING_LEN: usize = 450;

/// The percentage of each limit that messages and their openings may use.
pub(crate) const MESSAGE_SHARE: u32 = 92;

pub(crate) struct Timing {
    link: Link,
    capacity: u32,
    round_trip: Duration,
    segment_len: usize,
    has_hourly_limit: bool,
    can_send_opening: bool,
    skips_regular_beacons: bool,
    sleeps: bool,
}

impl Timing {
    pub(crate) fn new(config: &Config, capacity: Capacity) -> Self {
        let link = config.link.clone();
        let frame = link.airtime(usize::MAX);
        let round_trip = config.round_trip.unwrap_or(match frame.is_zero() {
            // A back end then tries a message once each time that its device is heard.
            _ if link.is_back_end() => 2 * LEAST_LISTENING,
            _ if link.is_class_a() => 2 * (frame + RECEIVE_WINDOWS),
            true => Duration::from_secs(1),
            false => 2 * (frame * (1 + FORWARDING * link.forwarders()) + PROCESSING),
        });
        // Dividing 128 bits takes a microcontroller much flash, and 64 hold half a million years.
        let micros = |span: Duration| u64::try_from(span.as_micros()).unwrap_or(u64::MAX);
        let bytes_in = |airtime: Option<Duration>, bytes: Option<u32>| {
            let frames = airtime.and_then(|span| micros(span).checked_div(micros(frame)));
            let by_airtime =
                frames.map(|frames| (frames as usize).saturating_mul(link.payload_len()));
            by_airtime.into_iter().chain(bytes.map(|bytes| bytes as usize)).min()
        };
        let daily = bytes_in(config.airtime_per_day, config.bytes_per_day);
        let hourly =
            bytes_in(link.airtime_per_hour(), config.bytes_per_hour).into_iter().chain(daily).min();
        // A segment must leave well within the period that it is dated to.
        let segment_len =
            hourly.map_or(Segment::MAX_LEN, |bytes| (bytes / 3).clamp(256, Segment::MAX_LEN));
        let usable = |all: usize| all.saturating_mul(MESSAGE_SHARE as usize) / 100;
        let opening = Fragmenter::cost_for(OPENING_LEN, link.payload_len());
        let downlinks = config.downlinks_per_day.filter(|_| link.is_back_end());
        Self {
            can_send_opening: daily.is_none_or(|bytes| usable(bytes) >= opening)
                && downlinks
                    .is_none_or(|count| usable(count.into()) * link.payload_len() >= opening),
            skips_regular_beacons: link.is_class_a()
                || daily.is_some_and(|bytes| bytes < 10 * BEACON_BYTES_A_DAY),
            link,
            capacity: capacity.get().into(),
            round_trip,
            segment_len,
            has_hourly_limit: hourly.is_some(),
            sleeps: config.sleeps,
        }
    }

    /// Refuses daily limits that are too low for a channel's opening. A reader keeps fragments for
    /// only two hours, so those of one day and the next would never add up.
    pub(crate) fn check_opening_fits(&self) -> Result<()> {
        const NO_ROOM: &str =
            "a faster rate or a higher daily limit, with room for a channel's opening";
        if self.can_send_opening { Ok(()) } else { Err(Error::OutOfRange(NO_ROOM)) }
    }

    /// The time to wait for an answer, until it has been measured.
    pub(crate) fn round_trip(&self) -> Duration {
        self.round_trip
    }

    /// The bounds on that time once it is measured.
    pub(crate) fn round_trip_bounds(&self) -> RangeInclusive<Duration> {
        // A forwarder would take a quicker resend for an echo, and class A has its fixed windows.
        let is_fixed = self.link.forwarders() > 0 || self.link.is_class_a();
        let least = if is_fixed { self.round_trip } else { 2 * (self.frame() + PROCESSING) };
        least..=16 * self.round_trip
    }

    /// How long a Join or share may wait to be saved. It can be fetched again, so several are left
    /// to share one snapshot. A sleeper stays on until then, so it waits only as long as it
    /// listens.
    pub(crate) fn lazy_save(&self) -> Duration {
        if self.sleeps { self.listening() } else { MINUTE }
    }

    /// Whether frames take no airtime, and there is no limit on their bytes.
    pub(crate) fn is_unmetered(&self) -> bool {
        self.is_instant() && !self.has_hourly_limit && !self.link.is_class_a()
    }

    pub(crate) fn segment_len(&self) -> usize {
        self.segment_len
    }

    pub(crate) fn frames_in(&self, len: usize) -> usize {
        Fragmenter::count_for(len, self.link.payload_len())
    }

    /// How many segments are sent before the readers are asked what they lack. It is few if a
    /// segment takes many frames, since a reader has room for only a few incomplete segments.
    pub(crate) fn segments_at_once(&self) -> usize {
        if self.frames_in(self.segment_len) > 8 { 3 } else { 32 }
    }

    fn frame(&self) -> Duration {
        self.link.airtime(usize::MAX)
    }

    /// From the start of a frame of `len` bytes until the air near its sender is free again.
    pub(crate) fn spacing(&self, len: usize) -> Duration {
        self.link.airtime(len) * (1 + FORWARDING * self.link.forwarders().min(EARSHOT))
    }

    /// From the start of its own frame of `len` bytes until it can send the next.
    pub(crate) fn pace(&self, len: usize) -> Duration {
        self.spacing(len) + RECEIVE_WINDOWS * self.link.is_class_a_device().into()
    }

    /// Whether frames take no airtime.
    pub(crate) fn is_instant(&self) -> bool {
        self.frame().is_zero()
    }

    /// Whether parties hear each other's frames, which can collide.
    pub(crate) fn takes_turns(&self) -> bool {
        !self.is_instant() && !self.link.is_class_a()
    }

    fn if_shared(&self, span: Duration) -> Duration {
        if self.takes_turns() { span } else { Duration::ZERO }
    }

    /// How long another party takes to send `count` more frames of `len` bytes.
    pub(crate) fn others_frames(&self, len: usize, count: u8) -> Duration {
        self.if_shared(self.spacing(len) * count.into())
    }

    /// How long a sender takes to make and send what a reader has said that it lacks.
    pub(crate) fn resend_time(&self, lack: &Lack) -> Duration {
        let opening = lack.channel.map_or(Duration::ZERO, |_| {
            let frames = self.frames_in(OPENING_LEN).min(lack.shortfall.0.into());
            MAKING_OPENING + self.spacing(usize::MAX) * (frames + frames / 3) as u32
        });
        self.if_shared(PROCESSING + opening + 2 * self.spacing(usize::MAX))
    }

    /// When the recipient of this `rank` confirms a packet, from the end of the sender's frames.
    pub(crate) fn confirmation_turn(&self, rank: usize) -> Duration {
        self.turn(rank, Confirmation::LEN)
    }

    /// The same for the answers to a question, which may be longer.
    pub(crate) fn answer_turn(&self, rank: usize) -> Duration {
        self.turn(rank, ANSWER_LEN)
    }

    /// How long the confirmations of this many recipients take, with the last one's time to
    /// compute.
    pub(crate) fn confirmation_turns(&self, count: usize) -> Duration {
        self.confirmation_turn(count) + self.if_shared(PROCESSING)
    }

    /// How long the answers of this many recipients to a question take.
    pub(crate) fn answer_turns(&self, count: usize) -> Duration {
        self.answer_turn(count) + self.if_shared(PROCESSING)
    }

    /// When the reader of this `rank` replies to a transfer's roll call.
    pub(crate) fn reply_turn(&self, rank: usize) -> Duration {
        self.turn(rank, Reply::LEN)
    }

    pub(crate) fn reply_turns(&self, count: usize) -> Duration {
        self.reply_turn(count) + self.if_shared(PROCESSING)
    }

    /// A transfer stops for this long after each run of shards, so whoever has waited can start and
    /// be heard.
    pub(crate) fn transfer_gap(&self) -> Duration {
        self.contention() + 2 * self.spacing(usize::MAX) + self.if_shared(PROCESSING)
    }

    /// How long a transfer's first block waits for this many readers to confirm its offer: several
    /// tries.
    pub(crate) fn offer_patience(&self, readers: usize) -> Duration {
        32 * (self.round_trip + self.answer_turns(readers))
    }

    /// How long a reader stays on for more of a transfer, while the sender calls the others a few
    /// times.
    pub(crate) fn transfer_listening(&self) -> Duration {
        2 * self.listening() + 4 * self.reply_turns(self.capacity as usize)
    }

    /// Whether a reader may well be switched off in the middle of a block. Otherwise a block comes
    /// in a moment, and a write for each shard would only slow it.
    pub(crate) fn is_worth_saving_shards(&self) -> bool {
        self.sleeps || self.has_hourly_limit || !self.is_instant()
    }

    fn turn(&self, rank: usize, len: usize) -> Duration {
        // In a mesh the first waits until the frame that it answers has stopped echoing.
        let echo = self.link.airtime(ANSWER_LEN) * 2 * FORWARDING * self.link.forwarders().min(1);
        // The first answers as soon as it has checked the frame, and the others allow for that.
        let checking = if rank > 0 { PROCESSING } else { Duration::ZERO };
        self.if_shared(
            TURNAROUND + echo + checking + (self.spacing(len) + TURNAROUND) * rank as u32,
        )
    }

    /// How much longer the first answer on a channel may take.
    pub(crate) fn opening_allowance(&self) -> Duration {
        self.if_shared(READING_OPENING)
    }

    /// Those who wait for another's frames to end start at random within this time afterwards.
    pub(crate) fn contention(&self) -> Duration {
        8 * self.spacing(usize::MAX)
    }

    /// The same for membership, which everyone may have to send at once. One device also leaves up
    /// to this between its own objects: with no carrier sense, the air must be mostly idle.
    pub(crate) fn membership_contention(&self) -> Duration {
        16 * self.capacity * self.frame()
    }

    /// The longest that it waits for others' fragments to end. They are not authenticated, so a
    /// forger must not be able to keep it waiting.
    pub(crate) fn longest_yield(&self) -> Duration {
        96 * self.spacing(usize::MAX) + self.membership_contention()
    }

    /// How long a device listens after it has transmitted, which must allow for an opening and a
    /// packet.
    pub(crate) fn listening(&self) -> Duration {
        match self.link.is_class_a() {
            true => LEAST_LISTENING,
            false => LEAST_LISTENING.max(4 * self.round_trip + 20 * self.spacing(usize::MAX)),
        }
    }

    /// How long a device listens after the pause that follows its frame. A class A device hears
    /// nothing once its windows have closed.
    pub(crate) fn listening_after_frame(&self) -> Duration {
        if self.link.is_class_a() { Duration::ZERO } else { self.listening() }
    }

    /// A copy of a frame that comes within this time is the link's repeat, and not a resend.
    pub(crate) fn echo(&self) -> Duration {
        self.round_trip / 2
    }

    /// After a restart, messages wait this long before they are asked about. On class A that lets a
    /// new report go first, and fetch the last one's confirmation.
    pub(crate) fn resumed_ask_wait(&self) -> Duration {
        2 * self.round_trip * self.link.is_class_a_device().into()
    }

    /// Trying a recipient again. Collisions clear only if the tries soon spread out.
    pub(crate) fn retries(&self, round_trip: Duration) -> RetryPolicy {
        RetryPolicy {
            first: round_trip,
            tries_per_doubling: 2,
            longest: (64 * self.round_trip).max(10 * MINUTE),
        }
    }

    /// The gap between tries while the way to a recipient is [congested](CONGESTION), or zero
    /// outside a mesh. Silence in a mesh most likely means that the forwarders are out of airtime.
    /// If every sender then resent its backlog at once, collisions would use that up again.
    pub(crate) fn congested_retry_gap(&self) -> Duration {
        2 * self.capacity * self.round_trip * self.link.forwarders().min(1)
    }

    /// Before it asks for an opening, which may be just behind its packet. A back end must not miss
    /// its window.
    pub(crate) fn opening_wait(&self) -> RandomWait {
        if self.link.is_back_end() {
            return RandomWait { least: Duration::ZERO, spread: Duration::ZERO };
        }
        RandomWait { least: self.round_trip / 4, spread: self.round_trip / 2 + self.contention() }
    }

    /// How long a channel that has been asked for in vain is left alone.
    pub(crate) fn ignore_unanswered_channel(&self) -> Duration {
        LONGEST_ASK_PAUSE.min(64 * self.round_trip)
    }

    /// After this with no new segment, a long message gives way to another from the same sender.
    pub(crate) fn segment_patience(&self) -> Duration {
        64 * self.round_trip
    }

    /// After this long with no new segment, a long message gives way to one from any sender. It
    /// allows for a sender that is waiting for the next hour's airtime.
    pub(crate) fn message_patience(&self) -> Duration {
        self.segment_patience().max(if self.has_hourly_limit {
            FRAGMENT_PATIENCE
        } else {
            Duration::ZERO
        })
    }

    /// Trickle's shortest interval: a beacon, a summary and its answer must fit, for all who talk
    /// at once.
    pub(crate) fn shortest_beacon_interval(&self) -> Duration {
        // Beacons are not forwarded, so a mesh's round trip says nothing of them.
        let is_mesh = self.link.forwarders() > 0 && !self.is_instant();
        let exchange = if is_mesh { 8 * self.frame() } else { 4 * self.round_trip };
        exchange.max(self.membership_contention() / 2)
    }

    /// Whether it sends no regular beacons. On class A each would tell only one party, and under a
    /// small daily limit they would take much of it.
    pub(crate) fn skips_regular_beacons(&self) -> bool {
        self.skips_regular_beacons
    }

    /// The longest that others' beacons keep an endpoint from sending its own. They may be a
    /// thief's. A large group waits longer, so that these beacons stay fewer than the usual ones.
    pub(crate) fn longest_silence(&self) -> Duration {
        match self.skips_regular_beacons {
            true => CHECK_IN,
            false => CHECK_IN.max(2 * self.capacity * LONGEST_BEACON_INTERVAL),
        }
    }

    /// A beacon that a sleeper may be waiting for starts at random within this time. A back end's
    /// must not miss its window.
    pub(crate) fn prompt_beacon_spread(&self) -> Duration {
        if self.link.is_class_a() { Duration::ZERO } else { self.listening() / 4 }
    }

    /// The longest that messages wait for a neighbour to agree with the view: a few beacons' time.
    pub(crate) fn longest_catch_up(&self) -> Duration {
        MINUTE.max(4 * self.shortest_beacon_interval() + 2 * self.listening())
    }

    /// An endpoint that resumes compares views this much later, unless it has powered off by then.
    /// After a power cut, everyone's reports go first.
    pub(crate) fn after_resuming(&self) -> Duration {
        MINUTE.max(2 * self.listening()).max(4 * self.membership_contention())
    }

    /// Before an answer that several parties could give, so that they have time to hear each other.
    pub(crate) fn shared_answer_wait(&self) -> RandomWait {
        if self.link.is_class_a() {
            return RandomWait { least: Duration::ZERO, spread: Duration::ZERO };
        }
        let spread = (2 * self.round_trip).max(self.capacity * self.frame());
        RandomWait { least: self.round_trip / 2, spread }
    }

    /// A share goes to a newcomer unasked after this, which gives the newcomer time to hear of its
    /// owner.
    pub(crate) fn share_wait(&self) -> Duration {
        2 * self.round_trip + 2 * self.membership_contention()
    }

    /// A share is asked for after this, by which time its owner may have sent one to each member.
    pub(crate) fn share_ask_wait(&self) -> Duration {
        2 * self.share_wait() + self.capacity * self.membership_contention() / 2
    }

    /// Asking for a share never stops, or a bad link would leave it missing for good. It slows to
    /// once a day, since many owners are out of range and messages arrive without their shares.
    pub(crate) fn share_asks(&self) -> RetryPolicy {
        let first = self.round_trip + 2 * self.membership_contention();
        RetryPolicy { first, tries_per_doubling: 2, longest: 24 * HOUR }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn timing(config: &Config) -> Timing {
        Timing::new(config, Capacity::new(12).unwrap())
    }

    #[test]
    fn turns_do_not_overlap_and_a_broker_has_none() {
        let link = Link::lora(10, 51).unwrap();
        let radio = timing(&Config::for_link(link.clone()));
        assert!(radio.confirmation_turn(1) - radio.confirmation_turn(0) > link.airtime(12));
        assert!(radio.answer_turn(1) - radio.answer_turn(0) > link.airtime(ANSWER_LEN));
        let broker = timing(&Config::for_link(Link::broker(51).unwrap()));
        assert_eq!(broker.answer_turn(9), Duration::ZERO);
    }

    #[test]
    fn hops_that_take_no_time_leave_a_gap_between_beacons() {
        let relayed = timing(&Config::for_link(Link::broker(51).unwrap().hops(2)));
        assert_eq!(relayed.shortest_beacon_interval(), Duration::from_secs(4));
    }

    #[test]
    fn segments_shrink_with_the_hours_allowance() {
        let radio = Config::for_link(Link::lora(7, 51).unwrap().duty_cycle(0.01).unwrap());
        assert_eq!(timing(&radio).segment_len(), 2048);
        assert_eq!(timing(&radio.bytes_per_hour(1000)).segment_len(), 333);
    }
}
