//! Class A devices and their back end on LoRaWAN, through the `lorawan-device` stack.
//!
//! ```text
//! cargo run --example lorawan
//! ```
//!
//! Copy `device.rs` into firmware, and `back_end.rs` into a server. `hardware.rs` and `network.rs`
//! stand in for the board and the network server, and time is simulated.

mod back_end;
mod device;
mod hardware;
mod network;

use std::cell::RefCell;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use lorawan_device::region::{Configuration, DR};
use nicbe::endpoint::{Event, Time, To};
use nicbe::rand_core::Rng;
use nicbe::{Capacity, GroupId, Registry, StorageKey, SystemRng, UserId};

use back_end::BackEnd;
use device::{Device, Stack};
use hardware::{Clock, Flash, Radio};
use network::Network;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

const HOUR: Duration = Duration::from_secs(3600);

struct Site {
    clock: Clock,
    network: Rc<RefCell<Network>>,
    devices: Vec<Device>,
}

impl Site {
    /// For six hours, each device sends a reading every hour. It gives how many readings the back
    /// end has been given.
    fn run(&mut self) -> Result<usize> {
        for _ in 0..6 {
            let next = self.clock.now() + HOUR;
            for device in &mut self.devices {
                pollster::block_on(device.wake(b"21.5 C"))?;
            }
            self.clock.wait_until(next);
        }
        let events = std::mem::take(&mut self.network.borrow_mut().back_end.events);
        let readings = events.iter().filter(|it| matches!(it, Event::Message(_))).count();
        let confirmed = events.iter().filter(|it| matches!(it, Event::Confirmed { .. })).count();
        let Network { uplinks, downlinks, .. } = *self.network.borrow();
        println!("  {readings} readings, {confirmed} confirmations of commands");
        println!("  so far {uplinks} uplinks and {downlinks} downlinks");
        Ok(readings)
    }

    /// Sends a command from the back end, which waits there for the device's next uplink.
    fn command(&self, to: &[UserId], command: &[u8]) -> Result {
        let back_end = &mut self.network.borrow_mut().back_end;
        back_end.endpoint.send_confirmed(To::Only(to), command, 48 * HOUR, self.clock.now())?;
        back_end.poll(self.clock.now()).map(drop)
    }
}

fn main() -> Result {
    let mut rng = SystemRng::new()?;
    let params = nicbe::globe_setup(Capacity::new(4)?, &mut rng);
    let mut registry = Registry::new(&params, GroupId::closed("farm")?, &mut rng)?;
    let cloud = UserId::new("cloud")?;
    let users = [UserId::new("valve")?, UserId::new("pump")?, UserId::new("meter")?];
    let cloud_key = registry.enrol(&cloud, &mut rng)?;
    let keys = users.iter().map(|user| registry.enrol(user, &mut rng));
    let keys = keys.collect::<nicbe::Result<Vec<_>>>()?;

    let clock = Clock::new(Time::from(SystemTime::now()));
    let folder = tempfile::tempdir()?;
    let storage = StorageKey::new(&mut rng);
    let provisioning = Some((registry.directory().kit(&cloud)?, cloud_key));
    // The first start saves its state, and any later one needs only the storage key.
    drop(BackEnd::start(folder.path(), &storage, provisioning, clock.now())?);
    let back_end = BackEnd::start(folder.path(), &storage, None, clock.now())?;
    let network = Rc::new(RefCell::new(Network::new(back_end)));

    let mut devices = Vec::new();
    for (user, key) in users.iter().zip(keys) {
        let region = Configuration::new(lorawan_device::Region::EU868);
        let radio = Radio::new(&network, &clock);
        let mut stack = Stack::new_with_seed(region, radio, clock.clone(), rng.next_u64());
        let join = network.borrow_mut().register(user);
        pollster::block_on(stack.join(&join)).map_err(|error| format!("{error:?}"))?;
        stack.set_datarate(DR::_5);
        devices.push(Device {
            stack,
            flash: Flash::erased(),
            clock: clock.clone(),
            storage: StorageKey::new(&mut rng),
            provisioning: Some((registry.directory().kit(user)?, key)),
            setting: Vec::new(),
        });
    }
    let mut site = Site { clock, network, devices };

    println!("Readings at SF7:");
    assert_eq!(site.run()?, 18);

    // Each device has asked once for the time.
    assert_eq!(site.network.borrow().downlinks, 3);

    println!("A command for the valve, which has been moved to SF9:");
    site.devices[0].stack.set_datarate(DR::_3);
    site.command(&users[..1], b"open 30%")?;
    assert_eq!(site.run()?, 18);
    assert_eq!(site.devices[0].setting, b"open 30%");

    println!("The meter is stolen, and revoked. Then another command:");
    registry.revoke(&users[2])?;
    let kit = registry.directory().kit(&cloud)?;
    site.network.borrow_mut().back_end.endpoint.apply_kit(&kit, site.clock.now())?;
    site.command(&users[..1], b"close")?;
    // Its thief goes on reporting, in vain.
    assert_eq!(site.run()?, 12);
    assert_eq!(site.devices[0].setting, b"close");
    Ok(())
}

#[test]
fn reports_a_command_and_a_revocation_cross_the_stack() -> Result {
    main()
}
