//! Everything that can go wrong, and what to do about it.

mod advice;
mod detail;
mod remedy;

use alloc::boxed::Box;

use crate::encoding::Kind;
use crate::names::{
    Capacity, HintRequest, Party, Period, RepairRequest, Slot, Standing, Turn, UserId,
};
use advice::{damage_advice, list_missing, missing_advice, signature_advice};
pub use detail::{Flaw, Limit, SlotList};
pub use remedy::Remedy;

/// The result of any call in this crate.
pub type Result<T, E = Error> = core::result::Result<T, E>;

/// Why a call failed. A failed call changes nothing, except that a stream keeps its progress and an
/// endpoint takes the time. No error holds a secret.
/// [`remedy`](Self::remedy) sorts the variants by what to do about them.
///
/// # Decoding errors
///
/// Reading an object from bytes can fail with [`NotAnObject`](Self::NotAnObject),
/// [`UnsupportedVersion`](Self::UnsupportedVersion), [`WrongKind`](Self::WrongKind) or
/// [`Damaged`](Self::Damaged).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
// With a whole word for its tag, the code that passes it on takes less of a firmware's flash.
#[cfg_attr(target_pointer_width = "32", repr(u32))]
pub enum Error {
    // Values and text that the caller gave.
    /// A value is outside its type's range. The text says what was expected.
    #[error("value out of range; give {0}")]
    OutOfRange(&'static str),
    /// Text does not parse. The text here says what was expected.
    #[error("unreadable text; give {0}")]
    InvalidText(&'static str),
    /// Hex text has the wrong number of digits.
    #[error("the text has {found} hex digits; give {expected}")]
    #[non_exhaustive]
    HexLength {
        /// The digits that the value takes.
        expected: usize,
        /// The digits in the text.
        found: usize,
    },
    /// Hex text has this character, which is neither a digit nor a separator.
    #[error("'{}' is not a hex digit; check the text for a slip", .0.escape_default())]
    HexDigit(char),
    /// An id has this many bytes, which is none or too many.
    #[error("the id has {0} bytes; give 1 to 64")]
    IdLength(usize),
    /// A plaintext is longer than a message or packet of this kind can be.
    #[error("the plaintext is too long for one {0}; split it, or stream it as a parcel")]
    TooLong(Kind),
    /// A chunk is longer than a chunk can be, or comes after the last one.
    #[error(
        "the chunk is too long, or follows the last; give 64 KiB at a time, and then less once"
    )]
    BadChunk,

    // Bytes that do not decode or verify.
    /// The bytes do not start like any object.
    #[error("not a nicbe object; check where the bytes came from")]
    NotAnObject,
    /// The object has a format version that this release does not know.
    #[error("unknown format version in the {0}; upgrade nicbe, or get an undamaged copy")]
    UnsupportedVersion(Kind),
    /// The bytes are an object of another kind.
    #[error("expected {expected} but found {found}; read it as that kind")]
    WrongKind {
        /// The kind that was being read.
        expected: Kind,
        /// The kind that the bytes claim to be.
        found: Kind,
    },
    /// The object was cut, changed or forged.
    #[error("damaged {kind}: {flaw}; {advice}", advice = damage_advice(*.kind, *.flaw))]
    Damaged {
        /// What was being read.
        kind: Kind,
        /// What is wrong with it.
        flaw: Flaw,
    },
    /// The signature on an object of this kind does not verify.
    #[error("bad signature on the {0}; {advice}", advice = signature_advice(*.0))]
    BadSignature(Kind),
    /// The state was saved under another key, or its first bytes are damaged.
    #[error("wrong storage key, or a damaged state; pass the key that it was saved under")]
    WrongStorageKey,

    // Parameters, keys and ceremonies.
    /// A key, request or group was made for other parameters.
    #[error("made for other parameters; use a key made for these")]
    ForeignParams,
    /// A key, request or group belongs to another authority.
    #[error("belongs to another authority; use a key from the pinned one")]
    ForeignAuthority,
    /// The key for this slot does not prove knowledge of its exponents.
    #[error("the key for slot {0} has no valid proof of knowledge; discard it")]
    BadProof(Slot),
    /// A share of a public key is invalid or fails its check.
    #[error("slot {slot}'s key has a bad share for slot {column}; fetch the key again")]
    BadShare {
        /// The slot whose key it is.
        slot: Slot,
        /// The slot that the share is for.
        column: Slot,
    },
    /// This slot's placeholder, or one of its shares, is invalid or fails its check.
    #[error("slot {0}'s placeholder is bad; fetch the parameters again")]
    BadPlaceholder(Slot),
    /// Only a part of the parameters or of a key is here, and another part is needed.
    #[error("no share for slot {column} in the {kind}; supply that slot's part, or the whole")]
    MissingShare {
        /// What lacks the share.
        kind: Kind,
        /// The slot that the share would be for.
        column: Slot,
    },
    /// A secret key does not belong to the certificate, public key or slot it was used with.
    #[error("the secret key does not match; pass the one made for this key and slot")]
    KeyMismatch,
    /// The members' keys cancel out, which takes the collusion of all of them.
    #[error("the members' keys cancel out; remove these members")]
    DegenerateKey,
    /// A contribution to a ceremony has a bad row or proof, or the sums are not what it claims.
    #[error("contribution {turn} is bad at slot {slot}; go on from the transcript before it")]
    BadContribution {
        /// The contribution at fault.
        turn: Turn,
        /// The first slot at which it fails.
        slot: Slot,
    },
    /// The receipt's contribution is not in this transcript.
    #[error("the contribution is not in this transcript; do not use its parameters")]
    NotInTranscript,

    // Slots and membership.
    /// The object belongs to another group, or to other parameters or another authority.
    #[error("wrong group; pass it to the group it was made for")]
    WrongGroup,
    /// The slot is past the capacity.
    #[error("there is no slot {slot}; choose one from 1 to {capacity}")]
    NoSuchSlot {
        /// The slot asked for.
        slot: Slot,
        /// The number of slots.
        capacity: Capacity,
    },
    /// Someone already holds the slot.
    #[error("slot {0} is taken; choose another, or free it first")]
    SlotTaken(Slot),
    /// Nobody holds the slot.
    #[error("slot {0} is vacant; choose one that a member holds")]
    SlotVacant(Slot),
    /// The authority has given out every slot.
    #[error("all {0} slots are taken; revoke or release one, or set up a larger capacity")]
    Full(Capacity),
    /// This slot already has a certificate with the same or a higher serial.
    #[error("slot {0} has moved past this key; register a new one")]
    StaleKey(Slot),
    /// A newcomer was given keys that are not those of the group's members.
    #[error("the keys given do not match the group at slot {0}; pass exactly the members' keys")]
    RosterMismatch(Slot),
    /// A bare share came before the Join it belongs to.
    #[error("a share of slot {0} came before its Join; send a summary to catch up")]
    ShareBeforeJoin(Slot),

    // Who may join or sign.
    /// Grants, credentials and endpoints are only for closed groups. A revocation gives this if
    /// the closed group of the same name seems to be meant.
    #[error("the group is open; name a closed one with GroupId::closed")]
    OpenGroup,
    /// The group is closed, and this user's key comes with no grant for it. A sealed message never
    /// carries one, so a signer that has not joined must send a parcel.
    #[error("{0} has no grant for this closed group; get one from the authority, and attach it")]
    NoGrant(UserId),
    /// The grant was made for another key.
    #[error("the grant is for another key; get one for this key from the authority")]
    ForeignGrant,
    /// The group holds no credential for this sender's key.
    #[error("the group has no credential for this sender key; apply its credential first")]
    NoCredential,
    /// The group is closed, and the message or parcel is not signed.
    #[error(
        "it is unsigned, and the group is closed; have its sender sign, or read an archive with from_any_signer"
    )]
    Unsigned,
    /// The signer is revoked, superseded or expired.
    #[error(
        "{party} is {standing}; do not obey it, and read its old documents with unwrap_stored_parcel"
    )]
    #[non_exhaustive]
    SignerOut {
        /// The place that the signer had.
        party: Party,
        /// What has become of it.
        standing: Standing,
    },
    /// The signer's credential expires, and the reader has not been told the time.
    #[error("the signer's credential has an expiry; call set_time first")]
    TimeNeeded,

    // Registries.
    /// A member or an outside sender already has this name.
    #[error("{0} is in the group already; replace or revoke it, or choose another name")]
    NameTaken(UserId),
    /// The authority knows this user, but never admitted it to the closed group that was named.
    #[error("{0} was never admitted to this closed group; check the group's name")]
    NeverAdmitted(UserId),
    /// The registry has revoked this user, and has enrolled nobody of that name since.
    #[error("{0} is revoked; to give it a new key, enrol it again")]
    UserRevoked(UserId),
    /// No key of this name has been revoked or replaced.
    #[error("no key of {0} is revoked; check the name, or revoke or replace it first")]
    NotRevoked(UserId),
    /// A directory is older or newer than the registry's secret, or its last write was cut short.
    #[error(
        "this copy of the directory is not the registry's latest; use that one, or call Registry::restore and save both anew"
    )]
    DirectoryMismatch,

    // Choosing recipients.
    /// The user holds no slot.
    #[error("no member is called {0}; check the name, or if it is new, apply a newer kit")]
    UnknownUser(UserId),
    /// A member's id differs only in spelling from the one asked for: in case, spaces, accents'
    /// encoding or characters' width. Nothing is sent, or left out, by a guess.
    #[error("{asked} differs only in spelling from the member {member}; give that id exactly")]
    #[non_exhaustive]
    SimilarUser {
        /// The id that was looked up.
        asked: Box<UserId>,
        /// The member's id.
        member: Box<UserId>,
    },
    /// Nobody would be able to read the message.
    #[error("there are no recipients; name at least one member")]
    NoRecipients,
    /// A follower has no certificates, and a parcel is made from those of its recipients.
    #[error("a follower cannot address a parcel; seal a message, or use an observer")]
    NoCertificates,
    /// Two audiences of one parcel are in the same group.
    #[error("the parcel already goes to this group; name all its recipients at once")]
    RepeatedGroup,

    // Opening a message or parcel, with hints or repairs.
    /// The message was not sealed to this member.
    #[error("not a recipient; ask the sender to include you")]
    NotARecipient,
    /// The message is under a roster that this member never had, has forgotten, or lacks a share
    /// of. If it was not in that roster, or has erased the key that was, nothing will open the
    /// message.
    #[error("roster unknown; catch up with the group, or ask a relay for a hint")]
    UnknownRoster(HintRequest),
    /// The message names its signer's certificate, and this member does not have it. In a closed
    /// group only catching up helps, since a hint carries no grant.
    #[error("signer unknown; catch up with the group, or in an open one ask a relay for a hint")]
    UnknownSigner(HintRequest),
    /// The hint is forged, or is for a key that this member does not hold.
    #[error("the hint fits no key of this member; ask another relay")]
    BadHint,
    /// The relay does not have the roster or certificate that was asked for.
    #[error("this relay does not know that roster or key; ask another, or supply it")]
    NotHeld,
    /// The reader lacks some of what a parcel was made from. It opens once the reader has caught
    /// up, or with the [repair](crate::parcel::Repair) that any other recipient gives for
    /// `request`. Only a fresh kit brings a key that has left the group.
    #[error("{}; {}", list_missing(.keys, .shares, *.signer), missing_advice(*.has_departed))]
    #[non_exhaustive]
    MissingKeys {
        /// The recipients whose keys are unknown. If the reader holds a key for each, and they
        /// are not all the sender's, it cannot tell which is wrong and lists them all.
        keys: SlotList,
        /// The recipients whose keys are known, and whose shares are missing.
        shares: SlotList,
        /// The signer, if its key is unknown.
        signer: Option<Party>,
        /// What to send to another recipient.
        request: RepairRequest,
        /// Whether one of those keys has left the group, so that catching up is not enough.
        has_departed: bool,
    },
    /// The repair, or the request for one, is for another parcel or reader.
    #[error("the repair is for another parcel or reader; pass the one that answers this request")]
    WrongRepair,

    // Checkpoints.
    /// A follower has no checkpoint yet, or its time has passed.
    #[error("the checkpoint is expired or missing; get a new one from the authority")]
    CheckpointExpired,
    /// The follower already has a later checkpoint.
    #[error("a later checkpoint is already in use; discard this one")]
    StaleCheckpoint,
    /// The authority has revoked the key that was given for this slot, alone or in a group.
    #[error("the key for slot {0} is revoked; leave it out, or apply its revocation to the group")]
    Revoked(Slot),

    // Periods and clocks.
    /// The message is dated to a period that this member has forgotten.
    #[error("the message's period is forgotten; only those from hour {earliest} on still open")]
    #[non_exhaustive]
    Forgotten {
        /// The earliest period that is left.
        earliest: Period,
    },
    /// The message has no date. A key that opened it would open every forgotten period too, so a
    /// member that has forgotten anything has no such key.
    #[error(
        "this member has forgotten its key for undated messages; have it sent as a dated parcel"
    )]
    Undated,
    /// This hour since 1970 is past the last period.
    #[error("hour {0} is past the last period, 1048575; check the clock")]
    PeriodOutOfRange(u64),
    /// Forgetting would move on by over 400 days at once, which a wrong clock is the likeliest
    /// cause of.
    #[error(
        "hour {to} is over 400 days after hour {from}; check the clock, or call forget_before_any_step"
    )]
    #[non_exhaustive]
    LongStep {
        /// The period that the step was measured from.
        from: Period,
        /// The period that was asked for.
        to: Period,
    },
    /// An endpoint's clock has jumped, and it cannot date a message until that is settled.
    #[error("the clock has jumped; set it right, or call confirm_clock")]
    ClockJump,

    // Endpoints.
    /// Only a member can do this, and the endpoint or kit is an outside sender's; or the reverse.
    #[error(
        "a member's call or key was used for a sender, or the reverse; use the one for this role"
    )]
    WrongRole,
    /// A class A link's back end was given a frame with no sender, or another endpoint an uplink.
    #[error("a back end takes frames by `handle_uplink`, and any other endpoint by `handle_frame`")]
    WrongLinkEnd,
    /// No open channel has this id or can have sent this packet.
    #[error("no such channel is open; have its opening sent again")]
    UnknownChannel,
    /// The opening is for a channel that has ended.
    #[error("the channel was closed; ask the sender to open a new one")]
    ChannelClosed,
    /// This packet was accepted before.
    #[error("the packet is a replay; discard it")]
    Replayed,
    /// So many gaps have opened since this packet that it cannot be told from a replay.
    #[error("the packet is too old to tell from a replay; have its content sent again")]
    TooOld,
    /// A message has come after its deadline, or this clock is too far behind its sender's to tell.
    #[error("the message's deadline has passed, or the clock is wrong; discard it")]
    PastDeadline,
    /// A message that replaces this one has been delivered.
    #[error("the message has been replaced by a later one; discard it")]
    Replaced,
    /// One of an endpoint and its peer has a dated kit, and the other an undated one.
    #[error("one endpoint is dated and the other is not; provision both from the same kind of kit")]
    DatingMismatch,
    /// An endpoint holds no such offer: it has ended, or was never made to this endpoint.
    #[error("no such transfer is on offer; wait for a new offer")]
    UnknownTransfer,

    // Limits, and the system.
    /// A stated limit is reached.
    #[error("limit reached: {0}")]
    Limit(Limit),
    /// The operating system gave no randomness.
    #[error("the system has no randomness; pass a generator of your own")]
    NoRandomness,
}

#[cfg(test)]
mod tests {
    use super::{Error, Result};

    /// Every `?` copies an error, which costs flash. A larger field belongs in a box.
    #[test]
    fn an_error_takes_at_most_40_bytes() {
        assert!(size_of::<Error>() <= 40, "{}", size_of::<Error>());
        assert_eq!(size_of::<Result<()>>(), size_of::<Error>());
    }
}
