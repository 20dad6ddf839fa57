//! Decrypt: a recipient recovers the key from the header.
//!
//! ```text
//! d̂ = d_i + Σ K_li   over the placeholders of the members left out
//! k = e(C1, d̂) / e(C2, h_i)
//! ```
//!
//! A member who is left out would need K_ii of its own slot's placeholder.

use super::encrypt::Session;
use crate::curve::traits::*;
use crate::curve::{self, GtBytes};
use crate::member::Access;
use crate::names::SlotSet;
use crate::{Address, Error, Header, Kind, Member, Result, SessionKey};

impl Member {
    /// **Decrypt**: the key that [`encrypt`](crate::Recipients::encrypt) put in `header`.
    ///
    /// A header that was changed, or made for another address, gives a different key and no error.
    ///
    /// # Errors
    ///
    /// [`Error::WrongGroup`], [`Error::NotARecipient`], or [`Error::Damaged`] if the address does not
    /// fit its roster. After [`Error::UnknownRoster`], catch up: hints serve only sealed messages.
    ///
    /// # Example
    ///
    /// ```
    #[doc = plant!()]
    /// let recipients = group.except([&UserId::new("valve")?])?;
    /// let (header, key) = recipients.encrypt(&mut rng)?;
    /// assert_eq!(pump.decrypt(&recipients.address(), &header), Ok(key));
    /// assert_eq!(valve.decrypt(&recipients.address(), &header), Err(Error::NotARecipient));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn decrypt(&self, address: &Address, header: &Header) -> Result<SessionKey> {
        let access = self.access(address, &[])?;
        let session = self.session(&access, address, *header, Kind::Address)?;
        Ok(session.key(&self.decapsulate(&access, &session.recipients, header)?))
    }

    pub(crate) fn session(
        &self,
        access: &Access<'_>,
        address: &Address,
        header: Header,
        kind: Kind,
    ) -> Result<Session> {
        let recipients = address.selection.resolve(&access.epoch.occupied);
        Ok(Session {
            group: self.group().scope().digest,
            roster: access.epoch.roster,
            recipients: recipients.ok_or(kind.damaged(crate::Flaw::Field("recipients")))?,
            header,
        })
    }

    /// The equation alone. For a member that is not among `recipients`, it gives a wrong k.
    pub(crate) fn decapsulate(
        &self,
        access: &Access<'_>,
        recipients: &SlotSet,
        header: &Header,
    ) -> Result<GtBytes> {
        let (column, i) = (self.column(), self.slot());
        let mut public_part = access.epoch.dk_hat.0.to_curve();
        for l in access.epoch.occupied.without(recipients).iter().filter(|l| *l != i) {
            public_part += column.params().placeholder_share(l, i)?;
        }
        let (c1, c2) = (header.0.a, header.0.b);
        let (d_hat, minus_c2) = access.key.masked.arguments(&c1, &public_part, &-c2);
        curve::pairings(&[(c1, &d_hat), (minus_c2, column.h())]).ok_or(Error::UnreadablePairing)
    }
}
