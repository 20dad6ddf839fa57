//! Credentials and deadlines expire by the latest time that the reader has believed.

use super::*;

const READER: usize = 1;

/// How the reader's clock comes to be behind.
#[derive(Clone, Copy, Debug)]
enum Setback {
    BootIn1970,
    BootAtTheStart,
    TwoBootsAtTheStart,
    StepToTheStart,
}

impl Setback {
    const ALL: [Self; 4] =
        [Self::BootIn1970, Self::BootAtTheStart, Self::TwoBootsAtTheStart, Self::StepToTheStart];

    fn apply(self, site: &mut Site) {
        match self {
            Self::BootIn1970 => boot_at(site, READER, IN_1970),
            Self::BootAtTheStart => boot_at(site, READER, START + SECOND),
            Self::TwoBootsAtTheStart => {
                boot_at(site, READER, START + SECOND);
                site.net.run_for(2 * HOUR);
                boot_at(site, READER, START + SECOND);
            }
            Self::StepToTheStart => _ = move_clock(site, READER, START + SECOND),
        }
    }
}

/// A sender whose credential lasts for `life` has been obeyed once.
fn with_sender(start: Start, life: Duration) -> (Site, usize) {
    let mut site = Site::new(2, start, wired(), 0.0, 1);
    let cloud = site.add_sender("cloud", Some((START + life).into())).unwrap();
    site.net.command(cloud, &[READER], b"first").unwrap();
    site.expect_confirmed();
    (site, cloud)
}

fn would_read(site: &Site, frames: &[Vec<u8>]) -> bool {
    site.read_with(READER, &site.net.devices[READER].store.load(), frames).len() == 1
}

#[test]
fn a_clock_that_goes_back_does_not_revive_a_credential() {
    // A dated reader still has the keys of the first hour after 50 minutes.
    let waits = [(Start::Kits, 32 * DAY), (Start::Kits, 50 * MINUTE), (Start::Dated, 50 * MINUTE)];
    let cases = waits.into_iter().flat_map(|wait| Setback::ALL.map(|setback| (wait, setback)));
    check_each(cases, |&((start, wait), setback)| {
        let (mut site, cloud) = with_sender(start, 10 * MINUTE);
        let late =
            site.withhold(|site| _ = send_once(site, cloud, &[READER], &[], b"late", plainly));
        assert!(would_read(&site, &late));
        site.net.power_off(cloud);
        pass(&mut site, wait);
        // Whatever it writes now carries the time.
        site.net.command(0, &[READER], b"still here").unwrap();
        site.expect_confirmed();

        setback.apply(&mut site);
        site.inject(READER, &late);
        site.net.run_for(MINUTE);
        assert_eq!(times_given(&site, READER, b"late"), 0);
    });
}

#[test]
fn an_idle_reader_remembers_that_a_credential_has_expired() {
    let (mut site, cloud) = with_sender(Start::Kits, 10 * MINUTE);
    let stolen = site.net.steal(cloud);
    site.net.power_off(cloud);
    site.net.run_for(6 * HOUR);
    boot_at(&mut site, READER, START + MINUTE);
    move_clock(&mut site, cloud, START + MINUTE);
    site.net.restore(&stolen).unwrap();
    site.send(cloud, &[READER], &[], b"fresh", 5 * MINUTE, plainly);
    site.net.run_for(5 * MINUTE);
    assert_eq!(times_given(&site, READER, b"fresh"), 0);
}

#[test]
fn a_clock_that_goes_back_does_not_revive_a_deadline() {
    let starts = [Start::Kits, Start::Dated];
    let cases = starts.into_iter().flat_map(|start| Setback::ALL.map(|setback| (start, setback)));
    check_each(cases, |&(start, setback)| {
        let mut site = Site::new(2, start, wired(), 0.0, 1);
        let unlock = site.withhold(|site| {
            send_once(site, 0, &[READER], &[], b"unlock", |it| it.expires_after(MINUTE));
        });
        assert!(would_read(&site, &unlock));
        site.net.run_for(30 * MINUTE);
        site.net.command(READER, &[0], b"still here").unwrap();
        site.expect_confirmed();

        setback.apply(&mut site);
        site.inject(READER, &unlock);
        site.net.run_for(MINUTE);
        assert_eq!(times_given(&site, READER, b"unlock"), 0);
    });
}

#[test]
fn only_the_application_can_take_back_a_time_that_was_believed() {
    check_each(["clock_was_set", "confirm_clock"], |call| {
        let (mut site, cloud) = with_sender(Start::Kits, DAY);
        move_clock(&mut site, READER, START + 2 * DAY);
        site.net.run_for(2 * MINUTE);
        site.net.skew_clock(READER, 0);
        site.send(cloud, &[READER], &[], b"refused", 5 * MINUTE, plainly);
        site.net.run_for(6 * MINUTE);
        assert_eq!(times_given(&site, READER, b"refused"), 0);

        let (endpoint, now) = site.net.endpoint(READER);
        match *call {
            "clock_was_set" => endpoint.clock_was_set(now + 2 * DAY, now),
            _ => endpoint.confirm_clock(now),
        }
        site.net.poll(READER);
        site.net.restart(READER).unwrap();
        site.net.command(cloud, &[READER], b"obeyed").unwrap();
        site.send(0, &[READER], &[READER], b"in time", HOUR, |it| it.expires_after(HOUR));
        site.expect_confirmed_within(HOUR);
    });
}

#[test]
fn a_reader_with_no_clock_refuses_a_credential_that_expires_until_its_clock_is_set() {
    let in_2000 = IN_1970 + 30 * YEAR;
    check_each([IN_1970, in_2000], |first_reading| {
        let mut site = founders(&[(Dating::Undated, START), (Dating::Undated, *first_reading)]);
        let lasting = site.add_sender("lasting", None).unwrap();
        let expiring = site.add_sender("expiring", Some((START + YEAR).into())).unwrap();
        site.net.command(lasting, &[READER], b"from one that lasts").unwrap();
        site.net.command(expiring, &[READER], b"from one that expires").unwrap();
        site.net.run_for(20 * MINUTE);
        assert_eq!(times_given(&site, READER, b"from one that lasts"), 1);
        assert_eq!(times_given(&site, READER, b"from one that expires"), 0);

        correct_clock(&mut site, READER);
        site.expect_confirmed();
    });
}
