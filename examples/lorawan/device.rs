//! The firmware: an endpoint on top of a LoRaWAN stack, within The Things Network's fair use.

use std::time::Duration;

use lorawan_device::default_crypto::DefaultFactory;
use lorawan_device::{Prng, async_device};
use nicbe::endpoint::{Config, Endpoint, Event, FlashStore, Link, Output, Region, To};
use nicbe::{Kit, SecretKey, StorageKey, SystemRng, UserId};

use crate::Result;
use crate::hardware::{Clock, Flash, Radio};

/// The LoRaWAN port that carries the endpoint's frames.
pub const PORT: u8 = 42;
/// Frames may have to wait for airtime, so a wake has a bound.
const LONGEST_WAKE: Duration = Duration::from_secs(120);

pub type Stack = async_device::Device<Radio, DefaultFactory, Clock, Prng>;

/// What outlasts a wake. The endpoint does not: it is resumed from flash each time.
pub struct Device {
    /// It has joined the network.
    pub stack: Stack,
    pub flash: Flash,
    pub clock: Clock,
    /// Keep it where the flash's thief cannot read it, as in a secure element.
    pub storage: StorageKey,
    /// What the factory gave it. Erase it once the first poll has saved the state.
    pub provisioning: Option<(Kit, SecretKey)>,
    /// What the back end last commanded.
    pub setting: Vec<u8>,
}

fn link(stack: &mut Stack) -> nicbe::Result<Link> {
    Link::lorawan(Region::Eu868, stack.get_datarate() as u8)
}

impl Device {
    /// One wake: it sends a reading, and takes whatever its back end has for it. Power off when it
    /// returns.
    pub async fn wake(&mut self, reading: &[u8]) -> Result {
        let Self { stack, clock, storage, .. } = self;
        let rng = &mut SystemRng::new()?;
        let config = Config::for_link(link(stack)?).airtime_per_day(Duration::from_secs(30));
        let mut store = FlashStore::new(&mut self.flash, 0..Flash::LEN)?;
        let mut endpoint = match store.resume(config.clone(), storage, clock.now(), rng)? {
            Some(endpoint) => endpoint,
            None => {
                let (kit, key) = self.provisioning.take().ok_or("it has not been provisioned")?;
                Endpoint::member(&kit, key, config, storage, clock.now(), rng)?
            }
        };

        // A confirmation would cost one of the day's ten downlinks.
        let cloud = [UserId::new("cloud")?];
        endpoint.send_once(To::Only(&cloud), reading, clock.now())?;
        let end = clock.now() + LONGEST_WAKE;
        loop {
            match store.poll(&mut endpoint, clock.now())? {
                Some(Output::Transmit { frame, .. }) => {
                    // The uplink is unconfirmed. The stack returns when its windows have closed.
                    stack.send(&frame, PORT, false).await.map_err(|error| format!("{error:?}"))?;
                    if let Some(downlink) = stack.take_downlink().filter(|it| it.fport == PORT) {
                        endpoint.handle_frame(&downlink.data, clock.now());
                    }
                    // The data rate can change with any downlink.
                    endpoint.set_link(link(stack)?, clock.now());
                }
                // Any member can send to this one, but only the back end commands it. After a power
                // cut a command may come again, and a setting can safely be applied twice.
                Some(Output::Event(Event::Message(command) | Event::MaybeDelivered(command)))
                    if cloud.contains(command.user()) =>
                {
                    self.setting = command.plaintext().to_vec();
                }
                Some(_) => {}
                None if endpoint.may_power_off() || endpoint.next_wake() > end => return Ok(()),
                None => clock.wait_until(endpoint.next_wake()),
            }
        }
    }
}
