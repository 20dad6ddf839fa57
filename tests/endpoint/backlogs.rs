//! Long queues and fast streams. A sender must never outrun what its reader can remember.

use nicbe::endpoint::{Delivery, MessageId, To};

use crate::*;

/// Sends by name, as `delivery` says. `timeout` is the one in `delivery`, for the ledger.
fn send(
    site: &mut Site,
    to: &[usize],
    readers: &[usize],
    delivery: Delivery,
    timeout: Option<Duration>,
) -> Result<MessageId> {
    let users = site.net.users(to);
    let to = To::Only(&users);
    let plaintext = site.net.now().as_millis().to_be_bytes();
    site.net.submit(0, to, readers, Some(&plaintext), timeout, |endpoint, now| {
        endpoint.send(to, &plaintext, delivery, now)
    })
}

/// Device 0 has a channel to each of these audiences.
fn on_a_broker(members: u16, audiences: &[&[usize]], seed: u64) -> Site {
    let mut site = Site::new(members, Start::Kits, wired(), 0.0, seed);
    site.net.link.is_addressed = true;
    for readers in audiences {
        site.net.command(0, readers, b"opens the channel").unwrap();
    }
    site.expect_confirmed();
    site
}

fn is_confirmed(net: &Network, id: MessageId, reader: usize) -> bool {
    net.ledger().outcome(0, id, reader) == Some(Outcome::Confirmed)
}

#[test]
fn an_urgent_alarm_passes_eleven_hours_of_queued_reports() {
    for seed in seeds(4) {
        let mut site = lora(2, 7, 0.01, seed).build().unwrap();
        site.net.power_off(1);
        let mut refused = 0;
        for number in 0..66 {
            refused += usize::from(site.net.command(0, &[1], &[number; 12]).is_err());
            site.net.run_for(10 * MINUTE);
        }
        assert_eq!(refused, 2);
        let alarm = site.send(0, &[1], &[1], b"alarm", DAY, Delivery::urgent);
        // In every other run its first try is lost too.
        site.net.run_for(MINUTE * (seed % 2) as u32);
        site.net.restart(1).unwrap();
        site.expect("the alarm is confirmed", 14 * MINUTE, |net| is_confirmed(net, alarm, 1));
        site.expect_confirmed();
    }
}

/// Reader 1 is offline for 10 minutes, while a command waits for it and `read` sends four times a
/// second.
fn command_outlasts(seed: u64, audiences: &[&[usize]], read: impl Fn(&mut Site, u32)) {
    let mut site = on_a_broker(3, audiences, seed);
    site.net.sleep(1);
    let command = site.net.command(0, &[1], b"open the valve").unwrap();
    for tick in 0..4 * 60 * 25 {
        if tick == 4 * 60 * 10 {
            site.net.wake(1);
        }
        read(&mut site, tick);
        site.net.run_for(SECOND / 4);
        if site.net.ledger().outcome(0, command, 1).is_some() {
            break;
        }
    }
    assert!(is_confirmed(&site.net, command, 1));
}

#[test]
fn a_command_waits_for_an_offline_reader_through_readings_that_are_sent_once() {
    for seed in seeds(4) {
        command_outlasts(seed, &[&[1], &[2]], |site, tick| {
            let reader = [1 + tick as usize % 2];
            send(site, &reader, &reader, Delivery::once(), None).unwrap();
        });
    }
}

#[test]
fn a_command_waits_for_an_offline_reader_through_confirmed_readings() {
    for seed in seeds(2) {
        // Those that time out make room for more, so its queue is never full for long.
        let timeout = 5 * SECOND;
        command_outlasts(seed, &[&[1], &[2]], |site, tick| {
            let reader = [1 + tick as usize % 2];
            send(site, &reader, &reader, Delivery::confirmed(timeout), Some(timeout)).unwrap();
        });
    }
}

/// Only reader 1's answers are lost, so it delivers all that it hears.
fn receipt_outlasts(seed: u64, traffic: impl Fn(&mut Site)) {
    let mut site = on_a_broker(3, &[&[1], &[2]], seed);
    site.net.link.reaches = Box::new(|from, _| from != 1);
    let command = site.net.command(0, &[1], b"open the valve").unwrap();
    traffic(&mut site);
    site.net.link.reaches = topology::all();
    site.expect("it is confirmed", HOUR, |net| is_confirmed(net, command, 1));
}

#[test]
fn a_receipt_outlasts_any_number_of_later_messages_and_restarts_of_both_sides() {
    for seed in seeds(1) {
        for timeout in [None, Some(SECOND)] {
            receipt_outlasts(seed, |site| {
                for number in 0..1200 {
                    let delivery = timeout.map_or(Delivery::once(), Delivery::confirmed);
                    send(site, &[1], &[1], delivery, timeout).unwrap();
                    site.net.run_for(SECOND / 4);
                    if number % 50 == 49 && number < 200 {
                        site.net.restart(number / 50 % 2).unwrap();
                    }
                }
            });
        }
    }
}

#[test]
fn a_reader_that_is_away_is_left_out_before_it_could_forget_and_holds_up_nobody() {
    receipt_outlasts(1, |site| {
        for _ in 0..200 {
            let id = send(site, &[1, 2], &[1, 2], Delivery::confirmed(SECOND), Some(SECOND));
            site.net.run_for(SECOND);
            assert!(is_confirmed(&site.net, id.unwrap(), 2));
        }
    });
}

#[test]
fn a_waiting_replacement_outlasts_the_replacements_of_many_other_series() {
    for seed in seeds(2) {
        let mut site = on_a_broker(2, &[&[1]], seed);
        let first = site.net.command(0, &[1], b"20 degrees").unwrap();
        site.expect_confirmed();
        site.net.sleep(1);
        let second = site.send(0, &[1], &[1], b"21 degrees", DAY, |it| it.replacing(first));
        site.net.run_for(HOUR);
        site.net.wake(1);
        for _ in 0..100 {
            let reading = send(&mut site, &[1], &[1], Delivery::once(), None).unwrap();
            send(&mut site, &[1], &[1], Delivery::once().replacing(reading), None).unwrap();
            site.net.run_for(SECOND / 100);
        }
        site.expect("it is confirmed", HOUR, |net| is_confirmed(net, second, 1));
    }
}

/// Sends confirmed messages at this rate through 1% loss, and gives how many were refused.
fn stream(per_second: u32, seed: u64) -> usize {
    let mut site = on_a_broker(2, &[&[1]], seed);
    site.net.link.loss = 0.01;
    if seed.is_multiple_of(2) {
        site.net.restart(0).unwrap();
    }
    let mut refused = 0;
    let count = setting("NICBE_STREAM", 3000);
    for number in 0..count {
        refused += usize::from(site.net.command(0, &[1], &number.to_be_bytes()).is_err());
        site.net.run_for(SECOND / per_second);
    }
    let end = site.net.now();
    site.expect_confirmed_within(15 * SECOND);
    println!("{refused} of {count} refused; the rest done after {:?}", site.net.now().since(end));
    refused
}

#[test]
fn two_hundred_confirmed_messages_a_second_are_all_accepted_and_confirmed() {
    seeds(2).for_each(|seed| assert_eq!(stream(200, seed), 0));
}

#[test]
fn of_a_thousand_a_second_all_that_are_accepted_are_confirmed() {
    seeds(2).for_each(|seed| _ = stream(1000, seed));
}
