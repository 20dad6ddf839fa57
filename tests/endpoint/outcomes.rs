//! Outcomes stay true through restores, restarts, deadlines and power cuts on flash.

use nicbe::endpoint::To;

use crate::*;

#[test]
fn a_restored_sender_whose_clock_starts_from_zero_is_still_heard() {
    for seed in seeds(2) {
        let plan = Plan { clock: Clock::FROM_ZERO, ..Plan::new(2, radio(), seed) };
        let mut site = plan.build().unwrap();
        let backup = site.net.back_up(0);
        for life in 0..3 {
            site.net.restore(&backup).unwrap();
            for number in 0..10 {
                site.net.command(0, &[1], &[life, number]).unwrap();
                site.expect_confirmed_within(HOUR);
            }
        }
        assert_eq!(site.count(1, is_message), 30);
        assert!(site.count(0, |event| matches!(event, Event::Restored)) > 0);
    }
}

#[test]
fn a_reader_that_is_restored_after_its_clock_was_ahead_can_still_ask() {
    for seed in seeds(2) {
        let mut site = Site::new(2, Start::Kits, radio(), 0.0, seed);
        // Only a request from the reader brings a message whose first frames are lost.
        let lose_one = |site: &mut Site, text: &[u8]| {
            site.withhold(|site| assert!(site.net.command(0, &[1], text).is_ok()));
            site.expect_confirmed_within(HOUR);
        };
        let backup = site.net.back_up(1);
        site.net.skew_clock(1, 20 * 60_000);
        site.net.restart(1).unwrap();
        lose_one(&mut site, &[1; 100]);
        site.net.skew_clock(1, 0);
        site.net.restore(&backup).unwrap();
        lose_one(&mut site, &[2; 100]);
    }
}

#[test]
fn a_confirmation_is_not_taken_back_by_a_restart() {
    for seed in seeds(2) {
        let mut site = Site::new(3, Start::Kits, radio(), 0.0, seed);
        site.net.power_off(2);
        let id = site.net.send(0, To::Everyone, &[1], b"on", Some(10 * MINUTE)).unwrap();
        site.expect("the first confirms", MINUTE, |net| net.ledger().outcome(0, id, 1).is_some());
        site.net.power_off(0);
        site.net.run_for(30 * MINUTE);
        site.net.restart(0).unwrap();
        site.expect_confirmed_within(SECOND);
        assert_eq!(site.count(0, is_unconfirmed), 1);
    }
}

#[test]
fn nothing_is_transmitted_after_its_timeout() {
    for seed in seeds(2) {
        // The longer message cannot leave in time, however much airtime has been saved up.
        for len in [8, 3000] {
            let mut site = Site::new(2, Start::Kits, radio().bytes_per_hour(3600), 0.0, seed);
            let id =
                site.net.send(0, To::Everyone, &[1], &vec![7; len], Some(30 * SECOND)).unwrap();
            site.net.run_for(31 * SECOND);
            let was_in_time = site.net.ledger().has_arrived(0, id, 1);
            assert!(site.net.ledger().is_all_reported() && (len == 8 || !was_in_time));
            site.net.run_for(3 * HOUR);
            assert_eq!(site.net.ledger().has_arrived(0, id, 1), was_in_time);
        }
    }
}

#[test]
fn a_power_cut_at_any_word_of_an_append_does_no_harm() {
    for seed in seeds(2) {
        cut_each_word::<4>(seed);
        cut_each_word::<8>(seed);
        cut_each_word::<16>(seed);
        cut_each_word::<32>(seed);
    }
}

fn cut_each_word<const WORD: usize>(seed: u64) {
    let store = |seed| Box::new(Banks::<WORD>::new(8, seed)) as Box<dyn Store>;
    let mut site = Plan { store, ..Plan::new(2, wired(), seed) }.build().unwrap();
    let cuts =
        (0..128 / WORD).flat_map(|after_words| Tear::ALL.map(|tear| Cut { after_words, tear }));
    for (number, (victim, cut)) in cuts.flat_map(|cut| [(0, cut), (1, cut)]).enumerate() {
        site.net.devices[victim].kill = Some(Kill::InAppend(cut));
        site.net.command(0, &[1], &number.to_be_bytes()).unwrap();
        site.expect("the power is cut", MINUTE, |net| !net.devices[victim].is_running());
        assert_eq!(site.net.restart(victim), Ok(()), "{cut:?} in words of {WORD}");
        site.net.command(0, &[1], format!("after {number}").as_bytes()).unwrap();
        site.expect_confirmed();
        site.net.run_for(MINUTE);
    }
    assert!(site.count(1, |event| matches!(event, Event::EntryDropped)) > 0);
}
