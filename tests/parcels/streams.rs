//! Parcels of any length, through `std::io` and a chunk at a time.

use std::io::{self, ErrorKind, Read, Write};

use nicbe::parcel::{CHUNK_LEN, Draft, Head, Opener, Parcel, Reader, Writer};
use nicbe::rand_core::Rng;
use nicbe::*;

use super::fixture::*;
use crate::heap::{alone, peak_heap};
use crate::support::*;

/// To the pump, unsigned and signed.
fn drafts(plant: &Plant) -> [Draft<'_>; 2] {
    [to(&plant.group, &[1]), to(&plant.group, &[1]).signed_by(&plant.keys[VALVE].secret)]
}

fn text(len: usize) -> Vec<u8> {
    let mut text = vec![0; len];
    rng(0).fill_bytes(&mut text);
    text
}

fn write(draft: &Draft<'_>, plaintext: &[u8], seed: u64) -> Vec<u8> {
    let mut writer = Writer::new(draft, context(), Vec::new(), &mut rng(seed)).unwrap();
    writer.write_all(plaintext).unwrap();
    writer.finish().unwrap()
}

fn unwrap(reader: &Member, input: &mut impl Read) -> io::Result<Opener> {
    Ok(reader.unwrap_parcel(&Head::read_from(input)?, context(), None)?)
}

fn read(reader: &Member, mut input: impl Read) -> io::Result<Vec<u8>> {
    let mut plaintext = Vec::new();
    Reader::new(unwrap(reader, &mut input)?, input)?.read_to_end(&mut plaintext)?;
    Ok(plaintext)
}

/// A stream's head, and its chunks.
fn split<'a>(reader: &Member, stream: &'a [u8]) -> (&'a [u8], Vec<&'a [u8]>) {
    let mut body = stream;
    let len = unwrap(reader, &mut body).unwrap().sealed_chunk_len();
    (&stream[..stream.len() - body.len()], body.chunks(len).collect())
}

/// Checks that `stream` gives the first `good` chunks of `plaintext`, and then only errors.
#[track_caller]
fn fails_after(member: &Member, stream: &[u8], plaintext: &[u8], good: usize) -> Error {
    let whole = Parcel::from_bytes(stream).and_then(|all| member.open_parcel(&all, context()));
    assert!(whole.is_err());
    let mut input = stream;
    let mut released = Vec::new();
    let error = match unwrap(member, &mut input).and_then(|opener| Reader::new(opener, input)) {
        Err(error) => error,
        Ok(mut reader) => {
            let error = reader.read_to_end(&mut released).unwrap_err();
            assert!(reader.read(&mut [0]).is_err());
            error
        }
    };
    assert!(released == plaintext[..good * CHUNK_LEN], "{} bytes came out", released.len());
    assert_eq!(error.kind(), ErrorKind::InvalidData);
    error.downcast().unwrap()
}

#[test]
fn lengths_around_a_chunk_open_the_same_in_memory_and_as_a_stream() {
    let plant = Plant::pair();
    for (draft, trailer) in drafts(&plant).iter().zip([16, 80]) {
        let around = |chunks| [chunks * CHUNK_LEN - 1, chunks * CHUNK_LEN, chunks * CHUNK_LEN + 1];
        for len in [[0, 1, CHUNK_LEN - trailer], around(1), around(2)].concat() {
            let plaintext = text(len);
            let in_memory = draft.seal(&plaintext, context(), &mut rng(1)).unwrap().to_bytes();
            for bytes in [write(draft, &plaintext, 1), in_memory] {
                let parcel = Parcel::from_bytes(&bytes).unwrap();
                let body_len = bytes.len() - parcel.head().as_bytes().len();
                assert_eq!(body_len, len + (len / CHUNK_LEN + 1) * trailer);
                assert!(read(&plant.pump, &bytes[..]).unwrap() == plaintext);
                assert!(
                    plant.pump.open_parcel(&parcel, context()).unwrap().plaintext() == plaintext
                );
            }
        }
    }
}

#[test]
fn a_stream_that_is_cut_short_never_ends_cleanly() {
    let plant = Plant::pair();
    for draft in drafts(&plant) {
        for plaintext in [text(2 * CHUNK_LEN), text(2 * CHUNK_LEN + 100)] {
            let stream = write(&draft, &plaintext, 1);
            let (head, chunks) = split(&plant.pump, &stream);
            for end in 0..head.len() {
                fails_after(&plant.pump, &stream[..end], &plaintext, 0);
            }
            for (good, chunk) in chunks.iter().enumerate() {
                let start = head.len() + good * chunks[0].len();
                let error = fails_after(&plant.pump, &stream[..start], &plaintext, good);
                assert_eq!(error, damaged(Flaw::Truncated));
                for kept in [1, 16, 80, chunk.len() - 1].into_iter().filter(|n| *n < chunk.len()) {
                    fails_after(&plant.pump, &stream[..start + kept], &plaintext, good);
                }
            }
        }
    }
}

#[test]
fn a_stream_that_is_reordered_spliced_or_extended_fails_at_that_chunk() {
    let plant = Plant::pair();
    let plaintext = text(2 * CHUNK_LEN + 100);
    let errors = [damaged(Flaw::Authentication), Error::BadSignature(Kind::Parcel)];
    for (draft, expected) in drafts(&plant).iter().zip(errors) {
        let [ours, theirs] = [1, 2].map(|seed| write(draft, &plaintext, seed));
        let (head, a) = split(&plant.pump, &ours);
        let (other_head, b) = split(&plant.pump, &theirs);
        let cases: [(&[&[u8]], usize); 10] = [
            (&[head, a[1], a[0], a[2]], 0),
            (&[head, a[0], a[0], a[1], a[2]], 1),
            (&[head, a[0], a[2]], 1),
            (&[head, a[2]], 0),
            (&[head, a[0], b[1], a[2]], 1),
            (&[head, a[0], a[1], b[2]], 2),
            (&[other_head, a[0], a[1], a[2]], 0),
            (&[&ours, &[0]], 2),
            (&[&ours, a[2]], 2),
            (&[&ours, &ours], 2),
        ];
        for (pieces, good) in cases {
            assert_eq!(fails_after(&plant.pump, &pieces.concat(), &plaintext, good), expected);
        }
    }
}

#[test]
fn a_download_resumes_at_any_chunk() {
    let plant = Plant::pair();
    let plaintext = text(3 * CHUNK_LEN);
    for (draft, signer) in drafts(&plant).iter().zip([None, Some(&user("valve"))]) {
        let stream = write(draft, &plaintext, 1);
        let (head, chunks) = split(&plant.pump, &stream);
        let resume = |claimed, first: usize| {
            let mut opener = unwrap(&plant.pump, &mut { head })?;
            opener.seek(claimed);
            Reader::new(opener, io::Cursor::new(chunks[first..].concat()))
        };
        for first in 0..chunks.len() {
            let mut reader = resume(first as u64, first).unwrap();
            let mut rest = Vec::new();
            assert_eq!(reader.manifest().sender().user(), signer);
            reader.read_to_end(&mut rest).unwrap();
            assert!(rest == plaintext[first * CHUNK_LEN..]);
            for wrong in [first as u64 + 1, first as u64 + (1 << 32), u64::MAX] {
                assert!(resume(wrong, first).is_err());
            }
        }
        assert!(resume(chunks.len() as u64, chunks.len()).is_err());
    }
}

#[test]
fn the_chunk_core_refuses_misuse_and_goes_on_after_it() {
    let plant = Plant::pair();
    let plaintext = text(CHUNK_LEN + 1);
    let (head, mut sealer) = drafts(&plant)[1].stream(context(), &mut rng(1)).unwrap();
    let mut full = Vec::new();
    let mut last = Vec::new();
    assert_eq!(sealer.seal_chunk(&plaintext, &mut full), Err(Error::BadChunk));
    sealer.seal_chunk(&plaintext[..CHUNK_LEN], &mut full).unwrap();
    sealer.seal_chunk(b"end", &mut last).unwrap();
    assert_eq!(sealer.seal_chunk(b"more", &mut last), Err(Error::BadChunk));

    let mut opener = plant.pump.unwrap_parcel(&head, context(), None).unwrap();
    assert_eq!(opener.open_chunk(&[&full[..], &[0]].concat()), Err(Error::BadChunk));
    assert_eq!(opener.open_chunk(&last), Err(Error::BadSignature(Kind::Parcel)));
    assert_eq!(opener.manifest(), None);
    assert!(opener.open_chunk(&full).unwrap() == &plaintext[..CHUNK_LEN]);
    assert_eq!(opener.manifest().unwrap().sender().user(), Some(&user("valve")));
    assert_eq!(opener.finish(), Err(damaged(Flaw::Truncated)));
    assert_eq!(opener.open_chunk(&last).unwrap(), b"end");
    assert_eq!(opener.open_chunk(&last), Err(damaged(Flaw::TrailingBytes)));
    assert_eq!(opener.finish(), Ok(()));
}

/// Moves a few bytes at a time, and fails every other call with `failure`.
struct Unsteady<T> {
    inner: T,
    failure: ErrorKind,
    calls: usize,
}

impl<T> Unsteady<T> {
    fn allowance(&mut self, wanted: usize) -> io::Result<usize> {
        self.calls += 1;
        match self.calls % 2 {
            0 => Err(self.failure.into()),
            _ => Ok(wanted.min(self.calls % 701 + 1)),
        }
    }
}

impl<T: Read> Read for Unsteady<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.allowance(buffer.len())?;
        self.inner.read(&mut buffer[..len])
    }
}

impl<T: Write> Write for Unsteady<T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = self.allowance(bytes.len())?;
        self.inner.write(&bytes[..len])
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

#[test]
fn short_and_interrupted_reads_and_writes_change_nothing() {
    let plant = Plant::pair();
    let plaintext = text(3 * CHUNK_LEN + 5);
    let failure = ErrorKind::Interrupted;
    for draft in drafts(&plant) {
        let expected = write(&draft, &plaintext, 1);
        for piece_len in [1, 1000, CHUNK_LEN - 1, CHUNK_LEN + 1] {
            let output = Unsteady { inner: Vec::new(), failure, calls: 0 };
            let mut writer = Writer::new(&draft, context(), output, &mut rng(1)).unwrap();
            for piece in plaintext.chunks(piece_len) {
                writer.write_all(piece).and_then(|()| writer.flush()).unwrap();
            }
            assert!(writer.finish().unwrap().inner == expected);
        }
        let input = Unsteady { inner: &expected[..], failure, calls: 0 };
        assert!(read(&plant.pump, input).unwrap() == plaintext);
    }
}

fn retry<T>(mut call: impl FnMut() -> io::Result<T>) -> T {
    loop {
        match call() {
            Err(error) => assert_eq!(error.kind(), ErrorKind::TimedOut),
            Ok(value) => return value,
        }
    }
}

#[test]
fn a_call_that_times_out_can_be_repeated_and_loses_nothing() {
    let plant = Plant::pair();
    let plaintext = text(3 * CHUNK_LEN);
    let draft = to(&plant.group, &[1]);
    let failure = ErrorKind::TimedOut;
    let stream = write(&draft, &plaintext, 1);

    let mut output = Unsteady { inner: Vec::new(), failure, calls: 0 };
    let mut writer = Writer::new(&draft, context(), &mut output, &mut rng(1)).unwrap();
    let mut rest = &plaintext[..];
    while !rest.is_empty() {
        rest = &rest[retry(|| writer.write(rest))..];
    }
    retry(|| writer.flush());
    drop(writer);
    assert!(output.inner == stream[..stream.len() - 16]);
    assert_eq!(fails_after(&plant.pump, &output.inner, &plaintext, 3), damaged(Flaw::Truncated));

    let (steady, rest) = stream.split_at(CHUNK_LEN + 1000);
    let mut input = steady.chain(Unsteady { inner: rest, failure, calls: 0 });
    let mut reader = Reader::new(unwrap(&plant.pump, &mut input).unwrap(), input).unwrap();
    let mut released = Vec::new();
    retry(|| reader.read_to_end(&mut released));
    assert!(released == plaintext);
}

#[test]
fn an_output_that_is_full_is_an_error() {
    let plant = Plant::pair();
    let mut room = [0; 200];
    let draft = to(&plant.group, &[1]);
    let mut writer = Writer::new(&draft, context(), &mut room[..], &mut rng(1)).unwrap();
    writer.write_all(&[0; 100]).unwrap();
    assert_eq!(writer.finish().unwrap_err().kind(), ErrorKind::WriteZero);
}

#[test]
fn the_heap_does_not_grow_with_the_length() {
    alone(|| {
        const LEN: u64 = 8 << 20;
        let plant = Plant::pair();
        for draft in drafts(&plant) {
            let mut stream = Vec::with_capacity(2 * LEN as usize);
            let (_, writing) = peak_heap(|| {
                let mut writer = Writer::new(&draft, context(), &mut stream, &mut rng(1)).unwrap();
                io::copy(&mut io::repeat(7).take(LEN), &mut writer).unwrap();
                writer.finish().unwrap();
            });
            let (len, reading) = peak_heap(|| {
                let mut input = &stream[..];
                let opener = unwrap(&plant.pump, &mut input).unwrap();
                io::copy(&mut Reader::new(opener, input).unwrap(), &mut io::sink()).unwrap()
            });
            assert_eq!(len, LEN);
            for peak in [writing, reading] {
                assert!((CHUNK_LEN..300_000).contains(&peak), "{writing} and {reading} bytes");
            }
        }
    });
}
