//! Finding the roster, key and signer that a message names.

use super::Member;
use super::own_key::OwnKey;
use super::past::RosterSums;
use crate::error::{Error, Result};
use crate::keys::Certificate;
use crate::message::{Audience, Hint, RosterHint};
use crate::names::{HintRequest, Serial};
use crate::roster::Address;

/// All that a member needs to run Decrypt under one roster.
pub(crate) struct RosterKey<'a> {
    pub(crate) sums: RosterSums,
    pub(crate) key: &'a OwnKey,
    pub(crate) audience: Audience,
}

impl Member {
    /// Looks for the address's roster in the present, in the past, and last in `hints`.
    pub(crate) fn roster_key(&self, address: &Address, hints: &[Hint]) -> Result<RosterKey<'_>> {
        self.group.scope().expect(address.group)?;
        self.check_period(None)?;
        let is_current = address.roster == self.group.roster_id().into();
        let is_out = is_current && !self.group.contains(self.certificate());
        if is_out || !address.selection.includes(self.slot()) {
            return Err(Error::NotARecipient);
        }

        let current = is_current.then(|| self.sums()).flatten();
        if let Some(sums) = current.or_else(|| self.past.sums(address.roster).cloned())
            && let Some(key) = self.own_key(sums.serial)
        {
            return Ok(RosterKey { sums, key, audience: Audience::Verified });
        }

        let scope = self.group.scope();
        let fits = |hint: &&RosterHint| {
            hint.slot == self.slot() && address.roster == hint.roster.id(scope).into()
        };
        let mut offered =
            hints.iter().filter_map(|hint| hint.roster(scope)).filter(fits).peekable();
        if offered.peek().is_none() {
            return Err(Error::UnknownRoster(HintRequest::for_roster(
                address.group,
                address.roster,
                self.slot(),
            )));
        }
        offered.find_map(|hint| self.hinted(hint)).ok_or(Error::BadHint)
    }

    /// The hint's sums, if they pass the paper's check. That shows that this member can decrypt
    /// with them, and not who else can.
    fn hinted(&self, hint: &RosterHint) -> Option<RosterKey<'_>> {
        let key = self.own_key(hint.serial)?;
        let occupied = hint.roster.occupied;
        let is_good = occupied.contains(self.slot())
            && occupied.check(self.group.params().capacity()).is_ok()
            && self.column.sums_agree(key.row(), hint.roster.omega, &hint.dk_hat.0);
        let roster = hint.roster.id(self.group.scope());
        let sums = RosterSums { roster, occupied, serial: hint.serial, dk_hat: hint.dk_hat };
        is_good.then_some(RosterKey { sums, key, audience: Audience::Unverified })
    }

    pub(super) fn own_key(&self, serial: Serial) -> Option<&OwnKey> {
        self.own_keys().find(|key| key.serial() == serial)
    }

    /// Its current key and its former ones, newest first.
    pub(super) fn own_keys(&self) -> impl Iterator<Item = &OwnKey> {
        [&self.key].into_iter().chain(self.past.former_keys.iter().rev())
    }

    /// The certificates of the current roster and of every remembered one.
    pub(crate) fn known_certificates(&self) -> impl Iterator<Item = &Certificate> {
        self.group.members().chain(self.past.leavers())
    }
}
