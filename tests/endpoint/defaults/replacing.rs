//! A message that is sent `replacing` another cancels it at the reader too.

use super::*;

const READER: usize = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    Once,
    Confirmed,
}

#[derive(Clone, Copy, Debug)]
struct Case {
    start: Start,
    mode: Mode,
    to: &'static [usize],
    /// How many messages of the chain the reader misses.
    missed: u8,
    len: usize,
    sender_restarts: bool,
    reader_restarts: bool,
}

const PLAIN: Case = Case {
    start: Start::Kits,
    mode: Mode::Confirmed,
    to: &[READER],
    missed: 1,
    len: 4,
    sender_restarts: false,
    reader_restarts: false,
};

impl Case {
    fn site(&self) -> Site {
        let mut site = Site::new(3, self.start, wired(), 0.0, 1);
        site.net.command(0, self.to, b"opens a channel").unwrap();
        site.expect_confirmed();
        site
    }

    fn send(
        &self,
        site: &mut Site,
        readers: &[usize],
        plaintext: &[u8],
        earlier: Option<MessageId>,
    ) -> MessageId {
        let refine = |it: Delivery| earlier.map_or(it, |earlier| it.replacing(earlier));
        match self.mode {
            Mode::Once => send_once(site, 0, self.to, readers, plaintext, refine),
            Mode::Confirmed => site.send(0, self.to, readers, plaintext, DAY, refine),
        }
    }

    /// The same, and gives its frames, which nobody has heard.
    fn withhold(
        &self,
        site: &mut Site,
        readers: &[usize],
        plaintext: &[u8],
        earlier: Option<MessageId>,
    ) -> (MessageId, Vec<Vec<u8>>) {
        let mut id = None;
        let frames = site.withhold(|site| id = Some(self.send(site, readers, plaintext, earlier)));
        (id.unwrap(), frames)
    }

    /// Messages are recorded and kept from the reader, and are played to it after the last one.
    fn check(&self) {
        let mut site = self.site();
        let mut latest = None;
        let mut recorded = Vec::new();
        for number in 0..self.missed {
            let (id, frames) = self.withhold(&mut site, &[], &vec![number; self.len], latest);
            latest = Some(id);
            recorded.extend(frames);
            if self.sender_restarts {
                site.net.restart(0).unwrap();
            }
        }
        let saved = site.net.devices[READER].store.load();
        assert!(!site.read_with(READER, &saved, &recorded).is_empty(), "the recording is good");

        self.send(&mut site, self.to, b"shut", latest);
        site.expect_confirmed();
        if self.reader_restarts {
            // The first reads the journal, and the second a snapshot.
            for _ in 0..2 {
                site.net.restart(READER).unwrap();
                site.net.poll(READER);
            }
        }
        let given = site.count(READER, is_message);
        site.inject(READER, &recorded);
        site.net.run_for(MINUTE);
        assert_eq!(site.count(READER, is_message) - given, 0, "replaced messages were delivered");
    }
}

fn in_both_modes(cases: &[Case]) -> impl Iterator<Item = Case> {
    cases.iter().flat_map(|case| [*case, Case { mode: Mode::Once, ..*case }])
}

#[test]
fn a_recorded_message_is_not_delivered_after_its_replacement() {
    let cases = [
        PLAIN,
        Case { start: Start::Dated, ..PLAIN },
        Case { to: &[READER, 2], ..PLAIN },
        Case { len: 5000, ..PLAIN },
    ];
    check_each(in_both_modes(&cases), Case::check);
}

#[test]
fn a_replacement_cancels_its_whole_chain_though_the_reader_heard_none_of_it() {
    let cases = [2, 3, 70].map(|missed| Case { missed, ..PLAIN });
    check_each(in_both_modes(&cases), Case::check);
}

#[test]
fn a_chain_is_cancelled_across_restarts_of_either_side() {
    let cases = [
        Case { missed: 3, sender_restarts: true, ..PLAIN },
        Case { missed: 3, reader_restarts: true, ..PLAIN },
    ];
    check_each(in_both_modes(&cases), Case::check);
}

#[test]
fn a_replacement_cancels_nothing_outside_its_chain() {
    check_each(in_both_modes(&[PLAIN]), |case| {
        let mut site = case.site();
        let (before, mut others) = case.withhold(&mut site, &[READER], b"lamp on", None);
        let (open, mut chain) = case.withhold(&mut site, &[], b"open", None);
        let (fan, _) = case.withhold(&mut site, &[], b"fan on", None);
        let (half, frames) = case.withhold(&mut site, &[], b"half open", Some(open));
        chain.extend(frames);
        let (between, frames) = case.withhold(&mut site, &[READER], b"fan off", Some(fan));
        others.extend(frames);
        let (_, shut) = case.withhold(&mut site, &[READER], b"shut", Some(half));

        for frames in [shut, chain, others] {
            site.inject(READER, &frames);
        }
        site.expect_confirmed();
        assert!([before, between].iter().all(|id| site.net.ledger().has_arrived(0, *id, READER)));
    });
}

#[test]
fn a_chain_that_arrives_in_order_is_all_delivered() {
    check_each(in_both_modes(&[PLAIN]), |case| {
        let mut site = case.site();
        let mut latest = None;
        for point in 0..5 {
            latest = Some(case.send(&mut site, &[READER], &[point], latest));
            site.expect_confirmed();
        }
    });
}

/// Only a sender that has forgotten the replacement still waits for the earlier message.
#[test]
fn a_replaced_message_that_was_not_delivered_is_never_confirmed() {
    let mut site = PLAIN.site();
    let (open, _) = PLAIN.withhold(&mut site, &[], b"open", None);
    let backup = site.net.back_up(0);
    PLAIN.send(&mut site, &[READER], b"shut", Some(open));
    site.expect_confirmed();

    site.net.restore(&backup).unwrap();
    let is_idle = |net: &Network| net.endpoints().all(|it| it.status().unconfirmed.is_empty());
    site.expect("the sender gives up", 2 * DAY, is_idle);
    assert_eq!(times_given(&site, READER, b"open"), 0);
    assert_eq!(site.net.ledger().outcome(0, open, READER), Some(Outcome::Unconfirmed));
}
