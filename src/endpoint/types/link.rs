//! What kind of link an endpoint is on.

use core::time::Duration;

use super::lora::Modem;
use super::{Config, Lora, SharedRadio};
use crate::error::{Error, Result};

const HOUR: Duration = Duration::from_secs(3600);

/// A description of a link, from which an endpoint takes all of its timers. Give it to
/// [`Config::for_link`], and give every endpoint on the link the same one.
///
/// ```
/// use nicbe::endpoint::{Config, Link, Meshtastic, Region};
///
/// let sensor = Config::for_link(Link::lorawan(Region::Eu868, 5)?);
/// let node = Config::for_link(Link::meshtastic(Region::Us915, Meshtastic::LongFast, 3)?);
/// let radio = Config::for_link(Link::lora(7, 51)?.duty_cycle(0.01)?);
/// let server = Config::for_link(Link::broker(1200)?);
/// # Ok::<(), nicbe::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Link {
    medium: Medium,
    frame_len: usize,
    /// The longest frame that is sent. It is less than `frame_len` only if a limit on bytes is.
    used_len: usize,
    airtime_per_hour: Option<Duration>,
    hops: u8,
    is_padded: bool,
    is_numbered: bool,
    access: Access,
    radio: SharedRadio,
}

/// When a party can be heard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Access {
    Any,
    ClassA,
    #[cfg_attr(not(feature = "std"), allow(dead_code, reason = "a back end needs std"))]
    BackEnd,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Medium {
    Broker,
    Lora(Modem),
    Radio { per_frame: Duration, per_byte: Duration },
}

impl Link {
    /// No object is longer, so a longer frame would carry no more.
    pub(crate) const MAX_FRAME_LEN: usize = 2879;

    /// LoRa at 125 kHz and coding rate 4/5, with a preamble of 8 symbols, an explicit header and a
    /// CRC, in frames of up to `frame_len` bytes. For other settings, or if the link adds a header
    /// of its own, use [`Lora`].
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`] unless the spreading factor is from 7 to 12, and the length from 51 to
    /// 255.
    pub fn lora(spreading_factor: u8, frame_len: usize) -> Result<Self> {
        Lora::new(spreading_factor).link(frame_len)
    }

    /// Any shared radio, on which a frame of n bytes takes no more than `per_frame` + n ·
    /// `per_byte`.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`] if `frame_len` is below 51, or either time is over a minute.
    pub fn radio(per_frame: Duration, per_byte: Duration, frame_len: usize) -> Result<Self> {
        if per_frame.max(per_byte) > Duration::from_secs(60) {
            return Err(Error::OutOfRange("at most a minute for a frame or a byte"));
        }
        Self::new(Medium::Radio { per_frame, per_byte }, frame_len)
    }

    /// A link on which frames take no time and never collide, such as an MQTT broker or UDP.
    ///
    /// | link | `frame_len` |
    /// |---|--:|
    /// | MQTT, UDP | 1200 |
    /// | Iridium SBD 9602 or 9603 | 270 |
    /// | Reticulum, plain packets, which go one hop | 464 |
    /// | Reticulum, on a link | 431 |
    /// | Reticulum, encrypted packets | 383 |
    ///
    /// For Iridium, also set [`Config::bytes_per_day`] and [`Config::round_trip`].
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`] if `frame_len` is below 51.
    pub fn broker(frame_len: usize) -> Result<Self> {
        Self::new(Medium::Broker, frame_len)
    }

    pub(super) fn new(medium: Medium, frame_len: usize) -> Result<Self> {
        if frame_len < Config::MIN_FRAME_LEN {
            return Err(Error::OutOfRange("a frame length of at least 51 bytes"));
        }
        let frame_len = frame_len.min(Self::MAX_FRAME_LEN);
        Ok(Self {
            medium,
            frame_len,
            used_len: frame_len,
            airtime_per_hour: None,
            hops: 1,
            is_padded: false,
            is_numbered: false,
            access: Access::Any,
            radio: SharedRadio::default(),
        })
    }

    /// Limits the share of any hour in which the endpoint transmits, such as 0.01 in most of
    /// Europe. What has been spent is remembered through restarts.
    ///
    /// To count other endpoints on the same radio, use `Link::shared`. To count the application's
    /// own frames, use [`spend_airtime`](crate::endpoint::Endpoint::spend_airtime).
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`] unless it is at most 1, and leaves time for one whole frame.
    pub fn duty_cycle(self, share: f64) -> Result<Self> {
        let micros = (HOUR.as_micros() as f64 * share) as u64;
        let airtime = Duration::from_micros(micros);
        if !(micros > 0 && share <= 1.0) || airtime < self.airtime(self.frame_len) {
            return Err(Error::OutOfRange(
                "a duty cycle up to 1, with time for a frame in each hour",
            ));
        }
        Ok(Self { airtime_per_hour: Some(airtime), ..self })
    }

    /// Says that the link is a mesh, with at most this many hops between two parties that talk. The
    /// timers then allow each forwarder to wait for up to 8 frames' time. A forwarder can use
    /// [`Route`](crate::endpoint::Route) to choose what to pass on.
    ///
    /// In a mesh of your own, a forwarder passes on every frame whose route is not `Neighbours`, if
    /// [`spend_airtime`](crate::endpoint::Endpoint::spend_airtime) says that there is room. It must
    /// forget a frame once the flood is over, so that a resend gets through. If it cannot, make the
    /// link [`numbered`](Self::numbered).
    pub fn hops(self, hops: u8) -> Self {
        Self { hops: hops.max(1), ..self }
    }

    /// Says that frames may arrive with zeros after them, as from a modem with a fixed frame
    /// length. Each frame then ends in a one-byte mark, and is charged the airtime of the longest.
    pub fn padded(self) -> Self {
        Self { is_padded: true, ..self }
    }

    /// Says that the link drops a frame with the same bytes as a recent one, however long ago that
    /// was. Each frame then ends in a one-byte counter, so that a resend gets through.
    pub fn numbered(self) -> Self {
        Self { is_numbered: true, ..self }
    }

    /// Says that this device hears only its back end, and only one frame after each that it sends,
    /// as in LoRaWAN's class A. While the back end has more for it, the device sends empty uplinks
    /// to fetch that.
    ///
    /// [`lorawan`](Self::lorawan) sets this. Call it yourself, on a link from [`Lora`], for a
    /// region that has no preset.
    pub fn class_a(self) -> Self {
        Self { access: Access::ClassA, ..self }
    }

    /// The server's side of this [class A](Self::class_a) link. Call it on the link of the slowest
    /// data rate that any device has.
    ///
    /// Give the server's endpoint each frame through
    /// [`handle_uplink`](crate::endpoint::Endpoint::handle_uplink). It has no duty cycle, since the
    /// network's gateways keep their own.
    #[cfg(feature = "std")]
    pub fn back_end(self) -> Self {
        Self { medium: Medium::Broker, airtime_per_hour: None, access: Access::BackEnd, ..self }
    }

    /// Makes a link for several endpoints on one radio, such as a gateway's. Give each endpoint a
    /// clone of it. They then keep to its limits together, and take turns to transmit.
    ///
    /// Start or resume them all before you poll any, so that each knows what the others spent
    /// before a restart.
    #[cfg(feature = "std")]
    pub fn shared(self) -> Self {
        Self { radio: SharedRadio::new(), ..self }
    }

    /// The same link, with frames cut down to `len` bytes, though not below 51.
    pub(crate) fn with_frames_up_to(self, len: usize) -> Self {
        Self { used_len: len.clamp(Config::MIN_FRAME_LEN, self.used_len), ..self }
    }

    /// How long a frame of `len` bytes is on the air. A longer one counts as the link's longest.
    pub(crate) fn airtime(&self, len: usize) -> Duration {
        let len = if self.is_padded { self.frame_len } else { len.min(self.frame_len) };
        match self.medium {
            Medium::Broker => Duration::ZERO,
            Medium::Lora(modem) => modem.airtime(len),
            Medium::Radio { per_frame, per_byte } => per_frame + per_byte * len as u32,
        }
    }

    /// The airtime that a frame of `len` bytes is charged. The application's own may be longer than
    /// the link's, and is then charged as so many full frames, which is never too little.
    pub(crate) fn charged_airtime(&self, len: usize) -> Duration {
        self.airtime(len) * len.div_ceil(self.frame_len).max(1) as u32
    }

    /// The bytes that it adds at the end of each frame.
    pub(crate) fn trailer_len(&self) -> usize {
        usize::from(self.is_back_end())
            + usize::from(self.is_numbered)
            + usize::from(self.is_padded)
    }

    /// The most that a frame can carry before that.
    pub(crate) fn payload_len(&self) -> usize {
        self.used_len - self.trailer_len()
    }

    pub(crate) fn airtime_per_hour(&self) -> Option<Duration> {
        self.airtime_per_hour
    }

    pub(crate) fn forwarders(&self) -> u32 {
        u32::from(self.hops) - 1
    }

    pub(crate) fn is_padded(&self) -> bool {
        self.is_padded
    }

    pub(crate) fn is_numbered(&self) -> bool {
        self.is_numbered
    }

    /// Whether it is either side of a class A link.
    pub(crate) fn is_class_a(&self) -> bool {
        self.access != Access::Any
    }

    pub(crate) fn is_class_a_device(&self) -> bool {
        self.access == Access::ClassA
    }

    /// Without `std` the compiler can see that it is not, and leaves a back end's code out.
    pub(crate) fn is_back_end(&self) -> bool {
        cfg!(feature = "std") && self.access == Access::BackEnd
    }

    pub(crate) fn radio_state(&self) -> &SharedRadio {
        &self.radio
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_no_link_could_be_is_refused() {
        for share in [0.0, -0.5, 1.5, f64::NAN, 0.0001] {
            assert!(Link::lora(12, 51).unwrap().duty_cycle(share).is_err(), "{share}");
        }
        assert!(Link::radio(Duration::MAX, Duration::ZERO, 51).is_err());
    }
}
