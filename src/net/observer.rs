//! A sender that follows announcements.

use alloc::vec::Vec;
use core::fmt;

use super::catch_up::{self, Peer};
use super::ledger::Ledger;
use super::{Event, Piece};
use crate::encoding::{Decode, Encode, Reader, Writer, object};
use crate::names::SlotSet;
use crate::scheme::{Part, Share};
use crate::{AuthorityKey, Certificate, Group, GroupId, Params, Result, Slot};

/// A party outside the group that follows its [pieces](Piece), in order to send to it. It holds no
/// secret and needs no share.
///
/// Its saved state names the authority that it trusts, so load only what you saved yourself.
///
/// ```
#[doc = plant!()]
/// let node = net::Node::new(&params, plant.clone(), &pump_pk, &pump_sk, &mut rng)?;
/// let mut observer = net::Observer::new(&params, authority.key(), plant)?;
/// assert_eq!(observer.apply(&node.join_piece())?, [net::Event::Joined(pump_pk.certificate().clone())]);
/// assert_eq!(observer.apply(&node.join_piece())?, []);
/// assert_eq!(observer.group(), node.group());
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Observer {
    pub(super) group: Group,
    pub(super) ledger: Ledger,
}

object!(Observer);

impl Observer {
    /// An observer that has seen nothing yet. The sender's part of the parameters is enough.
    ///
    /// # Errors
    ///
    /// [`Error::BadPlaceholder`](crate::Error::BadPlaceholder) if the parameters are bad.
    pub fn new(params: &Params, authority: AuthorityKey, id: GroupId) -> Result<Self> {
        let group = Group::new(params, authority, id, [])?;
        Ok(Self { ledger: Ledger::new(&group), group })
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
    /// [`WrongGroup`](crate::Error::WrongGroup) or [`NoSuchSlot`](crate::Error::NoSuchSlot) if it is
    /// foreign; [`BadSignature`](crate::Error::BadSignature) or
    /// [`BadProof`](crate::Error::BadProof) if it is forged.
    pub fn apply(&mut self, piece: &Piece) -> Result<Vec<Event>> {
        Ok(self.merge(piece)?.into_iter().collect())
    }

    catch_up::methods!();

    pub(super) fn merge(&mut self, piece: &Piece) -> Result<Option<Event>> {
        let Some(step) = self.ledger.judge(&self.group, piece)? else { return Ok(None) };
        if step.changes_roster() {
            self.group = self.group.with(step.slot, step.holder.clone())?;
        }
        Ok(Some(self.ledger.commit(step)))
    }
}

impl Peer for Observer {
    fn view(&self) -> (&Group, &Ledger) {
        (&self.group, &self.ledger)
    }

    fn part(&self) -> Part {
        Part::Sender
    }

    fn share(&self, _: &Certificate, _: Slot) -> Option<Share> {
        None
    }

    fn lacking(&self, _: &Certificate) -> SlotSet {
        SlotSet::EMPTY
    }
}

impl Encode for Observer {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.group).put(&self.ledger);
    }
}

impl Decode for Observer {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let group = input.get()?;
        Ok(Self { ledger: Ledger::read(input, &group)?, group })
    }
}

impl fmt::Debug for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Observer").field("group", &self.group).finish_non_exhaustive()
    }
}
