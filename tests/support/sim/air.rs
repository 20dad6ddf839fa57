//! LoRa radios on one frequency: time on air, half duplex, collisions, and each radio's driver.
//!
//! A frame is received only if nothing else that the listener can hear overlaps it, and the
//! listener is listening for all of it. There is no capture effect.

use std::collections::VecDeque;
use std::time::Duration;

use lora_modulation::{Bandwidth, BaseBandModulationParams, CodingRate, SpreadingFactor};
use nicbe::endpoint::Time;
use rand_chacha::ChaCha20Rng;

use super::topology::Reach;
use super::{DAY, HOUR, Meter, START, uniform};

/// Carrier sense misses a frame that began fewer than this many symbols ago.
const SYMBOLS_TO_SENSE: u32 = 4;

/// The modem and driver that every device has.
#[derive(Clone, Copy)]
pub struct Lora {
    pub modulation: BaseBandModulationParams,
    /// In symbols.
    pub preamble: u8,
    /// The bytes that the link adds to each frame.
    pub header: usize,
    /// A radio that hears a frame on the air waits a random time before it tries again.
    pub senses_carrier: bool,
    /// The driver holds this many frames, with the one on the air, and drops the rest.
    pub driver_frames: usize,
    /// The modem pads shorter frames with zeros to this length.
    pub pads_to: usize,
}

impl Lora {
    /// 125 kHz, rate 4/5, 8 symbols of preamble and an explicit header, for a factor from 7 to 12.
    pub fn new(spreading_factor: u8) -> Option<Self> {
        use SpreadingFactor::{_7, _8, _9, _10, _11, _12};
        let mut factors = [_7, _8, _9, _10, _11, _12].into_iter();
        let factor = factors.find(|factor| factor.factor() == u32::from(spreading_factor))?;
        let modulation =
            BaseBandModulationParams::new(factor, Bandwidth::_125KHz, CodingRate::_4_5);
        Some(Self {
            modulation,
            preamble: 8,
            header: 0,
            senses_carrier: false,
            driver_frames: 16,
            pads_to: 0,
        })
    }

    pub fn airtime(&self, len: usize) -> Duration {
        let len = (self.header + len.max(self.pads_to))
            .try_into()
            .expect("a LoRa frame has at most 255 bytes");
        Duration::from_micros(self.modulation.time_on_air_us(Some(self.preamble), true, len).into())
    }
}

#[derive(Default)]
struct Radio {
    queue: VecDeque<Vec<u8>>,
    /// When its latest frame ends.
    sends_until: Option<Time>,
    backs_off_until: Option<Time>,
    /// When the latest frame in its range ends.
    noisy_until: Option<Time>,
    /// The sender of the frame that it has heard cleanly so far.
    receiving: Option<usize>,
    is_off: bool,
    /// It listens only for this long after each frame of its own.
    window: Option<Duration>,
    /// It sends nothing for this long after each frame.
    pause: Duration,
    airtime: Airtime,
    dropped: u64,
}

/// What a radio has transmitted.
pub struct Airtime {
    pub hours: Meter,
    pub days: Meter,
    pub longest_frame: Duration,
}

impl Default for Airtime {
    fn default() -> Self {
        Self { hours: Meter::new(HOUR), days: Meter::new(DAY), longest_frame: Duration::ZERO }
    }
}

impl Radio {
    fn is_sending(&self, now: Time) -> bool {
        self.sends_until > Some(now)
    }

    fn listens(&self, start: Time, end: Time) -> bool {
        let is_in = |window| self.sends_until.is_some_and(|sent| end <= sent + window);
        !self.is_off && !self.is_sending(start) && self.window.is_none_or(is_in)
    }
}

struct Signal {
    from: usize,
    frame: Vec<u8>,
    start: Time,
    end: Time,
}

/// A frame that has ended, and who heard all of it.
pub struct Reception {
    pub from: usize,
    pub frame: Vec<u8>,
    pub listeners: Vec<usize>,
}

pub struct Air {
    pub lora: Lora,
    /// How often a frame has begun while another was audible at the same radio.
    pub collisions: u64,
    radios: Vec<Radio>,
    signals: Vec<Signal>,
}

impl Air {
    pub fn new(lora: Lora) -> Self {
        Self { lora, collisions: 0, radios: Vec::new(), signals: Vec::new() }
    }

    pub fn add_radio(&mut self) {
        self.radios.push(Radio::default());
    }

    pub fn pause_after_frames(&mut self, device: usize, pause: Duration) {
        self.radios[device].pause = pause;
    }

    /// The device listens only for this long after it transmits.
    pub fn listen_briefly(&mut self, device: usize, window: Duration) {
        self.radios[device].window = Some(window);
    }

    /// Switching a radio off empties its driver, and spoils what it is sending or receiving.
    pub fn switch(&mut self, device: usize, is_on: bool) {
        self.radios[device].is_off = !is_on;
        if !is_on {
            self.radios[device].queue.clear();
            self.radios[device].receiving = None;
            for radio in &mut self.radios {
                radio.receiving.take_if(|from| *from == device);
            }
        }
    }

    /// Gives a frame to a device's driver, and says whether it had room.
    pub fn queue(&mut self, device: usize, mut frame: Vec<u8>, now: Time) -> bool {
        let radio = &mut self.radios[device];
        let has_room =
            radio.queue.len() + usize::from(radio.is_sending(now)) < self.lora.driver_frames;
        if has_room {
            frame.resize(frame.len().max(self.lora.pads_to), 0);
            radio.queue.push_back(frame);
        } else {
            radio.dropped += 1;
        }
        has_room
    }

    /// Each radio that is free starts its next frame, and `on_start` is told of it.
    pub fn start(
        &mut self,
        now: Time,
        reaches: &Reach,
        rng: &mut ChaCha20Rng,
        mut on_start: impl FnMut(usize, &[u8]),
    ) {
        for from in 0..self.radios.len() {
            let radio = &self.radios[from];
            let Some(frame) = radio.queue.front() else { continue };
            if radio.sends_until.max(radio.backs_off_until) > Some(now) {
                continue;
            }
            let airtime = self.lora.airtime(frame.len());
            // Time moves in milliseconds, so a frame holds the air for the rest of its last one.
            let span = Duration::from_millis(airtime.as_micros().div_ceil(1000) as u64);
            if self.lora.senses_carrier && self.is_sensed(from, now, reaches) {
                self.radios[from].backs_off_until =
                    Some(now + span.mul_f64(0.5 + 2.0 * uniform(rng)));
                continue;
            }
            let end = now + span;
            for (listener, radio) in self.radios.iter_mut().enumerate() {
                if listener != from && reaches(from, listener) {
                    let is_clean = radio.noisy_until <= Some(now) && radio.listens(now, end);
                    self.collisions += u64::from(radio.noisy_until > Some(now));
                    radio.receiving = is_clean.then_some(from);
                    radio.noisy_until = radio.noisy_until.max(Some(end));
                }
            }
            let radio = &mut self.radios[from];
            radio.sends_until = Some(end);
            radio.receiving = None;
            radio.backs_off_until = Some(end + radio.pause);
            radio.airtime.hours.add(now.since(START), airtime);
            radio.airtime.days.add(now.since(START), airtime);
            radio.airtime.longest_frame = radio.airtime.longest_frame.max(airtime);
            let frame = radio.queue.pop_front().expect("it was just seen");
            on_start(from, &frame);
            self.signals.push(Signal { from, frame, start: now, end });
        }
    }

    fn is_sensed(&self, device: usize, now: Time, reaches: &Reach) -> bool {
        let delay =
            Duration::from_millis(self.lora.modulation.symbols_to_ms(SYMBOLS_TO_SENSE).into());
        self.signals
            .iter()
            .any(|signal| signal.start + delay <= now && reaches(signal.from, device))
    }

    /// Takes a frame that has ended off the air. Take them all before any other is started.
    pub fn finish(&mut self, now: Time) -> Option<Reception> {
        let place = self.signals.iter().position(|signal| signal.end <= now)?;
        let Signal { from, frame, .. } = self.signals.remove(place);
        let radios = self.radios.iter_mut().enumerate();
        let listeners = radios.filter_map(|(listener, radio)| {
            radio.receiving.take_if(|sender| *sender == from).map(|_| listener)
        });
        Some(Reception { from, frame, listeners: listeners.collect() })
    }

    /// When a frame next ends or may start.
    pub fn next_change(&self) -> Option<Time> {
        let waiting = self.radios.iter().filter(|radio| !radio.queue.is_empty());
        let starts = waiting.filter_map(|radio| radio.sends_until.max(radio.backs_off_until));
        self.signals.iter().map(|signal| signal.end).chain(starts).min()
    }

    /// When the device's last frame ended, unless it is still sending or has yet to.
    pub fn quiet_since(&self, device: usize, now: Time) -> Option<Time> {
        let radio = &self.radios[device];
        let is_quiet = radio.queue.is_empty() && !radio.is_sending(now);
        is_quiet.then(|| radio.sends_until.unwrap_or(START))
    }

    pub fn airtime(&self, device: usize) -> &Airtime {
        &self.radios[device].airtime
    }

    pub fn last_hour(&self, device: usize, now: Time) -> Duration {
        self.airtime(device).hours.up_to(now.since(START))
    }

    /// The most that the device has sent in any hour.
    pub fn worst_hour(&self, device: usize) -> Duration {
        self.airtime(device).hours.worst()
    }

    /// The frames for which the device's driver had no room.
    pub fn dropped(&self, device: usize) -> u64 {
        self.radios[device].dropped
    }
}
