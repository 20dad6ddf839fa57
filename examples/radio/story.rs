//! The default story, on the ideal link.

use std::time::Duration;

use nicbe::endpoint::{Config, Endpoint, Kit, To};
use nicbe::rand_core::SeedableRng;
use nicbe::{Capacity, UserId};
use rand_chacha::ChaCha20Rng;

use crate::console::{Result, say};
use crate::sim::{Clock, DAY, Factory, Key, Kill, MINUTE, Network, topology};

pub struct Story {
    factory: Factory,
    network: Network,
    config: Config,
    /// Device 0 commands, and these obey.
    half: Vec<usize>,
    commands: u64,
}

impl Story {
    pub fn new(members: u16, config: Config, loss: f64, seed: u64) -> Result<Self> {
        // One slot is left for the newcomer.
        let mut factory =
            Factory::new(Capacity::new(members + 1)?, ChaCha20Rng::seed_from_u64(seed))?;
        let mut network = Network::new(None, loss, seed);
        for number in 1..=members {
            let user = UserId::new(format!("node-{number}"))?;
            let (public, secret) = factory.register(user.clone())?;
            let kit = Kit::from_bytes(&factory.kit(Some(&public), &[])?.to_bytes())?;
            network.add(user, &kit, Key::Member(secret), &config, Clock::RIGHT)?;
        }
        let half = (1..usize::from(members)).step_by(2).collect();
        Ok(Self { factory, network, config, half, commands: 0 })
    }

    pub fn run(mut self) -> Result {
        let members = self.network.devices.len();
        let form_bytes =
            self.scene("forming from bare keys", |story| story.wait(|n| n.is_formed(members)))?;
        self.scene("going quiet", |story| story.idle(90 * MINUTE))?;
        let command_bytes = self.scene("100 commands", |story| {
            (0..100)
                .try_for_each(|_| story.command().and_then(|()| story.wait(Network::is_finished)))
        })?;
        let idle_bytes = self.scene("an idle day", |story| story.idle(DAY))?;
        self.scene("a partition", Self::partition)?;
        self.scene("restarts", Self::restarts)?;
        self.scene("a sleeper", Self::sleeper)?;
        self.scene("a newcomer", Self::newcomer)?;
        self.scene("an outside sender", Self::outside_sender)?;
        self.scene("a theft", Self::theft)?;

        let score = self.network.ledger().score();
        let (command_bytes, idle_bytes) = (command_bytes.div_ceil(100), idle_bytes.div_ceil(24));
        say(format!(
            "form_bytes={form_bytes} command_bytes={command_bytes} idle_bytes_per_hour={idle_bytes} {score}"
        ))?;
        if score.is_perfect() && self.network.faults().is_empty() {
            Ok(())
        } else {
            Err(format!("a promise was broken\n{}", self.network.account()).into())
        }
    }

    /// Runs one scene, and gives the bytes that it put on the air.
    fn scene(&mut self, name: &str, scene: impl FnOnce(&mut Self) -> Result) -> Result<u64> {
        let (bytes, start) = (self.network.bytes(), self.network.now());
        scene(self).map_err(|error| format!("{name}: {error}"))?;
        let (bytes, seconds) =
            (self.network.bytes() - bytes, self.network.now().since(start).as_secs());
        say(format!("{name:<24}{bytes:>10} bytes in {seconds:>6} s")).map(|()| bytes)
    }

    fn wait(&mut self, is_done: impl Fn(&Network) -> bool) -> Result {
        if self.network.run_until(DAY, is_done) {
            Ok(())
        } else {
            Err("it did not settle in a day".into())
        }
    }

    fn idle(&mut self, span: Duration) -> Result {
        self.network.run_for(span);
        Ok(())
    }

    fn command(&mut self) -> Result {
        self.commands += 1;
        self.network.command(0, &self.half, &self.commands.to_be_bytes())?;
        Ok(())
    }

    /// Three commands, ten minutes apart.
    fn commands(&mut self) -> Result {
        (0..3).try_for_each(|_| self.command().and_then(|()| self.idle(10 * MINUTE)))
    }

    fn partition(&mut self) -> Result {
        let middle = self.network.devices.len() / 2;
        self.network.link.reaches = Box::new(move |from, to| (from < middle) == (to < middle));
        self.commands()?;
        self.network.link.reaches = topology::all();
        self.wait(Network::is_finished)
    }

    /// Every device in turn is killed, partway through whatever it does next.
    fn restarts(&mut self) -> Result {
        for device in 0..self.network.devices.len() {
            self.command()?;
            self.network.devices[device].kill = Some(Kill::AfterOutputs(device % 4));
            self.idle(MINUTE)?;
            self.network.restart(device)?;
            if device % 16 == 15 {
                self.wait(Network::is_finished)?;
            }
        }
        self.wait(Network::is_finished)
    }

    fn sleeper(&mut self) -> Result {
        self.network.sleep(self.half[0]);
        self.commands()?;
        self.idle(180 * MINUTE)?;
        self.network.wake(self.half[0]);
        self.wait(Network::is_finished)
    }

    fn newcomer(&mut self) -> Result {
        let (user, others) = (UserId::new("newcomer")?, self.factory.members.clone());
        let (public, secret) = self.factory.register(user.clone())?;
        let kit = self.factory.kit(Some(&public), &others)?;
        let newcomer =
            self.network.add(user, &kit, Key::Member(secret), &self.config, Clock::RIGHT)?;
        self.commands()?;
        self.wait(|network| network.is_formed(newcomer + 1))?;
        self.half.push(newcomer);
        self.commands()?;
        self.wait(Network::is_finished)
    }

    fn outside_sender(&mut self) -> Result {
        let user = UserId::new("cloud")?;
        let key = Key::Sender(self.factory.register_sender(user.clone(), None)?);
        let kit = self.factory.kit(None, &self.factory.members)?;
        let cloud = self.network.add(user, &kit, key, &self.config, Clock::RIGHT)?;
        self.network.command(cloud, &self.half, b"report")?;
        self.wait(Network::is_finished)
    }

    /// The thief has a copy of a device's state, which never hears of its revocation.
    fn theft(&mut self) -> Result {
        let stolen = self.half.remove(0);
        let (user, copy) = (self.network.devices[stolen].user.clone(), self.network.steal(stolen));
        self.network.power_off(stolen);
        for revocation in self.factory.revoke(&user)? {
            let (gateway, now) = self.network.endpoint(2);
            gateway.apply(&revocation, now)?;
        }
        let is_out = |endpoint: &Endpoint| endpoint.group().slots_of(&user).next().is_none();
        self.wait(|network| network.endpoints().all(is_out))?;

        let rest: Vec<_> =
            (1..=self.factory.members.len()).filter(|device| *device != stolen).collect();
        for _ in 0..3 {
            self.network.restore(&copy)?;
            self.network.send(stolen, To::Everyone, &[], b"sabotage", Some(MINUTE))?;
            self.network.send(0, To::Everyone, &rest, b"lockdown", Some(DAY))?;
            self.idle(10 * MINUTE)?;
        }
        self.wait(Network::is_finished)
    }
}
