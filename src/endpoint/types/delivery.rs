//! Whom a message is for, and how it is to be sent.

use core::time::Duration;

use super::message::MessageId;
use crate::names::UserId;

/// Whom a message or a transfer is for. The sender itself is always left out.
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
    /// Sends the message once, with spare fragments against loss but with no confirmation. It is
    /// lost if the endpoint restarts before it has left, and it does not wait for a reader that
    /// [sleeps](crate::endpoint::Config::sleeps).
    pub fn once() -> Self {
        Self { timeout: None, is_urgent: false, replaces: None, lifetime: None }
    }

    /// Sends the message until each recipient has confirmed it or `timeout` has passed, through any
    /// restarts. For each recipient, the sender gets an
    /// [`Event::Confirmed`](crate::endpoint::Event::Confirmed) or an
    /// [`Event::Unconfirmed`](crate::endpoint::Event::Unconfirmed).
    pub fn confirmed(timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..Self::once() }
    }

    /// Puts the message ahead of the others. It may also use some airtime and some room in the
    /// outbox that are kept back from them.
    pub fn urgent(self) -> Self {
        Self { is_urgent: true, ..self }
    }

    /// Makes the message replace an earlier one, as a new set point replaces the last. Unless
    /// `send` gives an error, the earlier message is
    /// [cancelled](crate::endpoint::Endpoint::cancel).
    ///
    /// A reader that has been given the new message is never given the earlier one afterwards, nor
    /// any message that the earlier one replaced.
    pub fn replacing(self, earlier: MessageId) -> Self {
        Self { replaces: Some(earlier), ..self }
    }

    /// Gives the message a deadline, `lifetime` from now in whole seconds, which adds about 10
    /// bytes.
    ///
    /// Readers refuse the message once the deadline has passed by their own clocks, so nobody on
    /// the link can hold it back and release it later. A reader that has no clock, or does not
    /// believe its clock, refuses it too.
    pub fn expires_after(self, lifetime: Duration) -> Self {
        Self { lifetime: Some(lifetime), ..self }
    }
}
