//! A reader that has missed an opening gets it within minutes, whatever else it has heard.

use super::*;

const READER: usize = 1;
const READERS: &[usize] = &[READER, 2];
const OTHERS: &[usize] = &[3, 4];
const REPORTS: u32 = 144;

/// The channel's address is in bits 15 to 25 of a packet.
const ADDRESS_SHIFT: u32 = 6;

fn head(packet: &[u8]) -> u32 {
    u32::from_be_bytes(*packet.first_chunk().unwrap())
}

fn first(frames: Vec<Vec<u8>>, is_it: fn(&[u8]) -> bool) -> Vec<u8> {
    frames.into_iter().find(|frame| is_it(frame)).unwrap()
}

/// Opens a channel to `to`, which those who are `deaf` do not hear. Gives its frames.
fn open(site: &mut Site, to: &[usize], deaf: &'static [usize]) -> Vec<Vec<u8>> {
    site.net.link.reaches = Box::new(|_, to| !deaf.contains(&to));
    let frames = site.record(|site| {
        send_once(site, 0, to, to, b"opens a channel", plainly);
        site.net.run_for(5 * SECOND);
    });
    site.net.link.reaches = topology::all();
    frames
}

/// Sends a report once every ten minutes for a day.
fn report_for_a_day(site: &mut Site, to: &[usize]) {
    for report in 0..REPORTS {
        site.net.run_for(10 * MINUTE - 5 * SECOND);
        send_once(site, 0, to, to, &[&report.to_be_bytes()[..], &[0; 8]].concat(), plainly);
        site.net.run_for(5 * SECOND);
    }
}

#[track_caller]
fn expect_no_report_lost(site: &mut Site, to: &[usize]) {
    let before = site.count(READER, is_message);
    report_for_a_day(site, to);
    let lost = REPORTS as usize + before - site.count(READER, is_message);
    assert_eq!(lost, 0, "of {REPORTS} reports");
}

#[test]
fn a_channel_of_the_senders_earlier_life_does_not_stop_a_reader_from_asking() {
    // The reader hears the earlier channel's opening, or else asks for it and is refused.
    let lives = ["goes on", "restarts", "is restored"];
    let cases = lives.into_iter().flat_map(|life| [(life, &[][..]), (life, &[READER])]);
    check_each(cases, |&(life, deaf_to_the_first)| {
        let mut site = Site::new(5, Start::Kits, wired(), 0.0, 1);
        let backup = site.net.back_up(0);
        open(&mut site, OTHERS, deaf_to_the_first);
        send_once(&mut site, 0, OTHERS, OTHERS, b"for the others", plainly);
        site.net.run_for(10 * MINUTE);
        match life {
            "restarts" => site.net.restart(0).unwrap(),
            "is restored" => site.net.restore(&backup).unwrap(),
            _ => {}
        }
        open(&mut site, READERS, &[READER]);
        expect_no_report_lost(&mut site, READERS);
    });
}

#[test]
fn an_opening_for_others_that_is_given_the_same_address_does_not_stop_a_reader_from_asking() {
    let mut site = Site::new(5, Start::Kits, wired(), 0.0, 1);
    let others = first(open(&mut site, OTHERS, &[]), is_opening);
    let missed = first(open(&mut site, READERS, &[READER]), is_opening);
    // An opening's address follows its mark and its addressee.
    let altered = [&others[..3], &missed[3..5], &others[5..]].concat();
    assert_ne!(altered, others);
    site.net.inject(READER, &altered);
    expect_no_report_lost(&mut site, READERS);
}

#[test]
fn a_packet_that_the_opening_does_not_fit_is_asked_about_once() {
    let mut site = Site::new(5, Start::Kits, wired(), 0.0, 1);
    let mut junk = open(&mut site, READERS, &[]).pop().unwrap();
    *junk.last_mut().unwrap() ^= 1;
    let frames = site.record(|site| {
        site.net.inject(READER, &junk);
        site.net.run_for(HOUR);
    });
    assert_eq!(frames.iter().filter(|frame| is_opening(frame)).count(), 1);
}

#[derive(Clone, Copy, Debug)]
enum Junk {
    None,
    /// Each has the address of a channel that does not exist.
    OtherAddresses(Duration),
    /// Each has the address of the channel that the reader lacks, and its sender is out of range.
    SameAddress(Duration),
}

#[test]
fn junk_packets_do_not_stop_a_reader_from_asking() {
    let gaps = [SECOND, MINUTE, 2 * HOUR];
    let junk = gaps.into_iter().flat_map(|gap| [Junk::OtherAddresses(gap), Junk::SameAddress(gap)]);
    let cases = junk.map(|junk| (junk, READERS));
    let more = [(Junk::SameAddress(2 * HOUR), &[READER][..]), (Junk::None, READERS)];
    check_each(cases.chain(more), |&(junk, to)| {
        let mut site = Site::new(3, Start::Kits, wired(), 0.0, 1);
        let real = first(open(&mut site, to, &[READER]), is_packet);
        for number in 1..=20 {
            let mut packet = real.clone();
            packet[6..].fill(number);
            let gap = match junk {
                Junk::None => break,
                Junk::OtherAddresses(gap) => {
                    let head = head(&real) ^ (u32::from(number) << ADDRESS_SHIFT);
                    packet[..4].copy_from_slice(&head.to_be_bytes());
                    gap
                }
                Junk::SameAddress(gap) => {
                    site.net.link.reaches = Box::new(|from, to| (from, to) != (READER, 0));
                    gap
                }
            };
            site.net.run_for(gap);
            site.net.inject(READER, &packet);
        }
        site.net.run_for(MINUTE);
        site.net.link.reaches = topology::all();
        expect_no_report_lost(&mut site, to);
    });
}

#[test]
fn members_that_do_not_read_a_channel_spend_little_on_asking_for_it() {
    check_each([&[][..], OTHERS], |deaf| {
        let mut site = Site::new(5, Start::Kits, wired(), 0.0, 1);
        open(&mut site, READERS, deaf);
        let frames = site.record(|site| report_for_a_day(site, READERS));
        site.expect_delivered(MINUTE);
        let bytes = |is_it: fn(&[u8]) -> bool| -> usize {
            frames.iter().filter(|frame| is_it(frame)).map(Vec::len).sum()
        };
        let asking = bytes(|frame| !is_packet(frame) && !is_beacon(frame));
        let reports = bytes(is_packet);
        assert!(asking <= reports / 20, "{asking} bytes, beside {reports} of reports");
    });
}
