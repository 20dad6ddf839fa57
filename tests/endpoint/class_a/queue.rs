//! What waits at a back end for a device's next uplink. These tests poll the endpoints themselves,
//! so the ledger knows nothing of their messages.

use nicbe::endpoint::{Delivery, Output, Time};

use super::*;

/// Does all that is due, and gives the frames and the messages.
fn drain(endpoint: &mut Endpoint, now: Time) -> (Vec<Vec<u8>>, Vec<Vec<u8>>) {
    let mut frames = Vec::new();
    let mut messages = Vec::new();
    while let Some(output) = endpoint.poll(now) {
        match output {
            Output::Transmit { frame, .. } => frames.push(frame),
            Output::Event(Event::Message(it)) => messages.push(it.plaintext().to_vec()),
            _ => {}
        }
    }
    (frames, messages)
}

/// A back end and three devices, none of which has anything to send.
struct Bench {
    site: Site,
    now: Time,
}

impl Bench {
    /// With `has_channel`, all have read a message to everyone.
    fn new(has_channel: bool) -> Self {
        let mut site = site(3, 5, false, 1, |config| config);
        if has_channel {
            site.net.command(0, &[1, 2, 3], b"opens the channel").unwrap();
        }
        (0..3).for_each(|_| read(&mut site, Some(HOUR), false));
        site.expect_confirmed_within(Duration::ZERO);
        Self { now: site.net.now(), site }
    }

    fn back_end(&mut self) -> &mut Endpoint {
        self.site.net.endpoint(0).0
    }

    /// Sends a message to everyone. Device 3 fetches it, and it waits for the other two.
    fn queue(&mut self, plaintext: &[u8], delivery: Delivery) -> endpoint::MessageId {
        let id = self.site.net.endpoint(0).0.send(To::Everyone, plaintext, delivery, self.now);
        assert!(!self.downlinks(3).is_empty());
        assert!(self.back_end().status().queued_bytes > 0);
        id.unwrap()
    }

    fn wait(&mut self, span: Duration) {
        let end = self.now + span;
        while self.now < end {
            assert!(drain(self.site.net.endpoint(0).0, self.now).0.is_empty());
            self.now = self.now + SECOND;
        }
    }

    fn revoke(&mut self, device: usize) {
        let user = self.site.net.devices[device].user.clone();
        for piece in self.site.factory.revoke(&user).unwrap() {
            self.site.net.endpoint(0).0.apply(&piece, self.now).unwrap();
        }
        self.wait(MINUTE);
    }

    /// The answers to a dozen empty uplinks from `device`.
    fn downlinks(&mut self, device: usize) -> Vec<Vec<u8>> {
        let party = Party::Member(support::slot(device as u16 + 1));
        let answers = (0..12).flat_map(|_| {
            self.now = self.now + 10 * SECOND;
            let back_end = self.site.net.endpoint(0).0;
            back_end.handle_uplink(party, &[0], self.now);
            drain(back_end, self.now).0
        });
        answers.collect()
    }

    /// The messages that `device` reads in these frames.
    fn read_by(&mut self, device: usize, frames: &[Vec<u8>]) -> Vec<Vec<u8>> {
        let endpoint = self.site.net.endpoint(device).0;
        let messages = frames.iter().flat_map(|frame| {
            endpoint.handle_frame(frame, self.now);
            drain(endpoint, self.now).1
        });
        messages.collect()
    }
}

#[test]
fn a_message_does_not_leave_after_its_timeout_or_a_cancel() {
    let mut bench = Bench::new(true);
    bench.queue(b"times out", Delivery::confirmed(5 * MINUTE));
    for delivery in [Delivery::confirmed(DAY), Delivery::once()] {
        let id = bench.queue(b"is cancelled", delivery);
        let now = bench.now;
        assert!(bench.back_end().cancel(id, now), "{delivery:?}");
        assert!(!bench.back_end().cancel(id, now));

        let id = bench.queue(b"is replaced", delivery);
        bench.queue(b"replaces it", delivery.replacing(id));
    }
    let frames = bench.downlinks(1);
    assert_eq!(bench.read_by(1, &frames), [b"replaces it"; 2]);
}

#[test]
fn nothing_leaves_that_a_key_which_is_out_can_read() {
    for (has_channel, is_revoked) in [(true, false), (true, true), (false, true)] {
        let mut bench = Bench::new(has_channel);
        bench.queue(b"sent once", Delivery::once());
        bench.queue(b"confirmed", Delivery::confirmed(DAY));
        if is_revoked {
            bench.revoke(2);
            assert_eq!(bench.downlinks(2), [[0; 0]; 0]);
        }
        // The thief overhears the other device's downlinks, all but the revocation.
        let mut frames = bench.downlinks(1);
        frames.retain(|it| endpoint::Route::of(it) != Some(endpoint::Route::Neighbours));
        assert_eq!(bench.read_by(2, &frames).len(), if is_revoked { 0 } else { 2 });
    }
}

#[test]
fn no_shard_leaves_under_a_key_that_a_revoked_reader_has() {
    for is_revoked in [false, true] {
        // The third reader is never heard.
        let mut site = site(3, 5, false, 1, |config| config);
        site.net.offer(0, &[1, 2, 3], &Rc::from(vec![7; 20_000]), DAY).unwrap();
        site.net.recording = Some(Vec::new());
        let has_burst = |net: &Network| net.recording.iter().flatten().any(|(_, it)| is_shard(it));
        let is_waiting = (0..60).any(|turn| {
            site.net.send(1 + turn % 2, To::Only(&[user("d0")]), &[0], b"temp", None).unwrap();
            site.net.run_until(MINUTE, has_burst)
        });
        assert!(is_waiting, "no burst of shards has started");
        let mut bench = Bench { now: site.net.now() + 10 * SECOND, site };
        if is_revoked {
            bench.revoke(3);
        }
        let frames = [bench.downlinks(1), bench.downlinks(2)].concat();
        assert_eq!(frames.iter().any(|frame| is_shard(frame)), !is_revoked);
    }
}

#[test]
fn no_downlink_is_too_long_for_a_link_that_has_slowed() {
    let mut bench = Bench::new(true);
    bench.queue(&[7; 120], Delivery::confirmed(DAY));
    let now = bench.now;
    bench.back_end().set_link(Link::lorawan(Region::Eu868, 2).unwrap().back_end(), now);
    let longest = bench.downlinks(1).iter().map(Vec::len).max();
    assert!(longest.is_some_and(|len| len <= 51), "{longest:?}");
}

#[test]
fn a_false_promise_of_more_draws_three_empty_uplinks() {
    let mut bench = Bench::new(false);
    let (device, start) = bench.site.net.endpoint(1);
    device.handle_frame(&[0, 1], start);
    let uplinks = (0..600).flat_map(|seconds| drain(device, start + seconds * SECOND).0);
    assert_eq!(uplinks.count(), 3);
}
