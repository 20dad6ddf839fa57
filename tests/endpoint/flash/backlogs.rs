//! A reader in flash has room for few receipts, and turns away what would push out a needed one.

use super::*;

/// Device 1 is in the smallest region, and device 0 has a channel to it.
fn pair_on_a_broker() -> Site {
    let mut site = Site::new(2, Start::Kits, wired(), 0.0, 1);
    Board::<4, 4096>::fit(&mut site, 1);
    site.net.restart(1).unwrap();
    site.net.command(0, &[1], b"opens the channel").unwrap();
    site.expect_confirmed();
    site
}

fn send_many(site: &mut Site) {
    for number in 0..200u8 {
        site.net.command(0, &[1], &[number]).unwrap();
        site.net.run_for(SECOND / 200);
    }
}

#[test]
fn what_is_too_far_ahead_of_a_lost_message_is_taken_later() {
    let mut site = pair_on_a_broker();
    site.net.link.loss = 1.0;
    site.net.command(0, &[1], b"lost").unwrap();
    site.net.link.loss = 0.0;
    send_many(&mut site);
    assert_eq!(site.count(1, is_message), 1 + 80);
    site.expect_confirmed_within(MINUTE);
}

#[test]
fn a_message_that_it_can_never_hold_does_not_stop_the_rest() {
    let mut site = pair_on_a_broker();
    site.net.send(0, nicbe::endpoint::To::Everyone, &[], &[3; 60_000], Some(DAY)).unwrap();
    site.net.run_for(SECOND);
    send_many(&mut site);
    site.expect("the rest arrive", MINUTE, |net| net.ledger().is_all_delivered());
}
