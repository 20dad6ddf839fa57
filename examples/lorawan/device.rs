//! The firmware: an endpoint on top of a LoRaWAN stack.

use std::time::Duration;

use lorawan_device::default_crypto::DefaultFactory;
use lorawan_device::region::{Configuration, DR};
use lorawan_device::{JoinMode, Prng, async_device};
use nicbe::endpoint::{Config, Endpoint, Event, Link, Output, Region, To};
use nicbe::rand_core::Rng;
use nicbe::{Kit, SecretKey, StorageKey, SystemRng, UserId};

use crate::Result;
use crate::radio::{Clock, Radio};

/// The LoRaWAN port that carries the endpoint's frames.
pub const PORT: u8 = 42;
/// Frames may have to wait for airtime, so a wake has a bound. They go on at the next.
const LONGEST_WAKE: Duration = Duration::from_secs(120);

type Stack = async_device::Device<Radio, DefaultFactory, Clock, Prng>;

pub struct Device {
    pub user: UserId,
    pub stack: Stack,
    pub endpoint: Endpoint,
    pub commands: Vec<Vec<u8>>,
    clock: Clock,
    /// A real device keeps this in flash, with `FlashStore`.
    saved: Vec<u8>,
}

fn link(stack: &mut Stack) -> nicbe::Result<Link> {
    Link::lorawan(Region::Eu868, stack.get_datarate() as u8)
}

impl Device {
    pub async fn new(
        user: &UserId,
        kit: &Kit,
        key: SecretKey,
        join: &JoinMode,
        radio: Radio,
        clock: &Clock,
    ) -> Result<Self> {
        let mut rng = SystemRng::new()?;
        let region = Configuration::new(lorawan_device::Region::EU868);
        let mut stack = Stack::new_with_seed(region, radio, clock.clone(), rng.next_u64());
        stack.join(join).await.map_err(|error| format!("{error:?}"))?;
        stack.set_datarate(DR::_5);

        let config = Config::for_link(link(&mut stack)?);
        let storage = StorageKey::new(&mut rng);
        let endpoint = Endpoint::member(kit, key, config, &storage, clock.now(), &mut rng)?;
        Ok(Self {
            user: user.clone(),
            stack,
            endpoint,
            commands: Vec::new(),
            clock: clock.clone(),
            saved: Vec::new(),
        })
    }

    /// One wake: it sends a reading, and takes whatever its back end has for it.
    pub async fn report(&mut self, reading: &[u8]) -> Result {
        let to = [UserId::new("cloud")?];
        let timeout = Duration::from_secs(3600);
        self.endpoint.send_confirmed(To::Only(&to), reading, timeout, self.clock.now())?;
        let end = self.clock.now() + LONGEST_WAKE;
        loop {
            self.poll().await?;
            if self.endpoint.may_power_off() || self.endpoint.next_wake() > end {
                return Ok(());
            }
            self.clock.wait_until(self.endpoint.next_wake());
        }
    }

    async fn poll(&mut self) -> Result {
        loop {
            // The data rate can change with any downlink.
            self.endpoint.set_link(link(&mut self.stack)?, self.clock.now());
            match self.endpoint.poll(self.clock.now()) {
                None => return Ok(()),
                Some(Output::Save(bytes)) => self.saved = bytes,
                Some(Output::Append(bytes)) => self.saved.extend(bytes),
                Some(Output::Transmit { frame, .. }) => self.transmit(&frame).await?,
                Some(Output::Event(Event::Message(message))) => {
                    self.commands.push(message.plaintext().to_vec());
                }
                Some(Output::Event(_)) => {}
            }
        }
    }

    /// The uplink is unconfirmed, since the endpoint confirms and resends by itself. The stack
    /// returns when its windows have closed.
    async fn transmit(&mut self, frame: &[u8]) -> Result {
        self.stack.send(frame, PORT, false).await.map_err(|error| format!("{error:?}"))?;
        if let Some(downlink) = self.stack.take_downlink().filter(|it| it.fport == PORT) {
            self.endpoint.handle_frame(&downlink.data, self.clock.now());
        }
        Ok(())
    }
}
