//! One signed command to half of a fleet that is too large for one group.
//!
//! ```text
//! cargo run --release --features blst,parallel --example fleet -- --devices 2000 --seed 1
//! ```
//!
//! The devices are in closed groups of 100 that share one set of parameters. An operator outside
//! them all signs each command once, and a gateway cuts it down for each group. The fleet then
//! gains a group, and another group moves to a new authority, while commands go on.
//!
//! This file has the story, `provision.rs` makes the groups, and `command.rs` sends and opens.

mod command;
#[path = "../console/mod.rs"]
mod console;
mod options;
mod provision;

use std::collections::BTreeSet;
use std::process::ExitCode;

use command::{Command, Tally};
use console::{Result, say};
use nicbe::rand_core::{Rng, SeedableRng};
use nicbe::{Capacity, SenderKey};
use options::Options;
use provision::{Device, Factory, GROUP_SIZE, Site};
use rand_chacha::ChaCha20Rng;

/// So many devices in the first audience are sampled, and as many out of it.
const SAMPLED_FROM_EACH_HALF: usize = 25;
/// So many more are sampled in the group that is added, and in the one that moves.
const SAMPLED_IN_CHANGED_GROUP: usize = 4;
const ADDED_DEVICES: usize = 20;

fn main() -> ExitCode {
    console::run("fleet", |args| match Options::parse(args)? {
        Some(options) => run(&options),
        None => say(options::HELP),
    })
}

/// The operator's key and view of the groups, and the devices that are played in full.
struct Fleet {
    operator: SenderKey,
    sites: Vec<Site>,
    sample: Vec<Device>,
    tally: Tally,
    rng: ChaCha20Rng,
}

fn run(&Options { devices, seed }: &Options) -> Result {
    // A seed makes a run repeatable, and its keys guessable. Real keys come from `SystemRng`.
    let mut rng = ChaCha20Rng::seed_from_u64(seed);
    let capacity = Capacity::new(GROUP_SIZE.try_into()?)?;
    let params = nicbe::globe_setup_with_progress(capacity, &mut rng, console::progress("setup"));
    let operator = SenderKey::new(&mut rng);
    let factory = Factory { params, operator: operator.public_key() };

    let order = shuffled(devices, &mut rng);
    let (audience, others) = order.split_at(devices.div_ceil(2));
    let sampled = [audience, others].map(|half| half.iter().copied().take(SAMPLED_FROM_EACH_HALF));
    let sampled = sampled.into_iter().flatten().chain(0..SAMPLED_IN_CHANGED_GROUP).collect();
    let (sites, sample) = factory.provision_all(devices, &sampled, &mut rng)?;
    say(format!("{devices} devices in {} groups; {} are sampled", sites.len(), sample.len()))?;
    let mut fleet = Fleet { operator, sites, sample, tally: Tally::default(), rng };

    let first = fleet.sign(audience.iter().copied().collect())?;
    let bytes = first.len();
    let cut_bytes = first.longest_cut();
    let each = bytes as f64 / audience.len() as f64;
    say(format!("a {}-byte command to {} devices, signed once:", command::LEN, audience.len()))?;
    say(format!("  {bytes} bytes in all, or {each:.2} for each recipient"))?;
    say(format!("  {cut_bytes} bytes at most when cut for one group"))?;
    fleet.deliver("to a random half", &first)?;

    fleet.add_group(&factory)?;
    fleet.move_first_group(&factory)?;

    let Tally { opened, due, wrong, .. } = fleet.tally;
    say(format!(
        "devices={devices} opened={opened}/{due} wrong={wrong} bytes={bytes} cut_bytes={cut_bytes}"
    ))?;
    if opened != due || wrong > 0 {
        return Err("a command was lost or misread".into());
    }
    Ok(())
}

impl Fleet {
    /// Growing touches no device that is already there.
    fn add_group(&mut self, factory: &Factory) -> Result {
        let added = self.device_count()..self.device_count() + ADDED_DEVICES;
        let sampled = added.clone().take(SAMPLED_IN_CHANGED_GROUP).collect();
        let (site, sample) = factory.provision(added.clone(), &sampled, &mut self.rng)?;
        self.sites.push(site);
        self.sample.extend(sample);

        let command = self.sign_to_half_and(added)?;
        self.deliver(&format!("after adding a group of {ADDED_DEVICES}"), &command)
    }

    /// The devices take new keys one by one. Until all have, commands go to both groups, and a
    /// device keeps its old key for the commands that are still on their way.
    fn move_first_group(&mut self, factory: &Factory) -> Result {
        let moving = self.sites[0].devices.clone();
        let delayed = self.sign_to_half_and(moving.clone())?;

        let sampled = self.sample.iter().map(|device| device.number).collect();
        let (new_site, mut waiting) = factory.provision(moving.clone(), &sampled, &mut self.rng)?;
        self.sites.push(new_site);
        let early = waiting.split_off(waiting.len() / 2);
        self.hand_over(early);
        let to_both = self.sign_to_half_and(moving.clone())?;
        self.deliver("while a group moves to a new authority", &to_both)?;

        self.hand_over(waiting);
        self.deliver("signed before the move, and delayed", &delayed)?;

        let old_group = self.sites.swap_remove(0).group.tag();
        for device in &mut self.sample {
            device.memberships.retain(|member| member.group().tag() != old_group);
        }
        let to_new = self.sign_to_half_and(moving)?;
        self.deliver("after the move", &to_new)
    }

    /// Gives each sampled device its new membership.
    fn hand_over(&mut self, renewed: Vec<Device>) {
        for Device { number, memberships } in renewed {
            if let Some(device) = self.sample.iter_mut().find(|device| device.number == number) {
                device.memberships.extend(memberships);
            }
        }
    }

    fn device_count(&self) -> usize {
        self.sites.iter().map(|site| site.devices.end).max().unwrap_or(0)
    }

    /// A command to a new random half of the fleet, and to every device of the group that changes.
    fn sign_to_half_and(&mut self, changing: impl Iterator<Item = usize>) -> Result<Command> {
        let order = shuffled(self.device_count(), &mut self.rng);
        self.sign(order[..order.len() / 2].iter().copied().chain(changing).collect())
    }

    fn sign(&mut self, audience: BTreeSet<usize>) -> Result<Command> {
        Command::sign(&self.operator, &self.sites, audience, &mut self.rng)
    }

    fn deliver(&mut self, label: &str, command: &Command) -> Result {
        let tally = command.deliver(&self.sample)?;
        self.tally += tally;
        say(format!("{label}: {tally}"))
    }
}

/// The numbers below `len`, in a random order.
fn shuffled(len: usize, rng: &mut ChaCha20Rng) -> Vec<usize> {
    let mut numbers: Vec<_> = (0..len).collect();
    numbers.sort_by_cached_key(|_| rng.next_u64());
    numbers
}
