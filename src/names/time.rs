//! Time, as the caller gives it: in milliseconds for an endpoint, in seconds for an expiry, and in
//! hours for forgetting.

use core::fmt;
use core::str::FromStr;
use core::time::Duration;

use crate::encoding::text;
use crate::encoding::{Decode, Decoded, Encode, Reader, Writer, fields};
use crate::error::{Error, Result};

/// A moment, in milliseconds since 1970. An endpoint reads no clock: it is given this.
///
/// A group that is not dated, and has no credentials that expire and no deadlines, can do with a
/// clock that starts from 0 at each boot. Time spent switched off then does not count towards
/// timeouts, or towards the duty cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

fields!(Time { 0 });

impl Time {
    /// The moment this many milliseconds after 1970 began.
    #[must_use]
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis)
    }

    /// The milliseconds since 1970 began.
    #[must_use]
    pub const fn as_millis(self) -> u64 {
        self.0
    }

    /// How long after `earlier` this is, or zero.
    #[must_use]
    #[cfg_attr(target_os = "none", inline(never))]
    pub const fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

/// It stops at the last moment, and does not wrap.
impl core::ops::Add<Duration> for Time {
    type Output = Self;

    #[cfg_attr(target_os = "none", inline(never))]
    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_millis().try_into().unwrap_or(u64::MAX)))
    }
}

impl From<Time> for Timestamp {
    fn from(time: Time) -> Self {
        Self::from_secs(time.0 / 1000)
    }
}

/// A time before 1970 becomes its start.
#[cfg(feature = "std")]
impl From<std::time::SystemTime> for Time {
    fn from(time: std::time::SystemTime) -> Self {
        Self(0) + time.duration_since(std::time::UNIX_EPOCH).unwrap_or_default()
    }
}

/// A moment on a clock that the authority and its followers share, such as Unix time. This crate
/// reads no clock: it only compares the values it is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(u64);

fields!(Timestamp { 0 });

impl Timestamp {
    /// A Unix clock that has lost the time starts again from 1970, 1980 or 2000. This is in 2001.
    pub(crate) const EARLIEST_SET: Self = Self(1_000_000_000);

    /// Whether this reading can be trusted to say that `expires` is still to come. It cannot if
    /// `expires` is a Unix time and the reading is from before 2001: that clock has lost the time.
    pub(crate) fn can_judge(self, expires: Self) -> bool {
        let is_unix_time = (Self::EARLIEST_SET.0..1 << 32).contains(&expires.0);
        self >= Self::EARLIEST_SET || !is_unix_time
    }

    /// The moment `seconds` after the clock's start.
    #[must_use]
    pub const fn from_secs(seconds: u64) -> Self {
        Self(seconds)
    }

    /// The seconds since the clock's start.
    #[must_use]
    pub const fn as_secs(self) -> u64 {
        self.0
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// An hour since 1970, by which parcels are [dated](crate::parcel::Draft::dated) and members
/// [forget](crate::Member::forget_before). The last is in the year 2089.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Period(u32);

impl Period {
    /// The first hour of 1970.
    pub const MIN: Self = Self(0);
    /// The last period.
    pub const MAX: Self = Self((1 << Self::BITS) - 1);

    pub(crate) const BITS: usize = 20;
    pub(crate) const SECONDS: u64 = 3600;

    /// The period that starts this many hours after 1970 did.
    ///
    /// # Errors
    ///
    /// [`Error::PeriodOutOfRange`] past [`MAX`](Self::MAX).
    pub fn new(hours: u64) -> Result<Self> {
        let period = u32::try_from(hours).ok().map(Self).filter(|period| *period <= Self::MAX);
        period.ok_or(Error::PeriodOutOfRange(hours))
    }

    /// The period in which this Unix time falls.
    ///
    /// # Errors
    ///
    /// [`Error::PeriodOutOfRange`] past [`MAX`](Self::MAX).
    pub fn containing(time: Timestamp) -> Result<Self> {
        Self::new(time.as_secs() / Self::SECONDS)
    }

    /// The hours since 1970.
    #[must_use]
    pub const fn get(self) -> u64 {
        self.0 as u64
    }

    /// Refuses to forget up to this period if that is suspiciously long after `from`.
    pub(crate) fn check_step_from(self, from: Option<Self>) -> Result<()> {
        /// A yearly job still passes when it runs a month late.
        const LONGEST_STEP: u32 = 400 * 24;
        match from {
            Some(from) if self.0 > from.0 + LONGEST_STEP => Err(Error::LongStep { from, to: self }),
            _ => Ok(()),
        }
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Period {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let what = "a whole number of hours since 1970";
        Self::new(text::trim(text, what)?.parse().map_err(|_| Error::InvalidText(what))?)
    }
}

#[cfg(feature = "serde")]
crate::encoding::serde::as_number!(Period);

impl Encode for Period {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.0.to_be_bytes()[1..]);
    }
}

impl Decode for Period {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let [high, middle, low] = input.get()?;
        Self::new(u32::from_be_bytes([0, high, middle, low]).into())
            .map_err(|_| input.invalid("Period"))
    }
}
