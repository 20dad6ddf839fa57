//! The simulator's own parts: that its physics is no kinder than the world, and that its checks can
//! fail.

use embedded_storage::nor_flash::{NorFlash, NorFlashErrorKind};
use nicbe::endpoint::{Time, To};

use crate::*;

const MILLI: Duration = Duration::from_millis(1);

/// Three radios at SF7 start frames of 51 bytes at these milliseconds. It gives each sender, and
/// who heard it.
fn heard(
    reach: topology::Reach,
    prepare: impl FnOnce(&mut Air),
    frames: &[(u32, usize)],
) -> Vec<(usize, Vec<usize>)> {
    let mut air = Air::new(Lora::new(7).unwrap());
    let mut heard = Vec::new();
    let mut dice = rng(1);
    (0..3).for_each(|_| air.add_radio());
    prepare(&mut air);
    for millis in 0..3000 {
        let now = START + millis * MILLI;
        while let Some(reception) = air.finish(now) {
            heard.push((reception.from, reception.listeners));
        }
        for (_, from) in frames.iter().filter(|(start, _)| *start == millis) {
            air.queue(*from, vec![1; 51], now);
        }
        air.start(now, &reach, &mut dice, |_, _| {});
    }
    heard
}

#[test]
fn frames_that_overlap_are_lost_wherever_both_are_audible() {
    assert_eq!(Lora::new(7).unwrap().airtime(51), Duration::from_micros(102_656));
    let [overlapping, apart] = [102, 103].map(|second| [(0, 0), (second, 1)]);
    assert_eq!(heard(topology::all(), |_| {}, &overlapping), [(0, vec![]), (1, vec![])]);
    assert_eq!(heard(topology::all(), |_| {}, &apart), [(0, vec![1, 2]), (1, vec![0, 2])]);
    // Device 2 is out of range of device 0, and neither sender hears while it transmits.
    assert_eq!(heard(topology::line(), |_| {}, &overlapping), [(0, vec![]), (1, vec![2])]);
}

#[test]
fn carrier_sense_helps_neither_hidden_devices_nor_those_that_start_together() {
    let sense = |air: &mut Air| air.lora.senses_carrier = true;
    let late = [(0, 1), (50, 2)];
    let lost = [(1, vec![]), (2, vec![])];
    assert_eq!(heard(topology::all(), sense, &late), [(1, vec![0, 2]), (2, vec![0, 1])]);
    assert_eq!(heard(topology::star(), sense, &late), lost);
    assert_eq!(heard(topology::all(), sense, &[(0, 1), (1, 2)]), lost);
}

#[test]
fn a_driver_sends_16_frames_back_to_back_and_drops_the_rest() {
    assert_eq!(heard(topology::all(), |_| {}, &[(0, 0); 20]), vec![(0, vec![1, 2]); 16]);
}

#[test]
fn a_radio_hears_only_a_frame_for_all_of_which_it_listens() {
    let briefly = |air: &mut Air| air.listen_briefly(1, SECOND);
    let heard = heard(topology::star(), briefly, &[(0, 0), (200, 1), (400, 0), (1250, 0)]);
    assert_eq!(heard, [(0, vec![2]), (1, vec![0]), (0, vec![1, 2]), (0, vec![2])]);

    for (blinks, listeners) in [(0, &[][..]), (1, &[2])] {
        let mut air = Air::new(Lora { pads_to: 51, ..Lora::new(7).unwrap() });
        (0..3).for_each(|_| air.add_radio());
        air.queue(0, vec![1], START);
        air.start(START, &topology::all(), &mut rng(1), |_, _| {});
        [false, true].into_iter().for_each(|is_on| air.switch(blinks, is_on));
        let reception = air.finish(START + SECOND).unwrap();
        assert_eq!((&reception.listeners[..], reception.frame.len()), (listeners, 51));
    }
}

#[test]
fn the_meter_finds_the_worst_hour_wherever_it_starts() {
    let mut meter = Meter::new(HOUR);
    for start in [1800, 3000, 5396, 9000] {
        meter.add(start * SECOND, 10 * SECOND);
    }
    assert_eq!((meter.worst(), meter.up_to(9010 * SECOND)), (24 * SECOND, 10 * SECOND));
}

#[test]
fn a_forwarder_repeats_a_frame_only_once_it_has_forgotten_it() {
    let repeats = |memory, frames: &[(u8, u32)]| {
        let mut forwarder = Forwarder::new(|frame, _| frame[0] > 0, memory);
        let repeats = frames.iter().map(|(frame, seconds)| {
            let now = START + *seconds * SECOND;
            forwarder.hear(&[*frame], 100 * MILLI, None, now, &mut rng(1));
            forwarder.poll(now + 800 * MILLI).is_some()
        });
        repeats.collect::<Vec<_>>()
    };
    let timed = repeats(Memory::For(MINUTE), &[(1, 0), (1, 59), (1, 60), (0, 200)]);
    assert_eq!(timed, [true, false, true, false]);
    let counted = repeats(Memory::Last(1), &[(1, 0), (1, 99_999), (2, 99_999), (1, 99_999)]);
    assert_eq!(counted, [true, false, true, true]);
}

#[test]
fn a_slow_device_takes_seconds_over_an_opening_and_keeps_8_frames_meanwhile() {
    let mut site = Plan { is_slow: true, ..Plan::new(2, wired(), 1) }.build().unwrap();
    site.net.run_for(MINUTE);
    site.net.command(0, &[1], b"on").unwrap();
    site.net.run_for(4 * SECOND);
    site.inject(1, &vec![vec![0]; 20]);
    assert!(site.net.devices[1].processor.as_ref().unwrap().dropped >= 12);
    assert!(!site.net.run_until(SECOND, |net| net.ledger().is_all_delivered()));
    site.expect("it arrives", 2 * SECOND, |net| net.ledger().is_all_delivered());
}

#[test]
fn a_flood_carries_a_message_along_a_line_and_is_counted() {
    let config = broker(255).round_trip(10 * SECOND);
    let mut site = Plan { lora: Lora::new(7), ..Plan::new(3, config, 1) }.build().unwrap();
    site.net.link.reaches = topology::line();
    site.net.devices[1].forwarder = Some(Forwarder::new(|_, _| true, Memory::For(5 * SECOND)));
    site.net.command(0, &[2], b"on").unwrap();
    site.expect_confirmed();
    assert!(site.net.devices[1].bytes > site.status(1).bytes_sent + 100);
}

#[test]
fn a_clock_drifts_and_may_start_from_zero() {
    let mut clock = Clock::FROM_ZERO;
    clock.boot(START);
    clock.drift(START, -100);
    assert_eq!(clock.read(START + HOUR), Time::from_millis(3_599_640));
    assert_eq!(clock.when(Time::from_millis(3_599_640)), START + HOUR);
    clock.boot(START + DAY);
    assert_eq!(clock.read(START + DAY), Time::from_millis(0));
}

#[test]
fn flash_only_clears_bits_in_whole_words_and_a_cut_leaves_any_bits() {
    let mut flash = Flash::<4, 16>::new(2, 1);
    assert_eq!(flash.write(2, &[0; 4]), Err(NorFlashErrorKind::NotAligned));
    [0x0f, 0x3c].into_iter().for_each(|byte| flash.write(0, &[byte; 4]).unwrap());
    assert_eq!(flash.contents()[..5], [0x0c, 0x0c, 0x0c, 0x0c, 0xff]);
    flash.erase(0, 16).unwrap();

    flash.cut_power(Cut { after_words: 5, tear: Tear::Word });
    flash.erase(0, 16).unwrap();
    assert!(flash.write(0, &[0; 12]).is_err() && flash.erase(0, 16).is_err());
    let words: Vec<_> = flash.contents().chunks(4).collect();
    assert!(
        words[0] == [0; 4] && words[1] != [0; 4] && words[1] != [0xff; 4] && words[2] == [0xff; 4]
    );
    assert_eq!(flash.erase_counts(), [2, 0]);
}

#[test]
fn a_save_to_flash_is_whole_or_absent_wherever_it_is_cut() {
    let mut seen = std::collections::BTreeSet::new();
    for (after_words, tear) in (0..40).flat_map(|words| Tear::ALL.map(|tear| (words, tear))) {
        let mut store = Banks::<8, 64>::new(2, 1);
        store.save(b"old", None);
        store.append(b"more", None);
        store.save(b"new", Some(Cut { after_words, tear }));
        seen.insert(store.load()[..12].to_vec());
    }
    let [new, old] = [b"new\xff\xff\xff\xff\xff\xff\xff\xff\xff", b"old\xff\xff\xff\xff\xffmore"];
    assert_eq!(Vec::from_iter(seen), [new, old]);
}

#[test]
fn the_ledger_finds_each_broken_promise_and_allows_what_a_restore_does() {
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 1);
    let id = site.net.command(0, &[1], b"on").unwrap();
    site.expect_confirmed();
    site.net.send(0, To::Everyone, &[1], b"on", None).unwrap();
    site.expect_confirmed();
    let confirmed = &site.net.devices[0].events[0];
    let message = &site.net.devices[1].events[0];
    let renamed = &site.net.devices[1].events[1];
    let faults = |story: &dyn Fn(&mut Ledger)| {
        let mut ledger = Ledger::default();
        ["d0", "d1", "d2"].into_iter().for_each(|name| ledger.add_device(user(name)));
        let plaintext = Some(b"on".to_vec());
        let recipients = vec![user("d1")];
        ledger.send(Sent { from: 0, id, plaintext, readers: vec![1], recipients, due: None }, true);
        story(&mut ledger);
        ledger.faults().iter().map(|fault| fault.split(' ').next().unwrap()).collect::<String>()
    };
    assert_eq!(faults(&|ledger| ledger.observe(2, message)), "StrayDelivery");
    assert_eq!(faults(&|ledger| ledger.observe(1, renamed)), "StrayDelivery");
    assert_eq!(faults(&|ledger| ledger.observe(0, confirmed)), "FalseConfirmation");
    assert_eq!(faults(&|ledger| ledger.observe(2, confirmed)), "StrayOutcome");
    for (is_restored, expected) in [(false, "RepeatSecondOutcome"), (true, "")] {
        let twice = |ledger: &mut Ledger| {
            let backup = ledger.mark();
            ledger.observe(1, message);
            ledger.observe(0, confirmed);
            (0..2).filter(|_| is_restored).for_each(|device| ledger.restore(device, backup));
            ledger.observe(1, if is_restored { renamed } else { message });
            ledger.observe(0, confirmed);
        };
        assert_eq!(faults(&twice), expected);
    }
}

#[test]
#[should_panic = "in an hour"]
fn a_run_that_breaks_its_duty_cycle_fails() {
    let plan = Plan { lora: Lora::new(7), duty: Some(0.0001), ..Plan::new(2, radio(), 1) };
    let mut site = plan.build().unwrap();
    site.net.command(0, &[1], b"on").unwrap();
    site.net.run_for(MINUTE);
}
