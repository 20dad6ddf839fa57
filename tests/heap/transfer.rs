//! What a transfer adds to its reader's heap.

use std::time::Duration;

use nicbe::endpoint::{Config, Endpoint, Event, Kit, Link, Output, Time, To, Transfer};
use nicbe::{GroupId, StorageKey};

use super::{HEAP, alone};
use crate::support::World;

/// Frames of 134 bytes make the longest blocks, with the most shards.
#[test]
fn a_reader_of_the_longest_object_takes_under_24_kb_whatever_it_loses() {
    alone(|| {
        let mut world = World::new(2, 1);
        let id = GroupId::closed("plant").unwrap();
        let keys = ["gate", "pump"]
            .map(|name| world.authority.key_regis(name.parse().unwrap(), &mut world.rng).unwrap());
        let members = keys.each_ref().map(|(public, _)| public.clone());
        for key in &members {
            world.authority.grant(&id, key.certificate()).unwrap();
        }
        let mut now = Time::from_millis(0);
        let config = Config::for_link(Link::broker(134).unwrap());
        let [mut sender, mut reader] = keys.map(|(public, secret)| {
            let kit = Kit::for_member(&world.authority, &world.params, &id, &public, &members);
            let storage = StorageKey::from_secret_bytes(&[1; 32]);
            Endpoint::member(
                &kit.unwrap().undated(),
                secret,
                config.clone(),
                &storage,
                now,
                &mut world.rng,
            )
            .unwrap()
        });
        let day = Duration::from_secs(86_400);
        sender.offer(To::Everyone, Transfer::MAX_LEN, &[0; 96], day, now).unwrap();

        // What the reader has gained since it accepted, and the most that this has been.
        let mut held = 0isize;
        let mut most = 0;
        let mut is_accepted = false;
        let mut blocks = 0;
        let mut shards = 0;
        while blocks < 8 {
            let frame = match sender.poll(now) {
                Some(Output::Transmit { frame, .. }) => frame,
                Some(Output::Event(Event::BlockWanted { id, offset, len, .. })) => {
                    sender.supply(id, offset, &vec![7; len], now).unwrap();
                    continue;
                }
                Some(_) => continue,
                None => {
                    now = sender.next_wake();
                    continue;
                }
            };
            // Every other block is rebuilt from coded shards alone.
            shards += usize::from(frame[0] >> 3 == 1);
            if frame[0] >> 3 == 1 && frame[1] < 128 && blocks % 2 == 1 {
                continue;
            }
            let mut answers = Vec::with_capacity(8);
            let before = HEAP.current_usage().cast_signed();
            let counts = is_accepted;
            HEAP.reset_peak_usage();
            reader.handle_frame(&frame, now);
            while let Some(output) = reader.poll(now) {
                match output {
                    Output::Transmit { frame, .. } => answers.push(frame),
                    Output::Event(Event::Offered(offer)) => {
                        is_accepted = reader.accept(offer.id(), now).is_ok()
                    }
                    Output::Event(Event::Block(_)) => blocks += 1,
                    _ => {}
                }
            }
            let given: usize = answers.iter().map(Vec::capacity).sum();
            if counts {
                most = most.max(held + HEAP.peak_usage().cast_signed() - before);
                held += (HEAP.current_usage() - given).cast_signed() - before;
            }
            answers.iter().for_each(|frame| sender.handle_frame(frame, now));
        }
        assert!(
            shards >= 12 * 128 && (16_384..22_000).contains(&most),
            "{shards} shards, {most} bytes"
        );
    });
}
