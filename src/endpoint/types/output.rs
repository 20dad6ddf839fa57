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
    /// Add these bytes to the end of the saved state, durably. You may pad them with `0xff` bytes.
    /// If the power fails during the write, no harm is done, whatever the write leaves behind.
    ///
    /// No append is over 512 bytes, unless the last `Save` allowed for longer ones. So the first
    /// long message in a while causes a `Save`.
    Append(Vec<u8>),
    /// Put a frame on the link.
    Transmit {
        /// At most the [link](crate::endpoint::Link)'s frame length.
        frame: Vec<u8>,
        /// The parties that need the frame. It is empty if the frame is for anyone who hears it. A
        /// broadcast link can ignore this. On a link between peers, send the frame to these
        /// parties, or to every peer if it is empty.
        to: Vec<Party>,
    },
    /// Something for the application.
    Event(Event),
}

/// Something that has happened, for the application to act on.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    /// A message from a member or sender in good standing. Each is given once.
    ///
    /// Deal with it before the next [`poll`](crate::endpoint::Endpoint::poll), since that is when
    /// its sender is told that it arrived. For a [batch](crate::endpoint::Config::batch), that is
    /// the poll after the batch's last message.
    Message(Message),
    /// The endpoint was stopped while it handed this message over, so the application may or may
    /// not have seen it. It comes straight after [`resume`](crate::endpoint::Endpoint::resume), for
    /// at most one message or one [batch](crate::endpoint::Config::batch).
    MaybeDelivered(Message),
    /// A recipient has been given a message. A restart can repeat this.
    #[non_exhaustive]
    Confirmed {
        /// The message.
        id: MessageId,
        /// The recipient.
        user: UserId,
    },
    /// A recipient has not confirmed a message, and no more tries will be made. Time ran out, the
    /// message was cancelled, or the recipient's key or this endpoint's own went out of the group.
    /// The message may have arrived all the same.
    #[non_exhaustive]
    Unconfirmed {
        /// The message.
        id: MessageId,
        /// The recipient.
        user: UserId,
    },
    /// The group's members or senders changed, or a key that is out tried to come back.
    Membership(net::Event),
    /// The clock has jumped by more than the [bound](crate::endpoint::Config::max_clock_jump). The
    /// endpoint sends no message and forgets nothing until the clock comes back, or is
    /// [confirmed](crate::endpoint::Endpoint::confirm_clock).
    #[non_exhaustive]
    ClockJump {
        /// The last time that was believed.
        from: Time,
        /// The new reading, which is not believed.
        to: Time,
    },
    /// In a dated group, a peer's clock and this one are too far apart for messages to pass. One of
    /// them is wrong. It is repeated at most hourly for each peer.
    #[non_exhaustive]
    ClockMismatch {
        /// The peer.
        user: UserId,
        /// The hour that the peer's clock is in. If the peer has forgotten that hour, it is the
        /// first hour that the peer can read.
        period: Period,
    },
    /// This endpoint has a dated kit and a peer has an undated one, or the other way round. No
    /// message passes between them, though changes of membership do. Provision the one with the
    /// wrong kit again, with a new key. This is repeated at most hourly for each peer.
    #[non_exhaustive]
    DatingMismatch {
        /// The peer.
        user: UserId,
    },
    /// This member's clock was ahead, so it has already erased the keys of the present hour. It can
    /// send, but can read nothing until the time given.
    #[non_exhaustive]
    ForgotTooSoon {
        /// The start of the earliest period that it still has.
        until: Time,
    },
    /// A neighbour has the same view of the group, after
    /// [`catch_up`](crate::endpoint::Endpoint::catch_up). That does not prove the view to be the
    /// latest: the neighbour may be a stolen device, which withholds its own revocation.
    CaughtUp,
    /// A peer has shown that this endpoint was resumed from an old copy of its state, such as a
    /// backup. The endpoint has skipped the ids that were used since, and carries on. Messages that
    /// it delivered after that copy was made can be delivered again.
    Restored,
    /// The last entry of the saved state was damaged, and has been dropped. A power cut does that,
    /// and loses nothing. If the entry was damaged later, a message may be delivered again.
    EntryDropped,
    /// A member or sender in good standing offers an object.
    /// [Accept](crate::endpoint::Endpoint::accept) or
    /// [decline](crate::endpoint::Endpoint::cancel_transfer) it.
    ///
    /// The sender has just shown that it still offers the object, so a recording cannot cause this
    /// event. Until you answer, it is repeated after each restart, and whenever another incoming
    /// transfer ends. It also comes once more if the stored object turns out to have the wrong
    /// hash.
    Offered(Transfer),
    /// A part of the accepted object. Parts come in no fixed order. Store it durably before the
    /// next [`poll`](crate::endpoint::Endpoint::poll). If the endpoint is stopped before that poll,
    /// the part is given again.
    Block(Block),
    /// Read these bytes of an object from your storage, and
    /// [supply](crate::endpoint::Endpoint::supply) them. A sender is asked for the object that it
    /// has offered. A reader is asked for the object that it has stored, so that its hash can be
    /// checked.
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
    /// An event that has been given twice, with a restart each time before the next poll. It is a
    /// `MaybeDelivered`, a `Confirmed`, an `Unconfirmed` or a `TransferEnded`.
    ///
    /// Most likely the application resets the device on that event, as to install an update, and
    /// would do so at every boot. So **do not reset on this one**. But do take note of it, since
    /// two power cuts can do the same to an event that the application never saw.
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
    /// The saves and appends that it has asked for.
    pub writes: u64,
    /// The messages that it has delivered.
    pub delivered: u64,
    /// The channel openings and shares on which it has spent pairings.
    pub costly_checks: u64,
    /// The steps that it has taken to erase the keys of past hours. Each is at most one
    /// multiplication on the curve.
    pub key_steps: u64,
    /// How often it has refused something as damaged, forged, repeated, outdated or over a limit.
    /// Any link causes some of that, so to monitor an endpoint, watch [`alarms`](Self::alarms).
    pub refused: u64,
    /// Why it last refused something.
    pub last_refusal: Option<Error>,
    /// How often it has been given something that it had already, such as a copy or a resend. This
    /// includes answers that fit nothing that is waiting, since a late answer cannot be told from a
    /// forged one.
    pub repeats: u64,
    /// The refusals that loss, delay and restarts do not explain. Something was damaged or forged,
    /// came from a key that is out of the group, or showed a wrong clock or setting.
    ///
    /// Two rare, harmless things also count, because their packets look forged. One is a lost
    /// opening of a channel that was replaced early. The other is a second group on the link whose
    /// packets have the same 5-bit group mark, as 1 in 32 have.
    pub alarms: u64,
    /// Why it last raised an alarm.
    pub last_alarm: Option<Error>,
    /// The membership events that were dropped, because 256 were waiting to be polled.
    pub events_dropped: u64,
    /// About how many bytes wait for airtime.
    pub queued_bytes: usize,
    /// Whether it is still announcing its key, because no peer has shown that it knows that key.
    pub is_announcing: bool,
    /// Whether the clock has [jumped](Event::ClockJump), and has neither come back nor been
    /// confirmed.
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
