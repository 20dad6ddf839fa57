//! A LoRa modem's settings, and how long its frames take.

use core::time::Duration;

use lora_modulation::{Bandwidth, BaseBandModulationParams, CodingRate, SpreadingFactor};

use super::Config;
use super::link::{Link, Medium};
use crate::error::{Error, Result};

/// The most bytes that a modem sends at once.
const MAX_LEN: usize = 255;

/// A LoRa modem's settings, for a link that has no [preset](Link). Frames have an explicit header
/// and a CRC.
///
/// ```
/// use nicbe::endpoint::Lora;
///
/// // A driver that puts 4 bytes of addresses in front of each frame.
/// let link = Lora::new(9).bandwidth(250_000).header(4).link(200)?.duty_cycle(0.1)?;
/// # Ok::<(), nicbe::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Lora {
    pub(super) spreading_factor: u8,
    pub(super) bandwidth: u32,
    coding_rate: u8,
    preamble: u8,
    header_len: u8,
    dwell_time: Option<Duration>,
}

/// Settings that have been checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Modem {
    spreading_factor: SpreadingFactor,
    bandwidth: Bandwidth,
    coding_rate: CodingRate,
    preamble: u8,
    header_len: u8,
}

impl Lora {
    /// A spreading factor from 7 to 12, at 125 kHz and coding rate 4/5, with a preamble of 8
    /// symbols.
    pub fn new(spreading_factor: u8) -> Self {
        Self {
            spreading_factor,
            bandwidth: 125_000,
            coding_rate: 5,
            preamble: 8,
            header_len: 0,
            dwell_time: None,
        }
    }

    /// Sets the bandwidth in hertz: 31,250, 62,500, 125,000, 250,000 or 500,000.
    pub fn bandwidth(self, hertz: u32) -> Self {
        Self { bandwidth: hertz, ..self }
    }

    /// Sets the coding rate, from 5 for a rate of 4/5 to 8 for 4/8.
    pub fn coding_rate(self, denominator: u8) -> Self {
        Self { coding_rate: denominator, ..self }
    }

    /// Sets the preamble's length in symbols.
    pub fn preamble(self, symbols: u8) -> Self {
        Self { preamble: symbols, ..self }
    }

    /// Sets the most bytes that the driver or the network adds to each of the endpoint's frames.
    /// They count towards airtime.
    pub fn header(self, len: u8) -> Self {
        Self { header_len: len, ..self }
    }

    /// Sets the longest that one frame may be on the air. Frames are cut to fit.
    pub fn dwell_time(self, limit: Duration) -> Self {
        Self { dwell_time: Some(limit), ..self }
    }

    /// The link, with frames of up to `frame_len` bytes before the [header](Self::header).
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`] names a setting that no modem has, or says why no frame of 51 bytes
    /// can be sent.
    pub fn link(self, frame_len: usize) -> Result<Link> {
        let modem = self.check()?;
        if frame_len > MAX_LEN - usize::from(self.header_len) {
            return Err(Error::OutOfRange("a LoRa frame of at most 255 bytes, with its header"));
        }
        let fits = |len: &usize| self.dwell_time.is_none_or(|limit| modem.airtime(*len) <= limit);
        let shortest = Config::MIN_FRAME_LEN.min(frame_len);
        let frame_len = (shortest..=frame_len).rfind(fits).ok_or(Error::OutOfRange(
            "a faster rate, since a frame of 51 bytes would outlast the dwell time",
        ))?;
        Link::new(Medium::Lora(modem), frame_len)
    }

    fn check(self) -> Result<Modem> {
        use Bandwidth::{_31KHz, _62KHz, _125KHz, _250KHz, _500KHz};
        use CodingRate::{_4_5, _4_6, _4_7, _4_8};
        use SpreadingFactor::{_7, _8, _9, _10, _11, _12};
        let spreading_factor = [_7, _8, _9, _10, _11, _12]
            .into_iter()
            .find(|factor| factor.factor() == u32::from(self.spreading_factor))
            .ok_or(Error::OutOfRange("a spreading factor from 7 to 12"))?;
        let bandwidth = [_31KHz, _62KHz, _125KHz, _250KHz, _500KHz]
            .into_iter()
            .find(|bandwidth| bandwidth.hz() == self.bandwidth)
            .ok_or(Error::OutOfRange("a bandwidth of 31250, 62500, 125000, 250000 or 500000 Hz"))?;
        let coding_rate = [_4_5, _4_6, _4_7, _4_8]
            .into_iter()
            .find(|rate| rate.denom() == u32::from(self.coding_rate))
            .ok_or(Error::OutOfRange("a coding rate from 5, for 4/5, to 8"))?;
        let Self { preamble, header_len, .. } = self;
        Ok(Modem { spreading_factor, bandwidth, coding_rate, preamble, header_len })
    }
}

impl Modem {
    /// For a frame of `len` bytes, which fits with its header.
    pub(super) fn airtime(self, len: usize) -> Duration {
        let modulation =
            BaseBandModulationParams::new(self.spreading_factor, self.bandwidth, self.coding_rate);
        let len = self.header_len + len as u8;
        Duration::from_micros(modulation.time_on_air_us(Some(self.preamble), true, len).into())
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
    fn what_no_modem_can_do_is_refused_by_name() {
        let sf7 = Lora::new(7);
        for (lora, len, reason) in [
            (Lora::new(6), 51, "spreading factor"),
            (Lora::new(13), 51, "spreading factor"),
            (sf7.bandwidth(125), 51, "bandwidth"),
            (sf7.coding_rate(4), 51, "coding rate"),
            (sf7, 50, "at least 51"),
            (sf7, 256, "at most 255"),
            (sf7.header(13), 243, "at most 255"),
            (sf7.dwell_time(Duration::from_millis(100)), 200, "dwell time"),
        ] {
            let error = lora.link(len).unwrap_err();
            assert!(matches!(error, Error::OutOfRange(text) if text.contains(reason)), "{error}");
        }
    }

    /// It is 259.25 symbols of preamble and 416 of payload, of 131,072 µs each.
    #[test]
    fn the_slowest_frame_takes_a_minute_and_a_half() {
        let slowest = Lora::new(12).bandwidth(31_250).coding_rate(8).preamble(255);
        assert_eq!(slowest.link(255).unwrap().airtime(255).as_secs(), 88);
    }
}
