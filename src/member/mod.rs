//! A member's state, and the few ways in which it changes.

mod archive;
mod column;
mod departed;
mod forget;
mod known_key;
pub mod migrate;
mod open;
mod own_key;
mod parcels;
mod past;
mod roster_key;
mod signers;
mod state;
mod update;

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::fmt;
use core::mem;

use crate::curve::G2Affine;
use crate::encoding::{Hasher, Sum};
use crate::error::Result;
use crate::group::{Change, Group};
use crate::keys::{Certificate, Identity, SecretKey};
use crate::names::{Party, Period, Slot, Timestamp, Window};
use crate::scheme::{Params, Row};
use column::Column;
use own_key::OwnKey;
use past::{Departure, Past, RosterSums};

pub(crate) use column::OfferedShare;
pub(crate) use departed::DepartedKey;
pub use update::key_derive;

/// The paper's M_π: one member's whole state in one group, secret key included.
///
/// It comes from [`key_derive`](crate::key_derive) or [`join`](Self::join), follows the group with
/// [`key_update`](Self::key_update), and reads with [`open`](Self::open) or
/// [`decrypt`](Self::decrypt). To send, use its [`group`](Self::group).
///
/// It remembers a [window](Self::set_window) of past rosters, so a message still opens if it is
/// overtaken by Joins and Leaves. It keeps every key that has left, so a stored
/// [parcel](crate::parcel) opens after any number of them.
pub struct Member {
    group: Group,
    key: OwnKey,
    column: Column,
    past: Past,
    /// Once it has forgotten anything, the earliest period that it still opens.
    earliest: Option<Period>,
    /// Not saved, since a stale time would let an expired credential in.
    now: Option<Timestamp>,
}

impl Member {
    /// Checks `shares`, which are for `secret_key`'s slot and from members of `group`.
    pub(crate) fn new(
        params: &Params,
        group: Group,
        secret_key: &SecretKey,
        shares: &[(&Certificate, G2Affine)],
        seed: Hasher,
    ) -> Result<Self> {
        let key = OwnKey::new(secret_key.duplicate());
        let earliest = secret_key.earliest_period();
        let column = Column::new(params, key.certificate(), shares)?;
        column.check(&key, shares, seed)?;
        Ok(Self { group, key, column, past: Past::default(), earliest, now: None })
    }

    /// The group as this member sees it.
    #[must_use]
    pub fn group(&self) -> &Group {
        &self.group
    }

    /// This member's slot.
    #[must_use]
    pub fn slot(&self) -> Slot {
        self.certificate().slot()
    }

    /// This member's current key, to [sign](crate::Recipients::seal_signed) with.
    #[must_use]
    pub fn secret_key(&self) -> &SecretKey {
        &self.key.secret
    }

    /// Whether it can read what is sealed to the group now. It cannot once it has left or been
    /// replaced, nor while a [`Node`](crate::net::Node) waits for a share.
    #[must_use]
    pub fn is_ready(&self) -> bool {
        self.group.contains(self.certificate()) && self.column.omega() == self.group.roster().omega
    }

    /// The members whose shares have yet to arrive. Each can be asked for its own.
    pub fn missing_shares(&self) -> impl Iterator<Item = &Certificate> {
        let others = self.group.members().filter(|holder| holder.slot() != self.slot());
        others.filter(|holder| self.column.share(holder.slot()).is_none())
    }

    /// How many past rosters it remembers.
    #[must_use]
    pub fn window(&self) -> Window {
        self.past.window
    }

    /// Sets the [`window`](Self::window), and forgets the oldest rosters beyond it. Each takes
    /// about 150 bytes.
    ///
    /// With the default window or a wider one, it keeps its own former keys and every departed key
    /// for good. Each departure adds at most 600 bytes to its saved state.
    ///
    /// **A window below the default of 32 bounds its memory, and gives up old parcels.** It then
    /// keeps only that many keys of each sort, and forgets the rest.
    ///
    /// A long past does not slow opening or changes of membership. Saving and loading take longer
    /// with its bytes, and each of its own former keys adds work to
    /// [`forget_before`](Self::forget_before). With a window below the default it takes no departed
    /// key from a kit.
    pub fn set_window(&mut self, window: Window) {
        self.past.set_window(window);
    }

    /// Erases its own former keys, and forgets every past roster. Others' departed keys are public,
    /// and stay unless its [window](Self::set_window) is below the default.
    ///
    /// Only after a [rotation](Self::rotate) does this put earlier messages out of a thief's reach.
    /// To do that with the same key, use [`forget_before`](Self::forget_before).
    pub fn erase_past(&mut self) {
        self.past.erase();
    }

    /// Tells it the time, against which it judges credentials that expire. The time is not saved,
    /// and never makes it forget anything.
    ///
    /// If `now` is ahead, good credentials count as expired. If it is behind, expired ones are
    /// accepted. A time before 2001 is taken to mean that the clock has not been set.
    pub fn set_time(&mut self, now: Timestamp) {
        self.now = Some(now);
    }

    /// Only for setting bars. A change to the roster must go through `set_holder`, which keeps the
    /// column in step.
    pub(crate) fn group_mut(&mut self) -> &mut Group {
        &mut self.group
    }

    pub(crate) fn certificate(&self) -> &Certificate {
        self.key.secret.certificate()
    }

    pub(crate) fn column(&self) -> &Column {
        &self.column
    }

    /// Puts `holder` in a place. Until a new member's share is here too, this one is not ready.
    pub(crate) fn set_holder(
        &mut self,
        party: Party,
        holder: Option<Identity>,
        share: Option<G2Affine>,
    ) -> Result<()> {
        let Party::Member(slot) = party else {
            let mut next = self.group.clone();
            next.set_holder(party, holder)?;
            self.advance(party, next, None, None);
            return Ok(());
        };
        let key = holder.as_ref().and_then(Identity::certificate);
        let next = self.group.with(slot, key.cloned())?;
        let ending = self.sums();
        let departed_share = self.column.share(slot).copied();
        if slot != self.slot() {
            self.column.set(slot, key.cloned().zip(share.map(OfferedShare::from)))?;
        }
        self.advance(party, next, ending, departed_share);
        Ok(())
    }

    /// Moves a place as a ledger or a kit says. A vacant slot that stays vacant does not end the
    /// roster.
    pub(crate) fn apply_change(&mut self, party: Party, change: Change) -> Result<()> {
        if change.holder.is_some() || self.group.holder(party).is_some() {
            self.set_holder(party, change.holder, None)?;
        }
        self.group.set_bar(party, change.bar);
        Ok(())
    }

    /// Checks many rows' shares for this member at once. The error is the place of the first bad
    /// one.
    pub(crate) fn check_shares(
        &self,
        entries: &[(Row, G2Affine)],
    ) -> Result<Vec<OfferedShare>, usize> {
        // No generator is at hand, so the coefficients come from a hash of the shares and the key.
        let seed = Hasher::new("kit share check").field(&self.key.secret.secrets.signing);
        self.column.check_batch(entries, seed)
    }

    /// Supplies the share of a `holder` that was seated without it.
    pub(crate) fn add_share(&mut self, holder: Certificate, share: OfferedShare) -> Result<()> {
        self.column.set(holder.slot(), Some((holder, share)))
    }

    /// Seats a new key of its own.
    pub(crate) fn rekey(&mut self, secret_key: &SecretKey) -> Result<()> {
        let next = self.group.with(self.slot(), Some(secret_key.certificate().clone()))?;
        let key = OwnKey::new(secret_key.duplicate());
        let ending = self.sums();
        self.column.rekey(&self.key, &key)?;
        self.past.former_keys.push(mem::replace(&mut self.key, key));
        self.advance(Party::Member(self.slot()), next, ending, None);
        if let Some(earliest) = secret_key.earliest_period() {
            self.refuse_before(earliest);
        }
        Ok(())
    }

    fn advance(
        &mut self,
        party: Party,
        next: Group,
        ending: Option<RosterSums>,
        departed_share: Option<G2Affine>,
    ) {
        let previous = mem::replace(&mut self.group, next);
        let departed =
            previous.holder(party).filter(|old| self.group.holder(party).as_ref() != Some(old));
        let departure =
            departed.map(|identity| Departure { identity, share: departed_share.map(Box::new) });
        self.past.record(ending, departure);
    }

    /// What reads messages under the current roster, if it can.
    fn sums(&self) -> Option<RosterSums> {
        self.is_ready().then(|| RosterSums {
            roster: self.group.roster_id(),
            occupied: self.group.roster().occupied,
            serial: self.key.serial(),
            dk_hat: Sum(self.column.dk_hat()),
        })
    }
}

impl fmt::Debug for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Member")
            .field("certificate", self.certificate())
            .field("group", &self.group)
            .finish_non_exhaustive()
    }
}
