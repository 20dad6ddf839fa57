use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use super::*;
use crate::endpoint::testing::{Device, START, broker, group};
use crate::endpoint::timing::HOUR;
use crate::endpoint::wire::{Cut, Version};
use crate::endpoint::{Config, Time};

fn radio(duty_cycle: f64) -> Device {
    let (_, [device, _]) =
        group(&Config::for_link(Link::lora(7, 51).unwrap().duty_cycle(duty_cycle).unwrap()), false);
    device
}

fn object(lane: Lane, len: usize) -> Transmission {
    Transmission::new(
        Purpose::Other,
        lane,
        Version::Three,
        vec![lane as u8; len],
        Vec::new(),
        Amount::Exact,
    )
}

/// Sends objects of one frame in `lane` for as long as the link lets it, and gives each frame's time.
fn saturate(link: &mut Transmitter, lane: Lane, base: &mut Base, until: Time) -> Vec<Time> {
    let mut times = Vec::new();
    loop {
        let (at, action) =
            link.next(|due| (due == lane).then_some(Steady::default()), base).unwrap();
        let now = base.clock.reading_at(at);
        if now >= until {
            return times;
        }
        base.clock.read(now, &mut base.journal);
        match action {
            Action::Start(lane) => link.start(object(lane, 51), base),
            Action::Continue(lane) => {
                link.reserve(lane, base);
                times.extend(link.transmit(lane, base).map(|_| now));
            }
        }
    }
}

#[test]
fn no_hour_has_more_than_its_share_of_airtime_even_with_restarts() {
    let mut device = radio(0.01);
    let (base, mut times) = (&mut device.parts().base, Vec::new());
    let mut link = Transmitter::new(Durable::default(), base);
    for restart in 1..=40 {
        times.extend(saturate(&mut link, Lane::Answer, base, START + restart * HOUR / 10));
        link = Transmitter::new(Durable::new(link.saved().clone()), base);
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
    let base = &mut device.parts().base;
    let mut link = Transmitter::new(Durable::default(), base);
    let frames = [Lane::Bulk, Lane::Message, Lane::Urgent, Lane::Answer]
        .map(|lane| saturate(&mut link, lane, base, START + HOUR / 2).len());
    assert!(frames[0] > 290 && frames[1..].iter().all(|count| *count > 5), "{frames:?}");
}

#[test]
fn an_urgent_object_goes_between_the_frames_of_a_long_one_which_can_be_dropped() {
    let mut device = radio(1.0);
    let base = &mut device.parts().base;
    let mut link = Transmitter::new(Durable::default(), base);
    link.start(object(Lane::Bulk, 2000), base);
    link.transmit(Lane::Bulk, base).unwrap();
    base.clock.read(START + HOUR, &mut base.journal);
    let next = |link: &Transmitter, lane| {
        link.next(|due| (due == lane).then_some(base.now()), base).map(|next| next.1)
    };
    assert_eq!(next(&link, Lane::Urgent), Some(Action::Start(Lane::Urgent)));
    assert_eq!(next(&link, Lane::Bulk), Some(Action::Continue(Lane::Bulk)));
    assert_eq!(link.retain(|_| false), [Purpose::Other]);
    assert!(link.is_idle());
}

#[test]
fn it_waits_for_anothers_frames_to_end_but_not_for_ever() {
    let mut device = radio(1.0);
    let base = &mut device.parts().base;
    let (mut link, due) = (Transmitter::new(Durable::default(), base), base.now());
    let frame = Cut::new(Version::Three, base.roster.digest(), vec![0; 200], None, 51).frame(0, 15);
    let mut waited = Duration::ZERO;
    loop {
        link.hear(&Fragment::parse(&frame).unwrap().unwrap(), 51, base);
        if link.next(|lane| (lane == Lane::Message).then_some(due), base).unwrap().0 <= base.now() {
            break;
        }
        waited += Duration::from_secs(1);
        assert!(waited < Duration::from_secs(20));
        base.clock.read(START + waited, &mut base.journal);
    }
    assert!(waited > Duration::from_secs(9));
}

#[test]
fn no_frame_is_longer_than_an_hours_bytes() {
    let (_, [mut sender, _]) = group(&broker().bytes_per_hour(200), false);
    let frames = sender.send(&[1], b"", START).1;
    assert!((1..=200).contains(&frames.concat().len()));
}
