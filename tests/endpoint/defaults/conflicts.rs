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

/// Its kit lists its own key, so it does not announce itself.
fn add_founder(site: &mut Site, name: &str) -> usize {
    let (public, secret) = site.factory.register(user(name)).unwrap();
    let kit = site.factory.kit(Some(&public), &site.factory.members).unwrap();
    site.net.add(user(name), &kit, Key::Member(secret), &site.plan.config, Clock::RIGHT).unwrap()
}

#[test]
fn the_second_device_is_told_of_the_conflict_and_goes_quiet() {
    let cases = [(51, true, false), (1200, false, false), (51, false, true), (1200, true, true)];
    check_each(cases, |&(frame_len, first_stays_on, is_founder)| {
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
        let second = if is_founder {
            add_founder(&mut site, "second")
        } else {
            site.add_member("second").unwrap()
        };
        let bytes = bytes_a_day(&mut site, second);
        let is_told_now = is_told(&site.net, second);
        assert!(is_told_now && bytes <= 5000, "told: {is_told_now}; {bytes} bytes a day");
        assert!(site.net.command(second, &[0], b"on").is_err());

        site.net.restart(second).unwrap();
        assert!(bytes_a_day(&mut site, second) <= 5000, "a restart makes it forget");
        if !first_stays_on {
            site.net.restart(first).unwrap();
        }
        if is_founder {
            // The group has never heard of the second key, so the first is still in.
            site.net.command(first, &[0], b"the first goes on").unwrap();
        } else {
            site.expect("the first is told too", 2 * HOUR, |net| is_told(net, first));
        }
        site.net.command(0, &[1], b"the others go on").unwrap();
        site.expect_confirmed();
    });
}
