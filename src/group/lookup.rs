//! Choosing recipients by their users' ids.

use alloc::vec::Vec;
use core::borrow::Borrow;

use super::Group;
use super::recipients::Recipients;
use crate::error::{Error, Result};
use crate::keys::Certificate;
use crate::map::SortedSet;
use crate::names::{Skeleton, SlotSet, Spelling, UserId};

impl Group {
    /// Every member.
    ///
    /// # Errors
    ///
    /// [`Error::NoRecipients`] if the group is empty.
    pub fn everyone(&self) -> Result<Recipients<'_>> {
        let everyone = Recipients::everyone(&self.scope, &self.roster, self.roster_id)?;
        Ok(Recipients { group: Some(self), ..everyone })
    }

    /// The named users, in every slot that they hold.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownUser`] or [`Error::SimilarUser`] if one is not a member, or
    /// [`Error::NoRecipients`].
    pub fn only(&self, users: impl IntoIterator<Item: Borrow<UserId>>) -> Result<Recipients<'_>> {
        let users: Vec<_> = users.into_iter().collect();
        let slots = self.slots_of_all(&users.iter().map(Borrow::borrow).collect())?;
        self.everyone()?.narrow(slots)
    }

    /// Every member but the named users, in every slot that they hold.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownUser`] or [`Error::SimilarUser`] if one is not a member, so that a mistyped
    /// id cannot let its owner read; the latter also if parsed text could mean either of two
    /// members. [`Error::NoRecipients`] if nobody is left.
    pub fn except(&self, users: impl IntoIterator<Item: Borrow<UserId>>) -> Result<Recipients<'_>> {
        let users: Vec<_> = users.into_iter().collect();
        let users = users.iter().map(Borrow::borrow).collect();
        let slots = self.slots_of_all(&users)?;
        for user in users.iter().filter(|user| user.is_loosely_typed()) {
            self.refuse_similar(user, &users)?;
        }
        self.everyone()?.narrow(self.roster.occupied.without(&slots))
    }

    /// [`except`](Self::except) for a standing list, whose users need not be members now.
    ///
    /// # Errors
    ///
    /// [`Error::SimilarUser`] if a member that is not listed differs from a listed user only in
    /// spelling, or [`Error::NoRecipients`]. Without `std` there are no Unicode tables to compare
    /// with, so an absent user is [`Error::UnknownUser`] if its id or a member's is not ASCII.
    pub fn except_any(
        &self,
        users: impl IntoIterator<Item: Borrow<UserId>>,
    ) -> Result<Recipients<'_>> {
        let users: Vec<_> = users.into_iter().collect();
        let users: SortedSet<&UserId> = users.iter().map(Borrow::borrow).collect();
        for user in users.iter() {
            let is_decided = self.refuse_similar(user, &users)? != Spelling::Undecided;
            if !is_decided && self.slots_of(user).next().is_none() {
                return Err(Error::UnknownUser((*user).clone()));
            }
        }
        let others = self.members().filter(|member| !users.contains(&member.user()));
        self.everyone()?.narrow(others.map(Certificate::slot).collect())
    }

    fn slots_of_all(&self, users: &SortedSet<&UserId>) -> Result<SlotSet> {
        let mut absent = users.clone();
        let mut slots = SlotSet::EMPTY;
        for member in self.members().filter(|member| users.contains(&member.user())) {
            absent.remove(&member.user());
            slots.insert(member.slot());
        }
        match absent.first() {
            Some(user) => Err(self.unknown(user)),
            None => Ok(slots),
        }
    }

    /// The error for a `user` that is not a member.
    pub(crate) fn unknown(&self, user: &UserId) -> Error {
        match self.refuse_similar(user, &SortedSet::new()) {
            Err(similar) => similar,
            Ok(_) => Error::UnknownUser(user.clone()),
        }
    }

    /// Refuses `user` if it is spelt like a member outside `listed`, or says whether that is
    /// certain.
    fn refuse_similar(&self, user: &UserId, listed: &SortedSet<&UserId>) -> Result<Spelling> {
        let skeleton = Skeleton::of(user);
        let mut closest = Spelling::Different;
        for member in self.members().map(Certificate::user).filter(|id| !listed.contains(id)) {
            match skeleton.compare(&Skeleton::of(member)) {
                Spelling::Similar => {
                    return Err(Error::SimilarUser {
                        asked: user.clone().into(),
                        member: member.clone().into(),
                    });
                }
                Spelling::Undecided => closest = Spelling::Undecided,
                Spelling::Different => {}
            }
        }
        Ok(closest)
    }
}
