//! Class A devices and their back end on LoRaWAN, through the `lorawan-device` stack.
//!
//! ```text
//! cargo run --example lorawan
//! ```
//!
//! Copy `device.rs` into firmware, and `back_end.rs` into a server. `radio.rs` and `network.rs`
//! stand in for the hardware and the network server, and time is simulated.

mod back_end;
mod device;
mod network;
mod radio;

use std::cell::RefCell;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use lorawan_device::region::DR;
use nicbe::endpoint::{Event, Time, To};
use nicbe::{Capacity, GroupId, Registry, SystemRng, UserId};

use back_end::BackEnd;
use device::Device;
use network::Network;
use radio::{Clock, Radio};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

const INTERVAL: Duration = Duration::from_secs(600);

struct Site {
    clock: Clock,
    network: Rc<RefCell<Network>>,
    devices: Vec<Device>,
}

impl Site {
    /// For an hour, each device sends a reading every ten minutes. It gives how many of each
    /// device's readings the back end has been given.
    fn run_an_hour(&mut self) -> Result<Vec<usize>> {
        for _ in 0..6 {
            let next = self.clock.now() + INTERVAL;
            for device in &mut self.devices {
                pollster::block_on(device.report(b"21.5 C"))?;
            }
            self.clock.wait_until(next);
        }
        let events = std::mem::take(&mut self.network.borrow_mut().back_end.events);
        let from = |device: &Device| {
            let is_its =
                |event: &&Event| matches!(event, Event::Message(it) if *it.user() == device.user);
            events.iter().filter(is_its).count()
        };
        let readings: Vec<_> = self.devices.iter().map(from).collect();
        let confirmed = events.iter().filter(|event| matches!(event, Event::Confirmed { .. }));
        let Network { uplinks, downlinks, .. } = *self.network.borrow();
        println!("  readings {readings:?}, commands confirmed {}", confirmed.count());
        println!("  so far {uplinks} uplinks and {downlinks} downlinks");
        Ok(readings)
    }

    /// Sends a command from the back end, which waits there for each device's next uplink.
    fn command(&self, to: To<'_>, command: &[u8]) -> Result {
        let back_end = &mut self.network.borrow_mut().back_end;
        back_end.endpoint.send_confirmed(to, command, 6 * INTERVAL, self.clock.now())?;
        back_end.poll(self.clock.now());
        Ok(())
    }

    /// How many commands each device has been given.
    fn commands(&self) -> Vec<usize> {
        self.devices.iter().map(|device| device.commands.len()).collect()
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
    let back_end = BackEnd::new(&registry.directory().kit(&cloud)?, cloud_key, clock.now())?;
    let network = Rc::new(RefCell::new(Network::new(back_end)));
    let mut devices = Vec::new();
    for (user, key) in users.iter().zip(keys) {
        let join = network.borrow_mut().register(user);
        let radio = Radio::new(&network, &clock);
        let kit = registry.directory().kit(user)?;
        devices.push(pollster::block_on(Device::new(user, &kit, key, &join, radio, &clock))?);
    }
    let mut site = Site { clock, network, devices };

    println!("Reports at SF7:");
    assert_eq!(site.run_an_hour()?, [6, 6, 6]);

    println!("A command for the valve, which has been moved to SF10:");
    site.devices[0].stack.set_datarate(DR::_2);
    site.command(To::Only(&users[..1]), b"open 30%")?;
    assert_eq!(site.run_an_hour()?, [6, 6, 6]);
    assert_eq!(site.commands(), [1, 0, 0]);

    println!("The meter is stolen, and revoked. Then a command for everyone:");
    registry.revoke(&users[2])?;
    let kit = registry.directory().kit(&cloud)?;
    site.network.borrow_mut().back_end.endpoint.apply_kit(&kit, site.clock.now())?;
    site.command(To::Everyone, b"close")?;
    // Its thief goes on reporting.
    assert_eq!(site.run_an_hour()?, [6, 6, 0]);
    assert_eq!(site.commands(), [2, 1, 0]);
    for device in &site.devices[..2] {
        assert_eq!(device.endpoint.group().slots_of(&users[2]).count(), 0);
    }
    Ok(())
}

#[test]
fn reports_a_command_and_a_revocation_cross_the_stack() -> Result {
    main()
}
