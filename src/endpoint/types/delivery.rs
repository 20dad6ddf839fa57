//! Whom a message is for, and how it is to be sent.

use core::time::Duration;

use super::message::MessageId;
use crate::names::UserId;

/// Whom a message is for. The sender itself never is.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum To<'a> {
    /// Every member that the endpoint knows of now.
    Everyone,
    /// These users, as in [`Group::only`](crate::Group::only).
    Only(&'a [UserId]),
    /// All but these users, as in [`Group::except_any`](crate::Group::except_any).
    Except(&'a [UserId]),
}

/// How a message is to be [sent](crate::endpoint::Endpoint::send).
///
/// ```
/// use std::time::Duration;
///
/// let minute = Duration::from_secs(60);
/// let unlock = nicbe::endpoint::Delivery::confirmed(minute).urgent().expires_after(minute);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Delivery {
    pub(crate) timeout: Option<Duration>,
    pub(crate) is_urgent: bool,
    pub(crate) replaces: Option<MessageId>,
    pub(crate) lifetime: Option<Duration>,
}

impl Delivery {
    /// Once, with spare fragments but no confirmation. It is not saved, and does not wait for a
    /// sleeper.
    pub fn once() -> Self {
        Self { timeout: None, is_urgent: false, replaces: None, lifetime: None }
    }

    /// Until each recipient has confirmed it, or `timeout` has passed, through any restarts. Each
    /// recipient gets an [`Event::Confirmed`](crate::endpoint::Event::Confirmed) or an
    /// [`Event::Unconfirmed`](crate::endpoint::Event::Unconfirmed).
    pub fn confirmed(timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..Self::once() }
    }

    /// Ahead of other messages, and from airtime that they may not use.
    pub fn urgent(self) -> Self {
        Self { is_urgent: true, ..self }
    }

    /// In place of an earlier message, as for a set point. That one is
    /// [cancelled](crate::endpoint::Endpoint::cancel) if this one is accepted. A reader that has
    /// been given this one is never given that one afterwards, nor any that that one replaced.
    pub fn replacing(self, earlier: MessageId) -> Self {
        Self { replaces: Some(earlier), ..self }
    }

    /// With the time of sending and a deadline, in whole seconds, for 10 bytes or so. Readers
    /// refuse it once that has passed by their own clocks, so nobody on the link can hold it back
    /// and release it later. A reader that has no clock, or does not believe its clock, refuses it
    /// too.
    pub fn expires_after(self, lifetime: Duration) -> Self {
        Self { lifetime: Some(lifetime), ..self }
    }
}
