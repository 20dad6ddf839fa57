//! The networks that are built on LoRa, with their headers and their regions' rules.

use core::time::Duration;

use super::{Link, Lora};
use crate::error::{Error, Result};

const DWELL_TIME: Duration = Duration::from_millis(400);

/// The region whose radio rules a preset keeps to. For any other region, describe its rules with
/// [`Lora`] and [`Link::duty_cycle`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Region {
    /// Europe. LoRaWAN's default channels allow 1% of an hour. The meshes use 869.4 to 869.65 MHz,
    /// which allows 10%.
    Eu868,
    /// North America. A LoRaWAN frame may take 400 ms.
    Us915,
    /// Australia and New Zealand. A LoRaWAN frame may take 400 ms.
    Au915,
    /// Much of Asia, whose strictest rules are 1% of an hour and 400 ms a frame.
    As923,
}

/// Meshtastic's modem presets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "they have Meshtastic's own names")]
pub enum Meshtastic {
    ShortTurbo,
    ShortFast,
    ShortSlow,
    MediumFast,
    MediumSlow,
    LongTurbo,
    #[default]
    LongFast,
    LongModerate,
    LongSlow,
}

impl Link {
    /// A [class A](Self::class_a) device on LoRaWAN, at this data rate. The server uses
    /// `Link::lorawan(..)?.back_end()`.
    ///
    /// Airtime includes LoRaWAN's header. To count the stack's own frames too, such as joins, give
    /// their lengths to [`spend_airtime`](crate::endpoint::Endpoint::spend_airtime).
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`] if the region has no such rate for LoRa uplinks, or if a frame of 51
    /// bytes would outlast the dwell time at that rate.
    pub fn lorawan(region: Region, data_rate: u8) -> Result<Self> {
        /// The message's header, the frame's, the port and the integrity code.
        const HEADER_LEN: u8 = 13;
        use Region::{As923, Au915, Eu868, Us915};
        let lora = match (region, data_rate) {
            (Us915, 0..=3) => Lora::new(10 - data_rate),
            (Us915, 4) | (Au915, 6) => Lora::new(8).bandwidth(500_000),
            (Eu868 | Au915 | As923, 0..=5) => Lora::new(12 - data_rate),
            (Eu868 | As923, 6) => Lora::new(7).bandwidth(250_000),
            _ => return Err(Error::OutOfRange("one of the region's LoRa data rates for uplinks")),
        };
        // The regional parameters' lengths, which allow for a repeater.
        let frame_len = match lora.spreading_factor {
            10.. => 51,
            9 => 115,
            _ => 222,
        };
        let lora = lora.header(HEADER_LEN);
        let link = if region == Eu868 { lora } else { lora.dwell_time(DWELL_TIME) };
        let link = link.link(frame_len)?.class_a();
        if matches!(region, Eu868 | As923) { link.duty_cycle(0.01) } else { Ok(link) }
    }

    /// Broadcasts on a private port of Meshtastic, with this hop limit. Meshtastic's default is 3.
    ///
    /// Some routers drop private ports. Airtime includes the signature that firmware 2.8 adds, so
    /// on older firmware some goes unused.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`] if the hop limit is over 7, or the region's rules forbid the preset.
    pub fn meshtastic(region: Region, preset: Meshtastic, hop_limit: u8) -> Result<Self> {
        /// Its header, the port and lengths, and the signature that firmware 2.8 adds.
        const HEADER_LEN: u8 = 16 + 8 + 66;
        let (spreading_factor, kilohertz, coding_rate) = match preset {
            Meshtastic::ShortTurbo => (7, 500, 5),
            Meshtastic::ShortFast => (7, 250, 5),
            Meshtastic::ShortSlow => (8, 250, 5),
            Meshtastic::MediumFast => (9, 250, 5),
            Meshtastic::MediumSlow => (10, 250, 5),
            Meshtastic::LongTurbo => (11, 500, 8),
            Meshtastic::LongFast => (11, 250, 5),
            Meshtastic::LongModerate => (11, 125, 8),
            Meshtastic::LongSlow => (12, 125, 8),
        };
        if hop_limit > 7 {
            return Err(Error::OutOfRange("a hop limit of at most 7"));
        }
        let lora = Lora::new(spreading_factor).bandwidth(1000 * kilohertz).coding_rate(coding_rate);
        let link = region.mesh(lora.preamble(16).header(HEADER_LEN), (255 - HEADER_LEN).into())?;
        Ok(link.hops(hop_limit + 1))
    }

    /// Group data on MeshCore, through at most this many repeaters in a row. `lora` has the mesh's
    /// spreading factor, bandwidth and coding rate. Frames are [numbered](Self::numbered).
    ///
    /// # Errors
    ///
    /// As [`Lora::link`], or [`Error::OutOfRange`] for over 21 repeaters, or if the region's rules
    /// forbid the settings.
    pub fn meshcore(region: Region, lora: Lora, repeaters: u8) -> Result<Self> {
        /// The header and transport codes, the channel and its MAC, the data's type and length,
        /// and the most padding that its cipher adds.
        const HEADER_LEN: u8 = 6 + 3 + 3 + 15;
        /// What a companion radio passes on.
        const FRAME_LEN: usize = 163;
        // Each repeater adds up to 3 bytes to a path of at most 64.
        if repeaters > 21 {
            return Err(Error::OutOfRange("at most 21 repeaters"));
        }
        let preamble = if lora.spreading_factor <= 8 { 32 } else { 16 };
        let lora = lora.preamble(preamble).header(HEADER_LEN + 3 * repeaters);
        Ok(region.mesh(lora, FRAME_LEN)?.hops(repeaters + 1).numbered())
    }
}

impl Region {
    /// A mesh's link, on the band that the meshes use here.
    fn mesh(self, lora: Lora, frame_len: usize) -> Result<Link> {
        match self {
            Self::Eu868 if lora.bandwidth > 250_000 => {
                Err(Error::OutOfRange("a bandwidth of at most 250 kHz, which is all of the band"))
            }
            Self::Eu868 => lora.link(frame_len)?.duty_cycle(0.1),
            Self::As923 => lora.dwell_time(DWELL_TIME).link(frame_len)?.duty_cycle(0.01),
            Self::Us915 | Self::Au915 => lora.link(frame_len),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The regional parameters' table, RP002-1.0.4, with the dwell time where it applies.
    #[test]
    fn lorawan_has_each_regions_frame_lengths_and_refuses_the_rates_that_are_too_slow() {
        let lengths = |region| {
            [0, 1, 2, 3, 4, 5, 6, 7]
                .map(|rate| Link::lorawan(region, rate).map_or(0, |link| link.payload_len()))
        };
        assert_eq!(lengths(Region::Eu868), [51, 51, 51, 115, 222, 222, 222, 0]);
        assert_eq!(lengths(Region::Us915), [0, 53, 125, 222, 222, 0, 0, 0]);
        assert_eq!(lengths(Region::Au915), [0, 0, 0, 53, 125, 222, 222, 0]);
        assert_eq!(lengths(Region::As923), [0, 0, 0, 53, 125, 222, 222, 0]);
        let error = Link::lorawan(Region::Us915, 0).unwrap_err();
        assert!(matches!(error, Error::OutOfRange(reason) if reason.contains("dwell time")));
    }

    #[test]
    fn a_mesh_that_its_region_forbids_is_refused() {
        assert!(Link::meshtastic(Region::Eu868, Meshtastic::ShortTurbo, 3).is_err());
        assert!(Link::meshtastic(Region::As923, Meshtastic::LongFast, 3).is_err());
        assert!(Link::meshtastic(Region::Us915, Meshtastic::ShortTurbo, 8).is_err());
        assert!(Link::meshcore(Region::Us915, Lora::new(7), 22).is_err());
        assert!(Link::meshcore(Region::Us915, Lora::new(7), 21).is_ok());
        let widest = Link::meshtastic(Region::Us915, Meshtastic::ShortTurbo, 7).unwrap();
        assert_eq!(widest.forwarders(), 7);
    }
}
