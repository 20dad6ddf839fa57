//! Kills, restarts and the saved state.

use std::collections::BTreeSet;

use nicbe::endpoint::{Endpoint, Output, To};

use crate::*;

#[test]
fn a_kill_at_any_output_of_either_side_loses_and_repeats_nothing() {
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 1);
    for (victim, outputs) in (0..2).flat_map(|victim| (0..9).map(move |outputs| (victim, outputs)))
    {
        // The first output is the save that takes the message on.
        site.net.devices[victim].kill =
            Some(Kill::AfterOutputs(outputs + usize::from(victim == 0)));
        let frames = site.record(|site| {
            site.net.command(0, &[1], &[victim as u8, outputs as u8]).unwrap();
            site.net.run_for(10 * SECOND);
        });
        site.net.restart(victim).unwrap();
        site.expect_confirmed();
        site.net.restart(1).unwrap();
        site.inject(1, &frames);
        site.expect_confirmed();
    }
    assert!(site.count(1, |event| matches!(event, Event::MaybeDelivered(_))) > 0);
    let ids = site.net.devices[0].events.iter().filter_map(|event| match event {
        Event::Confirmed { id, .. } => Some(id),
        _ => None,
    });
    assert_eq!(ids.collect::<BTreeSet<_>>().len(), 18);
}

#[test]
fn a_restart_after_a_finished_delivery_raises_no_doubt() {
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 1);
    site.net.command(0, &[1], b"open").unwrap();
    site.expect_confirmed();
    site.net.restart(1).unwrap();
    site.expect_confirmed();
    assert_eq!(site.count(1, |event| matches!(event, Event::Message(_))), 1);
    assert_eq!(site.count(1, |event| matches!(event, Event::MaybeDelivered(_))), 0);
}

#[test]
fn a_sender_with_a_stuck_generator_and_clock_restarts_1100_times_and_repeats_no_nonce() {
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 2);
    let frames = site.record(|site| {
        for restart in 0..1100u32 {
            site.net.skew_clock(0, -(site.net.now().since(START).as_millis() as i64));
            site.net.rng = rng(0);
            site.net.restart(0).unwrap();
            site.net.send(0, To::Everyone, &[1], &restart.to_be_bytes(), None).unwrap();
            site.net.run_for(SECOND);
        }
    });
    site.expect_confirmed();
    // Each ends with 4 bytes of ciphertext and a tag of 8. The plaintext then gives the keystream.
    let packets = frames.iter().filter(|frame| is_packet(frame));
    let ciphertexts = packets.map(|packet| *packet[packet.len() - 12..].first_chunk().unwrap());
    let keystreams =
        ciphertexts.zip(0..).map(|(bytes, restart)| u32::from_be_bytes(bytes) ^ restart);
    assert_eq!(keystreams.collect::<BTreeSet<_>>().len(), 1100);
    let saved = site.net.devices[1].store.load();
    let snapshot_len = saved::entry_starts(&saved).first().copied().unwrap_or(saved.len());
    assert!(snapshot_len < 12_000 && saved.len() <= 5 * snapshot_len, "{snapshot_len}");
}

#[test]
fn a_message_costs_256_bytes_of_state_100_a_further_recipient_and_200_for_a_new_channel() {
    let mut site = Site::new(7, Start::Kits, wired(), 0.0, 3);
    let before = [0, 1].map(|device| site.status(device).bytes_saved);
    for n in 0..400u64 {
        let to: Vec<_> = [1]
            .into_iter()
            .chain((2..7).filter(|device| (n % 16) >> (device - 2) & 1 == 1))
            .collect();
        site.net.command(0, &to, &n.to_be_bytes()).unwrap();
        site.net.run_for(3 * SECOND);
    }
    site.expect_confirmed();
    // Each has a new channel, and two further recipients on average.
    for (device, most) in [(0, 256 + 2 * 100 + 200), (1, 256 + 200)] {
        let each = (site.status(device).bytes_saved - before[device]) / 400;
        assert!(each <= most, "device {device} wrote {each} for each");
    }
}

#[test]
fn a_wrong_key_and_any_damage_before_the_last_entry_are_errors_and_a_torn_append_is_not() {
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 4);
    let snapshot_len = site.net.devices[1].store.load().len();
    site.net.command(0, &[1], b"a plaintext to look for").unwrap();
    site.expect_confirmed();
    let device = &site.net.devices[1];
    let resume =
        |bytes: &[u8], key| Endpoint::resume(bytes, wired(), key, START, &mut rng(1)).err();
    let saved = &device.store.load();
    let other = StorageKey::new(&mut rng(9));
    assert!(saved.len() > snapshot_len && !saved.windows(9).any(|bytes| bytes == b"plaintext"));
    assert_eq!(resume(saved, &other), Some(Error::WrongStorageKey));
    assert!(matches!(
        Member::from_encrypted_bytes(saved, &device.storage_key),
        Err(Error::WrongKind { .. })
    ));

    let starts = saved::entry_starts(saved);
    let last_entry = *starts.last().unwrap();
    assert!(last_entry > snapshot_len);
    for place in 0..saved.len() {
        // One flipped bit would be mended. A parity is not needed while its entry is whole.
        let mut damaged = saved.clone();
        damaged[place] ^= 3;
        let is_parity = starts.iter().any(|start| {
            let mark =
                start + 8 + u32::from_be_bytes(*saved[*start..].first_chunk().unwrap()) as usize;
            (mark + 1..mark + 5).contains(&place)
        });
        assert_eq!(
            resume(&damaged, &device.storage_key).is_some(),
            place < last_entry && !is_parity,
            "byte {place}"
        );
        assert_eq!(
            resume(&saved[..place], &device.storage_key).is_none(),
            place >= snapshot_len,
            "cut at {place}"
        );
    }
    for blank in [0, 0xff] {
        assert_eq!(resume(&[&saved[..], &[blank; 100]].concat(), &device.storage_key), None);
    }
}

#[test]
fn a_sender_whose_state_is_rolled_back_uses_no_id_again() {
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 5);
    let old = site.net.back_up(0);
    for round in 0..3 {
        site.net.run_for(MINUTE);
        site.net.restore(&old).unwrap();
        site.net.command(0, &[1], &[round]).unwrap();
        site.expect_confirmed();
    }
    assert_eq!(site.count(1, is_message), 3);
}

#[test]
fn the_id_in_an_entry_that_is_dropped_is_not_used_again() {
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 5);
    site.net.command(1, &[0], b"opens the channel").unwrap();
    site.expect_confirmed();
    let mut saved = site.net.devices[1].store.load();
    let (endpoint, now) = site.net.endpoint(1);
    let used = endpoint.send_once(To::Everyone, b"first", now).unwrap();
    let Some(Output::Append(mut entry)) = endpoint.poll(now) else { panic!("it does not append") };
    entry[10] ^= 3;
    saved.extend(entry);

    let mut endpoint = resume_reader(&site, &saved).unwrap();
    assert!(endpoint.send_once(To::Everyone, b"second", now).unwrap() > used);
    let mut outputs = std::iter::from_fn(|| endpoint.poll(now));
    assert!(outputs.any(|output| matches!(output, Output::Event(Event::EntryDropped))));
}

/// A reader that has had 50 commands, and where each of its appends starts.
fn after_50_commands() -> (Site, Vec<u8>, Vec<usize>) {
    let mut site = Site::new(8, Start::Kits, wired(), 0.0, 6);
    for number in 0..50 {
        site.net.command(0, &[1], &[number; 4]).unwrap();
        site.expect_confirmed();
    }
    let saved = site.net.devices[1].store.load();
    let starts = saved::entry_starts(&saved);
    (site, saved, starts)
}

fn resume_reader(site: &Site, saved: &[u8]) -> Result<Endpoint> {
    let key = &site.net.devices[1].storage_key;
    Endpoint::resume(saved, wired(), key, site.net.now(), &mut rng(1))
}

#[test]
fn a_wiped_end_is_an_error_if_it_is_longer_than_one_append_can_be() {
    let (site, saved, starts) = after_50_commands();
    let last = *starts.last().unwrap();
    for from in (saved.len() - 4096..saved.len()).step_by(7) {
        for fill in [0, 0x5a] {
            let mut damaged = saved.clone();
            damaged[from..].fill(fill);
            // From a parity on, no length is left to tell how long the next entry was.
            let is_in_head = starts.iter().any(|start| (start - 6..start + 8).contains(&from));
            let is_refused = resume_reader(&site, &damaged).is_err();

            let is_explained = from >= last || is_in_head && saved.len() - from < 512 + 32 + 8;
            assert!(is_refused || is_explained, "the last {}", saved.len() - from);
            assert!(!is_refused || from < last);
        }
    }
}

#[test]
fn a_long_append_that_lost_power_does_no_harm_whatever_it_left() {
    let mut site = Site::new(8, Start::Kits, wired(), 0.0, 6);
    for number in 0..3 {
        site.net.command(0, &[1], &[number; 3000]).unwrap();
        site.expect_confirmed();
    }
    let saved = site.net.devices[1].store.load();
    let ends = saved::entry_starts(&saved).into_iter().chain([saved.len()]).collect::<Vec<_>>();
    assert!(ends.windows(2).any(|entry| entry[1] - entry[0] > 3000), "none is appended");
    for entry in ends.windows(2) {
        let mut torn = saved[..entry[1]].to_vec();
        torn[entry[0]..].fill(0);
        assert!(resume_reader(&site, &torn).is_ok());
    }
}

#[test]
fn a_flipped_bit_in_the_last_entry_is_mended() {
    let (mut site, ..) = after_50_commands();
    let mut saved = site.net.devices[1].store.load();
    let last = saved.len();
    let (endpoint, now) = site.net.endpoint(1);
    endpoint.send_confirmed(To::Only(&[user("d0")]), b"taken on", HOUR, now).unwrap();
    let Some(nicbe::endpoint::Output::Append(entry)) = endpoint.poll(now) else {
        panic!("it saved")
    };
    saved.extend(entry);
    let good = saved_form(resume_reader(&site, &saved).unwrap(), now);
    for bit in (8 * last..8 * saved.len()).filter(|bit| bit % 7 == 0 || bit / 8 < last + 8) {
        let mut damaged = saved.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert!(saved_form(resume_reader(&site, &damaged).unwrap(), now) == good, "bit {bit}");
    }
}
