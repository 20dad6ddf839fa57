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
    pub(crate) const MAX_BATCH: usize = 1024;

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

    /// Limits the bytes that the endpoint transmits in any hour. By default there is no limit. When
    /// little is left, revocations and confirmations go first.
    pub fn bytes_per_hour(self, bytes: u32) -> Self {
        Self { bytes_per_hour: Some(bytes), ..self }.with_short_frames()
    }

    /// Limits the bytes that the endpoint transmits in any 24 hours, as on a metered link. By
    /// default there is no limit.
    pub fn bytes_per_day(self, bytes: u32) -> Self {
        Self { bytes_per_day: Some(bytes), ..self }.with_short_frames()
    }

    /// Limits the endpoint's time on the air in any 24 hours. By default there is no limit. The
    /// Things Network allows 30 seconds. On a [class A](Link::class_a) back end, this has no
    /// effect.
    pub fn airtime_per_day(self, span: Duration) -> Self {
        Self { airtime_per_day: Some(span.min(Duration::from_secs(86_400))), ..self }
    }

    /// Limits the frames that a [class A](Link::class_a) back end sends to each device in any 24
    /// hours. By default there is no limit. The Things Network allows 10.
    ///
    /// Confirmations take at most half of them, so that commands still get through. On any endpoint
    /// but a back end, this has no effect.
    ///
    /// The first message to a device needs a channel's opening, of about 450 bytes. If that does
    /// not fit in one day, [`send`](crate::endpoint::Endpoint::send) gives an error. So with 10
    /// downlinks, LoRaWAN's frames of 51 bytes are too short, and its frames of 115 will do. The
    /// limits on bytes and airtime have the same check.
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
    /// milliseconds to 10 minutes. By default the endpoint works one out from the link. In either
    /// case it goes on to measure the real time.
    pub fn round_trip(self, span: Duration) -> Self {
        let span = span.clamp(Duration::from_millis(10), Duration::from_secs(600));
        Self { round_trip: Some(span), ..self }
    }

    /// In a dated group, how long after an hour ends the endpoint erases that hour's keys. The
    /// default is one hour. It must cover a frame's delay, plus how far a sender's clock may be
    /// behind this one.
    pub fn forget_after(self, grace: Duration) -> Self {
        Self { grace, ..self }
    }

    /// The longest step of the clock, or time switched off, that the endpoint believes at once. The
    /// default is 7 days, and the least is 2 hours.
    ///
    /// After a longer step, a dated endpoint gives
    /// [`ClockJump`](crate::endpoint::Event::ClockJump), and sends no message until the clock is
    /// [confirmed](crate::endpoint::Endpoint::confirm_clock).
    ///
    /// An undated endpoint carries on. But it waits an hour before it gives up the messages that
    /// the step has timed out, in case the clock is
    /// [corrected](crate::endpoint::Endpoint::clock_was_set). Both kinds of endpoint also wait that
    /// hour when they resume after more than an hour off.
    pub fn max_clock_jump(self, bound: Duration) -> Self {
        Self { max_clock_jump: bound.max(Duration::from_secs(2 * 3600)), ..self }
    }

    /// Says that this device is usually off. It listens only from when it transmits until it [may
    /// power off](crate::endpoint::Endpoint::may_power_off).
    ///
    /// The parties that it sends to learn this, and keep their confirmed messages for it until they
    /// next hear it. A [class A](Link::class_a) device has this setting already.
    ///
    /// Channels are saved. So after a restart a short report takes one frame and no pairing, and in
    /// flash no snapshot.
    ///
    /// In a dated group, a device that has slept for over an hour forgets only once a peer's clock
    /// agrees with its own. A confirmation shows that. Without one, the device asks for a beacon.
    pub fn sleeps(self) -> Self {
        Self { sleeps: true, ..self }
    }

    /// Lets up to this many messages, from 1 to 1,024, share one write to storage. That speeds up a
    /// busy server. By default each message has its own write.
    ///
    /// A batch is whatever has arrived since the last poll, so give the endpoint every frame that
    /// is waiting, and then poll. The batch is saved, handed over, and only then confirmed. After a
    /// kill, all of it returns as [`MaybeDelivered`](crate::endpoint::Event::MaybeDelivered).
    /// Deadlines, and whether each sender is still in the group, are checked when the batch starts.
    ///
    /// On a broker with no limit on bytes, the messages that are sent between two polls share a
    /// write too, and over 64 of them take a snapshot. A send in the middle of a batch adds a
    /// write.
    pub fn batch(self, messages: usize) -> Self {
        Self { batch: messages.clamp(1, Self::MAX_BATCH), ..self }
    }

    /// Makes this endpoint read only signed messages, and ask members to sign theirs, which adds 56
    /// bytes to each packet.
    ///
    /// By default, a member's message for one reader has only a short tag. Someone who has stolen
    /// *the reader's* keys could forge such a message to that reader. Messages for several readers,
    /// and all from outside senders, are always signed.
    pub fn require_signatures(self) -> Self {
        Self { requires_signatures: true, ..self }
    }
}
