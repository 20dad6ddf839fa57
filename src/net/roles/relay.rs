//! A party that holds whole keys and no secret, and so can serve any member.

use alloc::vec;
use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;

use super::catch_up::{self, Peer};
use super::event::{self, Event};
use super::key_store::KeyStore;
use super::ledger::Ledger;
use super::observer::Observer;
use crate::crypto::AuthorityKey;
use crate::curve::traits::*;
use crate::encoding::{self, Checks, Decode, Decoded, Encode, Kind, Reader, Sum, Version, Writer};
use crate::error::{Error, Result};
use crate::group::Group;
use crate::keys::{Certificate, Identity, PublicKey};
use crate::message::{Hint, RosterHint};
use crate::names::{GroupId, HintRequest, RosterTag, Slot, SlotSet, Window};
use crate::net::wire::piece::Piece;
use crate::net::wire::summary::{Summary, SummaryEntry};
use crate::paper;
use crate::roster::Scope;
use crate::scheme::{Params, Part, Share, check};
use crate::work;

/// An [`Observer`] that also collects whole keys and remembers past rosters, in O(n²) bytes.
///
/// It can answer any node's summary in full, and give the [hint](Self::hints) that opens a message
/// at once. It cannot read messages, and nobody has to trust it.
pub struct Relay {
    /// The whole table.
    params: Params,
    observer: Observer,
    store: KeyStore,
}

#[cfg(feature = "serde")]
encoding::serde::serialize_as_bytes!(Relay);

impl Relay {
    /// A relay that has seen nothing yet. It needs the whole parameters.
    ///
    /// # Errors
    ///
    /// [`Error::MissingShare`] if they are only a part, or [`Error::BadPlaceholder`].
    pub fn new(params: &Params, authority: AuthorityKey, id: GroupId) -> Result<Self> {
        params.check_whole()?;
        let observer = Observer::new(params, authority, id)?;
        Ok(Self { params: params.clone(), observer, store: KeyStore::default() })
    }

    /// The group as it stands.
    #[must_use]
    pub fn group(&self) -> &Group {
        self.observer.group()
    }

    /// How many rosters it remembers that it passed through, and how many that it was told of.
    ///
    /// Each is 32 by default.
    #[must_use]
    pub fn window(&self) -> Window {
        self.store.window
    }

    /// Sets the [`window`](Self::window).
    pub fn set_window(&mut self, window: Window) {
        self.store.window = window;
        self.store.trim(&self.observer);
    }

    /// Checks and stores a whole key, before or after its Join. This is the quick way to stock a
    /// relay; otherwise its summaries fetch the shares one piece at a time.
    ///
    /// A key is kept until it is superseded, and then while a roster that the relay passed through
    /// has it. Of other superseded keys it keeps the latest, and at least as many as there are
    /// slots.
    ///
    /// It takes at most 2n + 32 keys that have yet to join, at capacity n. This is the only way to
    /// give it a key that was superseded before the relay heard of it.
    ///
    /// # Errors
    ///
    /// [`Error::MissingShare`] if the key is only a part, [`Error::BadShare`], or
    /// [`Error::ForeignParams`] or [`Error::ForeignAuthority`]; [`Error::Limit`] if too many keys
    /// have yet to join.
    pub fn add_key(&mut self, key: &PublicKey, rng: &mut (impl CryptoRng + ?Sized)) -> Result<()> {
        let group = self.observer.group();
        let owner = key.certificate();
        group.scope().admit(owner)?;
        self.store.check_room(&self.observer, owner)?;
        let shares = key.check_shares(&self.params, rng)?;
        self.store.insert_or_refresh(group, owner, shares);
        self.store.trim(&self.observer);
        Ok(())
    }

    /// Merges a piece, and says what that changed. It checks and keeps a share for any slot.
    ///
    /// # Errors
    ///
    /// As [`Node::apply`](crate::net::Node::apply).
    pub fn apply(&mut self, piece: &Piece) -> Result<Vec<Event>> {
        let before = self.group().clone();
        let announced = self.observer.merge(piece, Checks::All)?;
        let group = self.observer.group();
        if *group != before {
            for holder in [&before, group].into_iter().filter_map(|view| view.member(piece.slot()))
            {
                self.store.insert_or_refresh(group, holder, []);
            }
            self.store.remember_passed(before);
            self.store.trim(&self.observer);
        }
        event::report(announced, piece.slot(), self.store_share(piece))
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Relay, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote, if it is under the `authority` that you
    /// trust. Otherwise whoever could swap the file would choose the group's members.
    ///
    /// # Errors
    ///
    /// [`Error::ForeignAuthority`], or a
    /// [decoding error](Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes_pinned(bytes: &[u8], authority: AuthorityKey) -> Result<Self> {
        let loaded: Self = encoding::read_object(Kind::Relay, bytes)?;
        authority.expect(loaded.group().authority()).map(|()| loaded)
    }

    fn store_share(&mut self, piece: &Piece) -> Result<bool> {
        let Observer { group, ledger } = &self.observer;
        let Some((column, share)) = &piece.share else { return Ok(false) };
        self.params.capacity().check(*column)?;
        let owner = ledger.share_owner(group, piece)?;
        let Some(owner) = owner.filter(|owner| self.store.share(owner, *column).is_none()) else {
            return Ok(false);
        };
        let holds = |point| check::one(self.params.generators(), owner.row(), *column, point);
        if !share.get_once().is_some_and(holds) {
            return Err(Error::BadShare { slot: piece.slot(), column: *column });
        }
        self.store.insert_or_refresh(group, &owner, [(*column, share)]);
        Ok(true)
    }

    /// What this party has and lacks. Send the pages to any peer, and apply its answers.
    pub fn summary(&self, rng: &mut (impl CryptoRng + ?Sized)) -> Vec<Summary> {
        catch_up::summary(self, rng)
    }

    /// What this party can supply to the sender of `page`: one piece for each slot in which that
    /// party is behind, however many changes it missed, and the shares that it lacks.
    ///
    /// # Errors
    ///
    /// [`Error::WrongGroup`] or [`Error::NoSuchSlot`] if the page is not for this group.
    pub fn answer(&self, page: &Summary) -> Result<Vec<Piece>> {
        catch_up::answer(self, page)
    }

    /// Remembers the roster of the party whose whole summary is `pages`, to give hints for it.
    ///
    /// A sender that has heard changes in another order may seal under a roster that the relay
    /// never passed through, so pass it senders' summaries. Summaries are not signed, so a made-up
    /// one can push out another roster that the relay was told of, but none that it passed through.
    ///
    /// # Errors
    ///
    /// [`Error::WrongGroup`], or [`Error::NotHeld`] if the relay lacks a member's key or a page.
    pub fn learn_roster(&mut self, pages: &[Summary]) -> Result<()> {
        let scope = self.group().scope();
        pages.iter().try_for_each(|page| scope.expect(page.group))?;
        let mut entries: Vec<_> = pages
            .iter()
            .flat_map(|page| page.entries().map(move |(slot, entry)| (slot, entry, page)))
            .collect();
        entries.sort_by_key(|(slot, ..)| *slot);
        if !entries.iter().map(|(slot, ..)| *slot).eq(self.params.capacity().slots()) {
            return Err(Error::NotHeld);
        }
        let present =
            entries.iter().filter(|(_, entry, _)| matches!(entry, SummaryEntry::Present { .. }));
        let mut by_slot = vec![Vec::new(); entries.len()];
        for key in self.store.certificates() {
            by_slot[key.slot().index()].push(key);
        }
        let members = present.map(|(slot, entry, page)| {
            let mut held = by_slot[slot.index()].iter().copied();
            held.find(|held| page.names(entry, &Identity::Member((*held).clone())))
                .cloned()
                .ok_or(Error::NotHeld)
        });
        let roster = Group::assemble(scope.clone(), members.collect::<Result<Vec<_>>>()?)?;
        let group = self.observer.group();
        if roster != *group {
            // Dropping a key drops every roster that has it. So mark this roster's departed keys as
            // recently used.
            for absent in roster.members().filter(|member| !group.contains(member)) {
                self.store.insert_or_refresh(group, absent, []);
            }
            self.store.remember_told(roster);
            self.store.trim(&self.observer);
        }
        Ok(())
    }

    /// What lets the asker [open](crate::Member::open_with_hints) its message: one hint for the
    /// roster, and one more if it does not know the signer.
    ///
    /// A hint need not be trusted. It changes no state at the reader, and nothing is ever sealed to
    /// a key in it. A forged one can only get the forger's own message opened, as
    /// [`Unverified`](crate::Audience::Unverified).
    ///
    /// # Errors
    ///
    /// [`Error::WrongGroup`]; [`Error::NotHeld`] or [`Error::MissingShare`] if this relay cannot
    /// help; [`Error::NotARecipient`] if the asker's slot is vacant in that roster.
    pub fn hints(&self, request: &HintRequest) -> Result<Vec<Hint>> {
        let scope = self.group().scope();
        scope.expect(request.group)?;
        let mut hints = Vec::new();
        if let Some((tag, slot)) = request.roster {
            hints.push(Hint::for_roster(scope, self.roster_hint(tag, slot)?));
        }
        if let Some(signer) = request.signer {
            let held = self.store.certificates().filter(|c| (c.slot(), c.serial()) == signer);
            let count = hints.len();
            hints.extend(held.map(|held| Hint::for_signer(scope, held.body().clone())));
            if hints.len() == count {
                return Err(Error::NotHeld);
            }
        }
        Ok(hints)
    }

    /// dk̂_i = Σ K_li, as the member in slot i would have summed it.
    fn roster_hint(&self, tag: RosterTag, i: Slot) -> Result<RosterHint> {
        let mut rosters = [self.group()].into_iter().chain(self.store.rosters());
        let group = rosters.find(|group| tag == group.roster_id().into()).ok_or(Error::NotHeld)?;
        let serial = group.member(i).ok_or(Error::NotARecipient)?.serial();
        let others: Vec<_> = self.params.capacity().slots_except(i).collect();
        let shares = work::try_map(&others, |&l| match group.member(l) {
            None => self.params.placeholder_share(l, i),
            Some(owner) => {
                let missing = Error::MissingShare { kind: Kind::Relay, column: i };
                let share = self.store.share(owner, i).ok_or(missing)?;
                share.get().ok_or(Error::BadShare { slot: l, column: i })
            }
        })?;
        let dk_hat = Sum(paper::key_derive::sum_shares(shares).to_affine());
        Ok(RosterHint { roster: group.roster().clone(), slot: i, serial, dk_hat })
    }
}

impl Peer for Relay {
    fn view(&self) -> (&Group, &Ledger) {
        (&self.observer.group, &self.observer.ledger)
    }

    fn part(&self) -> Part {
        Part::Whole
    }

    fn share(&self, owner: &Certificate, column: Slot) -> Option<Share> {
        self.store.share(owner, column).cloned()
    }

    fn lacking(&self, owner: &Certificate) -> SlotSet {
        let columns = self.params.capacity().slots().zip(self.store.shares(owner));
        let lacking = columns.filter(|(column, share)| share.is_none() && *column != owner.slot());
        lacking.map(|(column, _)| column).collect()
    }
}

impl Encode for Relay {
    fn encode(&self, out: &mut Writer<'_>) {
        let Observer { group, ledger } = &self.observer;
        group.scope().write_with(&self.params, out);
        group.write_members(out);
        ledger.write(group, out);
        self.store.write(group.scope(), out);
    }

    fn version(&self) -> Version {
        self.store.version().max(self.observer.version())
    }
}

impl Decode for Relay {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let (scope, params) = Scope::read(input, |part| part == Part::Whole)?;
        let mut group = Group::read_members(input, scope)?;
        let ledger = Ledger::read(input, &mut group)?;
        let store = KeyStore::read(input, &group)?;
        Ok(Self { params, observer: Observer { group, ledger }, store })
    }
}

impl fmt::Debug for Relay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Relay").field("group", self.group()).finish_non_exhaustive()
    }
}
