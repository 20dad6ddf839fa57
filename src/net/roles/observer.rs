//! A sender that follows announcements.

use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;

use super::catch_up::Announcements;
use super::event::Event;
use super::ledger::{Ledger, Verdict};
use crate::crypto::AuthorityKey;
use crate::encoding::{self, Checks, Decode, Decoded, Encode, Kind, Reader, Version, Writer};
use crate::error::Result;
use crate::group::{Change, Group};
use crate::keys::Certificate;
use crate::names::{GroupId, Party};
use crate::net::wire::announcement::Rank;
use crate::net::wire::piece::Piece;
use crate::net::wire::summary::Summary;
use crate::scheme::Params;

/// A party outside the group that follows its [pieces](Piece), in order to send to it. It holds no
/// secret and needs no share.
#[derive(Clone)]
pub struct Observer {
    pub(crate) group: Group,
    pub(crate) ledger: Ledger,
}

#[cfg(feature = "serde")]
encoding::serde::serialize_as_bytes!(Observer);

impl Observer {
    /// An observer that has seen nothing yet. The sender's part of the parameters is enough.
    ///
    /// # Errors
    ///
    /// [`Error::BadPlaceholder`](crate::Error::BadPlaceholder) if the parameters are bad.
    pub fn new(params: &Params, authority: AuthorityKey, id: GroupId) -> Result<Self> {
        let group = Group::new(params, authority, id, [])?;
        Ok(Self { ledger: Ledger::default(), group })
    }

    /// The group as it stands, to send to.
    #[must_use]
    pub fn group(&self) -> &Group {
        &self.group
    }

    /// Merges a piece, and says what that changed. Any share in it is ignored.
    ///
    /// # Errors
    ///
    /// [`WrongGroup`](crate::Error::WrongGroup) or [`NoSuchSlot`](crate::Error::NoSuchSlot) if it
    /// is foreign; [`BadSignature`](crate::Error::BadSignature) or
    /// [`BadProof`](crate::Error::BadProof) if it is forged; [`NoGrant`](crate::Error::NoGrant) if
    /// the group is closed to its key.
    pub fn apply(&mut self, piece: &Piece) -> Result<Vec<Event>> {
        Ok(self.merge(piece, Checks::All)?.into_iter().collect())
    }

    /// What this party has and lacks. Send the pages to any peer, and apply its answers.
    pub fn summary(&self, rng: &mut (impl CryptoRng + ?Sized)) -> Vec<Summary> {
        Announcements(&self.group, &self.ledger).summary(rng)
    }

    /// What this party can supply to the sender of `page`: one piece for each slot in which that
    /// party is behind, however many changes it missed, and the shares that it lacks.
    ///
    /// # Errors
    ///
    /// [`Error::WrongGroup`](crate::Error::WrongGroup) or
    /// [`Error::NoSuchSlot`](crate::Error::NoSuchSlot) if the page is not for this group.
    pub fn answer(&self, page: &Summary) -> Result<Vec<Piece>> {
        Announcements(&self.group, &self.ledger).answer(page)
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Observer, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote, if it is under the `authority` that you
    /// trust. Otherwise whoever could swap the file would choose the group's members.
    ///
    /// # Errors
    ///
    /// [`Error::ForeignAuthority`](crate::Error::ForeignAuthority), or a
    /// [decoding error](crate::Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes_pinned(bytes: &[u8], authority: AuthorityKey) -> Result<Self> {
        let loaded: Self = encoding::read_object(Kind::Observer, bytes)?;
        authority.expect(loaded.group.authority()).map(|()| loaded)
    }

    /// Whether a Join of this key would still count.
    pub(super) fn may_yet_join(&self, key: &Certificate) -> bool {
        Rank { serial: key.serial(), left: false }
            .is_above(self.ledger.rank(&self.group, Party::Member(key.slot())))
    }

    pub(crate) fn merge(&mut self, piece: &Piece, checks: Checks) -> Result<Option<Event>> {
        match self.ledger.check_piece(&self.group, piece, checks)? {
            Verdict::Ignore(refusal) => Ok(refusal),
            Verdict::Apply(change) => {
                let Change { holder, bar } = change.for_group();
                self.group.set_holder(change.party, holder)?;
                self.group.set_bar(change.party, bar);
                Ok(Some(self.ledger.commit(*change)))
            }
        }
    }
}

impl Encode for Observer {
    fn encode(&self, out: &mut Writer<'_>) {
        self.ledger.write(&self.group, out.put(&self.group));
    }

    fn version(&self) -> Version {
        self.group.version()
    }
}

impl Decode for Observer {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let mut group = input.get()?;
        Ok(Self { ledger: Ledger::read(input, &mut group)?, group })
    }
}

impl fmt::Debug for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Observer").field("group", &self.group).finish_non_exhaustive()
    }
}
