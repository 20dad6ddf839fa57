//! What an endpoint hands back.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::Time;
use super::message::{Message, MessageId};
use super::peer_status::PeerStatus;
use super::transfer::{Block, Ending, Transfer, TransferId};
use crate::error::Error;
use crate::names::{Party, Period, UserId};
use crate::net;

/// Something for the caller to do. Do each before the next
/// [`poll`](crate::endpoint::Endpoint::poll).
///
/// No release will add a variant, since a caller that skipped one would not be safe.
#[derive(Debug)]
pub enum Output {
    /// Replace the saved state with these bytes, in one atomic and durable write.
    Save(Vec<u8>),
    /// Add these bytes to the end of the saved state, durably. They may be padded with `ff`, and a
    /// write that is cut short does no harm, whatever it leaves.
    ///
    /// No append is over 512 bytes, unless the last `Save` allowed for longer ones. So the first
    /// long message in a while causes a `Save`.
    Append(Vec<u8>),
    /// Put a frame on the link.
    Transmit {
        /// At most the [link](crate::endpoint::Link)'s frame length.
        frame: Vec<u8>,
        /// Who needs it, or nobody in particular if this is empty. A broadcast link can ignore
        /// this. Between peers, send it to these, or else to every peer.
        to: Vec<Party>,
    },
    /// Something for the application.
    Event(Event),
}

/// What has happened.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    /// A message from a member or sender in good standing. Each is given once. Its sender is told
    /// that it arrived only after the next [`poll`](crate::endpoint::Endpoint::poll), so deal with
    /// it before then. In a [batch](crate::endpoint::Config::batch), that is the poll after the
    /// batch's last message.
    Message(Message),
    /// The endpoint was stopped while it handed this message over, so the application may or may
    /// not have seen it. It comes straight after [`resume`](crate::endpoint::Endpoint::resume).
    /// There is at most one, or one [batch](crate::endpoint::Config::batch).
    MaybeDelivered(Message),
    /// A recipient has been given a message. A restart can repeat this.
    #[non_exhaustive]
    Confirmed {
        /// The message.
        id: MessageId,
        /// The recipient.
        user: UserId,
    },
    /// Time ran out, the message was cancelled, or the recipient's key or this endpoint's own went
    /// out of the group, before the recipient confirmed it. It may have arrived all the same.
    #[non_exhaustive]
    Unconfirmed {
        /// The message.
        id: MessageId,
        /// The recipient.
        user: UserId,
    },
    /// The group's members or senders changed, or a key that is out tried to come back.
    Membership(net::Event),
    /// The clock has jumped past the [bound](crate::endpoint::Config::max_clock_jump). Nothing is
    /// forgotten or dated by it until it comes back, or is
    /// [confirmed](crate::endpoint::Endpoint::confirm_clock).
    #[non_exhaustive]
    ClockJump {
        /// The last time that was believed.
        from: Time,
        /// The time that is not.
        to: Time,
    },
    /// In a dated group, a peer's clock and this one are too far apart for messages to pass. One of
    /// them is wrong. It is repeated at most hourly for each peer.
    #[non_exhaustive]
    ClockMismatch {
        /// The peer.
        user: UserId,
        /// The hour that the peer is in, or if it has forgotten that, the first that it can read.
        period: Period,
    },
    /// One of this endpoint and a peer has a dated kit, and the other an undated one. No message
    /// passes between them, though changes of membership do. Provision the odd one out again, with
    /// a new key. It is repeated at most hourly for each peer.
    #[non_exhaustive]
    DatingMismatch {
        /// The peer.
        user: UserId,
    },
    /// This member's clock has been ahead, and it has forgotten the present hour. It can send, and
    /// reads nothing until the time given.
    #[non_exhaustive]
    ForgotTooSoon {
        /// The start of the earliest period that it still has.
        until: Time,
    },
    /// A neighbour has the same view of the group, after
    /// [`catch_up`](crate::endpoint::Endpoint::catch_up).
    CaughtUp,
    /// A peer has shown that the state which this endpoint resumed is an old copy. It has moved
    /// past the ids that were used since. Messages that it delivered after that copy was made can
    /// be delivered again.
    Restored,
    /// The last entry of the saved state was damaged, and has been dropped. A power cut does that,
    /// and loses nothing. If the entry was damaged later, a message may be delivered again.
    EntryDropped,
    /// A member or sender in good standing offers an object.
    /// [Accept](crate::endpoint::Endpoint::accept) or
    /// [decline](crate::endpoint::Endpoint::cancel_transfer) it. Until then, this is repeated after
    /// each restart, and after the transfer that was being received has ended. Each time, its
    /// sender has just shown that it still offers it. It also comes once more if what was stored
    /// had the wrong hash.
    Offered(Transfer),
    /// A part of the accepted object, in no fixed order. Store it durably before the next
    /// [`poll`](crate::endpoint::Endpoint::poll). If a kill falls before that, it is given again.
    Block(Block),
    /// [Supply](crate::endpoint::Endpoint::supply) these bytes of an object: one that this
    /// endpoint has offered, or one that it has received, as they are now in its storage.
    ///
    /// Always answer, with zeros for any bytes that you have lost. After its last block, a reader
    /// is asked for the whole object in parts of 4 KiB.
    #[non_exhaustive]
    BlockWanted {
        /// The transfer.
        id: TransferId,
        /// Where they start in the object.
        offset: usize,
        /// How many there are, which is under 16 KiB.
        len: usize,
    },
    /// A transfer has ended. A reader is told once, and a sender once for each reader. A restart
    /// can repeat this, and never changes it.
    #[non_exhaustive]
    TransferEnded {
        /// The transfer.
        id: TransferId,
        /// The other party.
        user: UserId,
        /// How.
        ending: Ending,
    },
    /// The endpoint was stopped twice before the poll that follows this event, which is a
    /// `MaybeDelivered`, a `Confirmed`, an `Unconfirmed` or a `TransferEnded`. Most likely the
    /// application resets on it, and has dealt with it. But two power cuts can do the same to an
    /// event that it never saw. So take note of it, and **do not reset on it**.
    Interrupted(Box<Event>),
}

/// What an endpoint has done since it started or resumed, and what it is waiting for.
///
/// With the `serde` feature it serialises, for monitoring. Times and spans are then milliseconds,
/// and errors and parties are text.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The bytes that it has transmitted.
    pub bytes_sent: u64,
    /// The bytes that it has been given.
    pub bytes_received: u64,
    /// The bytes of state that it has asked to have written.
    pub bytes_saved: u64,
    /// The saves and appends that those took.
    pub writes: u64,
    /// The messages that it has delivered.
    pub delivered: u64,
    /// The openings and shares on which it has spent pairings.
    pub costly_checks: u64,
    /// The steps that it has taken to forget past hours. Each is at most one multiplication on the
    /// curve.
    pub key_steps: u64,
    /// What it has refused as damaged, forged, repeated, outdated or over a limit. Any link causes
    /// some of that, so watch [`alarms`](Self::alarms).
    pub refused: u64,
    /// Why it last refused something.
    pub last_refusal: Option<Error>,
    /// The refusals of what it had already: copies, resends, and answers that no longer fit
    /// anything. A forged answer cannot be told from those.
    pub repeats: u64,
    /// The refusals that loss, delay and restarts do not explain: of what is damaged or forged,
    /// comes from a key that is out, or shows a wrong clock or setting.
    ///
    /// Two rare, harmless things also count, because their packets look forged. One is a lost
    /// opening of a channel that was replaced early. The other is a second group on the link whose
    /// packets have the same 5-bit group mark, as 1 in 32 have.
    pub alarms: u64,
    /// The last of those.
    pub last_alarm: Option<Error>,
    /// The membership events that were dropped, because 256 were waiting to be polled.
    pub events_dropped: u64,
    /// About how many bytes wait for airtime.
    pub queued_bytes: usize,
    /// It has yet to hear from anyone who knows its key.
    pub is_announcing: bool,
    /// The clock has [jumped](Event::ClockJump), and that is not settled.
    pub has_clock_jumped: bool,
    /// The members whose shares it lacks. Messages reach it all the same.
    pub missing_shares: Vec<UserId>,
    /// The senders whom it is asking for a channel's opening.
    pub missing_channels: Vec<UserId>,
    /// Its messages, and the recipients that have yet to confirm them.
    ///
    /// A message also leaves this list at its timeout, so an empty list does not show that it
    /// arrived.
    pub unconfirmed: Vec<(MessageId, UserId)>,
    /// Each party in the group that it has heard or sent to, in order of place.
    pub peers: Vec<PeerStatus>,
}
