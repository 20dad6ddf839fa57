//! Workloads on LoRa radios, with collisions and no carrier sense. The kits are made together.

use std::collections::BTreeSet;
use std::fmt;
use std::rc::Rc;
use std::time::Duration;

use nicbe::endpoint::{Config, Delivery, Endpoint, Link, Route, Time, To};
use nicbe::rand_core::Rng;
use nicbe::{Error, Party, Result};

use super::{DAY, Forwarder, HOUR, Lora, Memory, Network, Plan, START, Site, Start};
use super::{topology, uniform};

/// The time between commands, and between one sensor's reports.
const INTERVAL: Duration = Duration::from_secs(600);
/// A sensor that is powered off between reports stays on for no longer than this.
const LONGEST_WAKE: Duration = Duration::from_secs(30);
/// After this long nearly every channel of a mesh is open, so its steady cost is measured from then
/// on.
const WARM_UP: Duration = Duration::from_secs(2 * 3600);

#[derive(Clone, Copy)]
pub struct Scenario {
    pub members: u16,
    pub frame_len: usize,
    pub spreading_factor: u8,
    pub duty: f64,
    pub is_dated: bool,
    /// Each device computes as slowly as a Cortex-M4.
    pub is_slow: bool,
    /// The share of frames that are lost, beyond those that collide.
    pub loss: f64,
    /// How long sensors report for.
    pub span: Duration,
    pub seed: u64,
}

/// A scenario that has run.
pub struct Run {
    pub site: Site,
    messages: u64,
    /// What a mesh spends once its channels are open.
    pub bytes_per_hour: Option<u64>,
    image_len: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Task {
    Report,
    /// The gateway sends the sensor a command.
    Command,
    /// The sensor comes on with nothing new to report.
    Boot,
    PowerOff,
}

/// When, what, and for which sensor.
type Agenda = BTreeSet<(Time, Task, usize)>;

impl Scenario {
    pub fn new(members: u16, seed: u64) -> Self {
        let frame_len = 51;
        let spreading_factor = 7;
        let span = 2 * DAY;
        Self {
            members,
            frame_len,
            spreading_factor,
            duty: 0.01,
            is_dated: false,
            is_slow: false,
            loss: 0.0,
            span,
            seed,
        }
    }

    pub fn link(&self) -> Result<Link> {
        Link::lora(self.spreading_factor, self.frame_len)?.duty_cycle(self.duty)
    }

    fn lora(&self) -> Result<Lora> {
        Lora::new(self.spreading_factor).ok_or(Error::OutOfRange("a spreading factor of 7 to 12"))
    }

    pub fn plan(&self) -> Result<Plan> {
        Ok(Plan {
            start: if self.is_dated { Start::Dated } else { Start::Kits },
            lora: Some(self.lora()?),
            duty: Some(self.duty),
            loss: self.loss,
            is_slow: self.is_slow,
            ..Plan::new(self.members, Config::for_link(self.link()?), self.seed)
        })
    }

    /// 100 confirmed commands of 8 bytes from one member to all the others.
    pub fn command(&self) -> Result<Run> {
        let mut run = Run::new(self.plan()?)?;
        let others = Vec::from_iter(1..self.members.into());
        for number in 0..100u64 {
            run.site.net.run_for(if number == 0 { Duration::ZERO } else { INTERVAL });
            run.site.net.send(0, To::Everyone, &others, &number.to_be_bytes(), Some(DAY))?;
            run.messages += 1;
        }
        Ok(run.finish(DAY))
    }

    /// Ten messages of 8,000 bytes for one reader, all at once, and an urgent one behind them.
    pub fn backlog(&self) -> Result<Run> {
        let mut run = Run::new(self.plan()?)?;
        let timeout = 30 * DAY;
        let net = &mut run.site.net;
        let alarm = b"alarm";
        let reader = net.users(&[1]);
        let to = To::Only(&reader);
        for number in 0..10 {
            net.send(0, to, &[1], &[number; 8000], Some(timeout))?;
        }
        net.submit(0, to, &[1], Some(alarm), Some(timeout), |endpoint, now| {
            endpoint.send(to, alarm, Delivery::confirmed(timeout).urgent(), now)
        })?;
        run.messages = 11;
        Ok(run.finish(timeout))
    }

    /// One member sends all the others an image of `size` bytes: once, or else to each `in_turn`.
    pub fn update(&self, size: usize, in_turn: bool) -> Result<Run> {
        let mut run = Run::new(self.plan()?)?;
        let others = Vec::from_iter(1..self.members.into());
        let net = &mut run.site.net;
        let mut image = vec![0; size];
        net.rng.fill_bytes(&mut image);
        let image = Rc::from(image);
        let timeout = 365 * DAY;
        for readers in others.chunks(if in_turn { 1 } else { others.len() }) {
            net.offer(0, readers, &image, timeout)?;
            let _ = net.run_until(timeout, |net| net.ledger().objects().is_all_complete());
        }
        run.messages = 1;
        run.image_len = Some(size);
        Ok(run)
    }

    /// Each sensor sends the gateway confirmed reports of 12 bytes, and hears nobody else.
    pub fn reports(&self) -> Result<Run> {
        let mut run = Run::new(self.plan()?)?;
        run.site.net.link.reaches = topology::star();
        for (time, task, sensor) in self.schedule(&mut run.site.net) {
            run.run_to(time);
            run.perform(task, sensor)?;
        }
        Ok(run.finish(DAY))
    }

    /// The same on a square grid with the gateway in a corner, whose sensors flood what must
    /// travel.
    pub fn mesh(&self) -> Result<Run> {
        let width = usize::from(self.members - 1).isqrt() + 1;
        let hops = width as u8 - 1;
        let config = Config::for_link(self.link()?.hops(hops));
        let mut run = Run::new(Plan { config, ..self.plan()? })?;
        let flood = self.lora()?.airtime(self.frame_len) * (Forwarder::MAX_WAIT + 1) * hops.into();
        run.site.net.link.reaches = topology::grid(width);
        for sensor in &mut run.site.net.devices[1..] {
            sensor.forwarder = Some(Forwarder::new(travels, Memory::For(flood)));
        }
        let mut warm_bytes = 0;
        for (time, task, sensor) in self.schedule(&mut run.site.net) {
            if run.site.net.now() < START + WARM_UP && START + WARM_UP <= time {
                run.run_to(START + WARM_UP);
                warm_bytes = run.site.net.bytes();
            }
            run.run_to(time);
            run.perform(task, sensor)?;
        }
        run.run_to(START + self.span);
        let seconds = self.span.saturating_sub(WARM_UP).as_secs();
        run.bytes_per_hour = ((run.site.net.bytes() - warm_bytes) * 3600).checked_div(seconds);
        Ok(run.finish(DAY))
    }

    /// As [`reports`](Self::reports), but each sensor resumes from storage for each report, and is
    /// sent a command a day.
    pub fn sleepers(&self) -> Result<Run> {
        let plan = self.plan()?;
        let gateway = Some(plan.config.clone());
        let config = plan.config.clone().sleeps();
        let mut run = Run::new(Plan { gateway, config, ..plan })?;
        let net = &mut run.site.net;
        net.link.reaches = topology::star();
        let mut agenda = self.schedule(net);
        for sensor in 1..net.devices.len() {
            agenda.insert((START + LONGEST_WAKE, Task::PowerOff, sensor));
            for day in 0..self.span.as_secs().div_ceil(DAY.as_secs()) as u32 {
                // A command waits for a report, so none is sent in the last hour.
                let hours = (self.span - day * DAY).min(DAY).saturating_sub(HOUR);
                let time = START + day * DAY + hours.mul_f64(uniform(&mut net.rng));
                agenda.insert((time, Task::Command, sensor));
            }
        }
        while let Some((time, task, sensor)) = agenda.first().copied() {
            let net = &mut run.site.net;
            if net.run_until(time.since(net.now()), |net| idle_sensor(net).is_some()) {
                net.power_off(idle_sensor(net).expect("that is why the run stopped"));
                continue;
            }
            agenda.pop_first();
            if matches!(task, Task::Report | Task::Boot) {
                let is_over = time + INTERVAL >= START + self.span;
                if task == Task::Boot && (net.is_finished() || time > START + self.span + DAY) {
                    continue;
                } else if is_over {
                    agenda.insert((time + INTERVAL, Task::Boot, sensor));
                }
                agenda.insert((time + LONGEST_WAKE, Task::PowerOff, sensor));
            }
            run.perform(task, sensor)?;
        }
        Ok(run.finish(Duration::ZERO))
    }

    /// Each sensor reports at its own point in the interval, and its crystal is up to 20 ppm out.
    fn schedule(&self, net: &mut Network) -> Agenda {
        let mut agenda = Agenda::new();
        for sensor in 1..net.devices.len() {
            let ppm = (40.0 * uniform(&mut net.rng)) as i32 - 20;
            net.devices[sensor].clock.drift(START, ppm);
            let first = START + INTERVAL.mul_f64(uniform(&mut net.rng));
            let times = (0..).map(|number| first + number * INTERVAL);
            let times = times.take_while(|time| *time < START + self.span);
            agenda.extend(times.map(|time| (time, Task::Report, sensor)));
        }
        agenda
    }
}

/// Whether a node at the place `own` floods a frame on.
pub fn travels(frame: &[u8], own: Option<Party>) -> bool {
    match Route::of(frame) {
        None | Some(Route::Neighbours) => false,
        Some(Route::To(party)) => Some(party) != own,
        Some(_) => true,
    }
}

/// A sensor whose endpoint says that it may power off, and whose radio has finished.
fn idle_sensor(net: &Network) -> Option<usize> {
    (1..net.devices.len()).find(|sensor| {
        !net.devices[*sensor].is_computing(net.now())
            && net.devices[*sensor].endpoint().is_some_and(Endpoint::may_power_off)
            && net.air.iter().all(|air| air.quiet_since(*sensor, net.now()).is_some())
    })
}

impl Run {
    fn new(plan: Plan) -> Result<Self> {
        Ok(Self { site: plan.build()?, messages: 0, bytes_per_hour: None, image_len: None })
    }

    fn run_to(&mut self, time: Time) {
        self.site.net.run_for(time.since(self.site.net.now()));
    }

    fn perform(&mut self, task: Task, sensor: usize) -> Result<()> {
        let net = &mut self.site.net;
        let number = self.messages.to_be_bytes();
        match (task, net.devices[sensor].is_running()) {
            (Task::Report | Task::Boot, false) => net.restart(sensor)?,
            (Task::PowerOff, true) => net.power_off(sensor),
            _ => {}
        }
        match task {
            Task::Report => net.command(sensor, &[0], &[&b"temp"[..], &number].concat())?,
            Task::Command => net.command(0, &[sensor], &number)?,
            Task::Boot | Task::PowerOff => return Ok(()),
        };
        self.messages += 1;
        Ok(())
    }

    /// Whatever is unfinished after `limit` shows in the score.
    fn finish(mut self, limit: Duration) -> Self {
        let _ = self.site.net.run_until(limit, Network::is_finished);
        self
    }

    /// Every byte that any party transmitted, for each message that was sent.
    pub fn bytes_per_message(&self) -> u64 {
        self.site.net.bytes().div_ceil(self.messages)
    }

    /// Whether every message arrived once and was confirmed, and every promise was kept.
    pub fn is_perfect(&self) -> bool {
        let net = &self.site.net;
        net.is_finished()
            && net.ledger().objects().is_all_complete()
            && net.ledger().unconfirmed_readers() == 0
            && net.faults().is_empty()
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(bytes) = self.bytes_per_hour {
            writeln!(f, "once channels are open: bytes_per_hour={bytes}")?;
        }
        if let Some(len) = self.image_len {
            let net = &self.site.net;
            let hour = HOUR.as_secs_f64();
            let times = net.bytes() as f64 / len as f64;
            let hours = net.now().since(START).as_secs_f64() / hour;
            writeln!(f, "times_the_image={times:.3} hours={hours:.1}")?;
        }
        let score = self.site.net.ledger().score();
        let bytes = self.bytes_per_message();
        let worst = self.site.net.worst_airtime().as_micros().div_ceil(1000);
        write!(f, "{score} bytes_per_message={bytes} worst_airtime_ms={worst}")
    }
}
