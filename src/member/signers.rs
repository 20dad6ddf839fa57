//! Whom a member obeys, and what it reports of a signer.

use super::Member;
use crate::error::{Error, Result};
use crate::keys::Identity;
use crate::message::Sender;
use crate::names::Standing;

/// Whose messages a call reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SignerPolicy {
    /// No signer that is out. In a closed group, only a signer that is admitted.
    InGoodStanding,
    /// The same, and also a signer that has since gone out.
    EvenIfOut,
    /// Any signer, or none.
    Any,
}

impl Member {
    /// What it knows of a checked key.
    pub(crate) fn standing(&self, identity: &Identity) -> Standing {
        match self.group.standing(identity, self.now) {
            // A state in format version 1 holds no bars, but it does hold who has left.
            Standing::Unknown
                if self.past.leavers().any(|key| Some(key) == identity.certificate()) =>
            {
                Standing::Superseded
            }
            standing => standing,
        }
    }

    /// Refuses a signer that is out, or that may have expired for all that this member knows.
    pub(crate) fn check_signer(&self, signer: &Identity) -> Result<()> {
        self.standing(signer).refuse_if_out(signer.party())?;
        if signer
            .expires()
            .is_some_and(|expires| !self.now.is_some_and(|now| now.can_judge(expires)))
        {
            return Err(Error::TimeNeeded);
        }
        Ok(())
    }

    /// Anyone can encrypt to a group, so a closed one takes nothing unsigned.
    pub(super) fn check_unsigned(&self) -> Result<()> {
        if self.group.id().is_closed() {
            return Err(Error::Unsigned);
        }
        Ok(())
    }

    /// A verified signer, or its lack, with what this member knows of that key.
    pub(super) fn sender(&self, signer: Option<&Identity>) -> Sender {
        signer
            .map_or(Sender::Anonymous, |signer| Sender::new(signer.clone(), self.standing(signer)))
    }
}
