//! What a back end's messages cost. It fails if commands that wait for offline devices make them
//! over 3 times dearer, or if a batch takes more than one write for 20 of them.
//!
//! ```text
//! cargo bench --bench server -- [OFFLINE_DEVICES]
//! ```
//!
//! Its files go in the system's temporary folder, so point `TMPDIR` at the disk to be measured.

use std::env;
use std::process::{self, ExitCode};
use std::time::{Duration, Instant};

use nicbe::UserId;
use nicbe::endpoint::{Config, Endpoint, Event, FileStore, Link, Output, Time, To};
use nicbe_testkit::sim::{DAY, MINUTE, Plan, SECOND, START, Site};
use rustix::time::{ClockId, clock_gettime};

const USAGE: &str = "usage: cargo bench --bench server -- [OFFLINE_DEVICES], from 19 to 100";
const WAITING: usize = 1200;
const SERVER: usize = 0;
/// The devices after the server that are online.
const ONLINE: usize = 4;
/// The messages that each of those has under way at once.
const BURST: usize = 64;
const PAYLOAD: &[u8] = &[0; 12];

type Frames = Vec<Vec<u8>>;

/// Reports go to the server, and commands come from it. Both are confirmed.
#[derive(Clone, Copy, Debug)]
enum Traffic {
    Reports,
    Commands,
}

struct Fleet {
    site: Site,
    now: Time,
    store: Option<FileStore>,
    /// The server's messages that have been delivered or confirmed.
    finished: usize,
}

/// What the server has spent.
#[derive(Default)]
struct Cost {
    processor: Duration,
    wall: Duration,
    writes: u64,
    messages: usize,
}

fn processor_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap()
}

impl Fleet {
    fn new(offline: usize, batch: usize) -> Self {
        let config = Config::for_link(Link::broker(1200).unwrap());
        let gateway = Some(config.clone().batch(batch));
        let plan = Plan { gateway, ..Plan::new((1 + ONLINE + offline) as u16, config, 1) };
        let mut site = plan.build().unwrap();
        for device in 1..=ONLINE {
            site.net.command(SERVER, &[device], PAYLOAD).unwrap();
            site.net.command(device, &[SERVER], PAYLOAD).unwrap();
        }
        site.expect_confirmed();
        Self { site, now: START + MINUTE, store: None, finished: 0 }
    }

    fn endpoint(&mut self, device: usize) -> &mut Endpoint {
        self.site.net.endpoint(device).0
    }

    fn user(&self, device: usize) -> [UserId; 1] {
        [self.site.net.devices[device].user.clone()]
    }

    fn send(&mut self, from: usize, to: &[UserId]) {
        let now = self.now;
        self.endpoint(from).send_confirmed(To::Only(to), PAYLOAD, DAY, now).unwrap();
    }

    /// One turn of a device's loop: takes these frames, and gives its own.
    fn turn(&mut self, device: usize, frames: &[Vec<u8>]) -> Frames {
        let endpoint = self.site.net.endpoint(device).0;
        frames.iter().for_each(|frame| endpoint.handle_frame(frame, self.now));
        let mut sent = Vec::new();
        loop {
            let output = match self.store.as_mut().filter(|_| device == SERVER) {
                Some(store) => store.poll(endpoint, self.now).unwrap(),
                None => endpoint.poll(self.now),
            };
            match output {
                Some(Output::Transmit { frame, .. }) => sent.push(frame),
                Some(Output::Event(Event::Message(_) | Event::Confirmed { .. })) => {
                    self.finished += usize::from(device == SERVER)
                }
                Some(_) => {}
                None => break,
            }
        }
        assert!(endpoint.next_wake() > self.now);
        sent
    }

    fn measure<T>(&mut self, cost: &mut Cost, work: impl FnOnce(&mut Self) -> T) -> T {
        let wall = Instant::now();
        let processor = processor_time();
        let result = work(self);
        cost.processor += processor_time() - processor;
        cost.wall += wall.elapsed();
        result
    }

    /// The server polls after every `at_once` frames or commands.
    fn run(&mut self, traffic: Traffic, rounds: usize, at_once: usize) -> Cost {
        let mut cost = Cost::default();
        let writes = self.endpoint(SERVER).status().writes;
        let finished = self.finished;
        let server = self.user(SERVER);
        let readers = Vec::from_iter((0..ONLINE * BURST).map(|n| self.user(1 + n % ONLINE)));
        let serve = |fleet: &mut Self, frames: &Frames| -> Frames {
            frames.chunks(at_once).flat_map(|frames| fleet.turn(SERVER, frames)).collect()
        };
        let answer = |fleet: &mut Self, frames: &Frames| -> Frames {
            (1..=ONLINE).flat_map(|device| fleet.turn(device, frames)).collect()
        };
        for _ in 0..rounds {
            self.now = self.now + SECOND / 4;
            match traffic {
                Traffic::Reports => {
                    (0..ONLINE * BURST).for_each(|n| self.send(1 + n % ONLINE, &server));
                    let reports = answer(self, &Vec::new());
                    let confirmations = self.measure(&mut cost, |fleet| serve(fleet, &reports));
                    answer(self, &confirmations);
                }
                Traffic::Commands => {
                    let commands = self.measure(&mut cost, |fleet| {
                        let send = |readers: &[[UserId; 1]]| {
                            readers.iter().for_each(|reader| fleet.send(SERVER, reader));
                            fleet.turn(SERVER, &[])
                        };
                        readers.chunks(at_once).flat_map(send).collect()
                    });
                    let confirmations = answer(self, &commands);
                    self.measure(&mut cost, |fleet| serve(fleet, &confirmations));
                }
            }
        }
        cost.messages = self.finished - finished;
        cost.writes = self.endpoint(SERVER).status().writes - writes;
        assert_eq!(cost.messages, rounds * ONLINE * BURST);
        cost
    }

    /// The best of three runs, in messages for each second of the processor's.
    fn rates(&mut self) -> [f64; 2] {
        [Traffic::Reports, Traffic::Commands].map(|traffic| {
            let runs = (0..3).map(|_| self.run(traffic, 12, 1));
            runs.map(|cost| cost.messages as f64 / cost.processor.as_secs_f64()).fold(0.0, f64::max)
        })
    }
}

fn waiting_commands_cost_little(offline: usize) -> bool {
    let mut fleet = Fleet::new(offline, 1);
    let idle = fleet.rates();
    for number in 0..WAITING {
        let reader = fleet.user(1 + ONLINE + number % offline);
        fleet.send(SERVER, &reader);
        fleet.turn(SERVER, &[]);
    }
    let busy = fleet.rates();
    assert_eq!(fleet.endpoint(SERVER).status().unconfirmed.len(), WAITING);

    println!(
        "Messages a processor second, with {WAITING} commands for {offline} offline devices:\n"
    );
    println!("| | none waiting | waiting | times slower |\n|---|--:|--:|--:|");
    for (name, (idle, busy)) in ["reports", "commands"].iter().zip(idle.iter().zip(busy)) {
        println!("| {name} | {idle:.0} | {busy:.0} | {:.2} |", idle / busy);
    }
    idle.iter().zip(busy).all(|(idle, busy)| *idle <= 3.0 * busy)
}

fn batches_share_writes() -> bool {
    println!("\nThrough FileStore:\n");
    println!("| | batch | messages a second | messages a write |\n|---|--:|--:|--:|");
    let folder = env::temp_dir().join(format!("nicbe-bench-{}", process::id()));
    let mut is_met = true;
    for (batch, rounds) in [(1, 1), (64, 8), (256, 16)] {
        let mut fleet = Fleet::new(0, batch);
        fleet.store = Some(FileStore::open(&folder).unwrap());
        for traffic in [Traffic::Reports, Traffic::Commands] {
            let Cost { wall, writes, messages, .. } = fleet.run(traffic, rounds, batch);
            let rate = messages as f64 / wall.as_secs_f64();
            let each = messages as f64 / writes as f64;
            println!("| {traffic:?} | {batch} | {rate:.0} | {each:.1} |");
            is_met &= batch == 1 || each >= 20.0;
        }
        drop(fleet);
        std::fs::remove_dir_all(&folder).unwrap();
    }
    is_met
}

fn main() -> ExitCode {
    let args = Vec::from_iter(env::args().skip(1).filter(|arg| arg != "--bench"));
    let offline = match &args[..] {
        [] => Some(20),
        [count] => count.parse().ok().filter(|count| (19..=100).contains(count)),
        _ => None,
    };
    let Some(offline) = offline else {
        eprintln!("{USAGE}");
        return ExitCode::FAILURE;
    };
    if waiting_commands_cost_little(offline) & batches_share_writes() {
        return ExitCode::SUCCESS;
    }
    eprintln!("error: a target is missed");
    ExitCode::FAILURE
}
