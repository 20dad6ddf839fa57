//! The timers that are the same on every link.

use core::time::Duration;

use super::RetryPolicy;

pub(super) const MINUTE: Duration = Duration::from_secs(60);
pub(crate) const HOUR: Duration = Duration::from_secs(3600);

/// A beacon's longest interval, and so the longest that an endpoint sleeps.
pub(crate) const LONGEST_BEACON_INTERVAL: Duration = Duration::from_secs(2400);
/// How stale the saved time may be. A device whose clock restarts from 0 loses up to this much at
/// each boot.
pub(crate) const CLOCK_SAVE: Duration = MINUTE;
/// A clock that goes back by less is only being trimmed, and that is not worth a write.
pub(crate) const CLOCK_TRIM: Duration = Duration::from_secs(1);
/// No reading moves the timers further, so a wild one cannot run them to their end.
pub(crate) const LONGEST_CLOCK_STEP: Duration = Duration::from_secs(1 << 24);
/// A running endpoint reads its clock more often, so a longer step may be the clock's fault.
pub(crate) const UNAGREED_CLOCK_STEP: Duration = HOUR;
/// A long step of the clock can be taken back for this long, which allows for a slow time sync.
pub(crate) const LEAP_DOUBT: Duration = HOUR;
/// The next period's keys are derived this long ahead. The worst hour's take about a minute on a
/// Cortex-M4 at 64 MHz.
pub(crate) const FORGETTING_LEAD: Duration = Duration::from_secs(5 * 60);
/// The pause between two steps of deriving those keys. It is not zero, because after a poll that
/// gives nothing, the next wake must be in the future.
pub(crate) const FORGETTING_PAUSE: Duration = Duration::from_millis(1);
/// On a radio, a step waits until no frame is due for this long.
pub(crate) const FORGETTING_QUIET: Duration = Duration::from_secs(3);
/// An endpoint that is late waits no longer than this for such a moment.
pub(crate) const FORGETTING_PATIENCE: Duration = Duration::from_secs(10);
/// A sender that has run out of airtime stops for an hour in the middle of an object.
pub(crate) const FRAGMENT_PATIENCE: Duration = Duration::from_secs(2 * 3600);
/// How long a channel is used. That bounds what its key is worth to a thief, and costs a few
/// hundred bytes a month.
pub(crate) const CHANNEL_LIFE: Duration = Duration::from_secs(30 * 86_400);
/// A sender with no clock counts only the time that it is switched on, and would go on using a
/// channel that its reader has ended. So in an undated group, readers ask for a new one this long
/// before the end. That allows for a sender that reports weekly.
pub(crate) const CHANNEL_RENEWAL: Duration = Duration::from_secs(9 * 86_400);
/// The longest that anything unauthenticated keeps a reader from asking for an opening.
pub(crate) const LONGEST_ASK_PAUSE: Duration = Duration::from_secs(7 * 60);
/// A sender has signed that a channel is for others. Its address comes round again only after 1,024
/// more channels.
pub(crate) const IGNORE_OTHERS_CHANNEL: Duration = Duration::from_secs(86_400);
/// With no neighbour's word for this long, an endpoint may have missed a revocation. A running one
/// hears a beacon every 40 minutes, and saves that only once an hour.
pub(crate) const LONG_SILENCE: Duration = Duration::from_secs(3 * 3600);
/// Any replay can make a reader say which ids it has had, so it says that only once in this time.
pub(crate) const USED_NOTE_GAP: Duration = MINUTE;
/// After a recipient in a mesh has gone silent, the way to it counts as congested for this long.
pub(crate) const CONGESTION: Duration = Duration::from_secs(2 * 3600);
/// Each peer's wrong clock is reported this often.
pub(crate) const CLOCK_REPORT_GAP: Duration = HOUR;
/// After it resumes, an endpoint that has not spoken for this long compares views before it powers
/// off.
pub(crate) const CHECK_IN: Duration = Duration::from_secs(12 * 3600);
/// Requests that anyone could have prompted soon become rare, so that a neighbouring group costs
/// little. An opening that arrives starts the schedule again.
pub(crate) const UNAUTHENTICATED_ASKS: RetryPolicy = RetryPolicy {
    first: Duration::from_secs(2),
    tries_per_doubling: 1,
    longest: LONGEST_ASK_PAUSE,
};
/// How long a sender may take to vouch for an offer, which allows for a wait for airtime. It is the
/// longest that a stranger can hold the answer back.
pub(crate) const NONCE_LIFE: Duration = Duration::from_secs(2 * 3600);
/// A transfer's reader that is sent much and gains nothing is left out for this long, so the rest
/// get on.
pub(crate) const TRANSFER_RESTS: RetryPolicy =
    RetryPolicy { first: MINUTE, tries_per_doubling: 1, longest: Duration::from_secs(6 * 3600) };

/// A back end has no broadcast. For this long after a device has shown its view of the group, that
/// device is sent the beacons and pieces that are for nobody in particular.
pub(crate) const COMPARING: Duration = MINUTE;
/// How long to wait for a sensor's next report, allowing for hourly ones. That report will compare
/// views, and on class A fetch a confirmation, with no frame of their own.
pub(crate) const NEXT_REPORT: Duration = Duration::from_secs(65 * 60);
/// The frames that a radio's driver is taken to keep while its host is computing.
pub(crate) const DRIVER_FRAMES: usize = 8;
