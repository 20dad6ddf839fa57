use super::*;
use crate::endpoint::testing::{START, broker};
use crate::endpoint::timing::HOUR;

fn dated(config: &Config) -> (Clock, Journal) {
    let saved = SavedClock::starting_at(START, true);
    (Clock::new(saved, Instant::default(), true, config), Journal::default())
}

fn resumed(clock: &Clock, now: Time) -> Clock {
    let mut clock = Clock::new(*clock.saved(), Instant::default(), true, &broker());
    clock.read(now, &mut Journal::default());
    clock
}

#[test]
fn setting_the_clock_either_way_moves_no_timer_even_after_a_restart() {
    for set_to in [START + 5 * HOUR, START + HOUR] {
        let (mut clock, mut journal) = dated(&broker());
        clock.read(START + 3 * HOUR, &mut journal);
        let before = clock.now();
        clock.set(set_to, &mut journal);
        assert_eq!(clock.now(), before);
        assert_eq!(resumed(&clock, set_to + HOUR).now(), before.after(HOUR));
    }
}

#[test]
fn a_setting_that_has_to_be_confirmed_moves_no_timer_either() {
    let (mut clock, mut journal) = dated(&broker());
    let (before, wild) = (clock.now(), START + 200 * HOUR);
    clock.set(wild, &mut journal);
    clock.read(wild + HOUR, &mut journal);
    clock.confirm(wild + HOUR, &mut journal);
    clock.read(wild + 2 * HOUR, &mut journal);
    assert_eq!(clock.now(), before.after(2 * HOUR));
}

#[test]
fn a_step_back_that_is_not_announced_stops_no_timer() {
    let (mut clock, mut journal) = dated(&broker());
    clock.read(START + 3 * HOUR, &mut journal);
    let before = clock.now();
    clock.read(START, &mut journal);
    assert_eq!(resumed(&clock, START + HOUR).now(), before.after(HOUR));
}

#[test]
fn a_long_step_forgets_an_hour_until_a_peer_agrees_and_never_more_than_the_clock_says() {
    let (mut clock, mut journal) = dated(&broker());
    let hour = |hours| period_of(START + hours * HOUR).unwrap();
    clock.read(START + 48 * HOUR, &mut journal);
    for wrong in [hour(0), hour(500)] {
        clock.on_peer_period(wrong);
        assert_eq!(clock.kept_from(), Ok(Some(hour(0))));
    }
    clock.on_peer_period(hour(49));
    assert_eq!(clock.kept_from(), Ok(Some(hour(47))));
}

#[test]
fn a_jump_dates_and_forgets_nothing_but_expires_credentials() {
    let (mut clock, mut journal) = dated(&broker());
    let (start, wild) = (clock.now(), START + 200 * HOUR);
    clock.read(wild, &mut journal);
    clock.read(wild + HOUR, &mut journal);
    assert_eq!((clock.period(), clock.trusted()), (Err(Error::ClockJump), START));
    assert_eq!((clock.now(), clock.latest()), (start.after(HOUR), (wild + HOUR).into()));
    clock.confirm(wild + HOUR, &mut journal);
    assert_eq!(clock.now(), start.after(201 * HOUR));
    assert_eq!(clock.kept_from(), period_of(wild).map(Some));
}

fn undated() -> (Clock, Journal) {
    let saved = SavedClock::starting_at(START, true);
    (Clock::new(saved, Instant::default(), false, &broker()), Journal::default())
}

#[test]
fn the_time_that_it_ran_with_a_lost_clock_counts_once() {
    let (mut clock, mut journal) = undated();
    let start = clock.now();
    let boot = Time::from_millis(0);
    clock.read(boot, &mut journal);
    clock.read(boot + 5 * HOUR, &mut journal);
    clock.set(START + 6 * HOUR, &mut journal);
    assert_eq!(clock.now(), start.after(6 * HOUR));
}

#[test]
fn a_wild_reading_that_is_put_right_expires_nothing_but_a_month_stands() {
    let month = 30 * 24 * HOUR;
    for (step, latest) in [(100 * month, START + HOUR), (month, START + month)] {
        let (mut clock, mut journal) = undated();
        clock.read(START + step, &mut journal);
        clock.read(START + HOUR, &mut journal);
        assert_eq!(clock.latest(), latest.into());
    }
}
