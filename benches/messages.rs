//! Parcels, forgetting and resuming, and long messages and streams beside the bare cipher.
//!
//! The streams are of 16 MiB. For 1 GiB, run `cargo bench --bench messages -- 1GiB`.

mod support;

use std::hint::black_box;
use std::io::{self, BufRead, Write};

use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit, Nonce};
use nicbe::parcel::{CHUNK_LEN, Draft, Head, Parcel, Reader, Writer};
use nicbe::{Context, Member, Period, Sealed, StorageKey};
use support::fixture::{Fixture, rng};
use support::{Criterion, bench};

const CAPACITY: u16 = 100;
const FIRST_HOUR: u64 = 500_000;

fn main() {
    let mut criterion = support::criterion();
    let small = Fixture::new(10);
    let large = Fixture::new(CAPACITY);
    bulk(&mut criterion, &small);
    parcels(&mut criterion, &large);
    forget(&mut criterion, &large);
    resume(&mut criterion, &large);
    match std::env::args().any(|argument| argument.contains("1GiB")) {
        true => streams(&mut criterion, &small, "1GiB", 1 << 30),
        false => streams(&mut criterion, &small, "16MiB", 16 << 20),
    }
    support::yardstick(&mut criterion);
    criterion.final_summary();
}

/// A 10 MB sealed message.
fn bulk(criterion: &mut Criterion, fixture: &Fixture) {
    let mut rng = rng();
    let group = fixture.group();
    let member = fixture.member();
    let context = Context::default();
    let everyone = group.everyone().unwrap();

    let plaintext = vec![7; 10_000_000];
    // Like `seal`, it leaves the plaintext alone and writes to a new buffer.
    bench(criterion, "bulk", "chacha20poly1305", |b| {
        let cipher = ChaCha20Poly1305::new(&[7; 32].into());
        b.iter(|| {
            let mut buffer = black_box(&plaintext).clone();
            let tag =
                cipher.encrypt_inout_detached(&Nonce::default(), &[], (&mut buffer[..]).into());
            (buffer, tag.unwrap())
        });
    });
    bench(criterion, "bulk", "seal", |b| {
        b.iter(|| everyone.seal(&plaintext, context, &mut rng).unwrap());
    });
    bench(criterion, "bulk", "open", |b| {
        let sealed = everyone.seal(&plaintext, context, &mut rng).unwrap();
        b.iter(|| member.open(&sealed, context).unwrap());
    });
}

/// 32 bytes to half of the members, from their names to bytes and back. The reader of a dated
/// parcel has forgotten every period before the parcel's.
fn parcels(criterion: &mut Criterion, fixture: &Fixture) {
    let group = fixture.group();
    let mut member = fixture.member();
    let context = Context::default();
    let hour = Period::new(FIRST_HOUR).unwrap();
    let mut rng = rng();
    for (name, period) in [("parcel", None), ("dated", Some(hour))] {
        if let Some(period) = period {
            member.forget_before(period, &mut rng).unwrap();
        }
        let mut seal = || {
            let draft = Draft::to(group.only(fixture.half()).unwrap());
            let draft = period.into_iter().fold(draft, Draft::dated);
            draft.seal(black_box(&[7; 32]), context, &mut rng).unwrap().to_bytes()
        };
        bench(criterion, &format!("{name}_seal"), CAPACITY, |b| b.iter(&mut seal));
        let bytes = seal();
        bench(criterion, &format!("{name}_open"), CAPACITY, |b| {
            b.iter(|| member.open_parcel(&Parcel::from_bytes(&bytes).unwrap(), context).unwrap());
        });
    }
}

/// Steps differ in cost, so each iteration takes the next hour, and the mean is the average step.
fn forget(criterion: &mut Criterion, fixture: &Fixture) {
    let mut member = fixture.member();
    let mut hours = FIRST_HOUR..;
    let mut rng = rng();
    let mut step = || {
        let hour = Period::new(hours.next().unwrap()).unwrap();
        member.forget_before(hour, &mut rng).unwrap();
    };
    step();
    bench(criterion, "forget", "hour", |b| b.iter(&mut step));
}

/// From an encrypted state to the first opened message, which is sealed to half of the members.
fn resume(criterion: &mut Criterion, fixture: &Fixture) {
    let group = fixture.group();
    let context = Context::default();
    let key = StorageKey::from_secret_bytes(&[7; 32]);
    let state = fixture.member().to_encrypted_bytes(&key, &mut rng()).unwrap();
    let half = group.only(fixture.half()).unwrap();
    let message = half.seal(&[7; 32], context, &mut rng()).unwrap().to_bytes();
    bench(criterion, "resume", CAPACITY, |b| {
        b.iter(|| {
            let member = Member::from_encrypted_bytes(&state, &key).unwrap();
            member.open(&Sealed::from_bytes(&message).unwrap(), context).unwrap()
        });
    });
}

/// Writing `len` bytes into a sink, and reading them from memory, each with its head.
fn streams(criterion: &mut Criterion, fixture: &Fixture, size: &str, len: usize) {
    let group = fixture.group();
    let member = fixture.member();
    let context = Context::default();
    let chunk = vec![7; CHUNK_LEN];
    let mut rng = rng();

    // It encrypts one chunk in place again and again, so it copies nothing.
    bench(criterion, "stream_cipher", size, |b| {
        let cipher = ChaCha20Poly1305::new(&[7; 32].into());
        let mut buffer = chunk.clone();
        b.iter(|| {
            for _ in 0..len / CHUNK_LEN {
                let buffer = black_box(&mut buffer[..]).into();
                black_box(cipher.encrypt_inout_detached(&Nonce::default(), &[], buffer).unwrap());
            }
        });
    });

    let unsigned = Draft::to(group.everyone().unwrap());
    let signed = unsigned.clone().signed_by(member.secret_key());
    for (name, draft) in [("stream", unsigned), ("signed_stream", signed)] {
        let mut write = |output: &mut dyn Write| {
            let mut writer = Writer::new(&draft, context, black_box(output), &mut rng).unwrap();
            (0..len / CHUNK_LEN).for_each(|_| writer.write_all(black_box(&chunk)).unwrap());
            writer.finish().unwrap();
        };
        bench(criterion, &format!("{name}_write"), size, |b| b.iter(|| write(&mut io::sink())));

        let mut stream = Vec::new();
        bench(criterion, &format!("{name}_read"), size, |b| {
            if stream.is_empty() {
                stream.reserve(len + len / 100);
                write(&mut stream);
            }
            b.iter(|| assert_eq!(read(&member, &stream), len));
        });
    }
}

/// The length of the plaintext, which is looked at and not kept.
fn read(member: &Member, mut input: &[u8]) -> usize {
    let head = Head::read_from(&mut input).unwrap();
    let opener = member.unwrap_parcel(&head, Context::default(), None).unwrap();
    let mut reader = Reader::new(opener, input).unwrap();
    let mut total = 0;
    while let len @ 1.. = black_box(reader.fill_buf().unwrap()).len() {
        reader.consume(len);
        total += len;
    }
    total
}
