//! Following a group from the authority's word alone.

use core::fmt;

use crate::encoding::{Decode, Encode, Reader, Writer, fields, object};
use crate::group::{GroupTag, Roster, Scope};
use crate::hash::Hasher;
use crate::signature::Signature;
use crate::{
    Authority, AuthorityKey, Error, Group, GroupId, Kind, Limit, Params, Recipients, Result,
    RosterId,
};

/// A moment on a clock that the authority and its followers share, such as Unix time. This crate
/// reads no clock: it only compares the values it is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(u64);

fields!(Timestamp { 0 });

impl Timestamp {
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

/// A group's key and occupancy, signed by the authority: 228 bytes at capacity 100. It is checked
/// when a [`Follower`] accepts it.
#[derive(Clone, PartialEq, Eq)]
pub struct Checkpoint {
    group: GroupTag,
    number: u64,
    expires: Timestamp,
    roster: Roster,
    signature: Signature,
}

fields!(Checkpoint { group, number, expires, roster, signature });
object!(Checkpoint);

fn signed(scope: &Scope, number: u64, expires: Timestamp, roster: &Roster) -> Hasher {
    Hasher::new("checkpoint").field(&scope.digest).field(&number).field(&expires).field(roster)
}

impl Checkpoint {
    /// The first moment at which it is no longer good.
    #[must_use]
    pub fn expires(&self) -> Timestamp {
        self.expires
    }

    fn check(&self, scope: &Scope) -> Result<()> {
        scope.expect(self.group)?;
        let message = signed(scope, self.number, self.expires, &self.roster);
        if !scope.issuer.authority.0.verifies(message, &self.signature) {
            return Err(Error::BadSignature(Kind::Checkpoint));
        }
        self.roster.occupied.check(scope.params.capacity())
    }
}

impl fmt::Debug for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Checkpoint")
            .field("number", &self.number)
            .field("expires", &self.expires)
            .finish_non_exhaustive()
    }
}

impl Authority {
    /// Signs `group` as it stands, for [followers](Follower) to use until `expires`. Until then they
    /// go on sealing to any member that leaves, unless a later checkpoint reaches them.
    ///
    /// # Errors
    ///
    /// [`Error::Revoked`] if `group` is a view from before a [revocation](Self::revoke);
    /// [`Error::ForeignParams`] or [`Error::ForeignAuthority`] if it is not this authority's; or
    /// [`Error::DegenerateKey`].
    pub fn checkpoint(&mut self, group: &Group, expires: Timestamp) -> Result<Checkpoint> {
        let (scope, roster) = (group.scope(), group.roster().clone());
        self.issuer().expect(&scope.issuer)?;
        self.revoked.check(group)?;
        if roster.omega.has_identity() {
            return Err(Error::DegenerateKey);
        }
        let number = self.checkpoints.checked_add(1);
        let number = number.ok_or(Error::Limit(Limit::Checkpoints))?;
        self.checkpoints = number;
        let signature = self.sign(signed(scope, number, expires, &roster));
        Ok(Checkpoint { group: scope.tag(), number, expires, roster, signature })
    }
}

/// A sender outside the group that keeps only the latest [`Checkpoint`]. It has no certificates, so
/// it chooses recipients by slot, and trusts the authority for the group key. It cannot tell when a
/// slot has been given to someone else.
///
/// Its saved state names the authority that it trusts, so load only what you saved yourself.
///
/// ```
#[doc = plant!()]
/// use nicbe::net::{Follower, Timestamp};
///
/// let (now, midnight) = (Timestamp::from_secs(1_000), Timestamp::from_secs(86_400));
/// let mut sensor = Follower::new(&params, authority.key(), plant);
/// sensor.accept(&authority.checkpoint(&group, midnight)?, now)?;
///
/// let sealed = sensor.everyone(now)?.only_slots([pump.slot()])?.seal(b"dry", context, &mut rng)?;
/// assert_eq!(pump.open(&sealed, context)?.plaintext(), b"dry");
/// assert_eq!(sensor.everyone(midnight).unwrap_err(), Error::CheckpointExpired);
/// # Ok::<(), Error>(())
/// ```
pub struct Follower {
    scope: Scope,
    latest: Option<Checkpoint>,
}

object!(Follower);

impl Follower {
    /// A follower with no checkpoint yet. The sender's part of the parameters is enough.
    #[must_use]
    pub fn new(params: &Params, authority: AuthorityKey, id: GroupId) -> Self {
        Self { scope: Scope::new(params, authority, id), latest: None }
    }

    /// The group's name.
    #[must_use]
    pub fn id(&self) -> &GroupId {
        &self.scope.id
    }

    /// The authority whose checkpoints it accepts.
    #[must_use]
    pub fn authority(&self) -> AuthorityKey {
        self.scope.issuer.authority
    }

    /// Moves to a later checkpoint. Accepting the current one again changes nothing.
    ///
    /// # Errors
    ///
    /// [`Error::WrongGroup`], [`Error::BadSignature`], [`Error::StaleCheckpoint`] or
    /// [`Error::CheckpointExpired`].
    pub fn accept(&mut self, checkpoint: &Checkpoint, now: Timestamp) -> Result<()> {
        checkpoint.check(&self.scope)?;
        let is_later = |held: &Checkpoint| held != checkpoint && held.number >= checkpoint.number;
        if self.latest.as_ref().is_some_and(is_later) {
            return Err(Error::StaleCheckpoint);
        }
        if now >= checkpoint.expires {
            return Err(Error::CheckpointExpired);
        }
        self.latest = Some(checkpoint.clone());
        Ok(())
    }

    /// The checkpoint in use, to pass on or to see when it expires.
    #[must_use]
    pub fn checkpoint(&self) -> Option<&Checkpoint> {
        self.latest.as_ref()
    }

    /// The [id](Group::roster_id) of the checkpoint's roster.
    #[must_use]
    pub fn roster_id(&self) -> Option<RosterId> {
        self.checkpoint().map(|checkpoint| checkpoint.roster.id(&self.scope))
    }

    /// Every member, as of the checkpoint. Narrow it with [`Recipients::only_slots`] or
    /// [`Recipients::except_slots`].
    ///
    /// # Errors
    ///
    /// [`Error::CheckpointExpired`] unless it has one that is good at `now`, or
    /// [`Error::NoRecipients`].
    pub fn everyone(&self, now: Timestamp) -> Result<Recipients<'_>> {
        let current = self.checkpoint().filter(|checkpoint| now < checkpoint.expires);
        let roster = &current.ok_or(Error::CheckpointExpired)?.roster;
        Recipients::everyone(&self.scope, roster, roster.id(&self.scope))
    }
}

impl Encode for Follower {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.scope).put(&self.latest);
    }
}

impl Decode for Follower {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let (scope, latest): (_, Option<Checkpoint>) = input.get()?;
        latest.iter().try_for_each(|checkpoint| checkpoint.check(&scope))?;
        Ok(Self { scope, latest })
    }
}

impl fmt::Debug for Follower {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Follower")
            .field("group", &self.scope.id)
            .field("checkpoint", &self.latest)
            .finish_non_exhaustive()
    }
}
