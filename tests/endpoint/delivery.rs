//! Sending, confirming and the limits of both.

use nicbe::endpoint::{Message, To};

use crate::*;

#[test]
fn devices_provisioned_together_send_nothing_to_form() {
    let mut site = Site::new(3, Start::Kits, radio(), 0.0, 1);
    site.net.run_for(15 * MINUTE);
    assert!(site.net.is_formed(3) && site.net.bytes() == 0);
}

#[test]
fn each_recipient_is_reported_as_confirmed_or_not() {
    let mut site = Site::new(3, Start::Kits, radio(), 0.2, 2);
    site.net.sleep(2);
    let sent = site.net.send(0, To::Everyone, &[1], b"on", Some(10 * MINUTE)).unwrap();
    site.net.run_for(5 * MINUTE);
    assert_eq!(site.status(0).unconfirmed, [(sent, user("d2"))]);
    site.expect_confirmed();

    let [
        Event::Confirmed { id: first, user: arrived, .. },
        Event::Unconfirmed { id, user: late, .. },
    ] = &site.net.devices[0].events[..]
    else {
        panic!("{:?}", site.net.devices[0].events)
    };
    assert_eq!((*first, *id, arrived, late), (sent, sent, &user("d1"), &user("d2")));
    assert_eq!(site.net.now(), START + 10 * MINUTE);
}

#[test]
fn a_message_sent_once_draws_no_answer_and_survives_a_lost_opening_or_a_restart() {
    let mut site = Site::new(3, Start::Kits, wired(), 1.0, 3);
    site.net.send(0, To::Except(&[user("d2")]), &[], b"lost", None).unwrap();
    site.net.link.loss = 0.0;
    site.net.send(0, To::Only(&[user("d1")]), &[1], &[1; 100], None).unwrap();
    site.net.run_for(MINUTE);
    assert_eq!(site.count(1, is_message), 1);

    site.net.restart(1).unwrap();
    let frames = site.record(|site| {
        site.net.send(0, To::Only(&[user("d1")]), &[1], b"second", None).unwrap();
        site.net.run_for(3 * SECOND);
    });
    assert_eq!(frames.len(), 1);
    site.expect_confirmed();
}

#[test]
fn the_longest_messages_cross_a_lossy_radio_from_three_senders_at_once() {
    let mut site = Site::new(4, Start::Kits, radio(), 0.2, 4);
    for from in 1..4 {
        let plaintext: Vec<_> = (0..Message::MAX_LEN).map(|n| (n / 7 + from) as u8).collect();
        site.net.command(from, &[0], &plaintext).unwrap();
    }
    site.expect_confirmed();
}

#[test]
fn a_sleeper_holds_up_nobody_and_then_gets_all_that_it_missed() {
    let mut site = Site::new(6, Start::Kits, radio(), 0.2, 5);
    site.net.sleep(5);
    // More audiences than a sender has channels, each with the sleeper in it.
    for subset in 1..16usize {
        let to: Vec<_> =
            (1..5).filter(|device| subset >> (device - 1) & 1 == 1).chain([5]).collect();
        site.net.command(0, &to, &[subset as u8]).unwrap();
        site.net.run_for(MINUTE);
    }
    site.net.run_for(5 * MINUTE);
    assert!(site.status(0).unconfirmed.iter().all(|(_, waiting)| *waiting == user("d5")));
    // Its late messages are not taken for replays, however many come between.
    for n in 0..300u32 {
        site.net.command(0, &[1 + n as usize % 2], &n.to_be_bytes()).unwrap();
        site.net.run_for(10 * SECOND);
    }
    site.net.wake(5);
    site.expect_confirmed();
}

#[test]
fn what_cannot_be_sent_is_an_error_and_changes_nothing() {
    let mut site = Site::new(2, Start::Kits, radio(), 0.0, 6);
    let (endpoint, now) = site.net.endpoint(0);
    let mut refusal = |to, len| endpoint.send_confirmed(to, &vec![0; len], HOUR, now).err();
    let own = [user("d0")];
    let stranger = [user("d9")];
    let similar = [user("D1")];
    assert_eq!(refusal(To::Everyone, Message::MAX_LEN + 1), Some(Error::TooLong(Kind::Packet)));
    assert_eq!(refusal(To::Only(&own), 1), Some(Error::NoRecipients));
    assert_eq!(refusal(To::Only(&stranger), 1), Some(Error::UnknownUser(user("d9"))));
    assert!(matches!(refusal(To::Except(&similar), 1), Some(Error::SimilarUser { .. })));

    let full = Some(Error::Limit(Limit::SendQueue));
    (0..4).for_each(|_| assert_eq!(refusal(To::Everyone, Message::MAX_LEN), None));
    assert_eq!(refusal(To::Everyone, 1), full);
    (4..1024).for_each(|_| assert_eq!(refusal(To::Everyone, 0), None));
    assert_eq!(refusal(To::Everyone, 0), full);
    assert_eq!(endpoint.status().unconfirmed.len(), 1024);
}

#[test]
fn openings_and_commands_get_through_when_seven_frames_in_ten_are_lost() {
    for seed in seeds(3) {
        let mut site = Site::new(5, Start::Kits, radio(), 0.7, seed);
        for to in [&[1, 2][..], &[1, 3], &[2, 3, 4], &[1, 2, 3, 4], &[4]] {
            site.net.command(0, to, b"open 30%").unwrap();
            site.expect_delivered(DAY);
        }
    }
}
