//! Loading a saved state of any format, and writing one as a string of bytes.

mod blob;
mod migrate;

use alloc::boxed::Box;

use super::driver::State;
use super::view::Role;
use crate::encoding::{self, Decode, Decoded, Reader};
use crate::error::Result;
pub(crate) use blob::Blob;

/// The format that a state was saved in, which its journal's records are in too.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Two,
    Three,
    Current,
}

/// A snapshot that has been read, while its journal is replayed.
pub(crate) struct Loaded {
    pub(crate) state: Box<State>,
    pub(crate) format: Format,
}

impl Decode for Loaded {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        // Format 2 has no byte of its own, and starts with the role's flag.
        let (format, role) = match input.get::<u8>()? {
            flag @ (0 | 1) => (Format::Two, flag),
            3 => (Format::Three, input.get::<bool>()?.into()),
            State::FORMAT => (Format::Current, input.get()?),
            _ => return Err(input.invalid("version")),
        };
        let read = match format {
            Format::Two => migrate::format_2::snapshot,
            Format::Three => migrate::format_3::snapshot,
            Format::Current => State::read_after,
        };
        Ok(Self { state: read(Role::read(role, input)?, input)?.into(), format })
    }
}

impl Loaded {
    /// Applies the records of one entry.
    pub(crate) fn replay(&mut self, records: &[u8]) -> Result<()> {
        let replay = match self.format {
            Format::Two => migrate::format_2::record,
            Format::Three => migrate::format_3::record,
            Format::Current => State::replay,
        };
        let mut input = encoding::authenticated(records);
        while !input.is_empty() {
            input.run(|input| replay(&mut self.state, input))?;
        }
        Ok(())
    }
}
