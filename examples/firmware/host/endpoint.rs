//! The inputs of `src/bin/endpoint.rs`: a valve's flash, and the frames that it exchanges with a
//! controller.
//!
//! The valve runs here too, with the firmware's seed and clock. So the firmware can check that it
//! transmits the very frames that the controller accepted.

use std::error::Error;
use std::time::Duration;

use embedded_storage::nor_flash::NorFlashErrorKind;
use nicbe::endpoint::{
    Config, Ending, Endpoint, Event, FlashError, FlashStore, Kit, Link, Output, Time, To,
};
use nicbe::rand_core::{Rng, SeedableRng};
use nicbe::{Authority, Capacity, GroupId, StorageKey, UserId};
use rand_chacha::ChaCha20Rng;

const MEMBERS: u16 = 32;
// The firmware has the same start, configuration and flash.
const START: Time = Time::from_millis(1_800_000_660_000);
const NEXT_YEAR: Time = Time::from_millis(START.as_millis() + 365 * 86_400_000);
const WORST_HOUR: Time = Time::from_millis(((1 << 19) + 1) * 3_600_000 + 600_000);
const MINUTE: Duration = Duration::from_secs(60);
const PAGE: usize = 4096;
const UPDATE_LEN: usize = 300_000;
const ERASES_IN_A_LIFE: f64 = 10_000.0;

type Flash = nicbe_testkit::sim::Flash<4, PAGE>;
type Result<T, E = FlashError<NorFlashErrorKind>> = std::result::Result<T, E>;

pub fn inputs() -> Result<Vec<crate::Input>, Box<dyn Error>> {
    // The fixed seed makes the figures repeat, and these keys public. Real keys need `SystemRng`.
    let mut rng = ChaCha20Rng::seed_from_u64(2);
    let params = nicbe::globe_setup(Capacity::new(MEMBERS)?, &mut rng);
    let mut authority = Authority::new(&params, &mut rng);
    let id = GroupId::closed("plant")?;
    let mut users = Vec::new();
    let mut keys = Vec::new();
    let mut secrets = Vec::new();
    for number in 0..MEMBERS {
        let user = UserId::new(format!("node-{number}"))?;
        let (public, secret) = authority.key_regis(user.clone(), &mut rng)?;
        authority.grant(&id, public.certificate())?;
        users.push(user);
        keys.push(public);
        secrets.push(secret);
    }

    let mut key = [0; 32];
    let mut seed = [0; 32];
    rng.fill_bytes(&mut key);
    rng.fill_bytes(&mut seed);
    let storage = StorageKey::from_secret_bytes(&key);
    let config = Config::for_link(Link::lora(7, 51)?.duty_cycle(0.01)?).forget_after(10 * MINUTE);
    let mut start = |index: usize, storage: &StorageKey| {
        let kit = Kit::for_member(&authority, &params, &id, &keys[index], &keys)?.dated(START);
        let secret = secrets.pop().expect("a secret key for each public key");
        Endpoint::member(&kit, secret, config.clone(), storage, START, &mut rng)
    };
    let controller = start(31, &StorageKey::from_secret_bytes(&[1; 32]))?;
    let mut valve = start(30, &storage)?;
    let region = FlashStore::<Flash>::region_needed(params.capacity())?;
    let mut store = FlashStore::new(Flash::new(region / PAGE, 0), 0..region as u32)?;
    while store.poll(&mut valve, START)?.is_some() {}
    // The other pages hold only the mark of their erase, which the device's first start makes
    // again.
    let is_used = |page: &&[u8]| page[8..].iter().any(|byte| *byte != 0xff);
    let image =
        store.flash().contents().chunks(PAGE).take_while(is_used).collect::<Vec<_>>().concat();

    let (heard, transmitted, events, confirmed, update) = Default::default();
    let mut site = Site {
        valve,
        store,
        controller,
        now: START,
        heard,
        transmitted,
        events,
        confirmed,
        update,
    };
    let restart = |site: &mut Site| -> Result<()> {
        let rng = &mut ChaCha20Rng::from_seed(seed);
        let resumed = site.store.resume(config.clone(), &storage, site.now, rng)?;
        site.valve = resumed.expect("the valve has saved its state");
        Ok(())
    };
    restart(&mut site)?;
    site.poll_valve()?;

    let half: Vec<_> = users.iter().step_by(2).cloned().collect();
    let mut last_command = 0;
    for plaintext in [&b"open 30%"[..], b"close"] {
        last_command = site.heard.len();
        let sent =
            site.controller.send_confirmed(To::Only(&half), plaintext, MINUTE / 6, site.now)?;
        site.run_for(MINUTE / 4)?;
        let is_confirmed = |event: &_| matches!(event, Event::Confirmed { id, .. } if *id == sent);
        assert!(site.events.iter().any(is_confirmed), "the valve did not confirm");
    }

    restart(&mut site)?;
    for (_, frame) in site.heard[last_command..].to_vec().iter().filter(|(_, it)| !it.is_empty()) {
        site.hear(frame)?;
    }
    site.run_for(Duration::ZERO)?;

    for piece in authority.revoke(site.controller.group(), &users[7])? {
        site.controller.apply(&piece, site.now)?;
    }
    site.run_for(MINUTE / 2)?;

    site.valve.send_once(To::Everyone, b"ready", site.now)?;
    site.poll_valve()?;
    // What is sent once waits for its sender's turn in the group.
    site.run_for(5 * MINUTE)?;
    let is_news = |event: &_| matches!(event, Event::Message(it) if it.plaintext() == b"ready");
    assert!(site.events.iter().any(is_news), "the valve's message did not arrive");

    for wait in [10, 10, 10, 1] {
        site.report(&users[31], wait * MINUTE)?;
    }
    site.now = site.now + 9 * MINUTE;
    restart(&mut site)?;
    site.report(&users[31], MINUTE)?;
    site.now = site.now + 30 * MINUTE;
    site.poll_valve()?;
    site.run_for(MINUTE / 4)?;

    let heard = recording(&site.heard);
    let transmitted = recording(&site.transmitted);

    (site.heard, site.transmitted, site.update) = (Vec::new(), Vec::new(), vec![0; UPDATE_LEN]);
    rng.fill_bytes(&mut site.update);
    let to = To::Only(&users[30..31]);
    let day = 1440 * MINUTE;
    site.controller.offer(to, UPDATE_LEN, b"firmware 2.1", 3 * day, site.now)?;
    site.run_for(day / 2)?;
    restart(&mut site)?;
    site.poll_valve()?;
    site.run_for(day)?;
    let is_complete = |it: &_| matches!(it, Event::TransferEnded { ending: Ending::Complete, .. });
    assert!(site.events.iter().any(is_complete), "the image did not arrive");

    for now in [NEXT_YEAR, Time::from_millis(WORST_HOUR.as_millis() - 600_000)] {
        site.now = now;
        restart(&mut site)?;
        site.valve.confirm_clock(now);
        site.controller.confirm_clock(now);
        site.run_for(15 * MINUTE)?;
        site.controller.send_confirmed(to, b"close", 5 * MINUTE, site.now)?;
        site.run_for(5 * MINUTE)?;
    }

    Ok(vec![
        ("update.heard", recording(&site.heard)),
        ("update.transmitted", recording(&site.transmitted)),
        ("endpoint.key", key.to_vec()),
        ("endpoint.seed", seed.to_vec()),
        ("endpoint.image", image),
        ("endpoint.heard", heard),
        ("endpoint.transmitted", transmitted),
        ("endpoint.wear", format!("{:.1}", site.wear_years(&users[31])?).into_bytes()),
    ])
}

fn recording(frames: &[(Time, Vec<u8>)]) -> Vec<u8> {
    let record = |(time, frame): &(Time, Vec<u8>)| {
        [&time.as_millis().to_be_bytes()[..], &[frame.len() as u8], frame].concat()
    };
    frames.iter().flat_map(record).collect()
}

/// The valve and its controller, on a link that loses only one in eight of an update's shards.
struct Site {
    valve: Endpoint,
    store: FlashStore<Flash>,
    controller: Endpoint,
    now: Time,
    /// The valve's frames. An empty one ends a scene.
    heard: Vec<(Time, Vec<u8>)>,
    transmitted: Vec<(Time, Vec<u8>)>,
    /// The controller's events, and how many of the valve's reports it has confirmed.
    events: Vec<Event>,
    confirmed: usize,
    update: Vec<u8>,
}

impl Site {
    fn poll_valve(&mut self) -> Result<()> {
        while let Some(output) = self.store.poll(&mut self.valve, self.now)? {
            match output {
                Output::Transmit { frame, .. } => {
                    self.controller.handle_frame(&frame, self.now);
                    self.transmitted.push((self.now, frame));
                }
                Output::Event(Event::Confirmed { .. }) => self.confirmed += 1,
                Output::Event(Event::Offered(offer)) => self.valve.accept(offer.id(), self.now)?,
                Output::Event(Event::BlockWanted { id, offset, len, .. }) => {
                    self.valve.supply(id, offset, &self.update[offset..][..len], self.now)?
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn hear(&mut self, frame: &[u8]) -> Result<()> {
        self.run_valve()?;
        self.heard.push((self.now, frame.to_vec()));
        self.valve.handle_frame(frame, self.now);
        self.poll_valve()
    }

    /// The valve is polled only when the firmware's would be.
    fn run_valve(&mut self) -> Result<()> {
        if self.valve.next_wake() <= self.now { self.poll_valve() } else { Ok(()) }
    }

    /// Runs one scene.
    fn run_for(&mut self, span: Duration) -> Result<()> {
        let end = self.now + span;
        loop {
            self.run_valve()?;
            while let Some(output) = self.controller.poll(self.now) {
                match output {
                    // A shard's third byte is of its MAC, and serves as dice.
                    Output::Transmit { frame, .. } if frame[0] >> 3 == 1 && frame[2] < 32 => {}
                    Output::Transmit { frame, .. } => self.hear(&frame)?,
                    Output::Event(Event::BlockWanted { id, offset, len, .. }) => self
                        .controller
                        .supply(id, offset, &self.update[offset..][..len], self.now)?,
                    Output::Event(event) => self.events.push(event),
                    Output::Save(_) | Output::Append(_) => {}
                }
            }
            if self.now == end {
                self.heard.push((end, Vec::new()));
                return Ok(());
            }
            self.now = self.valve.next_wake().min(self.controller.next_wake()).min(end);
        }
    }

    fn report(&mut self, to: &UserId, wait: Duration) -> Result<()> {
        let before = self.confirmed;
        self.valve.send_confirmed(
            To::Only(std::slice::from_ref(to)),
            b"20.5",
            5 * MINUTE,
            self.now,
        )?;
        self.poll_valve()?;
        self.run_for(wait)?;
        assert_eq!(self.confirmed, before + 1, "the controller did not confirm");
        Ok(())
    }

    /// How long the page that wears fastest would last, from 30 days of a report every 10 minutes.
    fn wear_years(&mut self, to: &UserId) -> Result<f64> {
        let before = self.store.flash().erase_counts().to_vec();
        (0..30 * 24 * 6).try_for_each(|_| self.report(to, 10 * MINUTE))?;
        let erases =
            self.store.flash().erase_counts().iter().zip(before).map(|(now, then)| now - then);
        Ok(ERASES_IN_A_LIFE / f64::from(erases.max().unwrap_or(0)) * 30.0 / 365.25)
    }
}
