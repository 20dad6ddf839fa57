//! The length of every timer, with its reason. Those that depend on the link follow from its description.

use core::time::Duration;

use super::config::Config;
use super::link::Link;
use super::timers::Schedule;
use super::wire::{Confirmation, Cut, Reply, Segment, Version};
use crate::names::Capacity;

const MINUTE: Duration = Duration::from_secs(60);
pub(super) const HOUR: Duration = Duration::from_secs(3600);

/// A beacon's longest interval, and so the longest that an endpoint sleeps.
pub(super) const LONGEST_BEACON_INTERVAL: Duration = Duration::from_secs(2400);
/// The saved time may be this stale, which is what a clock that restarts from 0 loses at each boot.
pub(super) const CLOCK_SAVE: Duration = MINUTE;
/// A clock that goes back by less is only being trimmed, and that is not worth a write.
pub(super) const CLOCK_TRIM: Duration = Duration::from_secs(1);
/// No reading moves the timers further, so a wild one cannot run them to their end.
pub(super) const LONGEST_CLOCK_STEP: Duration = Duration::from_secs(1 << 24);
/// A running endpoint reads its clock more often, so a longer step may be the clock's fault.
pub(super) const UNAGREED_CLOCK_STEP: Duration = HOUR;
/// A sender that has run out of airtime stops for an hour in the middle of an object.
pub(super) const FRAGMENT_PATIENCE: Duration = Duration::from_secs(2 * 3600);
/// It bounds what one channel's key is worth to a thief, for a few hundred bytes a month.
pub(super) const CHANNEL_LIFE: Duration = Duration::from_secs(30 * 86_400);
/// An opening that said a channel is for others is not authenticated, so it is not believed for ever.
pub(super) const IGNORE_OTHERS_CHANNEL: Duration = Duration::from_secs(86_400);
/// A channel that has twice proved to be of a forgotten period is not asked for again sooner.
pub(super) const IGNORE_FORGOTTEN_CHANNEL: Duration = Duration::from_secs(900);
/// Any replay can draw a notice that an id is used, so each peer gets one in this time.
pub(super) const NOTICE_GAP: Duration = MINUTE;
/// Each peer's wrong clock is reported this often.
pub(super) const CLOCK_REPORT_GAP: Duration = HOUR;
/// After it resumes, an endpoint that has not spoken for this long compares views before it powers off.
pub(super) const CHECK_IN: Duration = Duration::from_secs(12 * 3600);
/// Answers to packets that anyone could have made soon become rare, so that a neighbouring group costs
/// next to nothing. An opening that arrives starts the schedule again.
pub(super) const UNPROMPTED_ASKS: Schedule = Schedule {
    first: Duration::from_secs(2),
    tries_per_doubling: 1,
    longest: Duration::from_secs(86_400),
};
/// A transfer's reader that is sent much and gains nothing is left out for this long, so the rest get on.
pub(super) const TRANSFER_RESTS: Schedule =
    Schedule { first: MINUTE, tries_per_doubling: 1, longest: Duration::from_secs(6 * 3600) };

/// A radio's time to turn from receiving to sending, and its host's to notice.
const TURNAROUND: Duration = Duration::from_millis(20);
/// A microcontroller's time to check a signature and write its flash twice.
const PROCESSING: Duration = Duration::from_millis(150);
/// A microcontroller's time for the pairings of an opening.
const PAIRINGS: Duration = Duration::from_secs(2);
/// What a forwarder takes on average, in frames' time: it waits for up to 8, and then sends one.
const FORWARDING: u32 = 5;
/// A flood is out of earshot after this many hops, and the next frame can follow.
const EARSHOT: u32 = 3;
/// The longest answer to a question.
const ANSWER_LEN: usize = 46;
/// About the length of a dated opening.
const OPENING_LEN: usize = 450;

pub(super) struct Timing {
    version: Version,
    link: Link,
    capacity: u32,
    round_trip: Duration,
    segment_len: usize,
    is_rationed: bool,
    sleeps: bool,
}

impl Timing {
    pub(super) fn new(config: &Config, capacity: Capacity) -> Self {
        let Config { version, link, sleeps, .. } = config.clone();
        let frame = link.airtime(usize::MAX);
        let round_trip = config.round_trip.unwrap_or(match version {
            Version::Two => Duration::from_secs(2),
            Version::Three if frame.is_zero() => Duration::from_secs(1),
            Version::Three => 2 * (frame * (1 + FORWARDING * link.forwarders()) + PROCESSING),
        });
        let by_airtime = link.airtime_per_hour().and_then(|hour| {
            Some(hour.as_micros().checked_div(frame.as_micros())? as usize * link.payload_len())
        });
        let hourly =
            by_airtime.into_iter().chain(config.bytes_per_hour.map(|bytes| bytes as usize)).min();
        // A segment must leave well within the period that it is dated to.
        let segment_len = match (version, hourly) {
            (Version::Three, Some(bytes)) => (bytes / 3).clamp(256, Segment::MAX_LEN),
            _ => Segment::MAX_LEN,
        };
        let (capacity, is_rationed) = (capacity.get().into(), hourly.is_some());
        Self { version, link, capacity, round_trip, segment_len, is_rationed, sleeps }
    }

    /// The time to wait for an answer, until it has been measured.
    pub(super) fn round_trip(&self) -> Duration {
        self.round_trip
    }

    /// The bounds on that time once it is measured. Version 2 keeps to what it was told.
    pub(super) fn round_trip_bounds(&self) -> (Duration, Duration) {
        match self.version {
            Version::Two => (self.round_trip, self.round_trip),
            // A forwarder would take a quicker resend for an echo.
            Version::Three if self.link.forwarders() > 0 => (self.round_trip, 16 * self.round_trip),
            Version::Three => (2 * (self.frame() + PROCESSING), 16 * self.round_trip),
        }
    }

    /// A Join or share can be fetched again, so several are left to share one snapshot. A sleeper stays on
    /// until that is saved, so it waits only for as long as it listens.
    pub(super) fn lazy_save(&self) -> Duration {
        if self.sleeps { self.listening() } else { MINUTE }
    }

    pub(super) fn segment_len(&self) -> usize {
        self.segment_len
    }

    pub(super) fn frames_in(&self, len: usize) -> usize {
        Cut::count_for(len, self.link.payload_len())
    }

    /// How many segments are sent before the readers are asked. They have room for only a few that
    /// are partly here, which matters if a segment takes many frames.
    pub(super) fn segments_at_once(&self) -> usize {
        if self.frames_in(self.segment_len) > 8 { 3 } else { 32 }
    }

    fn frame(&self) -> Duration {
        self.link.airtime(usize::MAX)
    }

    /// From the start of a frame of `len` bytes until the air near its sender is free again.
    pub(super) fn spacing(&self, len: usize) -> Duration {
        self.link.airtime(len) * (1 + FORWARDING * self.link.forwarders().min(EARSHOT))
    }

    /// Nothing, where frames cannot collide.
    fn if_shared(&self, span: Duration) -> Duration {
        if self.frame().is_zero() { Duration::ZERO } else { span }
    }

    /// When the recipient of this `rank` confirms a packet, from the end of the sender's frames.
    pub(super) fn confirmation_slot(&self, rank: usize) -> Duration {
        self.slot(rank, Confirmation::LEN)
    }

    /// The same for the answers to a question, which may be longer.
    pub(super) fn answer_slot(&self, rank: usize) -> Duration {
        self.slot(rank, ANSWER_LEN)
    }

    /// How long the slots of this many recipients take, and the last one's time to think.
    pub(super) fn confirmation_slots(&self, count: usize) -> Duration {
        self.confirmation_slot(count) + self.if_shared(PROCESSING)
    }

    pub(super) fn answer_slots(&self, count: usize) -> Duration {
        self.answer_slot(count) + self.if_shared(PROCESSING)
    }

    /// The same two for the replies to a transfer's call.
    pub(super) fn reply_slot(&self, rank: usize) -> Duration {
        self.if_shared(PROCESSING) + self.slot(rank, Reply::LEN)
    }

    pub(super) fn reply_slots(&self, count: usize) -> Duration {
        self.reply_slot(count) + self.if_shared(PROCESSING)
    }

    /// A transfer stops for this long after each run of shards, so whoever has waited can start and be heard.
    pub(super) fn transfer_gap(&self) -> Duration {
        self.contention() + 2 * self.spacing(usize::MAX) + self.if_shared(PROCESSING)
    }

    /// How long a transfer's first block waits for this many readers to confirm its offer: several tries.
    pub(super) fn offer_patience(&self, readers: usize) -> Duration {
        32 * (self.round_trip + self.answer_slots(readers))
    }

    /// How long a reader stays on for more of a transfer, while the sender calls the others a few times.
    pub(super) fn transfer_listening(&self) -> Duration {
        2 * self.listening() + 4 * self.reply_slots(self.capacity as usize)
    }

    fn slot(&self, rank: usize, len: usize) -> Duration {
        // In a mesh the first waits until the frame that it answers has stopped echoing.
        let echo = self.link.airtime(ANSWER_LEN) * 2 * FORWARDING * self.link.forwarders().min(1);
        self.if_shared(TURNAROUND + echo + (self.spacing(len) + TURNAROUND) * rank as u32)
    }

    /// Version 2 has no slots, so its recipients confirm at random moments within this time.
    pub(super) fn confirmation_spread(&self) -> Duration {
        self.round_trip / 2
    }

    /// How much longer the first answer on a channel may take.
    pub(super) fn opening_allowance(&self) -> Duration {
        self.if_shared(PAIRINGS)
    }

    /// Devices that cannot hear each other often report at the same instant. So a new message waits for
    /// a few times its own length, by its sender's `turn`. Fewer turns keep an opening's wait short.
    pub(super) fn stagger(&self, turn: u32, packet_len: usize, has_opening: bool) -> Duration {
        let length = |len| self.spacing(len) * self.frames_in(len) as u32;
        let packet = length(packet_len) + self.confirmation_slot(1);
        match has_opening {
            true => (packet + length(OPENING_LEN) * 3 / 2) * (turn % 4),
            false => packet * (turn % 8),
        }
    }

    /// Those who wait for another's frames to end start at random within this time afterwards.
    pub(super) fn contention(&self) -> Duration {
        8 * self.spacing(usize::MAX)
    }

    /// The same for membership, which everyone may have to send at once. It also parts one device's
    /// objects, since with no carrier sense the air must be mostly idle for any to get through.
    pub(super) fn membership_contention(&self) -> Duration {
        16 * self.capacity * self.frame()
    }

    /// Fragments are not authenticated, so they put a frame off by no more than the longest object takes.
    pub(super) fn longest_yield(&self) -> Duration {
        96 * self.spacing(usize::MAX) + self.membership_contention()
    }

    /// How long a device listens after it has transmitted, which must allow for an opening and a packet.
    pub(super) fn listening(&self) -> Duration {
        Duration::from_secs(5).max(4 * self.round_trip + 20 * self.spacing(usize::MAX))
    }

    /// For how long after a frame more of the same are taken for its spares, or for the link's repeats.
    pub(super) fn echo(&self) -> Duration {
        self.round_trip / 2
    }

    /// Asking a recipient that does not answer. Version 2 allows for loss, on which a few failures in a row
    /// say little. Version 3 allows for collisions too, which clear only if the tries soon spread out.
    pub(super) fn retries(&self, round_trip: Duration) -> Schedule {
        match self.version {
            Version::Two => {
                Schedule { first: round_trip, tries_per_doubling: 4, longest: 64 * self.round_trip }
            }
            Version::Three => self.resends(round_trip),
        }
    }

    /// Resending to a recipient that answers and gets no further, which costs more than to ask.
    pub(super) fn resends(&self, round_trip: Duration) -> Schedule {
        Schedule {
            first: round_trip,
            tries_per_doubling: 2,
            longest: (64 * self.round_trip).max(10 * MINUTE),
        }
    }

    /// In a mesh every node repeats every frame. Silence there most likely means that the forwarders have run
    /// out of airtime, and if all then resent their backlogs at once, it would run out again on collisions.
    /// So for the second of these times, tries are the first apart.
    pub(super) fn congestion(&self) -> (Duration, Duration) {
        (2 * self.capacity * self.round_trip * self.link.forwarders().min(1), 2 * HOUR)
    }

    /// A short wait lets one resend serve every recipient that is asking, where they have no slots.
    pub(super) fn gathering(&self) -> Duration {
        self.round_trip / 2
    }

    /// An opening may be just behind its packet. The wait also lets another's request do for all.
    pub(super) fn opening_wait(&self) -> (Duration, Duration) {
        (self.round_trip / 4, self.round_trip / 2 + self.contention())
    }

    /// How long a channel that has been asked for in vain is left alone.
    pub(super) fn ignore_unanswered_channel(&self) -> Duration {
        64 * self.round_trip
    }

    /// After this with no new segment, a long message gives way to another from the same sender.
    pub(super) fn segment_patience(&self) -> Duration {
        64 * self.round_trip
    }

    /// And after this to one from anyone. Its sender may be waiting for the next hour's airtime.
    pub(super) fn message_patience(&self) -> Duration {
        self.segment_patience().max(if self.is_rationed {
            FRAGMENT_PATIENCE
        } else {
            Duration::ZERO
        })
    }

    /// Trickle's shortest interval: a beacon, a summary and its answer must fit, for all who talk at once.
    pub(super) fn shortest_beacon_interval(&self) -> Duration {
        // Beacons are not forwarded, so a mesh's round trip says nothing of them.
        let is_mesh = self.link.forwarders() > 0 && !self.frame().is_zero();
        let exchange = if is_mesh { 8 * self.frame() } else { 4 * self.round_trip };
        exchange.max(self.membership_contention() / 2)
    }

    /// Agreement keeps an endpoint quiet for no longer, since it may come from a thief. A large group
    /// waits longer, so that these beacons stay fewer than the usual ones.
    pub(super) fn longest_silence(&self) -> Duration {
        CHECK_IN.max(2 * self.capacity * LONGEST_BEACON_INTERVAL)
    }

    /// An endpoint that resumes compares views this much later, unless it has powered off by then.
    pub(super) fn after_resuming(&self) -> Duration {
        match self.version {
            Version::Two => self.shortest_beacon_interval() / 2,
            Version::Three => MINUTE.max(2 * self.listening()),
        }
    }

    /// An answer that others could give too waits for the first, and at random up to the second more.
    /// Its owner goes first, and the rest have time to hear each other.
    pub(super) fn offer_wait(&self) -> (Duration, Duration) {
        (self.round_trip / 2, (2 * self.round_trip).max(self.capacity * self.frame()))
    }

    /// A share goes to a newcomer unasked after this, which gives the newcomer time to hear of its owner.
    pub(super) fn share_wait(&self) -> Duration {
        2 * self.round_trip + 2 * self.membership_contention()
    }

    /// It is asked for after this, by which time its owner may have sent one to each member.
    pub(super) fn share_ask_wait(&self) -> Duration {
        2 * self.share_wait() + self.capacity * self.membership_contention() / 2
    }

    /// To give up would leave shares missing for good in a large group on a bad link. Version 3 can do
    /// without them, and slows down sooner, since many owners are out of range for good.
    pub(super) fn share_asks(&self) -> Schedule {
        let first = self.round_trip + 2 * self.membership_contention();
        match self.version {
            Version::Two => Schedule { first, tries_per_doubling: 4, longest: HOUR },
            Version::Three => Schedule { first, tries_per_doubling: 2, longest: 24 * HOUR },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn timing(config: &Config) -> Timing {
        Timing::new(config, Capacity::new(12).unwrap())
    }

    #[test]
    fn slots_do_not_overlap_and_a_broker_has_none() {
        let link = Link::lora(10, 51).unwrap();
        let radio = timing(&Config::for_link(link.clone()));
        assert!(radio.confirmation_slot(1) - radio.confirmation_slot(0) > link.airtime(12));
        assert!(radio.answer_slot(1) - radio.answer_slot(0) > link.airtime(ANSWER_LEN));
        let broker = timing(&Config::for_link(Link::broker(51).unwrap()));
        assert_eq!((broker.answer_slot(9), broker.stagger(3, 20, true)), Default::default());
    }

    #[test]
    fn hops_that_take_no_time_leave_a_gap_between_beacons() {
        let relayed = timing(&Config::for_link(Link::broker(51).unwrap().hops(2)));
        assert_eq!(relayed.shortest_beacon_interval(), Duration::from_secs(4));
    }

    #[test]
    fn segments_shrink_with_the_hours_allowance_only_in_version_3() {
        let radio = Config::for_link(Link::lora(7, 51).unwrap().duty_cycle(0.01).unwrap());
        assert_eq!(timing(&radio).segment_len(), 2048);
        assert_eq!(timing(&radio.bytes_per_hour(1000)).segment_len(), 333);
        assert_eq!(timing(&Config::new(51).unwrap().bytes_per_hour(1000)).segment_len(), 2048);
    }
}
