//! A sender that is restored from a backup makes no healthy reader deliver a message twice.

use super::*;

const READER: usize = 1;

#[derive(Clone, Copy, Debug)]
struct Case {
    start: Start,
    /// How many messages the reader is given between the one and its confirmation.
    later: u32,
    /// All but confirmations get back to the sender meanwhile, so it knows that it was restored.
    is_told_early: bool,
    reader_restarts: bool,
}

fn send_many(site: &mut Site, to: usize, label: &str, count: u32) {
    for number in 0..count {
        send_once(site, 0, &[to], &[to], format!("{label} {number}").as_bytes(), plainly);
        site.net.run_for(SECOND);
    }
}

/// Device 0 is backed up, lives on, and is restored.
fn restored(start: Start, earlier_life: impl FnOnce(&mut Site)) -> Site {
    let mut site = Site::new(3, start, wired(), 0.0, 1);
    site.net.command(0, &[READER], b"opens a channel").unwrap();
    site.expect_confirmed();
    let backup = site.net.back_up(0);
    earlier_life(&mut site);
    site.expect_confirmed();
    site.net.run_for(5 * MINUTE);
    site.net.restore(&backup).unwrap();
    site
}

impl Case {
    fn check(&self) {
        // The reader has had a high id, and none of those that the sender is about to use again.
        let mut site = restored(self.start, |site| {
            send_many(site, 2, "earlier", 150);
            send_many(site, READER, "last", 1);
        });
        site.net.link.reaches = Box::new(|_, to| to != 0);
        let answers = site.record(|site| {
            site.net.command(0, &[READER], b"dispense").unwrap();
            site.net.run_for(5 * SECOND);
        });
        assert_eq!(times_given(&site, READER, b"dispense"), 1);
        if self.is_told_early {
            site.inject(0, answers.iter().filter(|frame| !is_confirmation(frame)));
            assert_eq!(site.count(0, |event| matches!(event, Event::Restored)), 1);
        }
        send_many(&mut site, READER, "later", self.later);
        if self.reader_restarts {
            site.net.restart(READER).unwrap();
        }

        site.net.link.reaches = topology::all();
        assert!(site.net.run_until(2 * DAY, Network::is_finished));
        assert_eq!(times_given(&site, READER, b"dispense"), 1);
        if self.later < 64 {
            site.expect_confirmed();
        }
    }
}

#[test]
fn a_lost_confirmation_and_many_later_messages_deliver_nothing_twice() {
    let plain = Case { start: Start::Kits, later: 64, is_told_early: true, reader_restarts: false };
    let cases = [
        Case { later: 0, ..plain },
        Case { later: 63, ..plain },
        plain,
        Case { later: 130, ..plain },
        Case { is_told_early: false, ..plain },
        Case { reader_restarts: true, ..plain },
        Case { start: Start::Dated, ..plain },
    ];
    check_each(cases, Case::check);
}

#[test]
fn the_next_message_is_confirmed_however_many_the_earlier_life_sent() {
    let cases = [Start::Kits, Start::Dated].map(|start| [(start, 1), (start, 100)]);
    check_each(cases.concat(), |&(start, count)| {
        let mut site = restored(start, |site| send_many(site, READER, "earlier", count));
        site.net.command(0, &[READER], b"next").unwrap();
        site.expect_confirmed_within(HOUR);
    });
}
