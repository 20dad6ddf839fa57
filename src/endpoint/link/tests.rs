use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use super::*;
use crate::endpoint::driver::Driver;
use crate::endpoint::testing::{Device, START, broker, group};
use crate::endpoint::timing::HOUR;
use crate::endpoint::wire::Unsigned;
use crate::endpoint::{Config, Link, Time};

fn radio(duty_cycle: f64) -> Device {
    let (_, [device, _]) =
        group(&Config::for_link(Link::lora(7, 51).unwrap().duty_cycle(duty_cycle).unwrap()), false);
    device
}

fn object(lane: Lane, len: usize, env: &Env, dice: &mut Dice) -> Burst {
    let bytes = vec![lane as u8; len];
    let transmission = Transmission::new(lane, Vec::new(), Unsigned::Bytes(Vec::new()));
    Burst::new(transmission.signed(|_| Ok::<_, ()>(bytes)).unwrap(), env, dice)
}

/// Sends objects of one frame in `lane` for as long as the link lets it, and gives each frame's
/// time.
fn saturate(device: &mut Device, lane: Lane, until: Time) -> Vec<Time> {
    let Driver { transmitter: link, env, journal, random, .. } = device.driver();
    let mut times = Vec::new();
    loop {
        let (at, action) =
            link.next(|due| (due == lane).then_some(Instant::default()), env).unwrap();
        let now = env.clock.reading_at(at);
        if now >= until {
            return times;
        }
        env.clock.read(now, journal);
        match action {
            Action::Start(lane) => link.start(object(lane, 51, env, &mut random.dice)),
            Action::Send(source) => {
                link.reserve(source, env, journal);
                times.extend(link.transmit(source, env, &mut random.dice).map(|_| now));
            }
        }
    }
}

#[test]
fn no_hour_has_more_than_its_share_of_airtime_even_with_restarts() {
    let mut device = radio(0.01);
    let mut times = Vec::new();
    for restart in 1..=40 {
        times.extend(saturate(&mut device, Lane::Answer, START + restart * HOUR / 10));
        let Driver { transmitter: link, env, random, .. } = device.driver();
        *link = Transmitter::new(link.saved().clone(), env, &mut random.dice);
    }
    let busiest = times
        .iter()
        .map(|start| times.iter().filter(|time| (*start..*start + HOUR).contains(time)).count());
    // A frame takes 102.656 ms, so 350 fit in 36 s.
    assert_eq!(busiest.max(), Some(350));
    assert!(
        times.len() > 1200
            && times.is_sorted_by(|a, b| b.since(*a) >= Duration::from_micros(102_656))
    );
}

#[test]
fn a_backlog_leaves_airtime_for_each_lane_above_it() {
    let mut device = radio(0.01);

    let frames = [Lane::Bulk, Lane::Message, Lane::Urgent, Lane::Answer]
        .map(|lane| saturate(&mut device, lane, START + HOUR / 2).len());
    assert!(frames[0] > 290 && frames[1..].iter().all(|count| *count > 5), "{frames:?}");
}

#[test]
fn an_urgent_object_goes_between_the_frames_of_a_long_one_which_can_be_dropped() {
    let mut device = radio(1.0);
    let Driver { transmitter: link, env, journal, random, .. } = device.driver();
    link.start(object(Lane::Bulk, 2000, env, &mut random.dice));
    link.transmit(Source::Track(Lane::Bulk), env, &mut random.dice).unwrap();
    env.clock.read(START + HOUR, journal);
    let next = |link: &Transmitter, lane| {
        link.next(|due| (due == lane).then_some(env.now()), env).map(|next| next.1)
    };
    assert_eq!(next(link, Lane::Urgent), Some(Action::Start(Lane::Urgent)));
    assert_eq!(next(link, Lane::Bulk), Some(Action::Send(Source::Track(Lane::Bulk))));
    assert_eq!(link.retain(|_| false), [Purpose::Other]);
    assert!(link.is_idle());
}

#[test]
fn it_waits_for_anothers_frames_to_end_but_not_for_ever() {
    let mut device = radio(1.0);
    let Driver { transmitter: link, env, journal, random, .. } = device.driver();
    let due = env.now();
    let mut waited = Duration::ZERO;
    loop {
        link.carrier_sense.on_fragment(51, 15, env, &mut random.dice);
        if link.next(|lane| (lane == Lane::Message).then_some(due), env).unwrap().0 <= env.now() {
            break;
        }
        waited += Duration::from_secs(1);
        assert!(waited < Duration::from_secs(20));
        env.clock.read(START + waited, journal);
    }
    assert!(waited > Duration::from_secs(9));
}

#[test]
fn no_frame_is_longer_than_an_hours_bytes() {
    let (_, [mut sender, _]) = group(&broker().bytes_per_hour(200), false);
    let frames = sender.send(&[1], b"", START).1;
    assert!((1..=200).contains(&frames.concat().len()));
}

#[test]
fn one_peer_with_nothing_more_does_not_end_the_wait_for_another() {
    let mut device = radio(1.0);
    let Driver { transmitter: link, env, .. } = device.driver();
    let [busy, done] = [1, 2].map(|peer| Party::Member(crate::attacks::slot(peer)));
    link.expect_more(busy, true, env);
    link.expect_more(done, false, env);
    assert_eq!(link.awake_until(), env.now().after(env.timing.listening()));
    link.expect_more(busy, false, env);
    assert!(link.awake_until() < env.now().after(env.timing.listening()));
}
