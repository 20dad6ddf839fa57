//! Large objects. The ledger checks each block's bytes and reader, and that no ending is false or
//! changed.

mod content;
pub mod weak_readers;

use std::rc::Rc;

use nicbe::endpoint::{Ending, Link, To, Transfer, TransferId};
use nicbe::rand_core::Rng;

use crate::*;

/// A block's length, in frames of 184 bytes.
const BLOCK: usize = 16_288;
const MONTH: Duration = Duration::from_secs(30 * 86_400);

fn image(len: usize) -> Rc<[u8]> {
    let mut bytes = vec![0; len];
    rng(len as u64).fill_bytes(&mut bytes);
    bytes.into()
}

fn site(members: u16, start: Start, loss: f64, seed: u64) -> Site {
    Site::new(members, start, broker(184), loss, seed)
}

fn has(net: &Network, id: TransferId, reader: usize) -> usize {
    net.ledger().objects().bytes_at(id, reader)
}

fn is_block(event: &Event) -> bool {
    matches!(event, Event::Block(_))
}

/// Transfers from device 0.
trait Transfers {
    fn offer(&mut self, to: &[usize], blocks: usize) -> TransferId;
    fn cancel(&mut self, device: usize, id: TransferId);
    fn expect_blocks(&mut self, id: TransferId, reader: usize, blocks: usize);
    fn expect_ending(&mut self, id: TransferId, reader: usize, ending: Ending);
    fn expect_complete(&mut self);
    fn transfers(&self, device: usize) -> Vec<Transfer>;
    fn shards_in(&mut self, scene: impl FnOnce(&mut Self)) -> usize;
}

impl Transfers for Site {
    fn offer(&mut self, to: &[usize], blocks: usize) -> TransferId {
        self.net.offer(0, to, &image(blocks * BLOCK), MONTH).unwrap()
    }

    #[track_caller]
    fn cancel(&mut self, device: usize, id: TransferId) {
        let (endpoint, now) = self.net.endpoint(device);
        assert!(endpoint.cancel_transfer(id, now));
    }

    #[track_caller]
    fn expect_blocks(&mut self, id: TransferId, reader: usize, blocks: usize) {
        self.expect("the blocks arrive", DAY, |net| has(net, id, reader) >= blocks * BLOCK);
    }

    /// The sender and the reader are both told this.
    #[track_caller]
    fn expect_ending(&mut self, id: TransferId, reader: usize, ending: Ending) {
        let is_so = |net: &Network| net.ledger().objects().endings(id, reader) == [Some(ending); 2];
        self.expect(&format!("it ends as {ending:?} for device {reader}"), 2 * DAY, is_so);
    }

    #[track_caller]
    fn expect_complete(&mut self) {
        self.expect("every reader has it", 2 * DAY, |net| net.ledger().objects().is_all_complete());
        assert!(self.net.endpoints().all(|endpoint| endpoint.transfers().is_empty()));
    }

    fn transfers(&self, device: usize) -> Vec<Transfer> {
        self.net.devices[device].endpoint().unwrap().transfers()
    }

    fn shards_in(&mut self, scene: impl FnOnce(&mut Self)) -> usize {
        self.record(scene).iter().filter(|frame| is_shard(frame)).count()
    }
}

#[test]
fn an_outside_sender_offers_to_some_and_each_accepts_or_declines() {
    let mut site = site(5, Start::Kits, 0.1, 1);
    let cloud = site.add_sender("cloud", None).unwrap();
    (1..3).for_each(|reader| site.net.devices[reader].accepts_offers = false);
    site.net.run_for(HOUR);
    let id = site.net.offer(cloud, &[0, 1, 2], &image(40_000), MONTH).unwrap();
    site.expect_ending(id, 0, Ending::Complete);

    // An offer that is left unanswered comes again after a restart.
    site.net.restart(1).unwrap();
    site.net.run_for(HOUR);
    let is_it = |event: &Event| {
        matches!(event, Event::Offered(it) if it.id() == id && it.is_incoming()
            && (it.user(), it.size(), it.label()) == (&user("cloud"), 40_000, b"firmware 2.1")
            && matches!(it.party(), Party::Sender(_)) && it.progress().is_none())
    };
    assert_eq!([0, 1, 2, 3, 4].map(|device| site.count(device, is_it)), [1, 2, 1, 0, 0]);
    assert_eq!((has(&site.net, id, 1), has(&site.net, id, 2)), (0, 0));

    let (endpoint, now) = site.net.endpoint(1);
    endpoint.accept(id, now).unwrap();
    let (endpoint, now) = site.net.endpoint(2);
    assert!(endpoint.cancel_transfer(id, now) && !endpoint.cancel_transfer(id, now));
    assert_eq!(endpoint.accept(id, now), Err(Error::UnknownTransfer));
    site.expect_ending(id, 1, Ending::Complete);
    site.expect_ending(id, 2, Ending::Declined);
    assert_eq!(has(&site.net, id, 2), 0);
    assert_eq!(site.count(0, is_message), 0);
}

#[test]
fn objects_of_every_size_arrive_and_nothing_else_is_taken_on() {
    let mut site = Site::new(4, Start::Kits, broker(2100), 0.0, 1);
    for len in [1, 16_319, 16_320, 16_321, Transfer::MAX_LEN] {
        site.net.offer(0, &[1], &image(len), MONTH).unwrap();
        site.expect_complete();
    }
    let (endpoint, now) = site.net.endpoint(0);
    let mut offer = |len, label| endpoint.offer(To::Everyone, len, &vec![0; label], DAY, now);
    for (len, label) in [(0, 0), (Transfer::MAX_LEN + 1, 0), (usize::MAX, 0), (1, 97)] {
        assert!(matches!(offer(len, label), Err(Error::OutOfRange(_))));
    }
    let ids = [(); 4].map(|()| offer(1, 96).unwrap());
    assert_eq!(offer(1, 0), Err(Error::Limit(Limit::Transfers)));
    assert!(matches!(endpoint.supply(ids[0], 0, &[0], now), Err(Error::OutOfRange(_))));
}

#[test]
fn a_reader_takes_one_object_at_a_time_and_a_sender_serves_several() {
    let mut site = site(4, Start::Kits, 0.1, 2);
    site.net.devices[2].accepts_offers = false;
    let first = site.offer(&[1, 2], 3);
    let second = site.offer(&[2, 3], 2);
    site.expect("both are offered", HOUR, |net| net.devices[2].events.len() == 2);
    let (endpoint, now) = site.net.endpoint(2);
    endpoint.accept(second, now).unwrap();
    assert_eq!(endpoint.accept(first, now), Err(Error::Limit(Limit::Transfers)));
    site.net.devices[2].accepts_offers = true;
    site.expect_complete();
    let later: Vec<_> = site.net.devices[2].events[2..]
        .iter()
        .filter_map(|event| match event {
            Event::TransferEnded { id, .. } => Some(("ended", *id)),
            Event::Offered(offer) => Some(("offered", offer.id())),
            _ => None,
        })
        .collect();
    assert_eq!(later, [("ended", second), ("offered", first), ("ended", first)]);
}

#[test]
fn it_carries_on_wherever_either_side_is_killed() {
    for seed in seeds(3) {
        let mut site = site(4, Start::Dated, 0.1, seed);
        let dice = &mut rng(seed);
        site.offer(&[1, 2, 3], 8);
        let mut kills = [0; 4];
        while !site.net.ledger().objects().is_all_complete() {
            let victim = dice.next_u32() as usize % 4;
            let outputs = dice.next_u32() as usize % if victim == 0 { 200 } else { 12 };
            site.net.devices[victim].kill = Some(Kill::AfterOutputs(outputs));
            if site.net.run_until(10 * MINUTE, |net| !net.devices[victim].is_running()) {
                kills[victim] += 1;
                site.net.restart(victim).unwrap();
            }
            site.net.devices[victim].kill = None;
            assert!(site.net.now() < START + 5 * DAY, "it has stalled");
        }
        assert!(kills[0] > 0 && kills.iter().sum::<usize>() > 8, "{kills:?}");
    }
}

#[test]
fn a_reader_that_is_off_for_days_in_a_dated_group_costs_only_what_it_lacks() {
    let mut site = site(4, Start::Dated, 0.0, 1);
    let id = site.offer(&[1, 2], 6);
    site.expect_blocks(id, 2, 4);
    site.net.power_off(2);
    site.expect_ending(id, 1, Ending::Complete);
    site.net.power_off(0);
    site.net.skip(3 * DAY);
    [0, 2].into_iter().for_each(|device| site.net.restart(device).unwrap());
    assert_eq!(site.shards_in(Site::expect_complete), 2 * 92);

    // Every period in which it was offered, or was half done, is by now forgotten.
    site.net.run_for(3 * HOUR);
    let earliest = site.net.devices[2].endpoint().unwrap().as_member().unwrap().earliest_period();
    assert!(earliest.unwrap().get() > (START + 2 * DAY).as_millis() / 3_600_000);
}

#[test]
fn a_reader_that_joins_late_shares_the_rest_and_is_then_sent_the_start() {
    let mut site = site(4, Start::Kits, 0.0, 1);
    site.net.devices[2].accepts_offers = false;
    let shards = site.shards_in(|site| {
        let id = site.offer(&[1, 2], 40);
        site.expect_blocks(id, 1, 3);
        let (endpoint, now) = site.net.endpoint(2);
        endpoint.accept(id, now).unwrap();
        site.expect_complete();
    });
    let first = site.net.devices[2].events.iter().find_map(|event| match event {
        Event::Block(block) => Some(block.offset() / BLOCK),
        _ => None,
    });
    // It accepts during a block, so it misses that one too.
    let missed = first.unwrap() + 1;
    assert!((3..20).contains(&missed), "{missed}");
    assert_eq!(shards, (40 + missed) * 92);
}

#[test]
fn a_sleeper_is_not_called_until_it_is_heard_and_then_stays_on() {
    let plan = lora(4, 7, 1.0, 1);
    let gateway = Some(plan.config.clone());
    let config = plan.config.clone().sleeps();
    let mut site = Plan { gateway, config, ..plan }.build().unwrap();
    site.net.command(1, &[0], b"hello").unwrap();
    site.expect_confirmed();
    let id = site.net.offer(0, &[1], &image(30_000), MONTH).unwrap();
    for _ in 0..2 {
        site.net.power_off(1);
        site.net.run_for(HOUR);
        let frames = site.record(|site| site.net.run_for(DAY));
        assert!(frames.iter().all(|frame| !is_call(frame)) && frames.len() < 200);
        site.net.restart(1).unwrap();
        site.net.command(1, &[0], b"report").unwrap();
        let before = has(&site.net, id, 1);
        let limit = 10 * MINUTE;
        let is_idle = |net: &Network| net.devices[1].endpoint().unwrap().may_power_off();
        site.expect("a block arrives", limit, |net| is_idle(net) || has(net, id, 1) > before);
        assert!(has(&site.net, id, 1) > before, "it was told that it may power off");
    }
    site.expect_complete();
}

#[test]
fn a_reader_stays_on_while_the_rest_of_a_block_waits_for_airtime() {
    let mut site = lora(4, 9, 0.01, 1).build().unwrap();
    let id = site.net.offer(0, &[1], &image(5_000), MONTH).unwrap();
    let is_idle = |net: &Network| net.devices[1].endpoint().unwrap().may_power_off();
    site.net.run_for(5 * MINUTE);
    site.expect("it may power off", DAY, is_idle);
    assert!(has(&site.net, id, 1) == 5_000 && site.net.now() < START + 90 * MINUTE);
}

#[test]
fn it_crosses_a_mesh_whose_echoes_do_not_slow_the_sender() {
    let config = Config::for_link(Link::lora(7, 184).unwrap().hops(3));
    let mut site = Plan { lora: Lora::new(7), ..Plan::new(4, config, 1) }.build().unwrap();
    site.net.link.reaches = topology::line();
    for relay in &mut site.net.devices[1..3] {
        relay.forwarder = Some(Forwarder::new(travels, Memory::For(10 * SECOND)));
    }
    site.offer(&[2, 3], 2);
    site.expect_complete();
    assert!(site.net.now() < START + 40 * MINUTE, "{:?}", site.net.now().since(START));
}

#[test]
fn ordinary_messages_go_first_in_both_directions() {
    let plan = |duty| Scenario { frame_len: 184, duty, ..Scenario::new(4, 1) }.plan().unwrap();
    let mut site = plan(1.0).build().unwrap();
    let id = site.offer(&[1, 2], 30);
    for number in 0..12 {
        site.net.run_for(17 * SECOND);
        let (from, to, limit) = if number % 2 == 0 { (0, 1, 5) } else { (3, 0, 30) };
        site.net.command(from, &[to], &[number]).unwrap();
        site.expect("it is confirmed", limit * SECOND, Network::is_finished);
    }
    assert!((BLOCK..30 * BLOCK).contains(&has(&site.net, id, 1)));

    // A transfer that has spent all that it may leaves airtime for the rest.
    let mut site = plan(0.01).build().unwrap();
    let id = site.offer(&[1, 2], 30);
    site.net.run_for(20 * MINUTE);
    site.net.command(0, &[1], &[7; 600]).unwrap();
    site.expect("it is confirmed", MINUTE, Network::is_finished);
    assert!(has(&site.net, id, 1) <= BLOCK && site.net.worst_airtime() > 28 * SECOND);
}

#[test]
fn both_sides_see_progress_and_either_can_cancel() {
    let mut site = site(4, Start::Kits, 0.0, 1);
    let id = site.offer(&[1, 2, 3], 9);
    site.expect_blocks(id, 3, 3);
    assert_eq!(site.transfers(3)[0].progress(), Some(3 * BLOCK));
    let seen = |it: &Transfer| (it.user().clone(), it.progress(), it.is_incoming());
    let readers = ["d1", "d2", "d3"].map(|name| (user(name), Some(2 * BLOCK), false));
    assert_eq!(Vec::from_iter(site.transfers(0).iter().map(seen)), readers);

    let (endpoint, now) = site.net.endpoint(1);
    assert!(endpoint.cancel_transfer(id, now));
    site.expect_ending(id, 1, Ending::Declined);
    site.expect_blocks(id, 2, 5);
    let shards = site.shards_in(|site| {
        let (endpoint, now) = site.net.endpoint(0);
        assert!(endpoint.cancel_transfer(id, now));
        (2..4).for_each(|reader| site.expect_ending(id, reader, Ending::Cancelled));
        site.net.run_for(DAY);
    });
    assert_eq!((shards, has(&site.net, id, 1)), (0, 3 * BLOCK));
    assert!((0..4).all(|device| site.transfers(device).is_empty()));
}

#[test]
fn a_dead_reader_holds_up_nobody_and_both_sides_give_up_in_time() {
    let mut site = site(4, Start::Kits, 0.0, 1);
    site.net.power_off(3);
    let id = site.net.offer(0, &[1, 2, 3], &image(5 * BLOCK), DAY).unwrap();
    site.expect_blocks(id, 2, 1);
    site.net.sleep(2);
    site.expect_ending(id, 1, Ending::Complete);
    assert!(site.net.now() < START + 2 * MINUTE);
    site.net.run_for(DAY + MINUTE);
    site.net.wake(2);
    site.expect_ending(id, 2, Ending::TimedOut);
    assert_eq!(site.net.ledger().objects().endings(id, 3), [Some(Ending::TimedOut), None]);
}

#[test]
fn nothing_that_is_sent_after_a_revocation_opens_for_the_revoked_reader() {
    const THIEF: usize = 3;
    let plan = Scenario { frame_len: 184, ..Scenario::new(4, 1) }.plan().unwrap();
    let mut site = plan.build().unwrap();
    let id = site.offer(&[1, 2, THIEF], 5);
    // The sender is now in the middle of a block, with a shard that waits for airtime.
    site.expect_blocks(id, THIEF, 1);
    site.net.run_for(5 * MINUTE);
    let had = has(&site.net, id, THIEF);
    site.net.sleep(THIEF);
    let frames = site.record(|site| {
        site.revoke(THIEF, 0).unwrap();
        (1..THIEF).for_each(|reader| site.expect_ending(id, reader, Ending::Complete));
    });
    assert_eq!(site.net.ledger().objects().endings(id, THIEF)[0], Some(Ending::KeyOut));

    // The thief still has the start of that block, and takes care not to learn that it is out.
    site.net.wake(THIEF);
    site.inject(THIEF, frames.iter().filter(|frame| is_shard(frame)));
    assert_eq!((has(&site.net, id, THIEF), site.transfers(THIEF).len()), (had, 1));
}

#[test]
fn a_reader_goes_on_under_a_new_key_and_a_revoked_sender_is_dropped() {
    let mut site = site(4, Start::Kits, 0.0, 1);
    let id = site.offer(&[1, 2], 8);
    site.expect_blocks(id, 1, 2);
    site.rotate(1);
    site.expect_complete();

    let id = site.offer(&[1, 2], 40);
    site.expect_blocks(id, 1, 2);
    site.revoke(0, 1).unwrap();
    let had = has(&site.net, id, 1);
    (1..3).for_each(|reader| site.expect_ending(id, reader, Ending::KeyOut));
    assert_eq!(has(&site.net, id, 1), had);
}

#[test]
fn a_strangers_forgeries_and_replays_cost_no_shard() {
    let mut site = site(4, Start::Kits, 0.0, 1);
    site.net.devices[2].accepts_offers = false;
    let id = site.offer(&[1, 2], 3);
    let heard = site.record(|site| site.expect_ending(id, 1, Ending::Complete));
    let (endpoint, now) = site.net.endpoint(2);
    endpoint.accept(id, now).unwrap();

    // Every kind of frame is damaged. Whole shards of the block that is wanted would only help.
    let dice = &mut rng(1);
    let mut turn = heard.iter().cycle().step_by(7);
    let shards = site.shards_in(|site| {
        while !site.net.ledger().objects().is_all_complete() {
            for frame in turn.by_ref().take(5) {
                let mut forged = frame.clone();
                forged[dice.next_u32() as usize % frame.len()] ^= 1 << (dice.next_u32() % 8);
                let replayed = Some(frame).filter(|frame| !is_shard(frame));
                for device in [0, 2] {
                    site.inject(device, [&forged].into_iter().chain(replayed));
                }
            }
            site.net.run_for(SECOND / 10);
            assert!(site.net.now() < START + HOUR, "it has stalled");
        }
    });
    assert_eq!(shards, 3 * 92);
}

#[test]
fn a_reader_that_never_gets_further_costs_a_bounded_amount_and_the_rest_finish() {
    let mut site = site(4, Start::Kits, 0.0, 1);
    let id = site.offer(&[1, 2], 4);
    site.expect("it accepts", MINUTE, |net| !net.devices[2].events.is_empty());
    let empty = site.net.back_up(2);
    let end = site.net.now() + DAY;
    let blocks = |net: &Network| net.devices[2].events.len();
    let shards = site.shards_in(|site| {
        while site.net.now() < end {
            let seen = blocks(&site.net);
            let _ = site.net.run_until(end.since(site.net.now()), |net| blocks(net) > seen);
            site.net.restore(&empty).unwrap();
        }
    });
    assert_eq!(site.net.ledger().objects().endings(id, 1), [Some(Ending::Complete); 2]);
    assert!((10 * 92..80 * 92).contains(&shards), "{shards} shards in a day");
}

#[test]
fn it_crosses_links_that_pad_reorder_repeat_and_fade() {
    for seed in seeds(2) {
        let mut site = Site::new(4, Start::Kits, radio(), 0.3, seed);
        site.net.link.burst = 8.0;
        site.net.link.duplication = 0.2;
        site.net.link.jitter = 2 * SECOND;
        site.net.link.is_addressed = true;
        site.offer(&[1, 2, 3], 2);
        site.expect_complete();

        let mut plan = lora(4, 7, 1.0, seed);
        plan.config = Config::for_link(Link::lora(7, 51).unwrap().padded());
        plan.lora.as_mut().unwrap().pads_to = 51;
        let mut site = Plan { loss: 0.1, ..plan }.build().unwrap();
        site.offer(&[1, 2, 3], 1);
        site.expect_complete();
    }
}

#[test]
fn an_image_for_30_readers_costs_little_more_than_its_length() {
    for (loss, most) in [(0.0, 336_000), (0.2, 495_000)] {
        for seed in seeds(1) {
            let scenario = Scenario { frame_len: 184, loss, ..Scenario::new(31, seed) };
            let run = scenario.update(300_000, false).unwrap();
            println!("{run}");
            assert!(run.is_perfect() && run.bytes_per_message() <= most, "{run}");
        }
    }
}
