//! Following a group from the authority's word alone.

use alloc::vec::Vec;
use core::fmt;

use crate::crypto::AuthorityKey;
use crate::encoding::{self, Decode, Decoded, Encode, Kind, Reader, Version, Writer};
use crate::error::{Error, Result};
use crate::group::Recipients;
use crate::names::{GroupId, RosterId, Timestamp};
use crate::net::wire::checkpoint::Checkpoint;
use crate::roster::Scope;
use crate::scheme::Params;

/// A sender outside the group that keeps only the latest [`Checkpoint`]. It has no certificates, so
/// it chooses recipients by slot, and trusts the authority for the group key. It cannot tell when a
/// slot has been given to someone else. A closed group obeys only sealed messages that a member
/// signs, so send to one from outside with an [`Observer`](crate::net::Observer) and a parcel.
pub struct Follower {
    scope: Scope,
    latest: Option<Checkpoint>,
}

#[cfg(feature = "serde")]
encoding::serde::serialize_as_bytes!(Follower);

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

    /// The [id](crate::Group::roster_id) of the checkpoint's roster.
    #[must_use]
    pub fn roster_id(&self) -> Option<RosterId> {
        self.checkpoint().map(|checkpoint| checkpoint.roster.id(&self.scope))
    }

    /// Every member, as of the checkpoint. Narrow it with [`Recipients::only_slots`] or
    /// [`Recipients::except_slots`].
    ///
    /// If `now` is ahead, a good checkpoint counts as expired. If it is behind, an expired one is
    /// used.
    ///
    /// # Errors
    ///
    /// [`Error::CheckpointExpired`] unless it has one that is good at `now`;
    /// [`Error::TimeNeeded`] if `now` is from a Unix clock that has lost the time; or
    /// [`Error::NoRecipients`].
    pub fn everyone(&self, now: Timestamp) -> Result<Recipients<'_>> {
        let current = self.checkpoint().filter(|checkpoint| now < checkpoint.expires);
        let Checkpoint { roster, expires, .. } = current.ok_or(Error::CheckpointExpired)?;
        if !now.can_judge(*expires) {
            return Err(Error::TimeNeeded);
        }
        Recipients::everyone(&self.scope, roster, roster.id(&self.scope))
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Follower, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote, if it is under the `authority` that you
    /// trust. Otherwise whoever could swap the file would choose the group's members.
    ///
    /// # Errors
    ///
    /// [`Error::ForeignAuthority`], or a
    /// [decoding error](Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes_pinned(bytes: &[u8], authority: AuthorityKey) -> Result<Self> {
        let loaded: Self = encoding::read_object(Kind::Follower, bytes)?;
        authority.expect(loaded.authority()).map(|()| loaded)
    }
}

impl Encode for Follower {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.scope).put(&self.latest);
    }

    fn version(&self) -> Version {
        self.scope.version()
    }
}

impl Decode for Follower {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let scope = input.get()?;
        let latest: Option<Checkpoint> = input.get()?;
        if let Some(checkpoint) = &latest {
            checkpoint.check(&scope).map_err(|error| input.refuse(error))?;
        }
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
