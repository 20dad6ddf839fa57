use alloc::vec::Vec;
use core::time::Duration;

use crate::endpoint::clock::start_of;
use crate::endpoint::testing::{Device, START, broker, group};
use crate::endpoint::timing::{FORGETTING_LEAD, FORGETTING_PATIENCE, FORGETTING_PAUSE, HOUR};
use crate::endpoint::{Config, Link, Output, Time, To};
use crate::{Error, Period};

/// The first hour after [`START`] that starts a node of 2¹¹ periods.
const LONG_NODE: u64 = (START.as_millis() / 3_600_000).next_multiple_of(1 << 11);
/// The multiplications in G2 that forgetting that hour takes.
const POINTS: usize = 10 * 11 / 2;

/// When the periods before `earliest` are to be forgotten.
fn due(earliest: u64) -> Time {
    start_of(earliest) + broker().grace
}

/// The earliest period that it does not refuse, and the earliest that its key opens.
fn earliest(device: &Device) -> [u64; 2] {
    let member = device.endpoint.as_member().unwrap();
    [member.earliest_period(), member.secret_key().earliest_period()].map(|it| it.unwrap().get())
}

fn saved_key_opens_from(device: &Device) -> u64 {
    earliest(&Device::resume(&device.saved, START, 0))[1]
}

/// Makes one call, and says whether that took a step.
fn poll_once(device: &mut Device, now: Time) -> bool {
    let before = device.endpoint.status().key_steps;
    match device.endpoint.poll(now) {
        Some(Output::Save(bytes)) => device.saved = bytes,
        Some(Output::Append(bytes)) => device.saved.extend(bytes),
        _ => {}
    }
    let steps = device.endpoint.status().key_steps - before;
    assert!(steps <= 1);
    steps == 1
}

fn pair_in_the_long_nodes_first_hour() -> [Device; 2] {
    let (_, mut devices) = group(&broker(), true);
    for device in &mut devices {
        device.endpoint.confirm_clock(due(LONG_NODE));
        device.poll(due(LONG_NODE));
        assert_eq!(saved_key_opens_from(device), LONG_NODE);
    }
    devices
}

fn assert_reads(reader: &mut Device, sender: &mut Device, now: Time) {
    sender.endpoint.confirm_clock(now);
    let (_, frames) = sender.send(&[0], b"on", now);
    reader.hear(&frames, now);
    assert_eq!(reader.messages(), [b"on"]);
}

#[test]
fn a_running_member_derives_ahead_a_point_at_a_time_and_erases_on_time() {
    let [mut device, mut peer] = pair_in_the_long_nodes_first_hour();
    let due = due(LONG_NODE + 1);
    let mut steps = Vec::new();
    while device.endpoint.next_wake() < due {
        let now = device.endpoint.next_wake();
        if poll_once(&mut device, now) {
            steps.push(due.since(now));
        }
        assert_eq!(earliest(&device), [LONG_NODE; 2]);
    }
    assert!(steps.len() > POINTS && steps[0] == FORGETTING_LEAD);

    assert!(!poll_once(&mut device, due));
    assert_eq!(saved_key_opens_from(&device), LONG_NODE + 1);
    assert_reads(&mut device, &mut peer, due);
}

#[test]
fn a_late_member_refuses_at_once_and_may_not_power_off_until_it_has_erased() {
    let [mut device, mut peer] = pair_in_the_long_nodes_first_hour();
    let sent = due(LONG_NODE);
    let (_, frames) = peer.send(&[0], b"too late", sent);
    let now = sent + 3 * HOUR;
    device.endpoint.confirm_clock(now);
    assert_eq!(earliest(&device), [LONG_NODE + 3, LONG_NODE]);
    frames.iter().for_each(|frame| device.endpoint.handle_frame(frame, now));
    assert!(matches!(device.endpoint.status().last_refusal, Some(Error::Forgotten { .. })));

    // With its radio held, only the forgetting keeps it awake.
    device.endpoint.hold_until(now + HOUR);
    let mut steps = 0;
    while earliest(&device)[1] == LONG_NODE {
        assert!(
            device.driver().idle_at().is_none()
                && device.endpoint.next_wake() <= now + FORGETTING_PAUSE
        );
        steps += usize::from(poll_once(&mut device, now));
    }
    assert!(steps > POINTS && device.messages().is_empty());
    assert_eq!(saved_key_opens_from(&device), LONG_NODE + 3);
}

#[test]
fn a_member_that_is_killed_after_every_few_steps_still_finishes() {
    let [first, mut peer] = pair_in_the_long_nodes_first_hour();
    let now = due(LONG_NODE + 1) + Duration::from_secs(1);
    let mut saved = first.saved;
    // Lives of every length are tried, and none is long enough for all the work.
    let finished = (1..POINTS).find_map(|calls| {
        let mut device = Device::resume(&saved, now, calls as u64);
        (0..calls).for_each(|_| _ = poll_once(&mut device, now));
        saved = device.saved.clone();
        assert_eq!(earliest(&device)[0], LONG_NODE + 1);
        (saved_key_opens_from(&device) > LONG_NODE).then_some(device)
    });
    assert_reads(&mut finished.unwrap(), &mut peer, now);
}

#[test]
fn on_a_radio_a_step_waits_while_frames_leave_but_not_for_long() {
    let (_, [mut device, _]) = group(&Config::for_link(Link::lora(12, 51).unwrap()), true);
    let late = due(earliest(&device)[0] + 3);
    device.endpoint.confirm_clock(late);
    device.endpoint.send_once(To::Everyone, &[0; 1000], late).unwrap();
    let mut now = late;
    while !poll_once(&mut device, now) {
        now = device.endpoint.next_wake();
    }
    assert_eq!(now.since(late), FORGETTING_PATIENCE);
    assert!(device.endpoint.status().queued_bytes > 0);
}

#[test]
fn a_rotated_key_forgets_what_the_old_one_had() {
    let (mut factory, [mut device]) = group(&broker(), true);
    let before = earliest(&device);
    let own = device.endpoint.as_member().unwrap().certificate().clone();
    let lab = &mut factory.lab;
    let (public, secret) =
        lab.authority.key_regis_at(own.slot(), own.user().clone(), &mut lab.rng).unwrap();
    let grant = lab.authority.grant(&factory.id, public.certificate()).unwrap();
    device
        .endpoint
        .rotate(&public.with_grant(&grant).unwrap(), secret, START, &mut lab.rng)
        .unwrap();
    device.poll(START);
    let resumed = Device::resume(&device.saved, START, 0);
    let key = resumed.endpoint.as_member().unwrap().secret_key();
    assert!(*key.certificate() != own && key.earliest_period() == Period::new(before[1]).ok());
}
