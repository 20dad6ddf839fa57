//! What kind of link an endpoint is on.

use core::time::Duration;

use lora_modulation::{Bandwidth, BaseBandModulationParams, CodingRate, SpreadingFactor};

use super::Config;
use crate::error::{Error, Result};

const HOUR: Duration = Duration::from_secs(3600);

/// A description of a link, from which an endpoint takes all of its timers. Give it to
/// [`Config::for_link`], and give every endpoint on the link the same one.
///
/// ```
/// use nicbe::endpoint::{Config, Link};
///
/// let sensor = Config::for_link(Link::lora(7, 51)?.duty_cycle(0.01)?);
/// let server = Config::for_link(Link::broker(1200)?);
/// # Ok::<(), nicbe::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Link {
    medium: Medium,
    frame_len: usize,
    /// Frames are kept to this where an hour's bytes would not cover a longer one.
    used_len: usize,
    airtime_per_hour: Option<Duration>,
    hops: u8,
    is_padded: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Medium {
    Broker,
    Lora(SpreadingFactor),
    Radio { per_frame: Duration, per_byte: Duration },
}

impl Link {
    /// No object is longer, so a longer frame would carry no more.
    pub(crate) const MAX_FRAME_LEN: usize = 2879;

    /// LoRa at 125 kHz and coding rate 4/5, with a preamble of 8 symbols, an explicit header and a
    /// CRC, in frames of up to `frame_len` bytes. For other settings, or if the link adds a header
    /// of its own, use [`radio`](Self::radio).
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`] unless the spreading factor is from 7 to 12, and the length from 51 to
    /// 255.
    pub fn lora(spreading_factor: u8, frame_len: usize) -> Result<Self> {
        use SpreadingFactor::{_7, _8, _9, _10, _11, _12};
        let factor = [_7, _8, _9, _10, _11, _12]
            .into_iter()
            .find(|factor| factor.factor() == u32::from(spreading_factor))
            .ok_or(Error::OutOfRange("a spreading factor from 7 to 12"))?;
        if frame_len > u8::MAX.into() {
            return Err(Error::OutOfRange("a LoRa frame of at most 255 bytes"));
        }
        Self::new(Medium::Lora(factor), frame_len)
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
    /// # Errors
    ///
    /// [`Error::OutOfRange`] if `frame_len` is below 51.
    pub fn broker(frame_len: usize) -> Result<Self> {
        Self::new(Medium::Broker, frame_len)
    }

    fn new(medium: Medium, frame_len: usize) -> Result<Self> {
        if frame_len < Config::MIN_FRAME_LEN {
            return Err(Error::OutOfRange("a frame length of at least 51 bytes"));
        }
        let frame_len = frame_len.min(Self::MAX_FRAME_LEN);
        let used_len = frame_len;
        Ok(Self { medium, frame_len, used_len, airtime_per_hour: None, hops: 1, is_padded: false })
    }

    /// The share of any hour in which the endpoint may transmit, such as 0.01 in most of Europe.
    /// Restarts do not reset it. Leave out what else the device transmits, forwarded frames
    /// included.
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

    /// In a mesh, the most hops between two parties that talk. The timers then allow each forwarder
    /// to wait for up to 8 frames' time. See [`Route`](crate::endpoint::Route).
    pub fn hops(self, hops: u8) -> Self {
        Self { hops: hops.max(1), ..self }
    }

    /// Says that frames may arrive with zeros after them, as from a modem with a fixed frame
    /// length. Each frame then ends in a one-byte mark, and is charged the airtime of the longest.
    pub fn padded(self) -> Self {
        Self { is_padded: true, ..self }
    }

    /// The same link, with frames cut down to `len` bytes, though not below 51.
    pub(crate) fn with_frames_up_to(self, len: usize) -> Self {
        Self { used_len: len.clamp(Config::MIN_FRAME_LEN, self.frame_len), ..self }
    }

    /// How long a frame of `len` bytes is on the air.
    pub(crate) fn airtime(&self, len: usize) -> Duration {
        let len = if self.is_padded { self.frame_len } else { len.min(self.frame_len) };
        match self.medium {
            Medium::Broker => Duration::ZERO,
            Medium::Lora(factor) => {
                let lora =
                    BaseBandModulationParams::new(factor, Bandwidth::_125KHz, CodingRate::_4_5);
                Duration::from_micros(lora.time_on_air_us(Some(8), true, len as u8).into())
            }
            Medium::Radio { per_frame, per_byte } => per_frame + per_byte * len as u32,
        }
    }

    /// The most that a frame can carry, less any mark at its end.
    pub(crate) fn payload_len(&self) -> usize {
        self.used_len - usize::from(self.is_padded)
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
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Semtech's formula, worked by hand: 12.25 symbols of preamble and 88 of payload, of 1,024 µs
    /// each.
    #[test]
    fn a_full_frame_at_sf7_takes_103_ms_and_so_does_a_padded_one() {
        let link = Link::lora(7, 51).unwrap();
        assert_eq!(link.airtime(51), Duration::from_micros(102_656));
        assert!(link.airtime(12) < link.airtime(51));
        assert_eq!(link.clone().padded().airtime(12), link.airtime(51));
    }

    #[test]
    fn what_no_link_could_be_is_refused() {
        for (factor, len) in [(6, 51), (13, 51), (7, 50), (7, 256)] {
            assert!(matches!(Link::lora(factor, len), Err(Error::OutOfRange(_))));
        }
        for share in [0.0, -0.5, 1.5, f64::NAN, 0.0001] {
            assert!(Link::lora(12, 51).unwrap().duty_cycle(share).is_err(), "{share}");
        }
        assert!(Link::radio(Duration::MAX, Duration::ZERO, 51).is_err());
    }
}
