//! How much an endpoint may transmit in any hour.

use alloc::vec::Vec;
use core::time::Duration;

use super::Lane;
use crate::encoding::{Decode, Encode, Reader, Writer, fields};
use crate::endpoint::base::Base;
use crate::endpoint::clock::Steady;
use crate::endpoint::config::Config;
use crate::endpoint::store::{Durable, Saved, Section};
use crate::endpoint::timers::Bucket;
use crate::endpoint::wire::Version;
use crate::error::Result;

/// An hour's whole allowance. Costs are in millionths of it.
const WHOLE: u32 = 1_000_000;
/// The most that is saved as spent ahead of need. A restart loses it, and it spares a write for each frame.
const MOST_AHEAD: u32 = WHOLE / 32;
/// A minute's spending counts for this many more. The last is for a frame that ran over the minute's
/// end, and for a clock that runs fast.
const MINUTES_COUNTED: u64 = 61;

#[derive(Clone, Copy)]
pub(in crate::endpoint) struct Minute {
    number: u64,
    spent: u32,
}

fields!(Minute { number, spent });

impl Minute {
    fn counts_until(self) -> Steady {
        Steady::from_minute(self.number + 1 + MINUTES_COUNTED)
    }
}

/// What was spent in each of the minutes that may still count, oldest first.
#[derive(Clone, Default)]
pub(in crate::endpoint) struct SavedAirtime(Vec<Minute>);

impl SavedAirtime {
    /// A time that is known to have come.
    pub(in crate::endpoint) fn last_minute(&self) -> Steady {
        Steady::from_minute(self.0.last().map_or(0, |minute| minute.number))
    }

    fn spent_in(&self, number: u64) -> u32 {
        self.0.last().filter(|minute| minute.number == number).map_or(0, |minute| minute.spent)
    }
}

impl Saved for SavedAirtime {
    type Change = Minute;
    const SECTION: Section = Section::Airtime;

    fn apply(&mut self, latest: Minute) {
        let start = Steady::from_minute(latest.number);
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

enum Limit {
    None,
    /// Version 2 spreads its bytes evenly, and saves nothing.
    Paced(Bucket),
    /// Exactly what has been spent. The saved amounts are never less.
    Hourly(SavedAirtime),
}

pub(super) struct Budget {
    saved: Durable<SavedAirtime>,
    limit: Limit,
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
    pub(super) fn new(saved: Durable<SavedAirtime>, config: &Config, now: Steady) -> Self {
        let frame_len = config.link.payload_len() as u32;
        let limit = match (config.version, config.bytes_per_hour) {
            // It starts with one frame's worth, so that restarts gain next to nothing.
            (Version::Two, Some(rate)) => {
                Limit::Paced(Bucket::new(rate, frame_len.max(rate / 60), frame_len, now))
            }
            _ if cost(1, config) == 0 => Limit::None,
            _ => Limit::Hourly(saved.clone()),
        };
        Self { saved, limit }
    }

    pub(super) fn saved(&self) -> &SavedAirtime {
        &self.saved
    }

    /// When `lane` may send a frame of `len` bytes, if it ever may.
    pub(super) fn ready_at(&self, len: usize, lane: Lane, base: &Base) -> Option<Steady> {
        let SavedAirtime(minutes) = match &self.limit {
            Limit::None => return Some(Steady::default()),
            Limit::Paced(bucket) => return bucket.ready_at(len as u32),
            Limit::Hourly(spent) => spent,
        };
        let cost = Some(cost(len, &base.config)).filter(|cost| *cost <= WHOLE)?;
        // A frame that is larger than its lane's share goes when the hour is otherwise empty.
        let mut room = (WHOLE / 100 * lane.share()).saturating_sub(cost);
        let last_to_go = minutes
            .iter()
            .rfind(|minute| room.checked_sub(minute.spent).map(|rest| room = rest).is_none());
        Some(last_to_go.map_or(Steady::default(), |minute| minute.counts_until()))
    }

    /// Saves a frame's cost before it is spent, so that no restart forgets it.
    pub(super) fn reserve(&mut self, len: usize, base: &mut Base) {
        let Limit::Hourly(exact) = &self.limit else { return };
        let number = base.now().minute();
        let (spent, cost) = (exact.spent_in(number), cost(len, &base.config));
        if self.saved.spent_in(number) < spent + cost {
            let spent = spent + cost + (2 * spent).min(MOST_AHEAD);
            self.saved.commit(Minute { number, spent }, &mut base.journal);
        }
    }

    pub(super) fn spend(&mut self, len: usize, base: &Base) {
        match &mut self.limit {
            Limit::None => {}
            Limit::Paced(bucket) => _ = bucket.take(len as u32, base.now()),
            Limit::Hourly(exact) => {
                let number = base.now().minute();
                exact.apply(Minute {
                    number,
                    spent: exact.spent_in(number) + cost(len, &base.config),
                });
            }
        }
    }
}
