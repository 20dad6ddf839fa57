//! A LoRaWAN network with class A devices. Device 0 is the back end, and its radio is the gateway.
//!
//! A device hears one downlink, a second after each uplink that the gateway has heard. The server
//! keeps one frame for each device, and a later one replaces it. All share one frequency, the
//! gateway keeps a 1% duty cycle, and there is no second window, each of which is harsher than a
//! real network.

use std::collections::BTreeMap;
use std::time::Duration;

use nicbe::endpoint::Time;

use super::SECOND;

/// From the end of an uplink to its window.
const WINDOW_DELAY: Duration = SECOND;
/// A device's stack sends nothing for this long after an uplink, until its windows have closed.
pub(super) const WINDOWS: Duration = Duration::from_millis(2100);
pub(super) const GATEWAY_AIRTIME: Duration = Duration::from_secs(36);

#[derive(Default)]
pub struct NetworkServer {
    /// The back end's answer to an uplink comes too late for that uplink's window.
    is_late: bool,
    queued: BTreeMap<usize, Vec<u8>>,
    /// By when it opens and for which device. A late server has already chosen its frame.
    windows: BTreeMap<(Time, usize), Option<Vec<u8>>>,
    /// The device that the gateway's present frame is for.
    pub(super) addressee: usize,
    pub uplinks: u64,
    /// When each downlink left, and for which device.
    pub downlinks: Vec<(Time, usize)>,
    /// The frames that never left, because the back end handed over another first.
    pub replaced: u64,
}

impl NetworkServer {
    pub fn new(is_late: bool) -> Self {
        Self { is_late, ..Self::default() }
    }

    pub(super) fn queue(&mut self, device: usize, frame: &[u8]) {
        self.replaced += u64::from(self.queued.insert(device, frame.to_vec()).is_some());
    }

    pub(super) fn on_uplink(&mut self, device: usize, now: Time) {
        let chosen = if self.is_late { self.queued.remove(&device) } else { None };
        self.windows.insert((now + WINDOW_DELAY, device), chosen);
    }

    pub(super) fn next_window(&self) -> Option<Time> {
        self.windows.first_key_value().map(|((time, _), _)| *time)
    }

    /// The frame for a window that opens now. One that `can_send` refuses goes back in the queue.
    pub(super) fn poll(&mut self, now: Time, can_send: impl Fn(&[u8]) -> bool) -> Option<Vec<u8>> {
        loop {
            let window = self.windows.first_entry().filter(|entry| entry.key().0 <= now)?;
            let ((_, device), chosen) = window.remove_entry();
            match if self.is_late { chosen } else { self.queued.remove(&device) } {
                Some(frame) if can_send(&frame) => {
                    self.addressee = device;
                    self.downlinks.push((now, device));
                    return Some(frame);
                }
                Some(frame) if !self.queued.contains_key(&device) => self.queue(device, &frame),
                Some(_) => self.replaced += 1,
                None => {}
            }
        }
    }
}
