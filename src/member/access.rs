//! Finding the roster, key and signer that a message names.

use super::{Epoch, Member, OwnKey};
use crate::message::{Hint, HintRequest, RosterHint};
use crate::{Address, Audience, Certificate, Error, Result, Serial};

/// All that a member needs to run Decrypt under one roster.
pub(crate) struct Access<'a> {
    pub(crate) epoch: Epoch,
    pub(crate) key: &'a OwnKey,
    pub(crate) audience: Audience,
}

impl Member {
    /// Looks for the address's roster in the present, in the past, and last in `hints`.
    pub(crate) fn access(&self, address: &Address, hints: &[Hint]) -> Result<Access<'_>> {
        self.group.scope().expect(address.group)?;
        let is_current = address.roster == self.group.roster_id().into();
        let is_out = is_current && !self.group.contains(self.certificate());
        if is_out || !address.selection.includes(self.slot()) {
            return Err(Error::NotARecipient);
        }

        let current = is_current.then(|| self.epoch()).flatten();
        if let Some(epoch) = current.or_else(|| self.past.epoch(address.roster).cloned())
            && let Some(key) = self.own_key(epoch.serial)
        {
            return Ok(Access { epoch, key, audience: Audience::Verified });
        }

        let scope = self.group.scope();
        let mut offered = (hints.iter().filter_map(|hint| hint.roster(scope)))
            .filter(|hint| {
                hint.slot == self.slot() && address.roster == hint.roster.id(scope).into()
            })
            .peekable();
        if offered.peek().is_none() {
            return Err(Error::UnknownRoster(HintRequest::for_roster(address, self.slot())));
        }
        offered.find_map(|hint| self.hinted(hint)).ok_or(Error::BadHint)
    }

    /// A hint passes the paper's check or is useless. Passing does not show who else can read.
    fn hinted(&self, hint: &RosterHint) -> Option<Access<'_>> {
        let (key, occupied) = (self.own_key(hint.serial)?, hint.roster.occupied);
        let fits = occupied.contains(self.slot())
            && occupied.check(self.group.params().capacity()).is_ok()
            && self.column.fits(key, &hint.roster.omega, &hint.dk_hat.0);
        let roster = hint.roster.id(self.group.scope());
        let epoch = Epoch { roster, occupied, serial: hint.serial, dk_hat: hint.dk_hat };
        fits.then_some(Access { epoch, key, audience: Audience::Unverified })
    }

    fn own_key(&self, serial: Serial) -> Option<&OwnKey> {
        if serial == self.key.serial() { Some(&self.key) } else { self.past.key(serial) }
    }

    /// The certificates of the current roster and of every remembered one.
    pub(crate) fn known_certificates(&self) -> impl Iterator<Item = &Certificate> {
        self.group.members().chain(self.past.departed())
    }
}
