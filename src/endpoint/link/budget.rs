//! How much may be transmitted in any hour or day, by this endpoint or by all on its radio.

use core::time::Duration;

use super::transmission::Lane;
use crate::encoding::Hasher;
use crate::endpoint::env::Env;
use crate::endpoint::journal::{Durable, Journal, Saved, Section};
use crate::endpoint::timing::Instant;
use crate::endpoint::types::{Account, Config, SharedRadio, Spending, Tally, WHOLE};
use crate::names::Party;

/// The saved tally may be this far ahead of what has really been spent, so that not every frame
/// needs a write. A restart loses the difference.
const MOST_AHEAD: u32 = WHOLE / 32;

impl Saved for Tally {
    type Change = Spending;
    const SECTION: Section = Section::Airtime;

    fn apply(&mut self, spending: Spending) {
        self.set(spending);
    }
}

/// A frame, as the limits see it.
#[derive(Clone, Copy)]
pub(super) struct Charge {
    pub(super) len: usize,
    pub(super) lane: Lane,
    /// The device that it is for, if it is a downlink.
    pub(super) device: Option<Party>,
}

impl Charge {
    /// Its cost in each account that has a limit. Where there are limits on both airtime and bytes,
    /// that is the larger share.
    fn costs(self, config: &Config) -> impl Iterator<Item = (Account, u32)> {
        let share = |part: u64, whole: u64| match whole {
            0 => u32::MAX,
            _ => (part * u64::from(WHOLE)).div_ceil(whole).try_into().unwrap_or(u32::MAX),
        };
        let micros = |span: Duration| span.as_micros() as u64;
        let cost = |airtime: Option<Duration>, bytes: Option<u32>| {
            let airtime = airtime
                .map(|all| share(micros(config.link.charged_airtime(self.len)), micros(all)));
            airtime.max(bytes.map(|all| share(self.len as u64, all.into())))
        };
        let downlink = self.device.zip(config.downlinks_per_day).map(|(device, count)| {
            (Account::Downlinks(device), WHOLE.checked_div(count.into()).unwrap_or(u32::MAX))
        });
        let hour = cost(config.link.airtime_per_hour(), config.bytes_per_hour);
        let day = cost(config.airtime_per_day, config.bytes_per_day);
        let costs =
            [hour.map(|it| (Account::Hour, it)), day.map(|it| (Account::Day, it)), downlink];
        costs.into_iter().flatten().filter(|(_, cost)| *cost > 0)
    }

    /// The part of an account's allowance that it may go up to.
    fn share(self, account: Account) -> u32 {
        let percent = match (account, self.lane) {
            // A device could draw a confirmation with each uplink, and leave nothing for commands.
            (Account::Downlinks(_), Lane::Answer) => 50,
            (_, lane) => lane.share(),
        };
        WHOLE / 100 * percent
    }
}

pub(super) struct Budget {
    /// Never less than what this endpoint has spent.
    saved: Durable<Tally>,
    /// Exactly what it has spent.
    exact: Tally,
    /// The minute of its last frame, and how many it has sent in that minute.
    last_minute: u64,
    frames_in_minute: u32,
    radio: SharedRadio,
    /// How far the radio's clock is ahead of this endpoint's, modulo 2⁶⁴.
    radio_lead: u64,
}

impl Budget {
    pub(super) fn new(saved: Tally, env: &Env) -> Self {
        let mut budget = Self {
            exact: saved.clone(),
            saved: Durable::new(saved),
            last_minute: 0,
            frames_in_minute: 0,
            radio: SharedRadio::default(),
            radio_lead: 0,
        };
        budget.join_radio(env);
        budget
    }

    /// If the link is shared, adds what this endpoint has spent to the radio's tally.
    pub(super) fn join_radio(&mut self, env: &Env) {
        let radio = env.config.link.radio_state();
        let now = env.clock.proven_now().as_millis();
        let lead = radio.with(|state| {
            let reading = env.clock.reading_at(env.now());
            let (time, read_at) = *state.latest.get_or_insert((now, reading));
            let radio_now = time + reading.since(read_at).as_millis() as u64;
            let own = env.view.own().ok().map(|own| own.fingerprint());
            let user = Hasher::new("radio user").field(&env.view.digest()).field(&own).short();
            if !state.users.contains(&user) {
                state.users.push(user);
                for spending in &self.exact.0 {
                    let age = now.saturating_sub(spending.end() - 1);
                    state.tally.add(
                        spending.account,
                        radio_now.saturating_sub(age),
                        spending.spent,
                    );
                }
            }
            radio_now.wrapping_sub(now)
        });
        if let Some(lead) = lead {
            self.radio = radio.clone();
            self.radio_lead = lead;
        }
    }

    pub(super) fn saved(&self) -> &Tally {
        &self.saved
    }

    fn radio_now(&self, env: &Env) -> u64 {
        env.clock.proven_now().as_millis().wrapping_add(self.radio_lead)
    }

    /// How long it is until this time on the radio's clock.
    fn until(&self, time: u64, env: &Env) -> Duration {
        Duration::from_millis(time.saturating_sub(self.radio_now(env)))
    }

    /// When the limits have room for a frame, if they ever do.
    pub(super) fn room_at(&self, charge: Charge, env: &Env) -> Option<Instant> {
        let mut ready = Instant::default();
        for (account, cost) in charge.costs(&env.config) {
            // A frame that is larger than its lane's share goes when nothing else counts.
            let room = (cost <= WHOLE).then(|| charge.share(account).saturating_sub(cost))?;
            let shared = self.radio.with(|state| state.tally.within_at(account, room));
            ready = ready.max(match (account, shared) {
                (Account::Hour | Account::Day, Some(time)) => {
                    env.now().after(self.until(time, env))
                }
                _ => Instant::from_millis(self.exact.within_at(account, room))
                    .after(env.clock.unproven()),
            });
        }
        Some(ready)
    }

    /// Whether a device's daily downlinks have room now for `count` such frames in a row.
    pub(super) fn has_downlinks(&self, charge: Charge, count: usize, env: &Env) -> bool {
        let mut costs =
            charge.costs(&env.config).filter(|it| matches!(it.0, Account::Downlinks(_)));
        costs.all(|(account, cost)| {
            let room = charge.share(account).saturating_sub(cost.saturating_mul(count as u32));
            self.exact.within_at(account, room) <= env.clock.proven_now().as_millis()
        })
    }

    /// When the limits have room for a frame, and the other endpoints have finished with the radio.
    pub(super) fn ready_at(&self, charge: Charge, env: &Env) -> Option<Instant> {
        let free = self.radio.with(|state| env.now().after(self.until(state.quiet_until, env)));
        Some(self.room_at(charge, env)?.max(free.unwrap_or_default()))
    }

    fn frames_this_minute(&self, now: Instant) -> u32 {
        if self.last_minute == now.minute() { self.frames_in_minute } else { 0 }
    }

    /// Saves a frame's cost before it is spent, so that no restart forgets it.
    pub(super) fn reserve(&mut self, charge: Charge, env: &Env, journal: &mut Journal) {
        let now = env.clock.proven_now();
        let run = self.frames_this_minute(now);
        for (account, cost) in charge.costs(&env.config) {
            // The busier this minute has been, the more is saved ahead. It is much less for a day's
            // allowance, since what a restart loses of that is lost for a day.
            let frames_ahead = if account == Account::Hour { 2 * run } else { run / 4 };
            let mut spending = self.exact.at(account, now.as_millis());
            spending.spent = spending.spent.saturating_add(cost);
            if self.saved.at(account, now.as_millis()).spent < spending.spent {
                spending.spent += cost * frames_ahead.min(MOST_AHEAD / cost);
                self.saved.commit(spending, journal);
            }
        }
    }

    pub(super) fn spend(&mut self, charge: Charge, env: &Env) {
        let now = env.clock.proven_now();
        let radio_now = self.radio_now(env);
        self.frames_in_minute = self.frames_this_minute(now) + 1;
        self.last_minute = now.minute();
        for (account, cost) in charge.costs(&env.config) {
            self.exact.add(account, now.as_millis(), cost);
            self.radio.with(|state| state.tally.add(account, radio_now, cost));
        }
    }

    /// Keeps every endpoint on a shared radio quiet until `time`, and no longer.
    pub(super) fn occupy_radio(&self, time: Instant, env: &Env) {
        self.radio.with(|state| {
            let now = self.radio_now(env);
            state.latest = Some((now, env.clock.reading_at(env.now())));
            state.quiet_until = now + time.since(env.now()).as_millis() as u64;
        });
    }
}
