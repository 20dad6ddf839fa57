//! The default story, on the ideal link. Device 0 sends commands, and the odd-numbered devices
//! obey.

use nicbe::endpoint::{Config, Endpoint, Link, To};
use nicbe_testkit::sim::{DAY, Kill, MINUTE, Network, Plan, Scenario, Site, Start, topology};

use crate::console::{Result, say};

struct Story {
    /// The devices, their link and their authority.
    site: Site,
    readers: Vec<usize>,
    commands: u64,
}

pub fn tell(setup: &Scenario) -> Result {
    // Every timer follows from this description of the link.
    let config = Config::for_link(Link::broker(setup.frame_len)?);
    let plan = Plan::new(setup.members, config, setup.seed);
    let mut site = Plan { start: Start::Bare, loss: setup.loss, ..plan }.build()?;
    site.net.panics_on_fault = false;
    let members = site.net.devices.len();
    let mut story = Story { site, readers: (1..members).step_by(2).collect(), commands: 0 };

    let forming =
        story.scene("forming from bare keys", |it| it.wait(|net| net.is_formed(members)))?;
    story.scene("going quiet", |it| it.idle(90))?;
    let commands = story.scene("100 commands", Story::hundred_commands)?;
    let idling = story.scene("an idle day", |it| it.idle(24 * 60))?;
    story.scene("a partition", Story::partition)?;
    story.scene("restarts", Story::restarts)?;
    story.scene("a sleeper", Story::sleeper)?;
    story.scene("a newcomer", Story::newcomer)?;
    story.scene("an outside sender", Story::outside_sender)?;
    story.scene("a theft", Story::theft)?;

    let net = &story.site.net;
    let score = net.ledger().score();
    say(format!(
        "form_bytes={forming} command_bytes={} idle_bytes_per_hour={} {score}",
        commands.div_ceil(100),
        idling.div_ceil(24),
    ))?;
    if !score.is_perfect() || !net.faults().is_empty() {
        return Err(format!("a promise was broken\n{}", net.account()).into());
    }
    Ok(())
}

impl Story {
    fn hundred_commands(&mut self) -> Result {
        for _ in 0..100 {
            self.command()?;
            self.wait(Network::is_finished)?;
        }
        Ok(())
    }

    /// The sender keeps each command until the far half can hear it again.
    fn partition(&mut self) -> Result {
        let middle = self.site.net.devices.len() / 2;
        self.site.net.link.reaches = Box::new(move |from, to| (from < middle) == (to < middle));
        self.three_commands()?;
        self.site.net.link.reaches = topology::all();
        self.wait(Network::is_finished)
    }

    /// Each device in turn loses power in the middle of its work, and resumes from what it saved.
    fn restarts(&mut self) -> Result {
        for device in 0..self.site.net.devices.len() {
            self.command()?;
            self.site.net.devices[device].kill = Some(Kill::AfterOutputs(device % 4));
            self.idle(1)?;
            self.site.net.restart(device)?;
            // Only so many messages may wait for one reader.
            if device % 16 == 15 {
                self.wait(Network::is_finished)?;
            }
        }
        self.wait(Network::is_finished)
    }

    /// One reader is away for hours. It holds up nobody, and then gets what it missed.
    fn sleeper(&mut self) -> Result {
        self.site.net.sleep(self.readers[0]);
        self.three_commands()?;
        self.idle(180)?;
        self.site.net.wake(self.readers[0]);
        self.wait(Network::is_finished)
    }

    /// A new device announces itself over the link. Nobody else needs a new kit.
    fn newcomer(&mut self) -> Result {
        let newcomer = self.site.add_member("newcomer")?;
        self.three_commands()?;
        self.wait(|net| net.is_formed(newcomer + 1))?;
        self.readers.push(newcomer);
        self.three_commands()?;
        self.wait(Network::is_finished)
    }

    /// A service with a credential can send to the group, and can read nothing.
    fn outside_sender(&mut self) -> Result {
        let cloud = self.site.add_sender("cloud", None)?;
        self.site.net.command(cloud, &self.readers, b"report")?;
        self.wait(Network::is_finished)
    }

    /// A thief has a copy of a device's state, which never hears that it is revoked. The run fails
    /// if anyone obeys the thief, or if the thief reads a later message.
    fn theft(&mut self) -> Result {
        let stolen = self.readers.remove(0);
        let user = self.site.net.devices[stolen].user.clone();
        let copy = self.site.net.steal(stolen);
        self.site.net.power_off(stolen);

        // The authority gives the revocation to any one device, which spreads it.
        self.site.revoke(stolen, 2)?;
        let knows = |endpoint: &Endpoint| endpoint.group().slots_of(&user).next().is_none();
        self.wait(|net| net.endpoints().all(knows))?;

        let members = 1..=self.site.factory.members.len();
        let others: Vec<_> = members.filter(|device| *device != stolen).collect();
        for _ in 0..3 {
            self.site.net.restore(&copy)?;
            self.site.net.send(stolen, To::Everyone, &[], b"sabotage", Some(MINUTE))?;
            self.site.net.send(0, To::Everyone, &others, b"lockdown", Some(DAY))?;
            self.idle(10)?;
        }
        self.wait(Network::is_finished)
    }

    /// Runs one scene, and gives the bytes that it put on the air.
    fn scene(&mut self, name: &str, scene: impl FnOnce(&mut Self) -> Result) -> Result<u64> {
        let bytes_before = self.site.net.bytes();
        let start = self.site.net.now();
        scene(self).map_err(|error| format!("{name}: {error}"))?;
        let bytes = self.site.net.bytes() - bytes_before;
        let seconds = self.site.net.now().since(start).as_secs();
        say(format!("{name:<24}{bytes:>10} bytes in {seconds:>6} s")).map(|()| bytes)
    }

    fn command(&mut self) -> Result {
        self.commands += 1;
        self.site.net.command(0, &self.readers, &self.commands.to_be_bytes())?;
        Ok(())
    }

    fn three_commands(&mut self) -> Result {
        (0..3).try_for_each(|_| self.command().and_then(|()| self.idle(10)))
    }

    fn wait(&mut self, is_done: impl Fn(&Network) -> bool) -> Result {
        let has_settled = self.site.net.run_until(DAY, is_done);
        if !has_settled {
            return Err(format!("it did not settle in a day\n{}", self.site.net.account()).into());
        }
        Ok(())
    }

    fn idle(&mut self, minutes: u32) -> Result {
        self.site.net.run_for(minutes * MINUTE);
        Ok(())
    }
}
