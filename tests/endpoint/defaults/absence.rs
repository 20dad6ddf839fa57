//! After a long silence, an endpoint catches up before it sends to several readers.

use super::*;

const STALE: usize = 2;
const THIEF: usize = 3;
const LONG: Duration = Duration::from_secs(3 * 3600 + 60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Away {
    Off,
    Asleep,
    OutOfRange,
    /// It restarts just before it is back.
    OutOfRangeAndRestarted,
    /// It is off, and then for ten minutes hears only the thief, who agrees with it.
    OffAndThenWithTheThief,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Sending {
    Once,
    Confirmed,
    Urgent,
    /// A confirmed message that it sent as it went away, and that nobody heard.
    Waiting,
    Transfer,
}

#[derive(Clone, Copy, Debug)]
struct Case {
    start: Start,
    away: Away,
    span: Duration,
    sending: Sending,
    is_revoked: bool,
    /// The stolen device is switched on beside the stale one, and answers faster than the others.
    thief_answers: bool,
    seed: u64,
}

const PLAIN: Case = Case {
    start: Start::Kits,
    away: Away::Off,
    span: Duration::from_secs(3 * 86_400),
    sending: Sending::Confirmed,
    is_revoked: true,
    thief_answers: false,
    seed: 1,
};

impl Case {
    fn send(&self, site: &mut Site) {
        let all = [0, 1, THIEF];
        let week = 7 * DAY;
        match self.sending {
            Sending::Once => _ = site.net.send(STALE, To::Everyone, &all, b"secret", None).unwrap(),
            Sending::Confirmed | Sending::Waiting => {
                site.net.send(STALE, To::Everyone, &all, b"secret", Some(week)).unwrap();
            }
            Sending::Urgent => _ = site.send(STALE, &all, &all, b"secret", week, Delivery::urgent),
            Sending::Transfer => _ = site.net.offer(STALE, &all, &[7; 100].into(), week).unwrap(),
        }
    }

    fn go_away(&self, site: &mut Site) {
        site.net.link.reaches = Box::new(|from, to| from != STALE && to != STALE);
        if self.sending == Sending::Waiting {
            self.send(site);
            site.net.run_for(5 * SECOND);
        }
        match self.away {
            Away::Off | Away::OffAndThenWithTheThief => site.net.power_off(STALE),
            Away::Asleep => site.net.sleep(STALE),
            Away::OutOfRange | Away::OutOfRangeAndRestarted => {}
        }
    }

    fn come_back(&self, site: &mut Site) {
        if self.away == Away::OffAndThenWithTheThief {
            site.net.link.reaches = Box::new(|from, to| from.min(to) >= STALE);
            site.net.restart(STALE).unwrap();
            site.net.restart(THIEF).unwrap();
            site.net.run_for(10 * MINUTE);
        }
        // The thief listens to the stale member alone, so it does not hear that it is out.
        site.net.link.reaches =
            Box::new(|from, to| from == STALE || to == STALE || from.max(to) < STALE);
        match self.away {
            Away::Off | Away::OutOfRangeAndRestarted => site.net.restart(STALE).unwrap(),
            Away::Asleep => site.net.wake(STALE),
            Away::OutOfRange | Away::OffAndThenWithTheThief => {}
        }
        if self.sending != Sending::Waiting {
            self.send(site);
        }
    }

    /// Whether the stolen state reads what the stale member sends once it is back.
    fn is_read_by_the_thief(&self) -> bool {
        let mut site = Site::new(4, self.start, wired(), 0.0, self.seed);
        site.net.command(STALE, &[0, 1, THIEF], b"opens a channel").unwrap();
        site.expect_confirmed();
        let stolen = site.net.devices[THIEF].store.load();
        site.net.steal(THIEF);
        site.net.power_off(THIEF);

        self.go_away(&mut site);
        if self.is_revoked {
            site.revoke(THIEF, 0).unwrap();
        }
        site.net.skip(self.span - LONG);
        site.net.run_for(LONG);

        let back = site.net.now();
        site.net.recording = Some(Vec::new());
        if self.thief_answers {
            site.net.devices[THIEF].config = wired().round_trip(SECOND / 100);
            site.net.restart(THIEF).unwrap();
        }
        self.come_back(&mut site);
        site.net.run_for(HOUR);
        let frames = site.net.recording.take().unwrap();
        if self.thief_answers {
            let first = frames.iter().find(|(from, frame)| *from != STALE && is_beacon(frame));
            assert_eq!(first.unwrap().0, THIEF, "the thief answers first");
        }

        let is_secret = |event: &Event| matches!(event, Event::Message(_) | Event::Offered(_));
        for reader in [0, 1] {
            assert_eq!(site.count(reader, is_secret), 2, "device {reader} still gets it");
        }
        // A thief does not apply its own revocation.
        let frames = frames.into_iter().map(|(_, frame)| frame);
        let frames: Vec<_> = frames.filter(|it| is_opening(it) || is_packet(it)).collect();
        // An offer gives no event until it is vouched for, but is confirmed once it is read.
        let shows_reading = |output: &Output| match output {
            Output::Event(event) => is_secret(event),
            Output::Transmit { frame, .. } => is_confirmation(frame),
            _ => false,
        };
        stolen_outputs(&site.net.devices[THIEF], &stolen, &frames, back).iter().any(shows_reading)
            || site.count(THIEF, is_secret) > 1
    }

    fn check(&self) {
        assert_eq!(self.is_read_by_the_thief(), !self.is_revoked);
    }
}

const SENDINGS: [Sending; 5] =
    [Sending::Once, Sending::Confirmed, Sending::Urgent, Sending::Waiting, Sending::Transfer];

#[test]
fn a_key_that_is_still_in_reads_what_a_member_sends_after_days_off() {
    let cases = [Sending::Once, Sending::Confirmed, Sending::Transfer];
    check_each(cases.map(|sending| Case { sending, is_revoked: false, ..PLAIN }), Case::check);
}

#[test]
fn a_key_that_was_revoked_meanwhile_reads_nothing_that_a_member_sends_after_days_off() {
    let undated = SENDINGS.map(|sending| Case { sending, ..PLAIN });
    let dated = undated.map(|case| Case { start: Start::Dated, ..case });
    check_each(undated.into_iter().chain(dated), Case::check);
}

#[test]
fn three_hours_of_silence_are_enough_whatever_their_cause() {
    let causes = [Away::Off, Away::Asleep, Away::OutOfRange, Away::OutOfRangeAndRestarted];
    check_each(causes.map(|away| Case { away, span: LONG, ..PLAIN }), Case::check);
}

#[test]
fn it_does_not_help_the_revoked_key_to_answer_first() {
    let cases = seeds(3).flat_map(|seed| {
        [Sending::Once, Sending::Waiting].map(|sending| Case {
            sending,
            thief_answers: true,
            seed,
            ..PLAIN
        })
    });
    check_each(cases, Case::check);
}

#[test]
fn it_does_not_help_the_revoked_key_to_agree_beforehand() {
    Case { away: Away::OffAndThenWithTheThief, ..PLAIN }.check();
}

/// How long a message waits before its first packet leaves.
fn wait_to_leave(site: &mut Site, to: &[usize], timeout: Option<Duration>) -> Duration {
    let sent = site.net.now();
    site.net.recording = Some(Vec::new());
    site.net.send(STALE, To::Only(&site.net.users(to)), to, b"on", timeout).unwrap();
    site.expect("it leaves", HOUR, |net| {
        net.recording.iter().flatten().any(|(from, frame)| *from == STALE && is_packet(frame))
    });
    site.net.now().since(sent)
}

#[test]
fn with_nobody_in_range_a_message_still_leaves_soon() {
    check_each([None, Some(DAY)], |timeout| {
        let mut site = Site::new(4, Start::Kits, wired(), 1.0, 1);
        site.net.power_off(STALE);
        pass(&mut site, 3 * DAY);
        site.net.restart(STALE).unwrap();
        let wait = wait_to_leave(&mut site, &[0, 1], *timeout);
        assert!(wait <= 5 * MINUTE, "it waited {wait:?}");
    });
}

#[test]
fn a_sleeper_stays_on_until_its_held_message_has_left() {
    let mut site = Site::new(4, Start::Kits, wired(), 0.0, 1);
    site.net.devices[STALE].config = wired().sleeps();
    for report in 0..3 {
        wake_to(&mut site, STALE, |site| {
            _ = send_once(site, STALE, &[0, 1], &[0, 1], &[report], plainly)
        });
        pass(&mut site, DAY);
        assert!(site.net.is_finished(), "report {report} is lost");
    }
}

#[test]
fn nothing_is_held_for_one_reader_or_in_a_group_that_is_in_touch() {
    let mut site = Site::new(4, Start::Kits, wired(), 0.0, 1);
    for _ in 0..6 {
        site.net.run_for(4 * HOUR);
        assert!(wait_to_leave(&mut site, &[0, 1], None) < SECOND);
    }
    site.net.power_off(STALE);
    pass(&mut site, 3 * DAY);
    site.net.restart(STALE).unwrap();
    assert!(wait_to_leave(&mut site, &[0], None) < SECOND);
}
