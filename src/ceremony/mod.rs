//! Setup by many parties, of whom one honest party is enough.
//!
//! Whoever keeps the secrets of [`globe_setup`](crate::globe_setup) can read every message while a
//! slot is vacant. In a ceremony each contributor adds fresh rows to every placeholder, so an
//! attacker would need the secrets of them all.
//!
//! The first contributor calls [`start`]. Each later one [verifies](Transcript::verify) the
//! transcript it is sent and [contributes](Verified::contribute) to it. At the end anyone can verify
//! the last transcript, and each contributor should [confirm](Verified::confirm) its receipt in it:
//! a transcript from which the honest contributions were dropped is still a valid one.
//!
//! ```
#![doc = plant!()]
//! let (first, receipt) = ceremony::start(Capacity::new(4)?, &mut rng, |_| {});
//!
//! let received = ceremony::Transcript::from_bytes(&first.to_bytes())?;
//! let (second, _) = received.verify(&mut rng, |_| {})?.contribute(&mut rng, |_| {})?;
//!
//! let result = second.verify(&mut rng, |_| {})?;
//! assert_eq!(result.confirm(receipt)?.get(), 1);
//! let authority = Authority::new(result.params(), &mut rng);
//! # Ok::<(), Error>(())
//! ```

mod contribution;
mod verify;

use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;

use crate::encoding::text::hex_value;
use crate::encoding::{Decode, Encode, Reader, Writer, object};
pub use crate::names::Turn;
use crate::paper::globe_setup::{Dealer, fresh_generators};
use crate::scheme::{Part, Row, Shares};
use crate::work::Meter;
use crate::{Capacity, Error, Limit, Params, Progress, Result};
use contribution::Contribution;

hex_value! {
    /// The hash of a transcript up to and including one contribution. Its contributor keeps it.
    Receipt, 32, "a receipt of 64 hex digits"
}

/// Makes the first contribution to a ceremony for `capacity` slots.
pub fn start(
    capacity: Capacity,
    rng: &mut (impl CryptoRng + ?Sized),
    mut progress: impl FnMut(Progress),
) -> (Transcript, Receipt) {
    let generators = fresh_generators(capacity, rng);
    let dealer = Dealer::new(&generators, rng);
    let origin = Receipt::origin(&generators);
    let contribution = Contribution::new(&dealer, origin);
    let receipt = origin.next(&contribution);
    let params = dealer.into_params(&mut progress);
    (Transcript { params, contributions: [contribution].into() }, receipt)
}

/// A ceremony so far, unchecked: 176·n bytes for each contribution, and one table of shares.
#[derive(Clone, PartialEq, Eq)]
pub struct Transcript {
    /// The sum of all contributions, so it claims.
    params: Params,
    contributions: Vec<Contribution>,
}

object!(Transcript);

impl Encode for Transcript {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.params).list(&self.contributions);
    }
}

impl Decode for Transcript {
    fn decode(input: &mut Reader<'_>) -> Result<Self> {
        let params: Params = input.get()?;
        input.require(params.part() == Part::Whole, "part")?;
        let most = Turn::MAX.get().into();
        let contributions =
            input.list(most, |input| Contribution::read(input, params.capacity()))?;
        input.require(!contributions.is_empty(), "count")?;
        Ok(Self { params, contributions })
    }
}

impl fmt::Debug for Transcript {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transcript")
            .field("capacity", &self.params.capacity())
            .field("contributions", &self.contributions.len())
            .finish_non_exhaustive()
    }
}

/// A transcript that has passed [every check](Transcript::verify).
#[derive(Clone, Debug)]
pub struct Verified {
    transcript: Transcript,
    receipts: Vec<Receipt>,
}

impl Verified {
    /// The parameters, if the ceremony ends here.
    #[must_use]
    pub fn params(&self) -> &Params {
        &self.transcript.params
    }

    /// Every contribution's receipt, in turn.
    #[must_use]
    pub fn receipts(&self) -> &[Receipt] {
        &self.receipts
    }

    /// The turn of the contribution that `receipt` is for.
    ///
    /// # Errors
    ///
    /// [`Error::NotInTranscript`] if it was dropped, or it or anything before it was changed.
    pub fn confirm(&self, receipt: Receipt) -> Result<Turn> {
        let mut turns = Turn::all().zip(&self.receipts);
        turns
            .find(|(_, found)| **found == receipt)
            .map(|(turn, _)| turn)
            .ok_or(Error::NotInTranscript)
    }

    /// Adds a fresh row to every placeholder, proves its exponents, and wipes them.
    ///
    /// # Errors
    ///
    /// [`Error::Limit`] if there are 1,000 contributions already.
    pub fn contribute(
        &self,
        rng: &mut (impl CryptoRng + ?Sized),
        mut progress: impl FnMut(Progress),
    ) -> Result<(Transcript, Receipt)> {
        let (params, generators) = (self.params(), self.params().generators());
        if self.receipts.len() >= Turn::MAX.get().into() {
            return Err(Error::Limit(Limit::Contributions));
        }
        let so_far = self.receipts.last().copied().unwrap_or_else(|| Receipt::origin(generators));
        let dealer = Dealer::new(generators, rng);
        let contribution = Contribution::new(&dealer, so_far);
        let receipt = so_far.next(&contribution);

        let rows = dealer
            .hands
            .iter()
            .map(|hand| Ok(Row::sum([params.placeholder(hand.slot)?, hand.row])));
        let rows: Vec<_> = rows.collect::<Result<_>>()?;
        let slots: Vec<_> = params.capacity().slots().collect();
        let mut meter = Meter::new(slots.len(), &mut progress);
        let columns = meter.map(&slots, |j| {
            let mut shares = dealer.column(*j);
            for (share, (i, earlier)) in shares.iter_mut().zip(params.column(*j)?.iter()) {
                *share += earlier.get_once().ok_or(Error::BadPlaceholder(i))?;
            }
            Ok(Shares::new(*j, &shares))
        });

        let params = Params::new(generators.clone(), &rows, columns.collect::<Result<_>>()?);
        let mut contributions = self.transcript.contributions.clone();
        contributions.push(contribution);
        Ok((Transcript { params, contributions }, receipt))
    }
}
