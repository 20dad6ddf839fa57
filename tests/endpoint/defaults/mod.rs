//! With default settings, an endpoint obeys nobody whom it should not, leaks nothing and loses
//! nothing, through wrong clocks, long absences and restores.

mod absence;
mod clock_steps;
mod conflicts;
mod dating;
mod expiry;
mod forgetting;
mod old_channels;
mod openings;
mod replacing;
mod restoring;
mod senders;

use nicbe::endpoint::{Delivery, Endpoint, Kit, MessageId, Output, Time, To};

use crate::*;

const YEAR: Duration = Duration::from_secs(365 * 86_400);
const IN_1970: Time = Time::from_millis(0);

/// What was done to a kit after it was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Dating {
    Default,
    Guarded,
    Undated,
}

/// A group on the ideal link, each of whose founders has a kit and a first clock reading of its
/// own.
fn founders(devices: &[(Dating, Time)]) -> Site {
    let plan = Plan::new(devices.len() as u16, wired(), 1);
    let (mut factory, secrets) =
        Factory::stocked(plan.members + plan.spare_slots, plan.members, "d", rng(1)).unwrap();
    let mut net = Network::new(None, 0.0, plan.seed);
    for (device, ((dating, reading), secret)) in devices.iter().zip(secrets).enumerate() {
        factory.dated = (*dating == Dating::Guarded).then_some(START);
        let Factory { authority, params, id, members, .. } = &factory;
        let own = &members[device];
        let kit = match dating {
            Dating::Default => Kit::for_member(authority, params, id, own, members),
            _ => factory.kit(Some(own), members),
        };
        let mut clock = Clock::RIGHT;
        clock.set(START, *reading);
        let name = own.certificate().user().clone();
        net.add(name, &kit.unwrap(), Key::Member(secret), &plan.config, clock).unwrap();
        net.poll(device);
    }
    Site { factory, net, plan }
}

/// Sends a message once to `to`, which only `readers` should get.
fn send_once(
    site: &mut Site,
    from: usize,
    to: &[usize],
    readers: &[usize],
    plaintext: &[u8],
    refine: impl FnOnce(Delivery) -> Delivery,
) -> MessageId {
    let users = site.net.users(to);
    let to = To::Only(&users);
    let delivery = refine(Delivery::once());
    let call = |endpoint: &mut Endpoint, now| endpoint.send(to, plaintext, delivery, now);
    site.net.submit(from, to, readers, Some(plaintext), None, call).unwrap()
}

fn plainly(delivery: Delivery) -> Delivery {
    delivery
}

/// How many times a device's application has been given this message.
fn times_given(site: &Site, device: usize, plaintext: &[u8]) -> usize {
    site.count(device, |event| matches!(event, Event::Message(it) if it.plaintext() == plaintext))
}

/// Moves a device's clock, and does not tell its endpoint. Gives the reading before.
fn move_clock(site: &mut Site, device: usize, reading: Time) -> Time {
    let ahead = reading.as_millis() as i64 - site.net.now().as_millis() as i64;
    site.net.skew_clock(device, ahead).0
}

fn boot_at(site: &mut Site, device: usize, reading: Time) {
    site.net.power_off(device);
    move_clock(site, device, reading);
    site.net.restart(device).unwrap();
    site.net.poll(device);
}

/// A time sync: the clock is put right, and the endpoint is told.
fn correct_clock(site: &mut Site, device: usize) {
    let (from, to) = site.net.skew_clock(device, 0);
    site.net.endpoint(device).0.clock_was_set(from, to);
    site.net.poll(device);
}

/// Passes a long time cheaply. Those who are on are polled only in its last minute.
fn pass(site: &mut Site, span: Duration) {
    site.net.skip(span - MINUTE);
    site.net.run_for(MINUTE);
}

/// A sensor's whole waking: it boots, reports, and powers off when it may. Gives how long that
/// took.
#[track_caller]
fn wake_to(site: &mut Site, sensor: usize, report: impl FnOnce(&mut Site)) -> Duration {
    let woke = site.net.now();
    site.net.restart(sensor).unwrap();
    report(site);
    let may = |net: &Network| net.devices[sensor].endpoint().unwrap().may_power_off();
    assert!(site.net.run_until(10 * MINUTE, may), "it may not power off after 10 minutes");
    site.net.power_off(sensor);
    site.net.now().since(woke)
}

/// What a thief is told of `frames`, who has this saved state of a device and sets its clock to
/// `time`.
fn stolen_events(device: &Device, saved: &[u8], frames: &[Vec<u8>], time: Time) -> Vec<Event> {
    let outputs = stolen_outputs(device, saved, frames, time).into_iter();
    outputs
        .filter_map(|it| if let Output::Event(event) = it { Some(event) } else { None })
        .collect()
}

/// The same, with all that it would write and transmit.
fn stolen_outputs(device: &Device, saved: &[u8], frames: &[Vec<u8>], time: Time) -> Vec<Output> {
    let config = device.config.clone();
    let mut thief =
        Endpoint::resume(saved, config, &device.storage_key, time, &mut rng(1)).unwrap();
    thief.confirm_clock(time);
    let mut outputs = Vec::new();
    for frame in frames {
        thief.handle_frame(frame, time);
        outputs.extend(std::iter::from_fn(|| thief.poll(time)));
    }
    outputs
}

/// Runs every case, even after one has failed, and names those that did.
#[track_caller]
fn check_each<Case: std::fmt::Debug>(cases: impl IntoIterator<Item = Case>, check: impl Fn(&Case)) {
    let fails = |case: &Case| {
        eprintln!("case {case:?}");
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| check(case))).is_err()
    };
    let failed: Vec<_> = cases.into_iter().filter(fails).collect();
    assert!(failed.is_empty(), "these cases failed: {failed:?}");
}
