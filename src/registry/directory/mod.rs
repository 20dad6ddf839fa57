//! All that is public about one group.

mod entry;
mod log;

use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;

use super::Kit;
use crate::crypto::AuthorityKey;
use crate::encoding::{self, Kind};
use crate::error::{Error, Result};
use crate::group::{Change, Group, similar_user};
use crate::keys::{Certificate, Identity, PublicKey};
use crate::names::{GroupId, Party, Slot, UserId};
use crate::net::Piece;
use crate::roster::Scope;
use crate::scheme::Params;
pub(super) use entry::Entry;
use log::{Block, Preamble};
pub(super) use log::{Head, TornBlock};

/// Whether a group's endpoints date their messages. It is fixed when the group is made.
///
/// Each parcel is [dated](crate::parcel::Draft::dated) or not by its sender. A dated endpoint opens
/// only dated parcels. A [member](Kit::start_member) that is not in an endpoint opens both kinds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Dating {
    /// Each device needs a clock, and forgets past hours, so that a thief cannot read them.
    Dated,
    /// No device needs a clock. A thief can read all that was ever sent to the stolen key.
    Undated,
}

/// All that is public about one group: the parameters, every key and credential that it has
/// admitted, its revocations, and its [`Dating`].
///
/// It makes any user's [kit](Self::kit) with no secret and no signing, so a copy can go on any
/// server. It only grows, and the [`Registry`](crate::Registry) signs it at each change. The
/// [module](crate::registry) has whole examples.
#[derive(Clone)]
pub struct Directory {
    scope: Arc<Scope>,
    /// The whole table.
    params: Params,
    dating: Dating,
    entries: Vec<Entry>,
    blocks: Vec<Block>,
    head: Head,
    /// For each place, the index of its entry of highest rank.
    latest: BTreeMap<Party, usize>,
    /// The indices of the keys that are out, in the order in which they went.
    departed: Vec<usize>,
}

#[cfg(feature = "serde")]
encoding::serde::serialize_as_bytes!(Directory);

impl Directory {
    /// A directory that has yet to get its first block. `params` are whole.
    pub(super) fn blank(scope: Scope, params: Params, dating: Dating) -> Self {
        let mut directory = Self {
            scope: scope.into(),
            params,
            dating,
            entries: Vec::new(),
            blocks: Vec::new(),
            head: Head::of_preamble(&[]),
            latest: BTreeMap::new(),
            departed: Vec::new(),
        };
        let preamble = encoding::write(Kind::Directory, &Preamble(&directory));
        directory.head = Head::of_preamble(&preamble);
        directory
    }

    /// The kit of the member or outside sender called `user`, as the group stands.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownUser`] or [`Error::SimilarUser`], or [`Error::UserRevoked`] if `user` is
    /// revoked. For what a revoked key can still read, see [`kit_of_key`](Self::kit_of_key).
    pub fn kit(&self, user: &UserId) -> Result<Kit> {
        let own = self.standing_entries().find(|entry| entry.is_for(user));
        match own.ok_or_else(|| self.absent(user))? {
            Entry::Member(member) => self.member_kit(&member.key),
            _ => {
                let mut kit = self.kit_for(self.params.sender_part(), None);
                kit.sender = Some(user.clone());
                Ok(kit)
            }
        }
    }

    /// The kit for one member's `key`, even if that has been revoked or replaced. The key then
    /// [opens](Kit::start_member) what was sealed to it before, and nothing later.
    ///
    /// # Errors
    ///
    /// [`Error::ForeignParams`] or [`Error::ForeignAuthority`]; or [`Error::NoGrant`] if the
    /// directory lacks that key.
    pub fn kit_of_key(&self, key: &Certificate) -> Result<Kit> {
        self.scope.recognize(key)?;
        let own = self.entries.iter().find_map(|entry| match entry {
            Entry::Member(member) if member.key.certificate() == key => Some(&member.key),
            _ => None,
        });
        self.member_kit(own.ok_or_else(|| Error::NoGrant(key.user().clone()))?)
    }

    /// The group as it stands, to send to.
    ///
    /// # Errors
    ///
    /// [`Error::BadPlaceholder`] if the parameters are bad.
    pub fn group(&self) -> Result<Group> {
        let change = |entry: &Entry| Change { holder: entry.identity(), bar: entry.bar() };
        let changes = self.standing_entries().map(|entry| (entry.party(), change(entry)));
        Group::assemble(self.scope.clone(), [])?.with_changes(changes)
    }

    /// The members' names, and then the outside senders'. Each has a [kit](Self::kit).
    pub fn users(&self) -> impl Iterator<Item = &UserId> {
        self.standing_entries().filter_map(Entry::user)
    }

    /// The pieces that put out `user`'s [revoked](crate::Registry::revoke) and
    /// [replaced](crate::Registry::replace) keys.
    ///
    /// Any later kit has the same effect. These take 77 bytes each, and with
    /// [`Endpoint::apply_confirmed`](crate::endpoint::Endpoint::apply_confirmed) you learn which
    /// members have them.
    ///
    /// # Errors
    ///
    /// [`Error::NotRevoked`] if no key of that name is revoked.
    pub fn revocations(&self, user: &UserId) -> Result<Vec<Piece>> {
        let named = self.entries.iter().filter(|entry| entry.is_for(user));
        let named = named.filter_map(Entry::identity);
        let signers: Vec<_> = named.map(|key| key.verifying_key()).collect();
        // A revocation follows a signing key to the places that it has under other names.
        let keys = self.entries.iter().filter_map(Entry::identity);
        let mut pieces = BTreeMap::new();
        for key in keys.filter(|key| signers.contains(&key.verifying_key())) {
            pieces.extend(self.revocation_of(&key).map(|piece| (key.party(), piece.clone())));
        }
        if pieces.is_empty() {
            return Err(Error::NotRevoked(user.clone()));
        }
        Ok(pieces.into_values().collect())
    }

    /// The group's name.
    #[must_use]
    pub fn id(&self) -> &GroupId {
        &self.scope.id
    }

    /// The key to publish, against which copies of the directory and first kits are checked.
    #[must_use]
    pub fn authority(&self) -> AuthorityKey {
        self.scope.issuer.authority
    }

    /// The whole parameters.
    #[must_use]
    pub fn params(&self) -> &Params {
        &self.params
    }

    /// Whether the group is dated.
    #[must_use]
    pub fn dating(&self) -> Dating {
        self.dating
    }

    pub(super) fn scope(&self) -> &Arc<Scope> {
        &self.scope
    }

    /// Every entry's piece, with no shares.
    pub(super) fn pieces(&self) -> Vec<Piece> {
        self.entries.iter().map(|entry| entry.piece_for(None)).collect()
    }

    pub(super) fn has(&self, key: &Identity) -> bool {
        self.entries.iter().any(|entry| entry.identity().as_ref() == Some(key))
    }

    /// Whether `entry` would move its place.
    pub(super) fn is_news(&self, entry: &Entry) -> bool {
        let latest = self.latest.get(&entry.party());
        entry.rank().is_above(latest.map(|index| self.entries[*index].rank()))
    }

    /// The key that has this place now.
    pub(super) fn holder(&self, party: Party) -> Option<Identity> {
        self.entries[*self.latest.get(&party)?].identity()
    }

    /// The error for a `user` that has no place now.
    pub(super) fn absent(&self, user: &UserId) -> Error {
        if self.entries.iter().any(|entry| entry.is_for(user)) {
            return Error::UserRevoked(user.clone());
        }
        similar_user(user, self.users()).unwrap_or_else(|| Error::UnknownUser(user.clone()))
    }

    fn push_entry(&mut self, entry: Entry) {
        let index = self.entries.len();
        let is_news = self.is_news(&entry);
        let displaced =
            if is_news { self.latest.insert(entry.party(), index) } else { Some(index) };
        self.entries.push(entry);
        self.departed.extend(displaced.filter(|index| self.entries[*index].user().is_some()));
    }

    fn standing_entries(&self) -> impl Iterator<Item = &Entry> {
        self.latest.values().map(|index| &self.entries[*index])
    }

    fn member_kit(&self, own: &PublicKey) -> Result<Kit> {
        let slot = own.certificate().slot();
        let mut kit = self.kit_for(self.params.member_part(slot)?, Some(slot));
        kit.own = Some(own.clone());
        let departed = self.departed.iter().map(|index| &self.entries[*index]);
        kit.departed = departed.filter_map(|entry| entry.departed_for(&self.scope, slot)).collect();
        Ok(kit)
    }

    fn kit_for(&self, params: Params, own_slot: Option<Slot>) -> Kit {
        let mut kit = Kit::blank(params, &self.scope);
        kit.pieces = self.standing_entries().map(|entry| entry.piece_for(own_slot)).collect();
        match self.dating {
            Dating::Dated => kit,
            Dating::Undated => kit.undated(),
        }
    }

    /// The first revocation that covered `key`.
    fn revocation_of(&self, key: &Identity) -> Option<&Piece> {
        self.entries.iter().find_map(|entry| match entry {
            Entry::Revocation(piece) => {
                (piece.party() == key.party() && piece.serial() >= key.serial()).then_some(piece)
            }
            _ => None,
        })
    }
}

impl fmt::Debug for Directory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Directory")
            .field("id", self.id())
            .field("dating", &self.dating)
            .field("users", &self.users().count())
            .finish_non_exhaustive()
    }
}
