//! What the tests of both stores share: a second reader of their files, from
//! `docs/spec/stores.md`, and a search of those for what should be forgotten.

use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit};
use nicbe::endpoint::{Endpoint, Output, Time, To};

use crate::support::hash;
use crate::*;

/// One file's blocks, read in turn. Each must decrypt.
pub struct Blocks<'a> {
    pub rest: &'a [u8],
    pub salt: [u8; 32],
    unit: usize,
    cipher: ChaCha20Poly1305,
    link: [u8; 16],
    number: u32,
}

impl<'a> Blocks<'a> {
    /// An hourly file needs its `lasting` one.
    pub fn new(file: &'a [u8], unit: usize, key: &StorageKey, lasting: Option<&Self>) -> Self {
        assert!(matches!(file[..2], [3 | 4, 0x52]));
        let salt = *file[2..].first_chunk().unwrap();
        let mut file_key = [0; 32];
        let kdf = hkdf::Hkdf::<sha2::Sha256>::new(None, key.expose_secret());
        kdf.expand(&hash("storage key", &[&salt]), &mut file_key).unwrap();
        let link = lasting.map_or([0; 16], |lasting| *lasting.salt.first_chunk().unwrap());
        let cipher = ChaCha20Poly1305::new(&file_key.into());
        Self { rest: &file[42usize.next_multiple_of(unit)..], salt, unit, cipher, link, number: 0 }
    }

    pub fn read(&mut self) -> Vec<u8> {
        let block = self.rest;
        let len = u32::from_be_bytes(*block.first_chunk().unwrap()) as usize;
        let nonce: [u8; 12] =
            [&block[4..12], &self.number.to_be_bytes()].concat().try_into().unwrap();
        let covered = [&self.link, &block[..4]].concat();
        let mut body = block[12..][..len].to_vec();
        self.link = *block[12 + len..].first_chunk().unwrap();
        let buffer = (&mut body[..]).into();
        self.cipher
            .decrypt_inout_detached(&nonce.into(), &covered, buffer, &self.link.into())
            .unwrap();
        self.rest = &block[(28 + len).next_multiple_of(self.unit)..];
        self.number += 1;
        body
    }
}

/// The x of each point of a member's period keys, with the first period that it opens.
fn period_keys(endpoint: &Endpoint) -> Vec<(u64, Vec<u8>)> {
    let key = endpoint.as_member().unwrap().secret_key();
    let saved = key.to_secret_bytes();
    let mut first = key.earliest_period().unwrap().get();
    let mut points = Vec::new();
    // The nodes follow the certificate, a flag and the period.
    let mut rest = &saved[key.certificate().to_bytes().len() + 4..];
    while first <= Period::MAX.get() {
        let height = first.trailing_zeros() as usize;
        for len in [96, 48].into_iter().chain([96].repeat(height)) {
            points.push((first, rest.split_off(..len).unwrap()[1..48].to_vec()));
        }
        first += 1 << height;
    }
    points
}

/// What may be the id and key of a channel in `period`, which are saved on each side of it.
fn chains(plaintext: &[u8], period: u64) -> impl Iterator<Item = (&[u8], &[u8])> {
    let is_it = move |it: &&[u8]| it[32] == 1 && it[33..36] == period.to_be_bytes()[5..];
    plaintext.windows(68).filter(is_it).map(|it| (&it[..32], &it[36..]))
}

fn has(plaintext: &[u8], secret: &[u8]) -> bool {
    plaintext.windows(secret.len()).any(|bytes| bytes == secret)
}

/// Devices 0 and 1 talk for some `hours`. After each, device 1's storage in the clear, which `scan`
/// gives, has none of that hour's period keys, channel keys or plaintexts.
pub fn check_forgetting(site: &mut Site, hours: usize, mut scan: impl FnMut(&Site) -> Vec<u8>) {
    let mut forgotten = Vec::<Vec<u8>>::new();
    site.net.run_for(20 * MINUTE);
    for hour in 0..hours {
        let text = format!("what was said in hour {hour}.").into_bytes();
        for (from, to) in [(0, 1), (1, 0)] {
            site.net.command(from, &[to], &text).unwrap();
            site.expect_confirmed();
        }
        let endpoint = site.net.devices[1].endpoint().unwrap();
        let period = endpoint.as_member().unwrap().earliest_period().unwrap().get();
        let before = scan(site);
        let mut keys = period_keys(endpoint);
        keys.retain(|(first, _)| *first == period);
        // A node's last child keeps a1 and all the terms but the first. They go in a later hour.
        if keys.len() > 2 {
            keys = vec![keys[0].clone(), keys[2].clone()];
        }
        let mut secrets: Vec<_> = keys.into_iter().map(|(_, point)| point).chain([text]).collect();
        assert!(secrets.iter().all(|secret| has(&before, secret)), "the scan is blind");

        site.net.run_for(HOUR);
        let after = scan(site);
        let moves_on =
            |(id, key): &(&[u8], &[u8])| has(&after, &hash("channel ratchet", &[id, key]));
        let channel_keys: Vec<_> = chains(&before, period).filter(moves_on).collect();
        assert!(channel_keys.len() >= 2, "the scan is blind to channels");
        secrets.extend(channel_keys.into_iter().map(|(_, key)| key.to_vec()));
        assert!(!secrets.iter().any(|secret| has(&after, secret)), "hour {hour} is still there");
        forgotten.extend(secrets);
    }
    let last = scan(site);
    assert!(!forgotten.iter().any(|secret| has(&last, secret)));
}

/// The bytes that a member of a full, dated group writes in each of some `hours` after its
/// third. It sends one peer a confirmed report every 10 minutes, and is polled with `poll`.
pub fn hourly_bytes(
    capacity: u16,
    hours: u32,
    mut poll: impl FnMut(&mut Endpoint, Time) -> Option<Output>,
) -> Vec<u64> {
    let (mut factory, keys) = Factory::stocked(capacity, capacity, "d", rng(1)).unwrap();
    factory.dated = Some(START);
    let mut ends: Vec<_> = (factory.members.iter().zip(keys).take(2))
        .map(|(public, key)| {
            let kit = factory.kit(Some(public), &factory.members).unwrap();
            Endpoint::member(&kit, key, wired(), &saved::key(), START, &mut rng(1)).unwrap()
        })
        .collect();
    let mut totals = Vec::new();
    let mut now = START;
    for turn in 1..=(3 + hours) * 6 {
        ends[0].send_confirmed(To::Only(&[user("d1")]), &[7; 20], HOUR, now).unwrap();
        let end = START + turn * 10 * MINUTE;
        while now < end {
            while let Some(output) = poll(&mut ends[0], now) {
                if let Output::Transmit { frame, .. } = output {
                    ends[1].handle_frame(&frame, now);
                }
            }
            while let Some(output) = ends[1].poll(now) {
                if let Output::Transmit { frame, .. } = output {
                    ends[0].handle_frame(&frame, now);
                }
            }
            now = ends.iter().map(Endpoint::next_wake).fold(end, Time::min).max(now);
        }
        assert!(ends[0].status().unconfirmed.is_empty());
        if turn % 6 == 0 {
            totals.push(ends[0].status().bytes_saved);
        }
    }
    totals[2..].windows(2).map(|pair| pair[1] - pair[0]).collect()
}
