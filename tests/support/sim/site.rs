//! A group of devices with its authority, and how to build one.

use std::ops::Range;

use nicbe::endpoint::Config;
use nicbe::net::Timestamp;
use nicbe::rand_core::SeedableRng;
use nicbe::{Result, UserId};
use rand_chacha::ChaCha20Rng;

use super::{Clock, Factory, File, Key, Lora, Network, Processor, START, Store};

/// What the devices know when they are first switched on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// Only their own keys.
    Bare,
    /// Their kits were made together.
    Kits,
    /// The same, in a dated group.
    Dated,
}

/// Members `d0`, `d1` and so on, all in range of each other.
#[derive(Clone)]
pub struct Plan {
    pub members: u16,
    pub spare_slots: u16,
    pub start: Start,
    pub config: Config,
    /// Device 0's settings, if they differ.
    pub gateway: Option<Config>,
    /// Absent for the ideal link.
    pub lora: Option<Lora>,
    /// The duty cycle to which the ledger holds every device.
    pub duty: Option<f64>,
    pub loss: f64,
    pub clock: Clock,
    /// Each device computes as slowly as a Cortex-M4.
    pub is_slow: bool,
    /// Makes a device's storage from a seed.
    pub store: fn(u64) -> Box<dyn Store>,
    pub seed: u64,
}

pub struct Site {
    pub factory: Factory,
    pub net: Network,
    pub plan: Plan,
}

impl Plan {
    /// From kits, on an ideal link with no loss, and with one slot to spare.
    pub fn new(members: u16, config: Config, seed: u64) -> Self {
        Self {
            members,
            spare_slots: 1,
            start: Start::Kits,
            config,
            gateway: None,
            lora: None,
            duty: None,
            loss: 0.0,
            clock: Clock::RIGHT,
            is_slow: false,
            store: |_| Box::<File>::default(),
            seed,
        }
    }

    /// Each device has been polled once, and so has saved its state.
    pub fn build(self) -> Result<Site> {
        let mut net = Network::new(self.lora, self.loss, self.seed);
        let factory = self.add_group(&mut net, "d")?;
        (0..net.devices.len()).for_each(|device| net.poll(device));
        Ok(Site { factory, net, plan: self })
    }

    fn add_group(&self, net: &mut Network, prefix: &str) -> Result<Factory> {
        let capacity = self.members + self.spare_slots;
        let rng = ChaCha20Rng::seed_from_u64(self.seed);
        let (mut factory, secrets) = Factory::stocked(capacity, self.members, prefix, rng)?;
        factory.dated = (self.start == Start::Dated).then_some(START);
        let known = if self.start == Start::Bare { &[][..] } else { &factory.members };
        for (number, (public, secret)) in factory.members.iter().zip(secrets).enumerate() {
            let user = public.certificate().user().clone();
            let kit = factory.kit(Some(public), known)?;
            let config = self.gateway.as_ref().filter(|_| number == 0).unwrap_or(&self.config);
            let device = net.add(user, &kit, Key::Member(secret), config, self.clock)?;
            self.equip(net, device);
        }
        Ok(factory)
    }

    fn equip(&self, net: &mut Network, device: usize) -> usize {
        net.devices[device].store = (self.store)(self.seed ^ device as u64);
        net.devices[device].duty = self.duty;
        net.devices[device].processor = self.is_slow.then(Processor::default);
        device
    }
}

impl Site {
    /// Switches on a new member, whose kit has the others.
    pub fn add_member(&mut self, name: &str) -> Result<usize> {
        let user = UserId::new(name)?;
        let others = self.factory.members.clone();
        let (public, secret) = self.factory.register(user.clone())?;
        let kit = self.factory.kit(Some(&public), &others)?;
        let device =
            self.net.add(user, &kit, Key::Member(secret), &self.plan.config, self.plan.clock)?;
        Ok(self.plan.equip(&mut self.net, device))
    }

    pub fn add_sender(&mut self, name: &str, expires: Option<Timestamp>) -> Result<usize> {
        let user = UserId::new(name)?;
        let key = self.factory.register_sender(user.clone(), expires)?;
        let kit = self.factory.kit(None, &self.factory.members)?;
        let device =
            self.net.add(user, &kit, Key::Sender(key), &self.plan.config, self.plan.clock)?;
        Ok(self.plan.equip(&mut self.net, device))
    }

    /// Puts another authority's group of the same plan on the link, and gives its devices.
    pub fn add_neighbours(&mut self) -> Result<Range<usize>> {
        let first = self.net.devices.len();
        self.plan.add_group(&mut self.net, &format!("n{first}-"))?;
        Ok(first..self.net.devices.len())
    }

    /// Revokes a device's user, and hands the revocation to `gateway`.
    pub fn revoke(&mut self, device: usize, gateway: usize) -> Result<()> {
        for piece in self.factory.revoke(&self.net.devices[device].user)? {
            let (endpoint, now) = self.net.endpoint(gateway);
            endpoint.apply(&piece, now)?;
        }
        Ok(())
    }
}
