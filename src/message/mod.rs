//! Sealed messages: the paper's header, then ChaCha20-Poly1305 under a key that it commits to.

pub(crate) mod envelope;
mod hint;
pub(crate) mod keys;
mod opened;

use core::fmt;

use crate::encoding::{self, Encode, Kind, Writer};
use crate::error::Result;
pub(crate) use envelope::{Author, Envelope};
pub use hint::Hint;
pub(crate) use hint::RosterHint;
pub(crate) use keys::Binding;
pub use opened::{Audience, Opened, Sender, Signer};

/// What a message is for, in the caller's words: a topic, a protocol version, a request number.
///
/// It is never sent, but it is no secret: anyone can test a guess against a signed message. A
/// message opens only under the context that it was sealed with, so it cannot be passed off as one
/// for another purpose. The default is the empty context.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Context<'a>(pub(crate) &'a [u8]);

impl<'a> Context<'a> {
    /// The context with exactly these bytes.
    pub fn new(bytes: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self(bytes.as_ref())
    }
}

impl Encode for Context<'_> {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(self.0);
    }
}

/// A message from [`seal`](crate::Recipients::seal), with all that a recipient needs to
/// [`open`](crate::Member::open) it. Its recipients, and its signer if it has one, are not hidden.
#[derive(Clone, PartialEq, Eq)]
pub struct Sealed(pub(crate) Envelope);

#[cfg(feature = "serde")]
encoding::serde::as_bytes!(Sealed);

impl Sealed {
    /// The longest plaintext: 1 GiB.
    pub const MAX_PLAINTEXT_LEN: usize = 1 << 30;

    /// The canonical encoding, without a copy.
    #[must_use]
    pub fn as_bytes(&self) -> &[u8] {
        &self.0.bytes
    }

    /// The canonical encoding.
    #[must_use]
    pub fn to_bytes(&self) -> alloc::vec::Vec<u8> {
        self.0.bytes.clone()
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote. Only opening shows that it is unchanged.
    ///
    /// # Errors
    ///
    /// A [decoding error](crate::Error#decoding-errors) if it does not have a message's form.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        encoding::read(Kind::Sealed, bytes, |input| input.get().map(Self))
    }
}

impl fmt::Debug for Sealed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sealed").field("len", &self.0.bytes.len()).finish_non_exhaustive()
    }
}
