//! A 1 GiB stream to one recipient, from memory to memory, in writes and reads of 64 KiB.

#![allow(
    deprecated,
    reason = "age prefers its post-quantum keys, but no other scheme here has any"
)]

use std::hint::black_box;
use std::io::{Read, Write};
use std::iter;
use std::time::Instant;

use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit, Nonce, Tag};
use nicbe::Context;
use nicbe::parcel::{CHUNK_LEN, Draft, Head, Reader, Writer};

use crate::fixture::rng;
use crate::fleet::plant::Plant;

const STREAM_LEN: usize = 1 << 30;
const CHUNKS: usize = STREAM_LEN / CHUNK_LEN;
const ROUNDS: usize = 9;
const FILL: u8 = 7;
const TAG_LEN: usize = 16;

fn write_plaintext(output: &mut impl Write) {
    let chunk = vec![FILL; CHUNK_LEN];
    (0..CHUNKS).for_each(|_| output.write_all(black_box(&chunk)).unwrap());
}

/// Panics unless the stream has the right length, and each chunk ends as it should.
fn read_plaintext(mut input: impl Read) {
    let mut chunk = vec![0; CHUNK_LEN];
    for _ in 0..CHUNKS {
        input.read_exact(&mut chunk).unwrap();
        assert_eq!(black_box(&chunk).last(), Some(&FILL));
    }
    assert_eq!(input.read(&mut chunk).unwrap(), 0);
}

/// Megabytes a second. Other load on the machine only ever adds time, so the fastest round counts.
fn speed(mut work: impl FnMut()) -> f64 {
    let round = |_| {
        let start = Instant::now();
        work();
        STREAM_LEN as f64 / 1e6 / start.elapsed().as_secs_f64()
    };
    (0..ROUNDS).map(round).fold(0.0, f64::max)
}

/// Prints the table.
pub fn run() {
    println!("| scheme | bytes added | seal, MB/s | open, MB/s |\n|---|--:|--:|--:|");
    // Filled now, so that no round pays for its pages.
    let mut stored = vec![1; STREAM_LEN + STREAM_LEN / 256];
    let mut time = |name, seal: &mut dyn FnMut(&mut Vec<u8>), open: &dyn Fn(&[u8])| {
        let sealing = speed(|| {
            stored.clear();
            seal(&mut stored);
        });
        let added = stored.len() - STREAM_LEN;
        let opening = speed(|| open(&stored));
        println!("| {name} | {added} | {sealing:.0} | {opening:.0} |");
    };
    time("ChaCha20-Poly1305 alone", &mut seal_bare, &open_bare);

    let plant = Plant::new(2);
    let mut rng = rng();
    let context = Context::default();
    let reader = plant.member(&plant.reader);
    let unsigned =
        Draft::to(reader.group().everyone().unwrap().only_slots([reader.slot()]).unwrap());
    for (name, draft) in
        [("`nicbe`", unsigned.clone()), ("`nicbe`, signed", unsigned.signed_by(&plant.sender))]
    {
        let mut seal = |output: &mut Vec<u8>| {
            let mut writer = Writer::new(&draft, context, output, &mut rng).unwrap();
            write_plaintext(&mut writer);
            writer.finish().unwrap();
        };
        time(name, &mut seal, &|mut input| {
            let opener = reader.unwrap_parcel_from_any_signer(
                &Head::read_from(&mut input).unwrap(),
                context,
                None,
            );
            read_plaintext(Reader::new(opener.unwrap(), input).unwrap());
        });
    }

    let identity = age::x25519::Identity::generate();
    let recipient = identity.to_public();
    let mut seal = |output: &mut Vec<u8>| {
        let encryptor = age::Encryptor::with_recipients(iter::once(&recipient as _)).unwrap();
        let mut writer = encryptor.wrap_output(output).unwrap();
        write_plaintext(&mut writer);
        writer.finish().unwrap();
    };
    time("age", &mut seal, &|input| {
        let decryptor = age::Decryptor::new_buffered(input).unwrap();
        read_plaintext(decryptor.decrypt(iter::once(&identity as _)).unwrap());
    });
}

fn nonce(chunk: usize) -> Nonce {
    Nonce::try_from(&(chunk as u128).to_le_bytes()[..12]).unwrap()
}

/// The cipher alone, in chunks of the same size, with one copy of each.
fn seal_bare(output: &mut Vec<u8>) {
    let cipher = ChaCha20Poly1305::new(&[2; 32].into());
    let chunk = vec![FILL; CHUNK_LEN];
    for number in 0..CHUNKS {
        let start = output.len();
        output.extend_from_slice(black_box(&chunk));
        let tag = cipher.encrypt_inout_detached(&nonce(number), &[], (&mut output[start..]).into());
        output.extend_from_slice(&tag.unwrap());
    }
}

fn open_bare(input: &[u8]) {
    let cipher = ChaCha20Poly1305::new(&[2; 32].into());
    let mut chunk = vec![0; CHUNK_LEN];
    for (number, sealed) in input.chunks(CHUNK_LEN + TAG_LEN).enumerate() {
        chunk.copy_from_slice(&sealed[..CHUNK_LEN]);
        let tag = Tag::try_from(&sealed[CHUNK_LEN..]).unwrap();
        cipher.decrypt_inout_detached(&nonce(number), &[], (&mut chunk[..]).into(), &tag).unwrap();
        assert_eq!(black_box(&chunk).last(), Some(&FILL));
    }
}
