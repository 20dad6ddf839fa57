//! Forgetting on schedule, and clocks that go wrong.

use nicbe::endpoint::{Time, To};

use crate::*;

fn is_jump(event: &Event) -> bool {
    matches!(event, Event::ClockJump { .. })
}

/// What device 1 makes of `frames`, if it is captured now and its clock is set back to their time.
fn captured(site: &Site, frames: &[Vec<u8>]) -> Option<Error> {
    let device = &site.net.devices[1];
    let mut thief = endpoint::Endpoint::resume(
        &device.store.load(),
        wired(),
        &device.storage_key,
        START,
        &mut rng(1),
    )
    .unwrap();
    thief.handle_frame(&frames[0], START);
    let refusal = thief.status().last_refusal;
    thief.handle_frame(&frames[1], START);
    let outputs: Vec<_> = std::iter::from_fn(|| thief.poll(START)).collect();
    let is_read =
        outputs.iter().any(|output| matches!(output, endpoint::Output::Event(Event::Message(_))));
    assert_eq!(is_read, refusal.is_none());
    refusal
}

#[test]
fn a_period_and_its_channels_are_forgotten_once_the_grace_has_passed() {
    let mut site = Site::new(2, Start::Dated, wired().forget_after(30 * MINUTE), 1.0, 1);
    let frames = site.record(|site| drop(site.net.send(0, To::Everyone, &[], b"secret", None)));
    // It has the channel, and has missed the packet.
    site.inject(1, &frames[..1]);
    site.net.run_for(89 * MINUTE);
    assert_eq!(captured(&site, &frames), None);
    site.net.run_for(MINUTE);
    assert!(matches!(captured(&site, &frames), Some(Error::Forgotten { .. })));
}

#[test]
fn a_message_to_a_sleeper_is_dated_again_as_the_hours_pass() {
    let mut site = Site::new(2, Start::Dated, radio(), 0.2, 2);
    let cloud = site.add_sender("cloud", None).unwrap();
    site.net.sleep(1);
    site.net.command(cloud, &[0, 1], b"on").unwrap();
    site.net.run_for(9 * HOUR);
    site.net.wake(1);
    site.expect_confirmed();
}

#[test]
fn a_wild_clock_forgets_nothing_until_it_is_confirmed() {
    let mut site = Site::new(2, Start::Dated, wired(), 1.0, 3);
    let frames = site.record(|site| drop(site.net.send(0, To::Everyone, &[], b"secret", None)));
    for years in [20, -20] {
        site.net.skew_clock(1, years * 365 * 86_400_000);
        site.net.run_for(MINUTE);
        site.net.restart(1).unwrap();
        site.net.run_for(MINUTE);
        assert!(site.status(1).has_clock_jumped);
        assert_eq!(site.net.command(1, &[0], b""), Err(Error::ClockJump));
        assert_eq!(captured(&site, &frames), None);

        site.net.skew_clock(1, 0);
        site.net.run_for(MINUTE);
        assert!(!site.status(1).has_clock_jumped);
    }
    assert_eq!(site.count(1, is_jump), 4);

    site.net.skip(30 * DAY);
    site.net.link.loss = 0.0;
    for device in 0..2 {
        let (endpoint, now) = site.net.endpoint(device);
        endpoint.confirm_clock(now);
    }
    site.net.command(1, &[0], b"on").unwrap();
    site.expect_confirmed();
    assert!(matches!(captured(&site, &frames), Some(Error::Forgotten { .. })));
}

#[test]
fn a_confirmed_gap_may_be_longer_than_a_members_own_longest_step() {
    let mut site = Site::new(2, Start::Dated, wired(), 0.0, 3);
    site.net.run_for(MINUTE);
    site.net.skip(1000 * DAY);
    for device in 0..2 {
        let (endpoint, now) = site.net.endpoint(device);
        endpoint.confirm_clock(now);
    }
    site.net.command(1, &[0], b"on").unwrap();
    site.expect_confirmed();
    let (endpoint, now) = site.net.endpoint(0);
    let earliest = endpoint.as_member().unwrap().earliest_period().unwrap();
    assert!(Period::containing(now.into()).unwrap().get() - earliest.get() < 24);
}

#[test]
fn a_wild_clock_at_the_first_start_or_in_a_senders_message_forgets_nothing() {
    let mut site = Site::new(2, Start::Dated, wired(), 0.0, 4);
    site.plan.clock.set(START, Time::from_millis(u64::MAX));
    let newcomer = site.add_member("d2").unwrap();
    assert!(site.status(newcomer).has_clock_jumped);
    site.net.skew_clock(newcomer, 0);
    assert!(site.net.run_until(HOUR, |net| net.is_formed(3)));

    site.net.skew_clock(0, 6 * 86_400_000);
    // Nobody reads a message that is dated over an hour ahead, and its sender is told why.
    site.net.send(0, To::Everyone, &[], b"from the future", Some(HOUR)).unwrap();
    site.expect_delivered(HOUR);
    assert!(site.count(0, |event| matches!(event, Event::ClockMismatch { .. })) >= 2);
    site.net.command(newcomer, &[1], b"from the present").unwrap();
    site.net.command(1, &[newcomer], b"and back").unwrap();
    site.expect_confirmed();
}

#[test]
fn a_parcel_opens_through_the_endpoints_member_until_it_is_forgotten() {
    let mut site = Site::new(2, Start::Dated, wired().forget_after(30 * MINUTE), 0.0, 9);
    let sender = site.add_sender("cloud", None).unwrap();
    let context = Context::new("firmware");
    let image = vec![7; 100_000];
    assert!(site.net.endpoint(sender).0.as_member().is_none());
    let (author, now) = site.net.endpoint(0);
    let draft = parcel::Draft::to(author.group().only([&user("d1")]).unwrap());
    let signed = draft.signed_by(author.as_member().unwrap().secret_key());
    let dated = signed.dated(Period::containing(now.into()).unwrap());
    let parcel = dated.seal(&image, context, &mut rng(1)).unwrap();

    let open = |site: &mut Site, device| {
        let contents =
            site.net.endpoint(device).0.as_member().unwrap().open_parcel(&parcel, context);
        contents.map(|contents| contents.plaintext() == image)
    };
    assert_eq!(open(&mut site, 1), Ok(true));
    assert_eq!(open(&mut site, 0), Err(Error::NotARecipient));
    site.net.run_for(2 * HOUR);
    assert!(matches!(open(&mut site, 1), Err(Error::Forgotten { .. })));
}
