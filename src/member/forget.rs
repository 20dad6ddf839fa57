//! Forward secrecy: forgetting past periods.

use alloc::vec::Vec;

use rand_core::CryptoRng;

use super::Member;

use crate::encoding::Hasher;
use crate::error::{Error, Result};
use crate::names::Period;
use crate::scheme::Derivation;

impl Member {
    /// Forgets every period before `earliest`, for good. Nothing is sent, and its public key stays.
    ///
    /// From then on it opens only what is [dated](crate::parcel::Draft::dated) to `earliest` or
    /// later, in any order. It opens nothing undated, sealed messages included, because a key for
    /// those would open the forgotten periods too. Its former keys forget as well.
    ///
    /// **A thief is shut out only once every copy of the key has forgotten.** Replace the saved
    /// state and drop any [`PendingKey`](crate::device::PendingKey). Drop the
    /// [`SecretKey`](crate::SecretKey) and its members of other groups, or make them forget too.
    /// After a [rotation](Self::rotate), the new key forgets only at the next call.
    ///
    /// A clock that is far ahead would leave the member unable to read, so a step of over 400 days
    /// is refused. It is measured from the [earliest period](Self::earliest_period), which is saved
    /// with the state. The first call has none, and is measured from the time given to
    /// [`set_time`](Self::set_time). With neither, any period is taken.
    ///
    /// Moving on an hour takes about half a pairing's time on average. The first call, a long step
    /// or a rare hour takes that of up to a hundred. An [`Endpoint`](crate::endpoint::Endpoint)
    /// spreads that work over its polls. An `earliest` that is already past changes nothing.
    ///
    /// # Errors
    ///
    /// [`Error::LongStep`], or [`Error::Damaged`] if a period key that was loaded is not a valid
    /// point.
    #[doc(alias = "forward secrecy")]
    pub fn forget_before(
        &mut self,
        earliest: Period,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<()> {
        let today = self.now.and_then(|now| Period::containing(now).ok());
        earliest.check_step_from(self.earliest.or(today))?;
        self.forget_before_any_step(earliest, rng)
    }

    /// [`forget_before`](Self::forget_before), for a long step that you have confirmed: for example
    /// after a device has been stored for years, and its clock has been checked. The member then
    /// reads nothing that is dated before `earliest`, and that cannot be undone.
    ///
    /// # Errors
    ///
    /// [`Error::Damaged`] if a period key that was loaded is not a valid point.
    pub fn forget_before_any_step(
        &mut self,
        earliest: Period,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<()> {
        let earliest = self.earliest.map_or(earliest, |already| already.max(earliest));
        let params = self.group.params();
        let fresh = Hasher::random("forget", rng);
        // Nothing is erased until every key has been derived, so that a failure changes nothing.
        let keys = self.past.former_keys.iter().chain([&self.key]);
        let derived: Vec<_> =
            keys.map(|key| key.secret.derive(params, earliest, &fresh)).collect::<Result<_>>()?;
        let keys = self.past.former_keys.iter_mut().chain([&mut self.key]);
        for (key, mut derived) in keys.zip(derived) {
            key.secret.secrets.reading.erase_before(earliest, &mut derived);
        }
        self.refuse_before(earliest);
        Ok(())
    }

    /// The earliest period that it opens, once it has [forgotten](Self::forget_before) any.
    #[must_use]
    pub fn earliest_period(&self) -> Option<Period> {
        self.earliest
    }

    pub(super) fn refuse_before(&mut self, earliest: Period) {
        self.earliest = self.earliest.max(Some(earliest));
    }

    /// Refuses a date, or the lack of one, that this member no longer opens.
    pub(crate) fn check_period(&self, period: Option<Period>) -> Result<()> {
        match (self.earliest, period) {
            (Some(_), None) => Err(Error::Undated),
            (Some(earliest), Some(period)) if period < earliest => {
                Err(Error::Forgotten { earliest })
            }
            _ => Ok(()),
        }
    }
}

/// Forgetting in steps, for an endpoint. It keeps no former key.
impl Member {
    /// Refuses the periods before `earliest` at once. Their keys are erased now as far as the keys
    /// that replace them have been derived, and the rest by [`erase_refused`](Self::erase_refused).
    pub(crate) fn start_forgetting(&mut self, earliest: Period) {
        self.refuse_before(earliest);
        self.erase_refused();
    }

    pub(crate) fn erase_refused(&mut self) {
        let Some(earliest) = self.erasing_before() else { return };
        self.key.secret.secrets.reading.erase_before(earliest, &mut self.key.derived);
    }

    /// Its earliest period, if its key still opens any before that.
    pub(crate) fn erasing_before(&self) -> Option<Period> {
        self.earliest.filter(|_| self.key.secret.earliest_period() < self.earliest)
    }

    pub(crate) fn lacks_keys_from(&self, earliest: Period) -> bool {
        !self.key.derived.is_ready(&self.key.secret.secrets.reading.tree(), earliest)
    }

    /// One [step](Derivation::step) towards the keys that start at `earliest`.
    pub(crate) fn derive_step(&mut self, earliest: Period, fresh: &Hasher) -> Result<bool> {
        let keys = self.key.secret.secrets.reading.tree();
        self.key.derived.step(&keys, earliest, self.group.params().generators(), fresh)
    }

    pub(crate) fn derived(&self) -> &Derivation {
        &self.key.derived
    }

    pub(crate) fn set_derived(&mut self, derived: Derivation) {
        self.key.derived = derived;
    }
}
