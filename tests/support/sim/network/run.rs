//! The passing of time: frames arrive, endpoints are polled, and radios transmit.

use std::time::Duration;

use nicbe::Party;
use nicbe::endpoint::{Endpoint, Time};

use super::super::air::{Air, Reception};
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
            let link = self.link.next_arrival().into_iter();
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
        self.wakes[from] = device.next_wake();
        let is_idle = self.wakes[from].is_none_or(|wake| wake > self.now);
        assert!(is_idle, "device {from} has nothing to do, and yet does not sleep");
        frames.into_iter().for_each(|(frame, to)| self.transmit(from, frame, &to));
        if has_died {
            self.power_off(from);
        }
    }

    fn transmit(&mut self, from: usize, frame: Vec<u8>, to: &[Party]) {
        if let Some(recording) = &mut self.recording {
            recording.push((from, frame.clone()));
        }
        if let Some(air) = &mut self.air {
            if let Some(forwarder) = &mut self.devices[from].forwarder {
                forwarder.remember(&frame, self.now);
            }
            if !air.queue(from, frame, self.now) {
                self.note(from, "has no room in its driver".into());
            }
            return;
        }
        self.devices[from].bytes += frame.len() as u64;
        self.trace.add(self.now, from, Step::frame(&frame));
        for (listener, device) in self.devices.iter().enumerate() {
            let party = || device.endpoint().and_then(Endpoint::party);
            let is_named = !self.link.is_addressed
                || to.is_empty()
                || party().is_some_and(|party| to.contains(&party));
            if listener != from && is_named && (self.link.reaches)(from, listener) {
                self.link.send(listener, &frame, self.now, &mut self.rng);
            }
        }
    }

    fn receive(&mut self) {
        while let Some((listener, frame)) = self.link.receive(self.now) {
            self.hand_over(listener, &frame);
        }
        while let Some(air) = &mut self.air
            && let Some(Reception { from, frame, mut listeners }) = air.finish(self.now)
        {
            let airtime = air.lora.airtime(frame.len());
            listeners.retain(|listener| !self.link.is_lost(*listener, &mut self.rng));
            for listener in &listeners {
                let device = &mut self.devices[*listener];
                if let Some(forwarder) = &mut device.forwarder {
                    let own = device.endpoint.as_ref().and_then(Endpoint::party);
                    forwarder.hear(&frame, airtime, own, self.now, &mut self.rng);
                }
                self.hand_over(*listener, &frame);
            }
            self.trace.add(self.now, from, Step::HeardBy(listeners));
        }
    }

    fn hand_over(&mut self, listener: usize, frame: &[u8]) {
        let now = self.devices[listener].clock.read(self.now);
        if let Some(endpoint) = self.devices[listener].running() {
            endpoint.handle_frame(frame, now);
            self.wakes[listener] = Some(self.now);
        }
    }

    fn forward(&mut self) {
        let Some(air) = &mut self.air else { return };
        let now = self.now;
        for (number, device) in self.devices.iter_mut().enumerate() {
            while let Some(forwarder) = &mut device.forwarder
                && let Some(frame) = forwarder
                    .poll(now, |frame| air.committed(number, now) + air.lora.airtime(frame.len()))
            {
                air.queue(number, frame, now);
            }
        }
    }

    fn start_frames(&mut self) {
        let Some(air) = &mut self.air else { return };
        air.start(self.now, &self.link.reaches, &mut self.rng, |from, frame| {
            self.devices[from].bytes += frame.len() as u64;
            self.trace.add(self.now, from, Step::frame(frame));
        });
    }
}
