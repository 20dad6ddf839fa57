//! Runs a day of each of the comparison's two workloads on the simulator, with a replacement at
//! noon. It fails unless the plan behind the computed month gives the same bytes for that day.
//!
//! ```text
//! cargo bench --bench day -- [--month] [MEMBERS...]
//! ```
//!
//! With `--month` it runs all 30 days.

mod fleet;

use std::env;
use std::process::ExitCode;

use nicbe::endpoint::To;
use nicbe::rand_core::Rng;
use serde_json::Value;

use fleet::plans::{COMMANDS_A_DAY, NICBE, PROVISIONED, REPLACEMENTS, Readers, Workload};
use fleet::sheet::Sheet;
use fleet::{PAYLOAD, traffic, yardstick};
use nicbe_testkit::sim::{HOUR, MINUTE, Plan, START, Site, Start};

const USAGE: &str = "usage: cargo bench --bench day -- [--month] [MEMBERS...], from 12 to 100";
const CONTROLLER: usize = 0;

/// What a frame is.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Packets,
    Openings,
    /// Pieces, beacons and anything else.
    Membership,
}

impl Kind {
    /// Each kind, and how far its bytes may be out. Audiences are random, and so are the beacons'
    /// timers.
    const TOLERANCES: [(Self, f64); 3] =
        [(Self::Packets, 0.002), (Self::Openings, 0.05), (Self::Membership, 0.15)];

    fn of_frame(frame: &[u8]) -> Self {
        match frame[0] {
            0x40..=0x7f => Self::Packets,
            0x06 => Self::Openings,
            _ => Self::Membership,
        }
    }

    fn of_step(step: &str) -> Self {
        match step {
            _ if step.starts_with("nicbe/report") => Self::Packets,
            _ if step.starts_with("nicbe/opening") => Self::Openings,
            _ => Self::Membership,
        }
    }
}

/// How far all the bytes together may be out.
const TOLERANCE: f64 = 0.03;

/// The whole fleet's bytes of each [`Kind`], and its time.
#[derive(Default)]
struct Cost {
    bytes: [usize; 3],
    time: f64,
}

fn compute(load: Workload, steps: &Value) -> Cost {
    let mut cost = Cost::default();
    for line in NICBE.plan(load).lines.iter().filter(|line| PROVISIONED.contains(&line.purpose)) {
        let step = &steps[format!("{}/{}", line.step, load.members)];
        let time = |side| step[side].as_f64().unwrap_or(0.0);
        cost.bytes[Kind::of_step(&line.step) as usize] +=
            line.sent * step["bytes"].as_u64().unwrap() as usize;
        cost.time += line.sent as f64 * time("send") + line.received as f64 * time("receive");
    }
    cost
}

struct Day {
    site: Site,
    load: Workload,
    /// The devices that are members now, with the controller first.
    members: Vec<usize>,
}

impl Day {
    fn run(load: Workload) -> Cost {
        let plan = Plan::new(load.members as u16, traffic::config(), 1);
        let spare_slots = REPLACEMENTS as u16;
        let mut site = Plan { start: Start::Dated, spare_slots, ..plan }.build().unwrap();
        site.net.recording = Some(Vec::new());
        let mut day = Self { site, load, members: (0..load.members).collect() };
        let mut cost = Cost::default();
        let hours = 24 * load.days;
        let between = 24 * load.days / load.replacements;
        for hour in 0..hours {
            if hour % between == between / 2 {
                day.replace();
            }
            cost.time += yardstick::time(|| day.hour(hour)).1;
        }
        let net = &mut day.site.net;
        assert!(net.is_finished(), "{}", net.account());
        assert_eq!(net.faults(), [""; 0]);
        for (_, frame) in net.recording.take().unwrap() {
            cost.bytes[Kind::of_frame(&frame) as usize] += frame.len();
        }
        cost
    }

    /// A command, and then the reports, each at its own moment.
    fn hour(&mut self, hour: usize) {
        self.site.net.run_for(5 * MINUTE);
        if hour % 24 < COMMANDS_A_DAY {
            let mut half = self.members[1..].to_vec();
            half.sort_by_cached_key(|_| self.site.net.rng.next_u64());
            self.send(CONTROLLER, &half[..self.load.members / 2]);
        }
        for member in self.members.clone() {
            self.site.net.run_for(50 * MINUTE / self.load.members as u32);
            let others: Vec<_> = self.members.iter().copied().filter(|m| *m != member).collect();
            match self.load.readers {
                Readers::Everyone => self.send(member, &others),
                Readers::Gateway if member != CONTROLLER => self.send(member, &[CONTROLLER]),
                Readers::Gateway => {}
            }
        }
        self.site.net.run_for((START + (hour as u32 + 1) * HOUR).since(self.site.net.now()));
    }

    fn send(&mut self, from: usize, readers: &[usize]) {
        let users = self.site.net.users(readers);
        self.site.net.send(from, To::Only(&users), readers, PAYLOAD, None).unwrap();
    }

    fn replace(&mut self) {
        let old = self.members.remove(self.load.members / 2);
        self.site.net.power_off(old);
        self.site.revoke(old, CONTROLLER).unwrap();
        self.site.factory.dated = Some(self.site.net.now());
        let name = format!("node-{:03}", self.site.net.devices.len());
        self.members.push(self.site.add_member(&name).unwrap());
    }
}

/// Prints the two costs side by side, and says whether they agree.
fn check(load: Workload, steps: &Value) -> bool {
    let computed = compute(load, steps);
    let run = Day::run(load);
    let row = |what: &str, computed: usize, run: usize, tolerance: f64| {
        let ratio = computed as f64 / run as f64;
        let agrees = (ratio - 1.0).abs() <= tolerance;
        let verdict = if agrees { "" } else { "  DIFFERS" };
        println!("  {what:<10} {computed:>8} B computed, {run:>8} B run: {ratio:.3}{verdict}");
        agrees
    };
    println!("{} members, reports to {:?}", load.members, load.readers);
    let mut agrees = true;
    for (kind, tolerance) in Kind::TOLERANCES {
        let computed = computed.bytes[kind as usize];
        let run = run.bytes[kind as usize];
        agrees &= row(&format!("{kind:?}"), computed, run, tolerance);
    }
    agrees &= row("All", computed.bytes.iter().sum(), run.bytes.iter().sum(), TOLERANCE);
    let ratio = computed.time / run.time;
    println!("  Time, computed over run with the simulator's own work: {ratio:.2}, not judged");
    agrees
}

fn main() -> ExitCode {
    // Cargo adds `--bench`.
    let is_month = env::args_os().any(|argument| argument == "--month");
    let sizes = env::args_os().skip(1).filter(|it| it != "--bench" && it != "--month");
    let sizes = sizes.map(|size| size.to_str()?.parse().ok().filter(|n| (12..=100).contains(n)));
    let Some(sizes) = sizes.collect::<Option<Vec<usize>>>() else {
        eprintln!("{USAGE}");
        return ExitCode::FAILURE;
    };
    let mut agrees = true;
    for members in if sizes.is_empty() { vec![12] } else { sizes } {
        let mut sheet = Sheet::default();
        fleet::measure(&mut sheet.steps("nicbe", members));
        for readers in [Readers::Everyone, Readers::Gateway] {
            let month = Workload::month(members, readers);
            let load =
                if is_month { month } else { Workload { days: 1, replacements: 1, ..month } };
            agrees &= check(load, &sheet.to_json());
        }
    }
    if !agrees {
        eprintln!("error: the plan in benches/fleet/plans.rs is not what endpoints do");
    }
    ExitCode::from(u8::from(!agrees))
}
