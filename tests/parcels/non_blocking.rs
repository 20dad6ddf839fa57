//! Every step of a stream can be tried again after `WouldBlock`, and loses nothing.

use std::io::{self, ErrorKind, Read, Write};

use nicbe::parcel::{CHUNK_LEN, Draft, Head, PendingReader, Writer};
use nicbe::*;

use crate::support::*;

const LENGTHS: [usize; 4] = [0, 5, CHUNK_LEN, CHUNK_LEN + 5];

/// Gives `WouldBlock` on every other call, and otherwise moves a few bytes.
struct Socket<T> {
    inner: T,
    calls: usize,
}

impl<T> Socket<T> {
    fn new(inner: T) -> Self {
        Self { inner, calls: 0 }
    }

    fn allowance(&mut self, wanted: usize) -> io::Result<usize> {
        self.calls += 1;
        match self.calls % 2 {
            0 => Err(ErrorKind::WouldBlock.into()),
            _ => Ok(wanted.min(self.calls)),
        }
    }
}

impl<T: Read> Read for Socket<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.allowance(buffer.len())?;
        self.inner.read(&mut buffer[..len])
    }
}

impl<T: Write> Write for Socket<T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = self.allowance(bytes.len())?;
        self.inner.write(&bytes[..len])
    }

    fn flush(&mut self) -> io::Result<()> {
        self.allowance(0).map(drop)
    }
}

fn retry<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            result => return result,
        }
    }
}

fn text(len: usize) -> Vec<u8> {
    (0..len).map(|index| (index % 251) as u8).collect()
}

fn writer<W: Write>(plant: &Plant, output: W) -> Writer<W> {
    let draft = Draft::to(plant.group.everyone().unwrap()).signed_by(&plant.keys[VALVE].secret);
    Writer::new(&draft, context(), output, &mut rng(1)).unwrap()
}

fn stream(plant: &Plant, plaintext: &[u8]) -> Vec<u8> {
    let mut writer = writer(plant, Vec::new());
    writer.write_all(plaintext).unwrap();
    writer.finish().unwrap()
}

fn pending<'a>(plant: &Plant, stream: &'a [u8]) -> PendingReader<Socket<&'a [u8]>> {
    let mut input = Socket::new(stream);
    let mut received = Vec::new();
    let head = retry(|| Head::try_read_from(&mut input, &mut received)).unwrap();
    assert!(received.is_empty());
    PendingReader::new(plant.pump.unwrap_parcel(&head, context(), None).unwrap(), input)
}

#[test]
fn a_writer_gives_the_same_bytes_as_when_it_never_waits() {
    let plant = Plant::pair();
    for plaintext in LENGTHS.map(text) {
        let mut writer = writer(&plant, Socket::new(Vec::new()));
        let mut rest = &plaintext[..];
        while !rest.is_empty() {
            rest = &rest[retry(|| writer.write(rest)).unwrap()..];
        }
        retry(|| writer.try_finish()).unwrap();
        assert!(writer.finish().unwrap().inner == stream(&plant, &plaintext));
    }
}

#[test]
fn a_writer_that_has_begun_to_finish_takes_no_more() {
    let plant = Plant::pair();
    let mut writer = writer(&plant, Socket::new(Vec::new()));
    assert_eq!(writer.try_finish().unwrap_err().kind(), ErrorKind::WouldBlock);
    let refusal = retry(|| writer.write(b"late")).unwrap_err();
    assert_eq!(refusal.downcast::<Error>().unwrap(), Error::BadChunk);
}

#[test]
fn a_reader_gives_the_whole_plaintext() {
    let plant = Plant::pair();
    for plaintext in LENGTHS.map(text) {
        let stream = stream(&plant, &plaintext);
        let mut pending = pending(&plant, &stream);
        retry(|| pending.try_open()).unwrap();
        // A second call must not skip a chunk.
        pending.try_open().unwrap();
        let mut reader = pending.into_reader().unwrap();
        assert_eq!(reader.manifest().sender().user(), Some(&user("valve")));
        let mut released = Vec::new();
        retry(|| reader.read_to_end(&mut released)).unwrap();
        assert!(released == plaintext);
    }
}

#[test]
fn a_forged_first_chunk_never_gives_a_reader() {
    let plant = Plant::pair();
    let mut stream = stream(&plant, b"on");
    *stream.last_mut().unwrap() ^= 1;
    let mut pending = pending(&plant, &stream);
    let refusal = retry(|| pending.try_open()).unwrap_err();
    assert_eq!(refusal.downcast::<Error>().unwrap(), Error::BadSignature(Kind::Parcel));
    assert!(pending.into_reader().is_err());
}
