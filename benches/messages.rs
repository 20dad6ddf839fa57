//! The two ends of the size range: 32-byte packets, and a 10 MB message beside the bare cipher.

mod support;

use std::hint::black_box;

use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit, Nonce};
use criterion::BatchSize;
use nicbe::Context;
use nicbe::channel::{Channel, Packet, Signing};
use support::bench;
use support::fixture::{Fixture, rng};

fn main() {
    let (mut criterion, mut rng) = (support::criterion(), rng());
    let fixture = Fixture::new(10);
    let (group, mut member, context) = (fixture.group(), fixture.member(), Context::default());
    let everyone = group.everyone().unwrap();

    let mut channel = Channel::new(&everyone, Signing::None, context, &mut rng).unwrap();
    member.accept_channel(channel.opening(), context).unwrap();
    bench(&mut criterion, "packet", "seal", |b| {
        b.iter(|| channel.seal(black_box(&[7; 32])).unwrap());
    });
    bench(&mut criterion, "packet", "open", |b| {
        b.iter_batched_ref(
            || channel.seal(&[7; 32]).unwrap().to_bytes(),
            |bytes| member.open_packet(&Packet::from_bytes(bytes).unwrap()).unwrap(),
            BatchSize::NumIterations(1000),
        );
    });

    let plaintext = vec![7; 10_000_000];
    // Like `seal`, it leaves the plaintext alone and writes to a new buffer.
    bench(&mut criterion, "bulk", "chacha20poly1305", |b| {
        let cipher = ChaCha20Poly1305::new(&[7; 32].into());
        b.iter(|| {
            let mut buffer = black_box(&plaintext).clone();
            let tag =
                cipher.encrypt_inout_detached(&Nonce::default(), &[], (&mut buffer[..]).into());
            (buffer, tag.unwrap())
        });
    });
    bench(&mut criterion, "bulk", "seal", |b| {
        b.iter(|| everyone.seal(&plaintext, context, &mut rng).unwrap());
    });
    bench(&mut criterion, "bulk", "open", |b| {
        let sealed = everyone.seal(&plaintext, context, &mut rng).unwrap();
        b.iter(|| member.open(&sealed, context).unwrap());
    });
    support::yardstick(&mut criterion);
    criterion.final_summary();
}
