//! An endpoint's link and settings.

#![allow(clippy::too_many_arguments, reason = "they are Python's keywords")]

use std::time::Duration;

use nicbe::endpoint::{self, Lora, Meshtastic, Region};
use pyo3::prelude::*;

use crate::error::{Result, misuse};

fn region(name: &str) -> Result<Region> {
    match &name.trim().to_uppercase()[..] {
        "EU868" => Ok(Region::Eu868),
        "US915" => Ok(Region::Us915),
        "AU915" => Ok(Region::Au915),
        "AS923" => Ok(Region::As923),
        _ => Err(misuse("a region is EU868, US915, AU915 or AS923")),
    }
}

fn preset(name: &str) -> Result<Meshtastic> {
    match &name.trim().to_uppercase()[..] {
        "SHORT_TURBO" => Ok(Meshtastic::ShortTurbo),
        "SHORT_FAST" => Ok(Meshtastic::ShortFast),
        "SHORT_SLOW" => Ok(Meshtastic::ShortSlow),
        "MEDIUM_FAST" => Ok(Meshtastic::MediumFast),
        "MEDIUM_SLOW" => Ok(Meshtastic::MediumSlow),
        "LONG_TURBO" => Ok(Meshtastic::LongTurbo),
        "LONG_FAST" => Ok(Meshtastic::LongFast),
        "LONG_MODERATE" => Ok(Meshtastic::LongModerate),
        "LONG_SLOW" => Ok(Meshtastic::LongSlow),
        _ => Err(misuse("a preset has Meshtastic's own name, such as LONG_FAST")),
    }
}

#[pyclass(frozen, module = "nicbe")]
pub struct Link(endpoint::Link);

#[pymethods]
impl Link {
    #[staticmethod]
    fn broker(frame_len: usize) -> Result<Self> {
        Ok(Self(endpoint::Link::broker(frame_len)?))
    }

    #[staticmethod]
    #[pyo3(signature = (spreading_factor, frame_len, *, duty_cycle))]
    fn lora(spreading_factor: u8, frame_len: usize, duty_cycle: f64) -> Result<Self> {
        Ok(Self(endpoint::Link::lora(spreading_factor, frame_len)?.duty_cycle(duty_cycle)?))
    }

    #[staticmethod]
    fn lorawan(region: &str, data_rate: u8) -> Result<Self> {
        Ok(Self(endpoint::Link::lorawan(self::region(region)?, data_rate)?))
    }

    #[staticmethod]
    fn meshtastic(region: &str, preset: &str, hop_limit: u8) -> Result<Self> {
        Ok(Self(endpoint::Link::meshtastic(
            self::region(region)?,
            self::preset(preset)?,
            hop_limit,
        )?))
    }

    #[staticmethod]
    #[pyo3(signature = (region, *, spreading_factor, bandwidth, coding_rate, repeaters))]
    fn meshcore(
        region: &str,
        spreading_factor: u8,
        bandwidth: u32,
        coding_rate: u8,
        repeaters: u8,
    ) -> Result<Self> {
        let lora = Lora::new(spreading_factor).bandwidth(bandwidth).coding_rate(coding_rate);
        Ok(Self(endpoint::Link::meshcore(self::region(region)?, lora, repeaters)?))
    }

    fn back_end(&self) -> Self {
        Self(self.0.clone().back_end())
    }

    fn shared(&self) -> Self {
        Self(self.0.clone().shared())
    }
}

#[pyclass(frozen, module = "nicbe")]
pub struct Config(pub endpoint::Config);

#[pymethods]
impl Config {
    #[new]
    #[pyo3(signature = (
        link, *, batch=None, bytes_per_hour=None, downlinks_per_day=None, forget_after=None,
        require_signatures=false,
    ))]
    fn new(
        link: &Link,
        batch: Option<usize>,
        bytes_per_hour: Option<u32>,
        downlinks_per_day: Option<u8>,
        forget_after: Option<Duration>,
        require_signatures: bool,
    ) -> Self {
        use endpoint::Config;
        let config = Config::for_link(link.0.clone());
        let config = batch.into_iter().fold(config, Config::batch);
        let config = bytes_per_hour.into_iter().fold(config, Config::bytes_per_hour);
        let config = downlinks_per_day.into_iter().fold(config, Config::downlinks_per_day);
        let config = forget_after.into_iter().fold(config, Config::forget_after);
        Self(if require_signatures { config.require_signatures() } else { config })
    }
}
