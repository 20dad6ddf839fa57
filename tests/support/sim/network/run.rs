//! The passing of time: frames arrive, endpoints are polled, and radios transmit.

use std::time::Duration;

use nicbe::endpoint::Time;

use super::super::{Air, NetworkServer};
use super::{Network, Sent, Step};

impl Network {
    /// Runs until `is_done`, for `limit` at most, and says whether it came to be done.
    #[must_use]
    pub fn run_until(&mut self, limit: Duration, is_done: impl Fn(&Self) -> bool) -> bool {
        let end = self.now + limit;
        loop {
            self.receive();
            for device in 0..self.devices.len() {
                if self.wakes[device].is_some_and(|time| time <= self.now) {
                    self.poll(device);
                }
            }
            self.forward();
            self.start_frames();
            if is_done(self) {
                return true;
            } else if self.now >= end {
                return false;
            }
            let forwarders =
                self.devices.iter().filter_map(|device| device.forwarder.as_ref()?.next_wake());
            let windows = self.lorawan.as_ref().and_then(NetworkServer::next_window);
            let link = self.link.next_arrival().into_iter().chain(windows);
            let frames = link.chain(self.air.as_ref().and_then(Air::next_change)).chain(forwarders);
            self.now = self.wakes.iter().flatten().copied().chain(frames).fold(end, Time::min);
        }
    }

    pub fn run_for(&mut self, span: Duration) {
        let _ = self.run_until(span, |_| false);
    }

    /// Moves the time on, with no endpoint polled on the way.
    pub fn skip(&mut self, span: Duration) {
        self.now = self.now + span;
    }

    /// Gives a frame to one device at once, as a stranger beside it could.
    pub fn inject(&mut self, listener: usize, frame: &[u8]) {
        self.hand_over(listener, frame);
        self.poll(listener);
    }

    pub fn poll(&mut self, device: usize) {
        self.poll_after(device, None);
    }

    /// Polls a device, which may have just been given a message to send.
    pub(super) fn poll_after(&mut self, from: usize, sent: Option<Sent>) {
        let device = &mut self.devices[from];
        let was_on = device.endpoint.is_some();
        let writes = device.writes;
        let seen = device.events.len();
        let frames = device.poll(self.now);
        let has_died = was_on && device.endpoint.is_none();
        if let Some(sent) = sent {
            self.ledger.send(sent, !has_died || device.writes > writes);
        }
        for event in &device.events[seen..] {
            self.ledger.observe(from, event);
            self.trace.add(self.now, from, Step::Note(format!("is told {event:?}")));
        }
        self.wakes[from] = device.next_wake(self.now);
        let is_idle = self.wakes[from].is_none_or(|wake| wake > self.now);
        assert!(is_idle, "device {from} has nothing to do, and yet does not sleep");
        frames.into_iter().for_each(|(frame, to)| self.transmit(from, frame, &to));
        if has_died {
            self.power_off(from);
        }
    }
}
