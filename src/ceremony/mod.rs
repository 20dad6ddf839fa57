//! Setup by many parties, of whom one honest party is enough.
//!
//! Whoever keeps the secrets of [`globe_setup`](crate::globe_setup) can read every message while a
//! slot is vacant. In a ceremony each contributor adds fresh rows to every placeholder, so an
//! attacker would need the secrets of them all.
//!
//! 1. The first contributor calls [`start`], keeps its receipt, and sends the transcript on.
//! 2. Each later one [verifies](Transcript::verify) what it is sent,
//!    [contributes](Verified::contribute), and likewise keeps its receipt and sends the result on.
//! 3. Send the last transcript to every contributor. Each verifies it, and
//!    [confirms](Verified::confirm) its receipt. **Do not skip this:** a transcript from which the
//!    honest contributions were dropped still verifies.
//! 4. The contributors compare `params().id()` over a path that they trust, and publish it.
//! 5. Give `params()` to [`Registry::new`](crate::Registry::new), and publish [its authority's
//!    key](crate::Directory::authority).
//!
//! ```
//! use nicbe::ceremony::{self, Transcript};
//! use nicbe::{Authority, Capacity};
//!
//! # #[cfg(not(feature = "std"))] fn main() {}
//! # #[cfg(feature = "std")]
//! fn main() -> nicbe::Result<()> {
//!     let mut rng = nicbe::SystemRng::new()?;
//!     // The first contributor. The last argument of each call is told of progress.
//!     let (first, receipt) = ceremony::start(Capacity::new(4)?, &mut rng, |_| {});
//!
//!     // The second checks what it is sent, and adds to it.
//!     let received = Transcript::from_bytes(&first.to_bytes())?;
//!     let (second, _) = received.verify(&mut rng, |_| {})?.contribute(&mut rng, |_| {})?;
//!
//!     // The first finds its own contribution in the result.
//!     let result = second.verify(&mut rng, |_| {})?;
//!     assert_eq!(result.confirm(receipt)?.get(), 1);
//!
//!     let authority = Authority::new(result.params(), &mut rng);
//!     println!("pin {} and {} on each device", result.params().id(), authority.key());
//!     Ok(())
//! }
//! ```

mod contribution;
mod verify;

use alloc::vec::Vec;
use core::fmt;

use rand_core::CryptoRng;

use crate::encoding::text::hex_value;
use crate::encoding::{self, Decode, Decoded, Encode, Kind, Reader, Writer};
use crate::error::{Error, Limit, Result};
use crate::names::Capacity;
use crate::paper::{self, FreshRows};
use crate::scheme::{Params, Part, Row, Shares};
use crate::work::{Progress, ProgressCounter};
use contribution::Contribution;

pub use crate::names::Turn;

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
    let generators = paper::globe_setup::fresh_generators(capacity, rng);
    let fresh = FreshRows::new(&generators, rng);
    let origin = Receipt::origin(&generators);
    let contribution = Contribution::new(&fresh, origin);
    let receipt = origin.next(&contribution);
    let params = fresh.into_params(&mut progress);
    (Transcript { params, contributions: [contribution].into() }, receipt)
}

/// A ceremony so far, unchecked: 176·n bytes for each contribution, and one table of shares.
#[derive(Clone, PartialEq, Eq)]
pub struct Transcript {
    /// The sum of all contributions, so it claims.
    params: Params,
    contributions: Vec<Contribution>,
}

impl Transcript {
    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> Vec<u8> {
        encoding::write(Kind::Transcript, self)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    ///
    /// # Errors
    ///
    /// A [decoding error](Error#decoding-errors) if these are any other bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read_object(Kind::Transcript, bytes)
    }
}

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(Transcript);

impl Encode for Transcript {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.params).list(&self.contributions);
    }
}

impl Decode for Transcript {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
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
        let params = self.params();
        let generators = self.params().generators();
        if self.receipts.len() >= Turn::MAX.get().into() {
            return Err(Error::Limit(Limit::Contributions));
        }
        let so_far = self.receipts.last().copied().unwrap_or_else(|| Receipt::origin(generators));
        let fresh = FreshRows::new(generators, rng);
        let contribution = Contribution::new(&fresh, so_far);
        let receipt = so_far.next(&contribution);

        let rows = fresh
            .secrets
            .iter()
            .map(|secret| Ok(Row::sum([params.placeholder(secret.slot)?, secret.row])));
        let rows: Vec<_> = rows.collect::<Result<_>>()?;
        let slots: Vec<_> = params.capacity().slots().collect();
        let mut counter = ProgressCounter::new(slots.len(), &mut progress);
        let columns = counter.map(&slots, |j| {
            let mut shares = fresh.column(*j);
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
