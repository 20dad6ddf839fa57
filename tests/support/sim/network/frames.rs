//! How frames get from one device to another: on the ideal link, on the air, through forwarders, or
//! through a LoRaWAN server.

use nicbe::Party;
use nicbe::endpoint::Endpoint;

use super::super::air::Reception;
use super::super::lorawan::{GATEWAY_AIRTIME, WINDOWS};
use super::super::{NetworkServer, topology};
use super::{Network, Step};

impl Network {
    /// Puts a LoRaWAN network between device 0 and the others.
    pub fn use_lorawan(&mut self, server: NetworkServer) {
        let air = self.air.as_mut().expect("LoRaWAN needs radios");
        (1..self.devices.len()).for_each(|device| air.pause_after_frames(device, WINDOWS));
        self.link.reaches = topology::star();
        self.lorawan = Some(server);
    }

    /// One device's endpoint uses another's radio, and hears what that hears.
    pub fn share_radio(&mut self, guest: usize, host: usize) {
        self.hosts.insert(guest, host);
    }

    pub(super) fn transmit(&mut self, from: usize, frame: Vec<u8>, to: &[Party]) {
        if let Some(recording) = &mut self.recording {
            recording.push((from, frame.clone()));
        }
        let is_named =
            |party: Option<Party>| to.is_empty() || party.is_some_and(|it| to.contains(&it));
        if let Some(server) = &mut self.lorawan {
            if from == 0 {
                let devices = self.devices.iter().enumerate().skip(1);
                for (number, _) in devices.filter(|(_, device)| is_named(device.party)) {
                    server.queue(number, &frame);
                }
                return;
            }
            server.uplinks += 1;
        }
        if let Some(air) = &mut self.air {
            if let Some(forwarder) = &mut self.devices[from].forwarder {
                forwarder.remember(&frame, self.now);
            }
            if !air.queue(*self.hosts.get(&from).unwrap_or(&from), frame, self.now) {
                self.note(from, "has no room in its driver".into());
            }
            return;
        }
        self.devices[from].bytes += frame.len() as u64;
        self.trace.add(self.now, from, Step::frame(&frame));
        for (listener, device) in self.devices.iter().enumerate() {
            if listener != from
                && (!self.link.is_addressed
                    || is_named(device.endpoint().and_then(Endpoint::party)))
                && (self.link.reaches)(from, listener)
            {
                self.link.send(listener, &frame, self.now, &mut self.rng);
            }
        }
    }

    pub(super) fn receive(&mut self) {
        while let Some((listener, frame)) = self.link.receive(self.now) {
            self.hand_over(listener, &frame);
        }
        while let Some(air) = &mut self.air
            && let Some(Reception { from, frame, mut listeners }) = air.finish(self.now)
        {
            if let Some(server) = self.lorawan.as_ref().filter(|_| from == 0) {
                listeners.retain(|listener| *listener == server.addressee);
            }
            listeners.retain(|listener| !self.link.is_lost(*listener, &mut self.rng));
            listeners.iter().for_each(|listener| self.hear(*listener, from, &frame));
            self.trace.add(self.now, from, Step::HeardBy(listeners));
        }
    }

    /// A radio has heard all of a frame.
    fn hear(&mut self, listener: usize, from: usize, frame: &[u8]) {
        if let Some(server) = self.lorawan.as_mut().filter(|_| listener == 0) {
            server.on_uplink(from, self.now);
            let party = self.devices[from].party.expect("it was provisioned with a place");
            if self.devices[0].is_running() {
                let (back_end, now) = self.endpoint(0);
                back_end.handle_uplink(party, frame, now);
            }
            return;
        }
        let device = &mut self.devices[listener];
        if let Some((forwarder, air)) = device.forwarder.as_mut().zip(self.air.as_ref()) {
            let own = device.endpoint.as_ref().and_then(Endpoint::party);
            if !forwarder.hear(frame, air.lora.airtime(frame.len()), own, self.now, &mut self.rng) {
                return;
            }
        }
        self.hand_over(listener, frame);
        let guests = self.hosts.iter().filter(|(_, host)| **host == listener);
        for guest in guests.map(|(guest, _)| *guest).collect::<Vec<_>>() {
            self.hand_over(guest, frame);
        }
    }

    pub(super) fn hand_over(&mut self, listener: usize, frame: &[u8]) {
        if self.devices[listener].hear(frame, self.now) {
            self.wakes[listener] = Some(self.now);
        }
    }

    /// Forwarders send what is due, if their endpoints' budgets have room.
    pub(super) fn forward(&mut self) {
        for number in 0..self.devices.len() {
            while let Some(forwarder) = &mut self.devices[number].forwarder
                && let Some(frame) = forwarder.poll(self.now)
            {
                let (endpoint, now) = self.endpoint(number);
                let has_room = endpoint.spend_airtime(frame.len(), now);
                self.poll(number);
                match (&mut self.air, &mut self.devices[number].forwarder) {
                    (Some(air), _) if has_room => _ = air.queue(number, frame, self.now),
                    (_, forwarder) => forwarder.iter_mut().for_each(|it| it.dropped += 1),
                }
            }
        }
    }

    pub(super) fn start_frames(&mut self) {
        let Some(air) = &mut self.air else { return };
        let now = self.now;
        while let Some(server) = &mut self.lorawan
            && let Some(frame) = server.poll(now, |frame| {
                air.quiet_since(0, now).is_some()
                    && air.last_hour(0, now) + air.lora.airtime(frame.len()) <= GATEWAY_AIRTIME
            })
        {
            air.queue(0, frame, now);
        }
        air.start(now, &self.link.reaches, &mut self.rng, |from, frame| {
            self.devices[from].bytes += frame.len() as u64;
            self.trace.add(now, from, Step::frame(frame));
        });
    }
}
