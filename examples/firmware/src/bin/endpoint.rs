//! A valve runs a dated endpoint in a full group of 32, on a LoRa link with 51-byte frames.
//!
//! [`Device`] is the part to keep. [`run`] plays it frames that the host recorded, and checks it.

#![no_std]
#![no_main]

extern crate alloc;

use alloc::vec::Vec;
use core::time::Duration;

use board::{Storage, count_instructions, input, recording, update};
use chacha20::ChaCha20Rng;
use embedded_storage::nor_flash::NorFlashErrorKind;
use nicbe::endpoint::{
    Config, Ending, Endpoint, Event, FlashError, FlashStore, Link, Message, Output, Time, To,
};
use nicbe::rand_core::SeedableRng;
use nicbe::{Capacity, Error, StorageKey, UserId};
use semihosting::{println, process};

// A real device reads the key from protected storage, and takes a new seed from its hardware
// generator at every start. The factory writes the first pages of its flash region.
static KEY: &[u8; 32] = input!("endpoint.key");
static SEED: &[u8; 32] = input!("endpoint.seed");
static IMAGE: &[u8] = input!("endpoint.image");
// These stand in for the radio: what arrives, and what the device should transmit.
static HEARD: &[u8] = input!("endpoint.heard");
static TRANSMITTED: &[u8] = input!("endpoint.transmitted");
/// A month would take QEMU too long, so the host has run it.
static WEAR_YEARS: &[u8] = input!("endpoint.wear");

/// Eleven minutes past an hour. A real device reads a clock that runs while it is switched off.
const START: Time = Time::from_millis(1_800_000_660_000);
const CONTROLLER: &str = "node-31";
/// As in `memory.x`.
const RAM: usize = 256 * 1024;
/// The most that the heap and stack may take, so that a chip with 128 KiB would do.
const RAM_BUDGET: usize = 128_000;
/// A year on, and when hour 2¹⁹ is to be forgotten, whose key is the longest to split.
const NEXT_YEAR: Time = Time::from_millis(START.as_millis() + 365 * 86_400_000);
const WORST_HOUR: Time = Time::from_millis(((1 << 19) + 1) * 3_600_000 + 600_000);
const MINUTE: Duration = Duration::from_secs(60);

type Result<T> = core::result::Result<T, FlashError<NorFlashErrorKind>>;

struct Device {
    /// Absent while the power is off.
    endpoint: Option<Endpoint>,
    store: FlashStore<Storage>,
    now: Time,
    /// The frames that it has yet to hear, and to transmit, if all goes as it did on the host.
    heard: Frames,
    expected: Frames,
    commands: Vec<Message>,
    confirmed: usize,
    /// The length of the firmware image that is whole and checked, if there is one.
    update: Option<usize>,
    /// The most instructions that one poll has taken.
    longest_poll: u64,
}

impl Device {
    fn power_on(&mut self) -> Result<()> {
        let config =
            Config::for_link(Link::lora(7, 51)?.duty_cycle(0.01)?).forget_after(10 * MINUTE);
        let key = StorageKey::from_secret_bytes(KEY);
        let mut rng = ChaCha20Rng::from_seed(*SEED);
        self.endpoint = self.store.resume(config, &key, self.now, &mut rng)?;
        Ok(())
    }

    fn endpoint(&mut self) -> &mut Endpoint {
        self.endpoint.as_mut().expect("the factory has saved a state")
    }

    /// Does all that the endpoint asks. The store writes first, so the power may fail at any
    /// moment.
    fn poll(&mut self) -> Result<()> {
        let Some(endpoint) = &mut self.endpoint else { return Ok(()) };
        loop {
            let (output, instructions) = count_instructions(|| self.store.poll(endpoint, self.now));
            self.longest_poll = self.longest_poll.max(instructions);
            let Some(output) = output? else { return Ok(()) };
            match output {
                // A real device transmits the frame here.
                Output::Transmit { frame, .. } => {
                    assert!(self.expected.next() == Some((self.now, &frame[..])))
                }
                // A real device acts on the command here, since the next poll confirms it.
                Output::Event(Event::Message(command)) => self.commands.push(command),
                // Setting a valve twice does no harm, so it obeys a command that it may have seen.
                Output::Event(Event::MaybeDelivered(command)) => self.commands.push(command),
                Output::Event(Event::Confirmed { .. }) => self.confirmed += 1,
                Output::Event(Event::Offered(offer)) => {
                    let is_free = endpoint.transfers().iter().all(|it| it.progress().is_none());
                    if is_free
                        && offer.user().as_bytes() == CONTROLLER.as_bytes()
                        && update::fits(&offer)
                    {
                        update::begin(self.store.flash(), &offer).map_err(FlashError::Driver)?;
                        endpoint.accept(offer.id(), self.now)?;
                    } else {
                        endpoint.cancel_transfer(offer.id(), self.now);
                    }
                }
                Output::Event(Event::Block(block)) => {
                    update::store(self.store.flash(), &block).map_err(FlashError::Driver)?
                }
                Output::Event(Event::BlockWanted { id, offset, len, .. }) => {
                    let part = update::read(self.store.flash(), offset, len);
                    endpoint.supply(id, offset, &part.map_err(FlashError::Driver)?, self.now)?
                }
                // A real device tells its boot loader here.
                Output::Event(Event::TransferEnded { ending: Ending::Complete, .. }) => {
                    self.update = Some(update::len(self.store.flash()).map_err(FlashError::Driver)?)
                }
                _ => {}
            }
        }
    }

    /// Runs to the end of the recording's next scene.
    fn listen(&mut self) -> Result<()> {
        while let Some((time, frame)) = self.heard.next() {
            // A real device feeds its watchdog here, and waits until the next wake or a frame.
            while self.endpoint().next_wake() <= time {
                self.now = self.endpoint().next_wake();
                self.poll()?;
            }
            self.now = time;
            if frame.is_empty() {
                break;
            }
            self.endpoint().handle_frame(frame, time);
            self.poll()?;
        }
        Ok(())
    }

    /// Runs until the report's frame has been transmitted.
    fn report(&mut self, to: &[UserId]) -> Result<()> {
        let now = self.now;
        let frames = self.expected.0.len();
        self.endpoint().send_confirmed(To::Only(to), b"20.5", 5 * MINUTE, now)?;
        self.poll()?;
        while self.expected.0.len() == frames {
            self.now = self.endpoint().next_wake();
            self.poll()?;
        }
        Ok(())
    }

    /// Switches on after a long time, and is told that its clock is right. It gives the most
    /// instructions that one call takes from then to the end of the scene.
    fn come_back(&mut self, now: Time) -> Result<u64> {
        (self.endpoint, self.now) = (None, now);
        self.longest_poll = self.count(Self::power_on)?;
        let ((), confirming) = count_instructions(|| self.endpoint().confirm_clock(now));
        assert!(!self.endpoint().may_power_off());
        self.listen()?;
        Ok(self.longest_poll.max(confirming))
    }

    /// Runs `work`, and gives the instructions that it took.
    fn count(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<u64> {
        let (outcome, instructions) = count_instructions(|| work(self));
        outcome.map(|()| instructions)
    }

    /// The same, for `work` that must transmit, with no pairing and no snapshot.
    fn count_report(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<u64> {
        let costs = |own: &mut Self| {
            let pairings = own.endpoint.as_ref().map_or(0, |it| it.status().costly_checks);
            (pairings, own.store.flash().erases)
        };
        let before = costs(self);
        let frames = self.expected.0.len();
        let instructions = self.count(work)?;
        assert!(costs(self) == before && self.expected.0.len() < frames);
        Ok(instructions)
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    board::init();
    if let Err(error) = run() {
        board::fail(&error);
    }
    process::exit(0)
}

fn run() -> Result<()> {
    let storage = FlashStore::<Storage>::region_needed(Capacity::new(32)?)?;
    let mut device = Device {
        endpoint: None,
        store: FlashStore::new(Storage::take(IMAGE), 0..storage as u32)?,
        now: START,
        heard: Frames(HEARD),
        expected: Frames(TRANSMITTED),
        commands: Vec::new(),
        confirmed: 0,
        update: None,
        longest_poll: 0,
    };
    device.power_on()?;
    device.poll()?;
    assert!(device.endpoint().group().members().count() == 32);

    // The first command comes with its channel's opening.
    let controller = [UserId::new(CONTROLLER)?];
    let first_frames = device.heard.clone();
    let mut take_command = |plaintext: &[u8]| {
        let instructions = device.count(Device::listen);
        let command = device.commands.pop().expect("no command arrived");
        assert!(command.plaintext() == plaintext && *command.user() == controller[0]);
        instructions
    };
    let first = take_command(b"open 30%")?;
    let later = take_command(b"close")?;

    // The power fails, and the last command is replayed. Only the journal says that it has been
    // obeyed.
    device.endpoint = None;
    let resume = device.count(Device::power_on)?;
    device.listen()?;
    assert!(device.endpoint().status().last_refusal == Some(Error::Replayed));

    device.listen()?;
    assert!(device.endpoint().group().slots_of(&UserId::new("node-7")?).next().is_none());

    let send = device.count(|device| {
        let now = device.now;
        device.endpoint().send_once(To::Everyone, b"ready", now)?;
        device.poll().and_then(|()| device.listen())
    })?;

    // It reports every 10 minutes. The first opens a channel, and the last follows a time switched
    // off.
    device.report(&controller)?;
    let mut report = 0;
    for _ in 0..3 {
        device.listen()?;
        report = report.max(device.count_report(|device| device.report(&controller))?);
    }
    device.listen()?;
    (device.endpoint, device.now) = (None, device.now + 9 * MINUTE);
    let wake = device
        .count_report(|device| device.power_on().and_then(|()| device.report(&controller)))?;
    device.listen()?;

    device.now = device.now + 30 * MINUTE;
    let hour = device.count(|device| device.poll().and_then(|()| device.listen()))?;
    assert!(
        device.expected.next().is_none() && device.commands.is_empty() && device.confirmed == 5
    );

    let usage = board::Usage::so_far();

    // An image that is larger than all its RAM arrives over more than a day, through loss and a
    // power cut.
    (device.heard, device.expected) =
        (Frames(recording!("update.heard")), Frames(recording!("update.transmitted")));
    device.listen()?;
    let received = device.endpoint().transfers()[0].progress();
    device.endpoint = None;
    device.power_on()?;
    assert!(received > Some(0) && device.endpoint().transfers()[0].progress() == received);
    device.poll()?;
    device.listen()?;
    let image = device.update.expect("no image arrived");
    assert!(image > RAM);

    // What it saved has the revocation, and no longer opens the first command, even with the clock
    // set back.
    (device.endpoint, device.now) = (None, START);
    device.power_on()?;
    let endpoint = device.endpoint();
    assert!(endpoint.group().members().count() == 31);
    assert!(first_frames.take_while(|(_, frame)| !frame.is_empty()).any(|(_, frame)| {
        endpoint.handle_frame(frame, START);
        matches!(endpoint.status().last_refusal, Some(Error::Forgotten { .. }))
    }));

    // It is off for a year, and then until the worst hour, which it runs through. Each time it can
    // read the next command with the keys that it has derived.
    let mut forget = 0;
    for now in [NEXT_YEAR, Time::from_millis(WORST_HOUR.as_millis() - 600_000)] {
        forget = forget.max(device.come_back(now)?);
        device.listen()?;
        assert!(device.commands.pop().is_some());
    }
    let key = device.endpoint().as_member().map(|member| member.secret_key().earliest_period());
    assert!(device.expected.next().is_none());
    assert!(key.flatten().is_some_and(|earliest| earliest.get() == (1 << 19) + 1));

    let inputs = [KEY, SEED, IMAGE, HEARD, TRANSMITTED, WEAR_YEARS];
    println!(
        "endpoint: {} inputs={} storage={storage} wear_years={} report_instructions={report} \
         wake_instructions={wake} resume_instructions={resume} first_message_instructions={first} \
         later_message_instructions={later} send_instructions={send} hour_instructions={hour} \
         longest_forget_instructions={forget}",
        usage,
        inputs.iter().map(|input| input.len()).sum::<usize>(),
        str::from_utf8(WEAR_YEARS).unwrap_or_default(),
    );
    let usage = board::Usage::so_far();
    println!("update: {usage} image={image}");
    assert!(usage.ram() <= RAM_BUDGET, "the heap and stack are over budget");
    Ok(())
}

/// A recording. Each frame follows its time in milliseconds and its length, and an empty
/// one ends a scene.
#[derive(Clone)]
struct Frames(&'static [u8]);

impl Iterator for Frames {
    type Item = (Time, &'static [u8]);

    fn next(&mut self) -> Option<Self::Item> {
        let (&[millis @ .., len], rest) = self.0.split_first_chunk::<9>()?;
        let frame;
        (frame, self.0) = rest.split_at_checked(len.into())?;
        Some((Time::from_millis(u64::from_be_bytes(millis)), frame))
    }
}
