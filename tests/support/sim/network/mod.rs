//! Runs devices on a link in simulated time. All that they learn crosses the link.

mod frames;
mod run;

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use nicbe::endpoint::{Config, Endpoint, Kit, MessageId, Time, To, TransferId};
use nicbe::rand_core::SeedableRng;
use nicbe::{Result, StorageKey, UserId};
use rand_chacha::ChaCha20Rng;

use super::device::Device;
use super::ledger::Mark;
use super::trace::{Step, Trace};
use super::{
    Air, Clock, DAY, HOUR, Key, Ledger, Lora, MINUTE, Medium, NetworkServer, START, Sent, Store,
};

pub struct Network {
    pub link: Medium,
    /// Absent on the ideal link.
    pub air: Option<Air>,
    pub lorawan: Option<NetworkServer>,
    pub devices: Vec<Device>,
    /// Each frame that an endpoint hands out, and its device, while this is present.
    pub recording: Option<Vec<(usize, Vec<u8>)>>,
    pub rng: ChaCha20Rng,
    /// Dropping it panics if a promise was broken. A program that reports faults itself clears
    /// this.
    pub panics_on_fault: bool,
    now: Time,
    /// When each endpoint is next polled.
    wakes: Vec<Option<Time>>,
    /// For each device with no radio of its own, whose it uses.
    hosts: BTreeMap<usize, usize>,
    ledger: Ledger,
    trace: Trace,
    seed: u64,
}

/// A copy of a device's storage.
pub struct Backup {
    device: usize,
    store: Box<dyn Store>,
    at: Mark,
}

impl Network {
    pub fn new(lora: Option<Lora>, loss: f64, seed: u64) -> Self {
        Self {
            link: Medium::new(loss),
            air: lora.map(Air::new),
            lorawan: None,
            devices: Vec::new(),
            recording: None,
            rng: ChaCha20Rng::seed_from_u64(!seed),
            panics_on_fault: true,
            now: START,
            wakes: Vec::new(),
            hosts: BTreeMap::new(),
            ledger: Ledger::default(),
            trace: Trace::default(),
            seed,
        }
    }

    /// Switches a new device on, and gives its number.
    pub fn add(
        &mut self,
        user: UserId,
        kit: &Kit,
        key: Key,
        config: &Config,
        mut clock: Clock,
    ) -> Result<usize> {
        clock.boot(self.now);
        let now = clock.read(self.now);
        let rng = &mut self.rng;
        let storage = StorageKey::new(rng);
        let endpoint = match key {
            Key::Member(key) => Endpoint::member(kit, key, config.clone(), &storage, now, rng)?,
            Key::Sender(key) => Endpoint::sender(kit, key, config.clone(), &storage, now, rng)?,
        };
        self.ledger.add_device(user.clone());
        if let Some(air) = &mut self.air {
            air.add_radio();
        }
        self.wakes.push(Some(self.now));
        let device = Device::new(user, config.clone(), storage, clock);
        self.devices.push(Device { party: endpoint.party(), endpoint: Some(endpoint), ..device });
        Ok(self.devices.len() - 1)
    }

    /// The true time.
    pub fn now(&self) -> Time {
        self.now
    }

    /// The endpoint of a device that is on, and the time on its clock. It is polled when time next
    /// runs.
    pub fn endpoint(&mut self, device: usize) -> (&mut Endpoint, Time) {
        self.wakes[device] = Some(self.now);
        let Device { endpoint, clock, .. } = &mut self.devices[device];
        (endpoint.as_mut().expect("only devices that are on are named"), clock.read(self.now))
    }

    pub fn endpoints(&self) -> impl Iterator<Item = &Endpoint> {
        self.devices.iter().filter_map(Device::endpoint)
    }

    pub fn users(&self, devices: &[usize]) -> Vec<UserId> {
        devices.iter().map(|device| self.devices[*device].user.clone()).collect()
    }

    /// Sends a message that exactly `readers` should get. Without a timeout, it is sent once.
    pub fn send(
        &mut self,
        from: usize,
        to: To<'_>,
        readers: &[usize],
        plaintext: &[u8],
        timeout: Option<Duration>,
    ) -> Result<MessageId> {
        self.submit(from, to, readers, Some(plaintext), timeout, |endpoint, now| match timeout {
            Some(timeout) => endpoint.send_confirmed(to, plaintext, timeout, now),
            None => endpoint.send_once(to, plaintext, now),
        })
    }

    /// Sends a confirmed message to these devices, by name, with a day to arrive.
    pub fn command(&mut self, from: usize, to: &[usize], plaintext: &[u8]) -> Result<MessageId> {
        self.send(from, To::Only(&self.users(to)), to, plaintext, Some(DAY))
    }

    /// Sends by any `call`, which the other arguments describe to the ledger.
    pub fn submit(
        &mut self,
        from: usize,
        to: To<'_>,
        readers: &[usize],
        plaintext: Option<&[u8]>,
        timeout: Option<Duration>,
        call: impl FnOnce(&mut Endpoint, Time) -> Result<MessageId>,
    ) -> Result<MessageId> {
        let own = self.devices[from].user.clone();
        let (endpoint, now) = self.endpoint(from);
        let id = call(endpoint, now)?;
        let is_recipient = |user: &&UserId| match to {
            _ if timeout.is_none() || **user == own => false,
            To::Only(users) => users.contains(user),
            To::Except(users) => !users.contains(user),
            _ => true,
        };
        let members = endpoint.group().members().map(|member| member.user());
        let sent = Sent {
            from,
            id,
            plaintext: plaintext.map(<[u8]>::to_vec),
            readers: readers.to_vec(),
            recipients: members.filter(is_recipient).cloned().collect(),
            due: timeout.map(|timeout| self.now + timeout),
        };
        self.note(from, format!("sends message {id} to {readers:?}"));
        self.poll_after(from, Some(sent));
        Ok(id)
    }

    /// Offers an object to these devices, by name.
    pub fn offer(
        &mut self,
        from: usize,
        to: &[usize],
        data: &Rc<[u8]>,
        timeout: Duration,
    ) -> Result<TransferId> {
        let users = self.users(to);
        let (endpoint, now) = self.endpoint(from);
        let id = endpoint.offer(To::Only(&users), data.len(), b"firmware 2.1", timeout, now)?;
        self.devices[from].objects.insert(id, data.clone());
        self.ledger.offer(id, from, to, data.clone());
        self.note(from, format!("offers {id} to {to:?}"));
        self.poll(from);
        Ok(id)
    }

    /// The device keeps its memory, but hears and does nothing.
    pub fn sleep(&mut self, device: usize) {
        self.devices[device].is_asleep = true;
        self.switch(device, "sleeps");
    }

    pub fn wake(&mut self, device: usize) {
        self.devices[device].is_asleep = false;
        self.switch(device, "wakes");
    }

    pub fn power_off(&mut self, device: usize) {
        self.devices[device].endpoint = None;
        self.switch(device, "is off");
    }

    /// Resumes from the device's storage, after cutting its power if it is on.
    pub fn restart(&mut self, device: usize) -> Result<()> {
        if self.devices[device].endpoint.is_some() {
            self.power_off(device);
        }
        if self.devices[device].clock.boot(self.now) {
            self.ledger.lose_time(device);
        }
        self.devices[device].resume(self.now, &mut self.rng)?;
        self.ledger.boot(device);
        self.switch(device, "resumes");
        Ok(())
    }

    fn switch(&mut self, device: usize, what: &str) {
        let is_on = self.devices[device].is_running();
        self.wakes[device] = is_on.then_some(self.now);
        if let Some(air) = &mut self.air {
            air.switch(device, is_on);
        }
        if !is_on && let Some(forwarder) = &mut self.devices[device].forwarder {
            forwarder.stop();
        }
        self.note(device, what.into());
    }

    pub fn back_up(&mut self, device: usize) -> Backup {
        Backup { device, store: self.devices[device].store.duplicate(), at: self.ledger.mark() }
    }

    /// Puts a device's old storage back, and restarts it.
    pub fn restore(&mut self, backup: &Backup) -> Result<()> {
        self.devices[backup.device].store = backup.store.duplicate();
        self.ledger.restore(backup.device, backup.at);
        self.note(backup.device, "is restored".into());
        self.restart(backup.device)
    }

    /// The device is now a thief's, who keeps no duty cycle. Restoring the copy that this gives
    /// undoes whatever it has since heard, such as its revocation.
    pub fn steal(&mut self, device: usize) -> Backup {
        self.devices[device].duty = None;
        self.ledger.steal(device);
        self.note(device, "is stolen".into());
        self.back_up(device)
    }

    /// Steps a device's clock to this many milliseconds ahead of the true time, and gives the
    /// readings before and after.
    pub fn skew_clock(&mut self, device: usize, millis: i64) -> (Time, Time) {
        let to = Time::from_millis(self.now.as_millis().saturating_add_signed(millis));
        let from = self.devices[device].clock.read(self.now);
        self.devices[device].clock.set(self.now, to);
        self.wakes[device] = Some(self.now);
        self.ledger.lose_time(device);
        self.note(device, format!("has its clock set {millis} ms ahead"));
        (from, to)
    }

    fn note(&mut self, device: usize, note: String) {
        self.trace.add(self.now, device, Step::Note(note));
    }

    /// Every byte that any party has transmitted.
    pub fn bytes(&self) -> u64 {
        self.devices.iter().map(|device| device.bytes).sum()
    }

    /// The most that any one device has sent in any hour.
    pub fn worst_airtime(&self) -> Duration {
        let each = |air| (0..self.devices.len()).map(move |device| Air::worst_hour(air, device));
        self.air.iter().flat_map(each).max().unwrap_or_default()
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// Whether every device knows of this many members, and has every share.
    pub fn is_formed(&self, members: usize) -> bool {
        self.endpoints().all(|endpoint| endpoint.group().members().count() == members)
            && self.endpoints().all(|endpoint| endpoint.status().missing_shares.is_empty())
    }

    /// Whether every message has reached its readers, and every recipient has been reported.
    pub fn is_finished(&self) -> bool {
        self.ledger.is_all_delivered() && self.ledger.is_all_reported()
    }

    /// Every promise that has been broken so far.
    pub fn faults(&self) -> Vec<String> {
        let mut faults = self.ledger.faults().to_vec();
        for (sent, user) in self.ledger.unreported() {
            // The minute is for a clock that drifts.
            let is_polled = self.wakes[sent.from] > Some(self.now);
            if is_polled && sent.due.is_some_and(|due| due + MINUTE < self.now) {
                faults
                    .push(format!("device {} has no outcome of {} for {user}", sent.from, sent.id));
            }
        }
        for (number, device) in self.devices.iter().enumerate() {
            if let Some((air, duty)) = self.air.as_ref().zip(device.duty)
                && air.worst_hour(number) > HOUR.mul_f64(duty)
            {
                faults.push(format!(
                    "device {number} sent for {:?} in an hour",
                    air.worst_hour(number)
                ));
            }
        }
        faults
    }

    /// The seed, the last steps, and what is wrong or unfinished.
    pub fn account(&self) -> String {
        let undelivered = self.ledger.undelivered().map(|(sent, reader)| {
            format!("message {} of device {} has not reached device {reader}", sent.id, sent.from)
        });
        let unreported = self.ledger.unreported().map(|(sent, user)| {
            format!("message {} of device {} has no outcome for {user}", sent.id, sent.from)
        });
        let faults = self.faults().into_iter().take(10);
        let lines: String = faults
            .chain(undelivered.take(5))
            .chain(unreported.take(5))
            .map(|line| line + "\n")
            .collect();
        let seed = self.seed;
        let time = self.now.since(START);
        format!("{}{lines}seed {seed}, after {time:?}: {}", self.trace, self.ledger.score())
    }
}

/// Each run is checked, whatever else its test asserts, and a failure shows how it came about.
impl Drop for Network {
    fn drop(&mut self) {
        super::digests::write(&self.devices);
        if std::thread::panicking() {
            eprintln!("{}", self.account());
        } else if self.panics_on_fault {
            assert!(self.faults().is_empty(), "a promise was broken\n{}", self.account());
        }
    }
}
