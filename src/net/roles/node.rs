//! A member that follows announcements.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;
use zeroize::Zeroizing;

use super::catch_up::{self, Peer};
use super::event::{self, Event};
use super::ledger::{Ledger, Verdict};
use crate::crypto::StorageKey;
use crate::encoding::{self, Checks, Decode, Decoded, Encode, Kind, Reader, Version, Writer};
use crate::error::{Error, Result};
use crate::group::Group;
use crate::keys::{Certificate, PublicKey, SecretKey};
use crate::member::{DepartedKey, Member, OfferedShare, key_derive};
use crate::names::{GroupId, Period, Slot, SlotSet, Timestamp, Window};
use crate::net::wire::announcement::{Announcement, Statement};
use crate::net::wire::piece::Piece;
use crate::net::wire::summary::Summary;
use crate::scheme::{Params, Part, Share};
use crate::work;

/// A [`Member`] whose membership changes are signed [pieces](Piece). The [module](crate::net) has
/// an example.
///
/// Its view of the group moves as soon as an announcement arrives, so it never seals to someone it
/// knows has left. To read under that view it also needs each member's share: see
/// [`Member::is_ready`].
pub struct Node {
    pub(crate) member: Member,
    pub(crate) ledger: Ledger,
    /// Its own key, kept to hand out shares.
    public_key: PublicKey,
}

/// What to do with a key whose Join, with this node's share, arrives after it has left.
type OnDeparted = fn(&mut Member, DepartedKey<'_>);

/// The group is unaffected, so a bad share is dropped without an error.
fn archive(member: &mut Member, key: DepartedKey<'_>) {
    let _ = member.archive_keys(&[key]);
}

impl Node {
    /// A node that knows of no member but itself. Send its [Join](Self::join_piece_for), and a
    /// [`summary`](Self::summary) to learn of the others.
    ///
    /// Its own part of the parameters is enough. Give it its whole public key, or else the others
    /// must get its shares from a relay. For a closed group, attach its
    /// [grant](PublicKey::with_grant).
    ///
    /// # Errors
    ///
    /// [`Error::KeyMismatch`] unless the keys are a pair, or as [`key_derive`].
    pub fn new(
        params: &Params,
        id: GroupId,
        public_key: &PublicKey,
        secret_key: &SecretKey,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        check_pair(public_key, secret_key)?;
        let member = key_derive(params, id, secret_key, [public_key], rng)?;
        let mut ledger = Ledger::default();
        ledger.commit_own(&Announcement::join(member.group().scope(), member.secret_key()));
        Ok(Self { member, ledger, public_key: public_key.clone() })
    }

    /// The member, to open messages and to sign with.
    #[must_use]
    pub fn member(&self) -> &Member {
        &self.member
    }

    /// The group as it stands, to send to.
    #[must_use]
    pub fn group(&self) -> &Group {
        self.member.group()
    }

    /// Its current public key, as it was given.
    #[must_use]
    pub fn public_key(&self) -> &PublicKey {
        &self.public_key
    }

    /// This node's signed Join, for parties outside the group. A member that applies it cannot read
    /// until it has its [share](Self::join_piece_for) too.
    #[must_use]
    pub fn join_piece(&self) -> Piece {
        let scope = self.group().scope();
        Piece::announce(scope, Announcement::join(scope, self.member.secret_key()))
    }

    /// This node's signed Join, with the share that the member in `slot` needs.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchSlot`], or [`Error::MissingShare`] if its public key is some other part.
    pub fn join_piece_for(&self, slot: Slot) -> Result<Piece> {
        self.group().params().capacity().check(slot)?;
        let share = (slot != self.member.slot()).then(|| self.public_key.packed_share(slot));
        let share = share.transpose()?.map(|share| (slot, share.clone()));
        Ok(Piece { share, ..self.join_piece() })
    }

    /// Leaves, and gives the signed Leave to send. Coming back takes a new key: see
    /// [`rotate`](Self::rotate).
    ///
    /// # Errors
    ///
    /// [`Error::BadPlaceholder`] if the parameters are bad.
    pub fn leave(&mut self) -> Result<Piece> {
        let scope = self.group().scope();
        let piece = Piece::announce(scope, Announcement::leave(scope, self.member.secret_key()));
        self.apply(&piece).map(|_| piece)
    }

    /// Moves to a newer key for its slot, whether or not it is a member now. Then send each member
    /// the new [Join with its share](Self::join_piece_for).
    ///
    /// The new key does not come as a piece. Provision spare keys, or carry the
    /// [`device`](crate::device) module's request and certificate over a link that can split them.
    ///
    /// # Errors
    ///
    /// As [`Member::rotate`]; [`Error::StaleKey`] also if the new key has been revoked.
    pub fn rotate(&mut self, public_key: &PublicKey, secret_key: &SecretKey) -> Result<()> {
        check_pair(public_key, secret_key)?;
        let secret_key =
            &secret_key.granted_for(self.group().scope().digest, [public_key.certificate()]);
        self.group().scope().admit(secret_key.certificate())?;
        let join = Announcement::join(self.group().scope(), secret_key);
        if self.ledger.rank(self.group(), join.party()).is_some_and(|rank| rank > join.rank()) {
            return Err(Error::StaleKey(join.party().slot()));
        }
        self.member.rotate(secret_key)?;
        self.ledger.commit_own(&join);
        self.public_key = public_key.clone();
        Ok(())
    }

    /// Merges a piece, and says what that changed. A share for another slot is ignored.
    ///
    /// A Join whose key is already out seats nobody. If it has this node's share, the key is kept
    /// to open the parcels that name it, and no event reports that.
    ///
    /// So a Join with its share also lets a node open a parcel that names a key which it never saw.
    /// Catching up by summaries brings only the present members.
    ///
    /// # Errors
    ///
    /// As [`Observer::apply`](crate::net::Observer::apply). If the piece brings nothing new but a
    /// share, [`Error::BadShare`] or [`Error::ShareBeforeJoin`].
    pub fn apply(&mut self, piece: &Piece) -> Result<Vec<Event>> {
        self.apply_with(piece, Checks::All, None, archive)
    }

    /// [`apply`](Self::apply), for a node whose window is too narrow to keep departed keys. A
    /// firmware that calls only this links no code to check them.
    pub(crate) fn apply_without_archive(
        &mut self,
        piece: &Piece,
        checks: Checks,
        decoded: Option<&OfferedShare>,
    ) -> Result<Vec<Event>> {
        self.apply_with(piece, checks, decoded, |_, _| ())
    }

    /// [Applies](Self::apply) each of `pieces` in turn, with one check for all their Joins' shares.
    pub(crate) fn apply_all(&mut self, pieces: &[Piece]) -> Result<()> {
        let column = self.member.slot();
        let offers = work::map(pieces, |piece| piece.row_and_share(column).map(Box::new));
        let entries: Vec<_> = offers.iter().flatten().map(|entry| **entry).collect();
        // If any share is bad, each is left to be checked by itself.
        let passed = self.member.check_shares(&entries).unwrap_or_default();
        let mut passed = passed.iter();
        for (piece, offer) in pieces.iter().zip(&offers) {
            let decoded = offer.as_ref().and_then(|_| passed.next());
            self.apply_with(piece, Checks::All, decoded, archive)?;
        }
        Ok(())
    }

    /// `decoded` is the piece's share, if that has been decoded already.
    fn apply_with(
        &mut self,
        piece: &Piece,
        checks: Checks,
        decoded: Option<&OfferedShare>,
        on_departed: OnDeparted,
    ) -> Result<Vec<Event>> {
        let announced = match self.ledger.check_piece(self.member.group(), piece, checks)? {
            Verdict::Ignore(refusal) => refusal,
            Verdict::Apply(change) => {
                self.member.apply_change(change.party, change.for_group())?;
                Some(self.ledger.commit(*change))
            }
        };
        event::report(announced, piece.slot(), self.store_share(piece, decoded, on_departed))
    }

    /// The canonical encoding, secrets included and not encrypted. Keep it private, and replace the
    /// stored copy in one atomic write.
    #[must_use]
    pub fn to_secret_bytes(&self) -> Zeroizing<Vec<u8>> {
        encoding::write(Kind::Node, self).into()
    }

    /// Reads what [`to_secret_bytes`](Self::to_secret_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if these are any other bytes, or the error of the
    /// check that a key or certificate in them fails.
    pub fn from_secret_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Node, bytes)
    }

    /// The state, encrypted and authenticated under `key`. It loads in about the time of one
    /// pairing, since nothing in it need be checked again. Replace the stored copy in one atomic
    /// write.
    ///
    /// # Errors
    ///
    /// [`Error::TooLong`] if it would pass 2 GiB.
    pub fn to_encrypted_bytes(
        &self,
        key: &StorageKey,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Vec<u8>> {
        Ok(key.encrypt(Kind::Node, self, rng)?.0)
    }

    /// Reads what [`to_encrypted_bytes`](Self::to_encrypted_bytes) wrote.
    ///
    /// # Errors
    ///
    /// [`Error::WrongStorageKey`], or a [decoding error](Error#decoding-errors) if any byte is
    /// changed.
    pub fn from_encrypted_bytes(bytes: &[u8], key: &StorageKey) -> Result<Self> {
        key.decrypt_whole(Kind::Node, bytes)
    }

    /// Reads the rest of the state that starts with `member`.
    pub(crate) fn read_after(mut member: Member, input: &mut Reader<'_>) -> Decoded<Self> {
        let ledger = Ledger::read(input, member.group_mut())?;
        let public_key = input.get()?;
        check_pair(&public_key, member.secret_key()).map_err(|error| input.refuse(error))?;
        Ok(Self { member, ledger, public_key })
    }

    fn store_share(
        &mut self,
        piece: &Piece,
        decoded: Option<&OfferedShare>,
        on_departed: OnDeparted,
    ) -> Result<bool> {
        let slot = piece.slot();
        let column = self.member.slot();
        let Some((_, share)) = piece.share.as_ref().filter(|(j, _)| *j == column) else {
            return Ok(false);
        };
        let owner = self.ledger.share_owner(self.group(), piece)?;
        let Some(owner) = owner else {
            if let Some(Statement::Join(key)) = piece.announcement.as_ref().map(|it| &it.statement)
            {
                on_departed(&mut self.member, DepartedKey::Member(key, Some(share)));
            }
            return Ok(false);
        };
        if self.member.column().share(slot).is_some() {
            return Ok(false);
        }
        let share = decoded.copied().or_else(|| share.get_once().map(OfferedShare::from));
        let share = share.ok_or(Error::BadShare { slot, column })?;
        self.member.add_share(owner, share).map(|()| true)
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

    /// See [`Member::set_window`].
    pub fn set_window(&mut self, window: Window) {
        self.member.set_window(window);
    }

    /// See [`Member::erase_past`]. The record of who has left is public, and is kept.
    pub fn erase_past(&mut self) {
        self.member.erase_past();
    }

    /// See [`Member::forget_before`].
    ///
    /// # Errors
    ///
    /// As [`Member::forget_before`].
    pub fn forget_before(
        &mut self,
        earliest: Period,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<()> {
        self.member.forget_before(earliest, rng)
    }

    /// See [`Member::forget_before_any_step`].
    ///
    /// # Errors
    ///
    /// As [`Member::forget_before_any_step`].
    pub fn forget_before_any_step(
        &mut self,
        earliest: Period,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<()> {
        self.member.forget_before_any_step(earliest, rng)
    }

    /// See [`Member::set_time`].
    pub fn set_time(&mut self, now: Timestamp) {
        self.member.set_time(now);
    }
}

fn check_pair(public_key: &PublicKey, secret_key: &SecretKey) -> Result<()> {
    if public_key.certificate() != secret_key.certificate() {
        return Err(Error::KeyMismatch);
    }
    Ok(())
}

impl Peer for Node {
    fn view(&self) -> (&Group, &Ledger) {
        (self.group(), &self.ledger)
    }

    fn part(&self) -> Part {
        Part::Member(self.member.slot())
    }

    /// It has its own row and its own column.
    fn share(&self, owner: &Certificate, column: Slot) -> Option<Share> {
        if owner == self.public_key.certificate() {
            return self.public_key.packed_share(column).ok().cloned();
        }
        let share = self.member.column().share(owner.slot());
        share.filter(|_| column == self.member.slot()).map(Share::new)
    }

    fn lacking(&self, owner: &Certificate) -> SlotSet {
        let own = self.member.slot();
        let lacks = owner.slot() != own && self.member.column().share(owner.slot()).is_none();
        lacks.then_some(own).into_iter().collect()
    }
}

impl Encode for Node {
    fn encode(&self, out: &mut Writer<'_>) {
        self.ledger.write(self.group(), out.put(&self.member));
        out.put(&self.public_key);
    }

    fn version(&self) -> Version {
        self.member.version().max(self.public_key.version())
    }
}

impl Decode for Node {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        Self::read_after(input.get()?, input)
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Node").field("member", &self.member).finish_non_exhaustive()
    }
}
