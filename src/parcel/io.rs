//! Parcels through `std::io`, in memory that does not grow with their length.

use alloc::vec::Vec;
use core::fmt;
use std::io::{self, Read, Write};

use rand_core::CryptoRng;

use super::CHUNK_LEN;
use super::body::{Opener, Sealer};
use super::draft::Draft;
use super::head::Head;
use super::manifest::Manifest;
use crate::crypto::Plaintext;
use crate::error::{Error, Result};
use crate::message::Context;

/// Damage is [`io::ErrorKind::InvalidData`], and `get_ref` and `downcast` give this error back.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::new(io::ErrorKind::InvalidData, error)
    }
}

/// Reads until `buffer` holds `len` bytes or the input ends. What it has read stays after an error.
fn fill(input: &mut impl Read, buffer: &mut Vec<u8>, len: usize) -> io::Result<()> {
    input.take(len.saturating_sub(buffer.len()) as u64).read_to_end(buffer).map(drop)
}

impl Head {
    /// Reads a head from the start of a stream that blocks, and no byte of the body.
    ///
    /// # Errors
    ///
    /// The stream's, or one that holds a [decoding error](Error#decoding-errors).
    pub fn read_from(input: &mut impl Read) -> io::Result<Self> {
        Self::try_read_from(input, &mut Vec::new())
    }

    /// [`read_from`](Self::read_from), for a stream that can give `WouldBlock` or time out.
    ///
    /// Start with `received` empty. After an error it holds the part of the head that has arrived,
    /// so call again with it to go on. It is empty again once the head is returned.
    ///
    /// # Errors
    ///
    /// As [`read_from`](Self::read_from).
    pub fn try_read_from(input: &mut impl Read, received: &mut Vec<u8>) -> io::Result<Self> {
        fill(input, received, Self::START_LEN)?;
        if let Some(len) = received.first_chunk().map(Self::len_of).transpose()? {
            fill(input, received, len)?;
        }
        let head = Self::from_bytes(received)?;
        received.clear();
        Ok(head)
    }
}

/// Seals what is written to it as one parcel. **Call [`finish`](Self::finish)**, or the parcel is
/// cut short and no reader will take it.
///
/// If the output gives `WouldBlock` or times out, `write` and `flush` lose nothing and can be
/// called again.
pub struct Writer<W> {
    output: W,
    sealer: Sealer,
    plaintext: Plaintext,
    /// Sealed bytes, of which `output` has taken `written`.
    sealed: Vec<u8>,
    written: usize,
    stage: Stage,
}

/// How far a [`Writer`] has got with ending its parcel.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Writing,
    LastChunkSealed,
    Flushed,
}

impl<W: Write> Writer<W> {
    /// Starts a parcel on `output`.
    ///
    /// # Errors
    ///
    /// As [`Draft::stream`].
    pub fn new(
        draft: &Draft<'_>,
        context: Context<'_>,
        output: W,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Result<Self> {
        let (head, sealer) = draft.stream(context, rng)?;
        let plaintext = Vec::with_capacity(CHUNK_LEN).into();
        let sealed = head.as_bytes().to_vec();
        Ok(Self { output, sealer, plaintext, sealed, written: 0, stage: Stage::Writing })
    }

    /// Writes the last chunk, flushes, and gives the output back.
    ///
    /// # Errors
    ///
    /// The output's, unless [`try_finish`](Self::try_finish) has succeeded.
    pub fn finish(mut self) -> io::Result<W> {
        self.try_finish().map(|()| self.output)
    }

    /// Writes the last chunk and flushes, for an output that can give `WouldBlock` or time out.
    ///
    /// Call it until it succeeds. Then [`finish`](Self::finish) gives the output back without
    /// touching it. Nothing more can be written after the first call.
    ///
    /// # Errors
    ///
    /// The output's.
    pub fn try_finish(&mut self) -> io::Result<()> {
        if self.stage == Stage::Writing {
            self.sealer.seal_chunk(&self.plaintext, &mut self.sealed)?;
            self.stage = Stage::LastChunkSealed;
        }
        if self.stage == Stage::LastChunkSealed {
            self.flush()?;
            self.stage = Stage::Flushed;
        }
        Ok(())
    }

    /// After an error this can be called again, and loses and repeats nothing.
    fn drain(&mut self) -> io::Result<()> {
        while self.written < self.sealed.len() {
            match self.output.write(&self.sealed[self.written..]) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(len) => self.written += len,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        self.sealed.clear();
        self.written = 0;
        Ok(())
    }
}

impl<W: Write> Write for Writer<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.stage != Stage::Writing {
            return Err(Error::BadChunk.into());
        }
        self.drain()?;
        let taken = &bytes[..bytes.len().min(CHUNK_LEN - self.plaintext.len())];
        if taken.len() == CHUNK_LEN {
            self.sealer.seal_chunk(taken, &mut self.sealed)?;
            return Ok(CHUNK_LEN);
        }
        self.plaintext.extend_from_slice(taken);
        if self.plaintext.len() == CHUNK_LEN {
            self.sealer.seal_chunk(&self.plaintext, &mut self.sealed)?;
            self.plaintext.clear();
        }
        Ok(taken.len())
    }

    /// Flushes the chunks that are full. The rest waits for more, or for [`finish`](Self::finish).
    fn flush(&mut self) -> io::Result<()> {
        self.drain()?;
        self.output.flush()
    }
}

impl<W> fmt::Debug for Writer<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("sealer", &self.sealer).finish_non_exhaustive()
    }
}

/// Opens a parcel's body as it is read. It gives only bytes that have been checked, and a body that
/// is cut short or changed ends in an error, never in a clean end.
///
/// If the input gives `WouldBlock` or times out, `read` loses nothing and can be called again.
pub struct Reader<R> {
    input: R,
    opener: Opener,
    sealed: Vec<u8>,
    /// The part of the opener's buffer that has yet to be read.
    unread: core::ops::Range<usize>,
}

impl<R: Read> Reader<R> {
    /// Opens the first chunk of `input`, which stands just after the [head](Head::read_from), or at
    /// the chunk that `opener` has been told to [`seek`](Opener::seek).
    ///
    /// For an input that can give `WouldBlock` or time out, start with a [`PendingReader`].
    ///
    /// # Errors
    ///
    /// The input's, or one that holds the error of [`Opener::open_chunk`].
    pub fn new(opener: Opener, input: R) -> io::Result<Self> {
        PendingReader::new(opener, input).into_reader()
    }

    /// Who signed the parcel, and for whom.
    #[must_use]
    pub fn manifest(&self) -> &Manifest {
        &self.opener.manifest
    }

    /// A bad chunk stays in `sealed`, so every later read fails as this one did.
    fn next_chunk(&mut self) -> io::Result<()> {
        fill(&mut self.input, &mut self.sealed, self.opener.sealed_chunk_len())?;
        self.unread = 0..self.opener.open_chunk(&self.sealed)?.len();
        self.sealed.clear();
        Ok(())
    }
}

impl<R: Read> io::BufRead for Reader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.unread.is_empty() && self.opener.finish().is_err() {
            self.next_chunk()?;
        }
        Ok(&self.opener.buffer()[self.unread.clone()])
    }

    fn consume(&mut self, len: usize) {
        self.unread.start += len.min(self.unread.len());
    }
}

impl<R: Read> Read for Reader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = io::BufRead::fill_buf(self)?.read(buffer)?;
        io::BufRead::consume(self, len);
        Ok(len)
    }
}

impl<R> fmt::Debug for Reader<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("opener", &self.opener).finish_non_exhaustive()
    }
}

/// A [`Reader`] that waits for its first chunk, from an input that can give `WouldBlock` or time
/// out. It has no manifest, because the signer is only a claim until that chunk has opened.
pub struct PendingReader<R> {
    reader: Reader<R>,
    is_open: bool,
}

impl<R: Read> PendingReader<R> {
    /// Takes the arguments of [`Reader::new`], and reads nothing yet.
    pub fn new(opener: Opener, input: R) -> Self {
        let sealed = Vec::with_capacity(opener.sealed_chunk_len());
        Self { reader: Reader { input, opener, sealed, unread: 0..0 }, is_open: false }
    }

    /// Reads and opens the first chunk. What has arrived is kept, so call it until it succeeds.
    ///
    /// # Errors
    ///
    /// As [`Reader::new`].
    pub fn try_open(&mut self) -> io::Result<()> {
        if !self.is_open {
            self.reader.next_chunk()?;
            self.is_open = true;
        }
        Ok(())
    }

    /// The reader, which starts with the first chunk's plaintext.
    ///
    /// # Errors
    ///
    /// As [`Reader::new`], unless [`try_open`](Self::try_open) has succeeded.
    pub fn into_reader(mut self) -> io::Result<Reader<R>> {
        self.try_open().map(|()| self.reader)
    }
}

impl<R> fmt::Debug for PendingReader<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PendingReader").field("is_open", &self.is_open).finish_non_exhaustive()
    }
}
