//! How an endpoint is getting on with one peer, and a whole status under serde.

use core::time::Duration;

use super::Time;
use crate::names::{Party, UserId};

/// What an endpoint has seen of one peer since it started or resumed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerStatus {
    /// Who it is.
    pub user: UserId,
    /// Its place.
    pub party: Party,
    /// When its last new and authentic frame came, by this endpoint's clock. At a class A back end,
    /// any uplink in its name counts.
    pub last_heard: Option<Time>,
    /// The smoothed time from sending it a message to the confirmation. A message is timed only if
    /// it is for this peer alone, needs no opening, and is confirmed at the first try.
    pub round_trip: Option<Duration>,
    /// How often a segment of a message has been sent to it again.
    pub resends: u64,
}

#[cfg(feature = "serde")]
mod serialize {
    use alloc::string::ToString;
    use alloc::vec::Vec;

    use serde::ser::{Serialize, SerializeStruct, Serializer};

    use super::PeerStatus;
    use crate::endpoint::types::{Status, Time};
    use crate::error::Error;

    /// Writes each field under its own name, as itself or as the value given. To leave one out is
    /// an error when compiling.
    macro_rules! serialize_fields {
        ($type:ident { $($field:ident $(: $value:expr)?),+ $(,)? }) => {
            impl Serialize for $type {
                fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                    let Self { $($field),+ } = self;
                    let count = [$(stringify!($field)),+].len();
                    let mut fields = to.serialize_struct(stringify!($type), count)?;
                    $(
                        $(let $field = &$value;)?
                        fields.serialize_field(stringify!($field), $field)?;
                    )+
                    fields.end()
                }
            }
        };
    }

    serialize_fields!(PeerStatus {
        user,
        party: party.to_string(),
        last_heard: last_heard.map(Time::as_millis),
        round_trip: round_trip.map(|span| span.as_millis() as u64),
        resends,
    });

    serialize_fields!(Status {
        bytes_sent,
        bytes_received,
        bytes_saved,
        writes,
        delivered,
        costly_checks,
        key_steps,
        refused,
        last_refusal: last_refusal.as_ref().map(Error::to_string),
        repeats,
        alarms,
        last_alarm: last_alarm.as_ref().map(Error::to_string),
        events_dropped,
        queued_bytes,
        is_announcing,
        has_clock_jumped,
        missing_shares,
        missing_channels,
        unconfirmed: Vec::from_iter(unconfirmed.iter().map(|(id, user)| (id.get(), user))),
        peers,
    });
}
