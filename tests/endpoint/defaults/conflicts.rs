//! An authority that was restored carelessly issues one slot and serial to two devices.

use super::*;

fn is_told(net: &Network, device: usize) -> bool {
    let Device { events, user, .. } = &net.devices[device];
    events.iter().any(
        |event| matches!(event, Event::Membership(net::Event::Conflict(key)) if key.user() == user),
    )
}

/// What a device sends in a day, once it has been on for six hours.
fn bytes_a_day(site: &mut Site, device: usize) -> u64 {
    site.net.run_for(6 * HOUR);
    let before = site.net.devices[device].bytes;
    site.net.run_for(6 * HOUR);
    4 * (site.net.devices[device].bytes - before)
}

#[test]
fn the_second_device_is_told_of_the_conflict_and_goes_quiet() {
    let cases = [51, 1200].map(|frame_len| [(frame_len, true), (frame_len, false)]);
    check_each(cases.concat(), |&(frame_len, first_stays_on)| {
        let mut site = Site::new(2, Start::Kits, broker(frame_len), 0.0, 1);
        let backup = site.factory.authority.to_secret_bytes();
        let first = site.add_member("first").unwrap();
        let healthy = bytes_a_day(&mut site, first);
        assert!(site.net.is_formed(3) && healthy <= 5000, "a healthy one sends {healthy}");
        if !first_stays_on {
            site.net.power_off(first);
        }

        site.factory.authority = Authority::from_secret_bytes(&backup).unwrap();
        site.factory.members.pop();
        let second = site.add_member("second").unwrap();
        let bytes = bytes_a_day(&mut site, second);
        let is_told_now = is_told(&site.net, second);
        assert!(is_told_now && bytes <= 5000, "told: {is_told_now}; {bytes} bytes a day");
        assert!(site.net.command(second, &[0], b"on").is_err());

        site.net.restart(second).unwrap();
        assert!(bytes_a_day(&mut site, second) <= 5000, "a restart makes it forget");
        if !first_stays_on {
            site.net.restart(first).unwrap();
        }
        site.expect("the first is told too", 2 * HOUR, |net| is_told(net, first));
        site.net.command(0, &[1], b"the others go on").unwrap();
        site.expect_confirmed();
    });
}
