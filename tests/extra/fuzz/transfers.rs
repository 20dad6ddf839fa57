//! A reader hears the frames of the transfers' vectors in any order, through restarts. Those
//! publish two keys, so the input can also write any shard as another reader could, and any roll
//! call or vouching as the sender could.
//!
//! - Only a vouching with the reader's latest nonce gives an offer.
//! - A block is one that was offered.
//! - A transfer is complete only if its reader's storage is sound.
//! - The saved state always resumes.
//!
//! The first byte says whether the reader is dated. Each step after it is three bytes: what to do,
//! and two arguments. The `endpoint` target has a live sender.

use std::time::Duration;

use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher};

use crate::support::vectors::transfers::{OBJECTS, Run, derive, mac, object, samples, value};

const MOST_STEPS: usize = 64;
const SHARD_LEN: usize = 45;

const GENUINE: u8 = 0;
/// The same, without the reader's nonce put in.
const RECORDED: u8 = 1;
const CHANGED: u8 = 2;
/// A changed note, whose MAC is made right again.
const FORGED_NOTE: u8 = 3;
const FORGED_SHARD: u8 = 4;
const DECIDE: u8 = 5;
const SPOIL: u8 = 6;
const WAIT: u8 = 7;
const RESTART: u8 = 8;

/// A shard of the transfer `small` with a true MAC, whose part starts with `start`.
fn shard(index: u8, start: &[u8]) -> Vec<u8> {
    let key = value("small.key");
    let head = [0x08, index];
    let mut part = start.to_vec();
    part.resize(start.len().max(SHARD_LEN), 0);
    let mac = derive::<4>(&key, "shard mac", &[&[0, 0], &head, &part]);
    let key = derive::<32>(&key, "shard key", &[&[0, 0], &head, &mac]);
    ChaCha20::new(&key.into(), &[0; 12].into()).apply_keystream(&mut part);
    [&head[..], &mac, &part].concat()
}

pub fn run(input: &[u8]) {
    let Some((choice, mut script)) = input.split_first() else { return };
    let mut run = Run::new(if choice & 1 == 0 { "pump" } else { "pump_dated" });
    for _ in 0..MOST_STEPS {
        let Some((&[action, a, b], rest)) = script.split_first_chunk() else { break };
        script = rest;
        run.events.clear();
        let is_vouched_for = step(&mut run, [action, a, b], &mut script);
        for event in &run.events {
            assert!(is_vouched_for || !event.starts_with("offered"), "{event}");
            assert!(!(run.is_spoiled && event.ends_with("Complete")), "{event}");
        }
    }
    run.restart();
}

/// Says whether the step was a vouching that has the reader's nonce.
fn step(run: &mut Run, [action, a, b]: [u8; 3], script: &mut &[u8]) -> bool {
    let mut take = |len: usize| script.split_off(..len.min(script.len())).unwrap();
    let recorded = object(OBJECTS.keys().nth(usize::from(a) % OBJECTS.len()).unwrap());
    let mut frame = run.adapted(&recorded);
    let fresh_start = run.adapted(&object("small.vouching"))[..12].to_vec();
    let place = usize::from(b) % frame.len();
    match action % (RESTART + 1) {
        GENUINE => {}
        RECORDED => frame = recorded,
        action @ (CHANGED | FORGED_NOTE) => {
            match take(1) {
                [] | [0] => frame.truncate(place),
                [mask, ..] => frame[place] ^= mask,
            }
            if action == FORGED_NOTE {
                frame.truncate(frame.len().saturating_sub(8));
                frame.extend(mac("note", &[&frame]));
            }
        }
        FORGED_SHARD => frame = shard(a, take(b.into())),
        action => {
            let chosen = run.endpoint.transfers().get(usize::from(a)).map(|it| it.id());
            match (action, chosen) {
                (DECIDE, Some(id)) if b == 0 => _ = run.endpoint.accept(id, run.now),
                (DECIDE, Some(id)) => _ = run.endpoint.cancel_transfer(id, run.now),
                (SPOIL, _) => run.is_spoiled = a == 0,
                (RESTART, _) => run.restart(),
                _ => {}
            }
            let seconds = if action == WAIT { u64::from(a) * u64::from(b) } else { 0 };
            run.wait(Duration::from_secs(seconds));
            return false;
        }
    }
    run.handle(&frame);
    frame.starts_with(&fresh_start)
}

/// Each sample: as it is, with a restart after each step, and with forgeries among its frames.
pub fn seeds() -> Vec<Vec<u8>> {
    let encoded = |step: &str| match (step, step.strip_prefix('+')) {
        ("accept", _) => [DECIDE, 0, 0],
        ("decline", _) => [DECIDE, 0, 1],
        ("spoil", _) => [SPOIL, 0, 0],
        (_, Some(millis)) => [WAIT, 60, millis.parse::<u32>().unwrap().div_ceil(60_000) as u8],
        _ => [GENUINE, OBJECTS.keys().position(|name| name == step).unwrap() as u8, 0],
    };
    let mut seeds = Vec::new();
    for (sample, number) in samples().iter().zip(0..) {
        let (reader, steps) = sample["script"].split_once(' ').unwrap();
        let mut plain = vec![u8::from(reader.ends_with("_dated"))];
        let mut upset = plain.clone();
        for step @ [_, frame, _] in steps.split(' ').map(encoded) {
            plain.extend(step);
            upset.extend(match number % 4 {
                0 => vec![RESTART, 0, 0],
                1 => vec![RECORDED, frame, 0],
                2 => vec![FORGED_NOTE, frame, 13, 1],
                _ => vec![FORGED_SHARD, 9, 0],
            });
            upset.extend(step);
        }
        seeds.extend([plain, upset]);
    }
    seeds
}
