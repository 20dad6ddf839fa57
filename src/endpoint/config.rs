//! An endpoint's settings.

use core::time::Duration;

use super::link::Link;
use super::wire::Version;
use crate::error::Result;

/// An endpoint's settings. They are not saved, so they can change at any restart.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Config {
    pub(super) version: Version,
    pub(super) link: Link,
    pub(super) bytes_per_hour: Option<u32>,
    pub(super) round_trip: Option<Duration>,
    pub(super) grace: Duration,
    pub(super) max_clock_jump: Duration,
    pub(super) sleeps: bool,
    pub(super) requires_signatures: bool,
    pub(super) reads_version_2: bool,
}

impl Config {
    /// The shortest frame that an endpoint can work with.
    pub const MIN_FRAME_LEN: usize = 51;

    /// The defaults for this `link`. The endpoint sends version 3 frames, and reads version 2 as well.
    pub fn for_link(link: Link) -> Self {
        Self {
            version: Version::Three,
            link,
            bytes_per_hour: None,
            round_trip: None,
            grace: Duration::from_secs(3600),
            max_clock_jump: Duration::from_secs(7 * 24 * 3600),
            sleeps: false,
            requires_signatures: false,
            reads_version_2: true,
        }
    }

    /// The defaults for version 2, in frames of up to `frame_len` bytes. Use this only while the fleet
    /// has releases that lack [`for_link`](Self::for_link): version 2 takes more bytes, and knows
    /// nothing of airtime. The endpoint reads and answers version 3 as well.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`](crate::Error::OutOfRange) below 51.
    pub fn new(frame_len: usize) -> Result<Self> {
        Ok(Self { version: Version::Two, ..Self::for_link(Link::broker(frame_len)?) })
    }

    /// Limits what it transmits in any hour, revocations first. By default there is no limit. In
    /// version 2 it spreads the bytes evenly, and can save up a minute's worth, or one frame if that is more.
    pub fn bytes_per_hour(self, bytes: u32) -> Self {
        let link = match self.version {
            Version::Two => self.link,
            Version::Three => self.link.with_frames_up_to(bytes as usize),
        };
        Self { bytes_per_hour: Some(bytes), link, ..self }
    }

    /// About how long a few frames take to reach a peer and be answered, held between 10 milliseconds
    /// and 10 minutes. Version 2 times every retry from this, and takes 2 seconds by default.
    /// Version 3 only starts from it, and needs none: it works one out from the link, and then measures.
    pub fn round_trip(self, span: Duration) -> Self {
        let span = span.clamp(Duration::from_millis(10), Duration::from_secs(600));
        Self { round_trip: Some(span), ..self }
    }

    /// In a dated group, how long after a period ends the endpoint forgets it: an hour by default.
    /// It must cover a frame's delay, and how far a sender's clock may be behind this one.
    pub fn forget_after(self, grace: Duration) -> Self {
        Self { grace, ..self }
    }

    /// In a dated group, the longest step of the clock, or time switched off, that is believed
    /// without [confirmation](crate::endpoint::Endpoint::confirm_clock): 7 days by default, and at least 2 hours.
    /// In version 3 a step of over an hour makes it forget only once a peer's clock agrees.
    pub fn max_clock_jump(self, bound: Duration) -> Self {
        Self { max_clock_jump: bound.max(Duration::from_secs(2 * 3600)), ..self }
    }

    /// Says that this device listens only after it has transmitted, until it
    /// [may power off](crate::endpoint::Endpoint::may_power_off). Those whom it sends to then keep
    /// their confirmed messages until they hear it. It has no effect in version 2.
    pub fn sleeps(self) -> Self {
        Self { sleeps: true, ..self }
    }

    /// Reads only signed packets, and asks senders for them, at 56 bytes more each. Otherwise a message
    /// for this member alone has a short tag, which whoever holds *this member's* keys could forge to it.
    pub fn require_signatures(self) -> Self {
        Self { requires_signatures: true, ..self }
    }

    /// Reads no message in version 2. Set it once the whole fleet sends version 3: version 2's openings
    /// cannot be checked strictly, so the proof against chosen ciphertexts covers only a key that has always had this.
    pub fn refuse_version_2(self) -> Self {
        Self { reads_version_2: false, ..self }
    }
}
