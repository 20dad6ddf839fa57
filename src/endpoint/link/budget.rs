//! How much an endpoint may transmit in any hour.

use alloc::vec::Vec;
use core::time::Duration;

use super::transmission::Lane;
use crate::encoding::{Decode, Encode, Reader, Writer, fields};
use crate::endpoint::env::Env;
use crate::endpoint::journal::{Durable, Journal, Saved, Section};
use crate::endpoint::timing::Instant;
use crate::endpoint::types::Config;
use crate::error::Result;

/// An hour's whole allowance. Costs are in millionths of it.
const WHOLE: u32 = 1_000_000;
/// It saves up to this much more than it has spent, so that not every frame needs a write. A
/// restart loses the difference.
const MOST_AHEAD: u32 = WHOLE / 32;
/// What is spent in a minute counts for an hour after it, and one minute more. That allows for a
/// frame that ran over the end of the minute, and for a clock that runs fast.
const MINUTES_COUNTED: u64 = 61;

#[derive(Clone, Copy)]
pub(crate) struct Minute {
    number: u64,
    spent: u32,
}

fields!(Minute { number, spent });

impl Minute {
    fn counts_until(self) -> Instant {
        Instant::from_minute(self.number + 1 + MINUTES_COUNTED)
    }
}

/// What was spent in each of the minutes that may still count, oldest first.
#[derive(Clone, Default)]
pub(crate) struct SavedAirtime(Vec<Minute>);

impl SavedAirtime {
    /// A time that is known to have come.
    pub(crate) fn last_minute(&self) -> Instant {
        Instant::from_minute(self.0.last().map_or(0, |minute| minute.number))
    }

    fn spent_in(&self, number: u64) -> u32 {
        self.0.last().filter(|minute| minute.number == number).map_or(0, |minute| minute.spent)
    }
}

impl Saved for SavedAirtime {
    type Change = Minute;
    const SECTION: Section = Section::Airtime;

    fn apply(&mut self, latest: Minute) {
        let start = Instant::from_minute(latest.number);
        self.0.retain(|minute| minute.number < latest.number && minute.counts_until() > start);
        self.0.push(latest);
    }
}

impl Encode for SavedAirtime {
    fn encode(&self, out: &mut Writer<'_>) {
        out.list(&self.0);
    }
}

impl Decode for SavedAirtime {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        Ok(Self(input.list(MINUTES_COUNTED as usize + 1, Reader::get)?))
    }
}

pub(super) struct Budget {
    /// Never less than what has been spent.
    saved: Durable<SavedAirtime>,
    /// Exactly what has been spent, or none if the link has no limit.
    exact: Option<SavedAirtime>,
}

/// The larger of a frame's shares of the hour's airtime and of the hour's bytes.
fn cost(len: usize, config: &Config) -> u32 {
    let share = |part: u64, whole: u64| match whole {
        0 => u64::MAX,
        _ => (part * u64::from(WHOLE)).div_ceil(whole),
    };
    let micros = |span: Duration| span.as_micros() as u64;
    let airtime = config.link.airtime_per_hour();
    let airtime = airtime.map(|hour| share(micros(config.link.airtime(len)), micros(hour)));
    let bytes = config.bytes_per_hour.map(|hour| share(len as u64, hour.into()));
    airtime.max(bytes).unwrap_or(0).try_into().unwrap_or(u32::MAX)
}

impl Budget {
    pub(super) fn new(saved: SavedAirtime, config: &Config) -> Self {
        Self { exact: (cost(1, config) > 0).then(|| saved.clone()), saved: Durable::new(saved) }
    }

    pub(super) fn saved(&self) -> &SavedAirtime {
        &self.saved
    }

    /// When `lane` may send a frame of `len` bytes, if it ever may.
    pub(super) fn ready_at(&self, len: usize, lane: Lane, env: &Env) -> Option<Instant> {
        let Some(SavedAirtime(minutes)) = &self.exact else { return Some(Instant::default()) };
        let cost = Some(cost(len, &env.config)).filter(|cost| *cost <= WHOLE)?;
        // A frame that is larger than its lane's share goes when the hour is otherwise empty.
        let mut room = (WHOLE / 100 * lane.share()).saturating_sub(cost);
        let last_to_go = minutes
            .iter()
            .rfind(|minute| room.checked_sub(minute.spent).map(|rest| room = rest).is_none());
        Some(
            last_to_go.map_or(Instant::default(), |minute| {
                minute.counts_until().after(env.clock.unproven())
            }),
        )
    }

    /// Saves a frame's cost before it is spent, so that no restart forgets it.
    pub(super) fn reserve(&mut self, len: usize, env: &Env, journal: &mut Journal) {
        let Some(exact) = &self.exact else { return };
        let number = env.clock.proven_now().minute();
        let spent = exact.spent_in(number);
        let cost = cost(len, &env.config);
        if self.saved.spent_in(number) < spent + cost {
            let spent = spent + cost + (2 * spent).min(MOST_AHEAD);
            self.saved.commit(Minute { number, spent }, journal);
        }
    }

    pub(super) fn spend(&mut self, len: usize, env: &Env) {
        let Some(exact) = &mut self.exact else { return };
        let number = env.clock.proven_now().minute();
        exact.apply(Minute { number, spent: exact.spent_in(number) + cost(len, &env.config) });
    }
}
