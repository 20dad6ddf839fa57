//! An endpoint's settings.

use core::time::Duration;

use super::link::Link;

/// An endpoint's settings. They are not saved, so they can change at any restart.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Config {
    pub(crate) link: Link,
    pub(crate) bytes_per_hour: Option<u32>,
    pub(crate) bytes_per_day: Option<u32>,
    pub(crate) airtime_per_day: Option<Duration>,
    pub(crate) downlinks_per_day: Option<u8>,
    pub(crate) round_trip: Option<Duration>,
    pub(crate) grace: Duration,
    pub(crate) max_clock_jump: Duration,
    pub(crate) sleeps: bool,
    pub(crate) requires_signatures: bool,
    pub(crate) batch: usize,
}

impl Config {
    /// The shortest frame that an endpoint can work with.
    pub const MIN_FRAME_LEN: usize = 51;

    /// The most messages in a [batch](Self::batch).
    pub const MAX_BATCH: usize = 1024;

    /// The defaults for this `link`.
    pub fn for_link(link: Link) -> Self {
        Self {
            sleeps: link.is_class_a_device(),
            link,
            bytes_per_hour: None,
            bytes_per_day: None,
            airtime_per_day: None,
            downlinks_per_day: None,
            round_trip: None,
            grace: Duration::from_secs(3600),
            max_clock_jump: Duration::from_secs(7 * 24 * 3600),

            requires_signatures: false,
            batch: 1,
        }
    }

    /// Limits what it transmits in any hour, revocations first. By default there is no limit.
    pub fn bytes_per_hour(self, bytes: u32) -> Self {
        Self { bytes_per_hour: Some(bytes), ..self }.with_short_frames()
    }

    /// The same for any 24 hours.
    pub fn bytes_per_day(self, bytes: u32) -> Self {
        Self { bytes_per_day: Some(bytes), ..self }.with_short_frames()
    }

    /// Limits its time on the air in any 24 hours. The Things Network allows 30 seconds.
    pub fn airtime_per_day(self, span: Duration) -> Self {
        Self { airtime_per_day: Some(span.min(Duration::from_secs(86_400))), ..self }
    }

    /// Limits the frames that a class A back end sends to each device in any 24 hours.
    /// The Things Network allows 10. Confirmations may take half of them.
    pub fn downlinks_per_day(self, count: u8) -> Self {
        Self { downlinks_per_day: Some(count), ..self }
    }

    /// The same settings on another link.
    pub(crate) fn with_link(self, link: Link) -> Self {
        Self { sleeps: self.sleeps || link.is_class_a_device(), link, ..self }.with_short_frames()
    }

    /// A frame that is longer than the whole allowance could never leave.
    fn with_short_frames(self) -> Self {
        let least = self.bytes_per_hour.into_iter().chain(self.bytes_per_day).min();
        Self { link: self.link.with_frames_up_to(least.unwrap_or(u32::MAX) as usize), ..self }
    }

    /// A first guess at how long a few frames take to reach a peer and be answered, from 10
    /// milliseconds to 10 minutes. By default the endpoint works one out from the link. Either way
    /// it then measures the real time.
    pub fn round_trip(self, span: Duration) -> Self {
        let span = span.clamp(Duration::from_millis(10), Duration::from_secs(600));
        Self { round_trip: Some(span), ..self }
    }

    /// In a dated group, how long after a period ends the endpoint forgets it: an hour by default.
    /// It must cover a frame's delay, and how far a sender's clock may be behind this one.
    pub fn forget_after(self, grace: Duration) -> Self {
        Self { grace, ..self }
    }

    /// The longest step of the clock, or time switched off, that is believed at once: 7 days by
    /// default, and at least 2 hours.
    ///
    /// After a longer one, a dated endpoint sends no message until the clock is
    /// [confirmed](crate::endpoint::Endpoint::confirm_clock). An undated one goes on, but waits an
    /// hour before it gives up the messages that the step would time out, in case the clock is
    /// [corrected](crate::endpoint::Endpoint::clock_was_set). Both kinds wait so when they resume
    /// after more than an hour.
    pub fn max_clock_jump(self, bound: Duration) -> Self {
        Self { max_clock_jump: bound.max(Duration::from_secs(2 * 3600)), ..self }
    }

    /// Says that this device listens only after it has transmitted, until it
    /// [may power off](crate::endpoint::Endpoint::may_power_off). Those whom it sends to then keep
    /// their confirmed messages until they hear it.
    ///
    /// Channels are saved. So after a restart a short report takes one frame and no pairing, and in
    /// flash no snapshot.
    ///
    /// In a dated group, a device that has slept for over an hour forgets only once a peer's clock
    /// agrees with its own. A confirmation shows that. Without one, the device asks for a beacon.
    pub fn sleeps(self) -> Self {
        Self { sleeps: true, ..self }
    }

    /// Lets this many messages share one write, up to [`MAX_BATCH`](Self::MAX_BATCH). By default
    /// each has its own.
    ///
    /// A batch is whatever has arrived since the last poll, so give the endpoint every frame that
    /// is waiting, and then poll. The batch is saved, handed over, and only then confirmed. After a
    /// kill, all of it returns as [`MaybeDelivered`](crate::endpoint::Event::MaybeDelivered).
    /// Deadlines and senders' standing are checked when the batch starts.
    ///
    /// On a broker with no limit on bytes, the messages that are sent between two polls share a
    /// write too, and over 64 of them take a snapshot. A send in the middle of a batch adds a
    /// write.
    pub fn batch(self, messages: usize) -> Self {
        Self { batch: messages.clamp(1, Self::MAX_BATCH), ..self }
    }

    /// Reads only signed packets, and asks members for them, at 56 bytes more each. Otherwise a
    /// member's message for this one alone has a short tag, which whoever holds *this member's*
    /// keys could forge to it. Outside senders always sign.
    pub fn require_signatures(self) -> Self {
        Self { requires_signatures: true, ..self }
    }
}
