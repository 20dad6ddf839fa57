//! Vouching for who is in a group.

use super::Authority;
use crate::error::{Error, Limit, Result};
use crate::group::Group;
use crate::names::Timestamp;
use crate::net::Checkpoint;

impl Authority {
    /// Signs `group` as it stands, for [followers](crate::net::Follower) to use until `expires`.
    /// Until then they go on sealing to any member that leaves, unless a later checkpoint reaches
    /// them.
    ///
    /// # Errors
    ///
    /// [`Error::Revoked`] if `group` is a view from before a [revocation](Self::revoke);
    /// [`Error::ForeignParams`] or [`Error::ForeignAuthority`] if it is not this authority's; or
    /// [`Error::DegenerateKey`].
    pub fn checkpoint(&mut self, group: &Group, expires: Timestamp) -> Result<Checkpoint> {
        let scope = group.scope();
        let roster = group.roster().clone();
        self.issuer().expect(&scope.issuer)?;
        self.revoked.check(group)?;
        if roster.omega.has_identity() {
            return Err(Error::DegenerateKey);
        }
        let number = self.checkpoints.checked_add(1);
        let number = number.ok_or(Error::Limit(Limit::Checkpoints))?;
        self.checkpoints = number;
        Ok(Checkpoint::sign(scope, &self.signing, number, expires, roster))
    }
}
