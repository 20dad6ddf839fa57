//! What the protocol's parts may read.

use super::clock::Clock;
use super::peers::Peers;
use super::timing::{Instant, Timing};
use super::types::Config;
use super::view::GroupView;
use crate::error::{Error, Result};
use crate::names::Period;

/// The settings, the time and the group. Only the driver changes them: a part gets `&Env`, and is
/// handed anything that it may change as a parameter of its own.
pub(crate) struct Env {
    pub(crate) config: Config,
    pub(crate) timing: Timing,
    pub(crate) clock: Clock,
    pub(crate) view: GroupView,
    pub(crate) peers: Peers,
    /// The bytes that the store can hold of waiting confirmed messages, and of one that comes in.
    pub(crate) message_room: usize,
}

impl Env {
    pub(crate) fn now(&self) -> Instant {
        self.clock.now()
    }

    /// Refuses a date that this member has forgotten, or that is too far ahead of its clock. It
    /// also refuses any date in an undated group, whose members would never forget it.
    pub(crate) fn check_period(&self, period: Option<Period>) -> Result<()> {
        if period.is_some() != self.clock.is_dated() {
            return Err(Error::DatingMismatch);
        }
        self.view.check_period(period)?;
        match period {
            Some(period) if period.get() > self.clock.last_readable() => {
                Err(Error::PeriodOutOfRange(period.get()))
            }
            _ => Ok(()),
        }
    }
}
