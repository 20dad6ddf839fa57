//! Choosing recipients by their users' ids.

use alloc::vec::Vec;
use core::borrow::Borrow;

use super::Group;
use super::recipients::Recipients;
use crate::error::{Error, Result};
use crate::keys::Certificate;
use crate::map::SortedSet;
use crate::names::{Skeleton, SlotSet, Spelling, Spellings, UserId};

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
        let mut loosely_typed = users.iter().filter(|user| user.is_loosely_typed()).peekable();
        if loosely_typed.peek().is_some() {
            let others = self.spellings_outside(&users);
            loosely_typed.try_for_each(|user| refuse_similar(user, &others).map(drop))?;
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
        let spellings = self.spellings_outside(&users);
        let members: SortedSet<_> = self.members().map(Certificate::user).collect();
        for user in users.iter() {
            let is_decided = refuse_similar(user, &spellings)? != Spelling::Undecided;
            if !is_decided && !members.contains(user) {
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
        similar_user(user, self.members().map(Certificate::user))
            .unwrap_or_else(|| Error::UnknownUser(user.clone()))
    }

    fn spellings_outside(&self, listed: &SortedSet<&UserId>) -> Spellings<'_> {
        self.members().map(Certificate::user).filter(|id| !listed.contains(id)).collect()
    }
}

/// The error for a `user` that differs only in spelling from one of `others`.
pub(crate) fn similar_user<'a>(
    user: &UserId,
    mut others: impl Iterator<Item = &'a UserId>,
) -> Option<Error> {
    let skeleton = Skeleton::of(user);
    Some(similar(user, others.find(|other| skeleton.is_like(&Skeleton::of(other)))?))
}

/// Refuses `user` if it is spelt like one of `members`, or says whether it is certain not to be.
fn refuse_similar<'a>(user: &UserId, members: &Spellings<'a>) -> Result<Spelling<'a>> {
    match members.compare(user) {
        Spelling::Similar(member) => Err(similar(user, member)),
        spelling => Ok(spelling),
    }
}

fn similar(asked: &UserId, member: &UserId) -> Error {
    Error::SimilarUser { asked: asked.clone().into(), member: member.clone().into() }
}
