//! The presets against radios that are described here from the networks' own documents, and what
//! shares or changes a radio.

use lora_modulation::{Bandwidth, BaseBandModulationParams, CodingRate, SpreadingFactor};
use nicbe::endpoint::{self, Link, Meshtastic, Region, To};

use crate::*;

fn modem(factor: SpreadingFactor, bandwidth: Bandwidth, preamble: u8, header: usize) -> Lora {
    let modulation = BaseBandModulationParams::new(factor, bandwidth, CodingRate::_4_5);
    Lora { modulation, preamble, header, ..Lora::new(7).unwrap() }
}

/// Device 1 sends all that it can for two hours. It gives its busiest hour, and its longest frame.
fn saturate(link: Link, lora: Lora) -> (Duration, Duration) {
    let lora = Some(Lora { driver_frames: usize::MAX, ..lora });
    let plan = Plan { lora, ..Plan::new(2, Config::for_link(link), 1) };
    let mut site = plan.build().unwrap();
    site.net.power_off(0);
    for number in 0..60 {
        site.net.send(1, To::Everyone, &[], &[number; 500], None).unwrap();
    }
    site.net.run_for(2 * HOUR);
    let airtime = site.net.air.as_ref().unwrap().airtime(1);
    (airtime.hours.worst(), airtime.longest_frame)
}

#[test]
fn lorawan_keeps_to_its_regions_duty_cycle_and_dwell_time_which_plain_lora_would_not() {
    let lorawan = |factor| Lora { header: 13, ..Lora::new(factor).unwrap() };
    let plain = |factor, len| Link::lora(factor, len).unwrap().duty_cycle(0.01).unwrap();
    assert!(saturate(plain(7, 51), lorawan(7)).0 > 36 * SECOND);
    assert!(saturate(plain(9, 115), lorawan(9)).1 > SECOND * 4 / 10);

    use Region::{As923, Au915, Eu868, Us915};
    let european = (0..=5).map(|rate| (Eu868, rate, 12 - rate));
    let asian = (3..=5).flat_map(|rate| [(As923, rate, 12 - rate), (Au915, rate, 12 - rate)]);
    let american = (1..=3).map(|rate| (Us915, rate, 10 - rate));
    for (region, rate, factor) in european.chain(asian).chain(american) {
        let (hour, frame) = saturate(Link::lorawan(region, rate).unwrap(), lorawan(factor));
        let has_duty_cycle = matches!(region, Eu868 | As923);
        assert!(hour > 25 * SECOND && (hour <= 36 * SECOND) == has_duty_cycle, "{region:?} {rate}");
        assert!(region == Eu868 || frame <= SECOND * 4 / 10, "{region:?} {rate}: {frame:?}");
    }
}

/// Four nodes in a line, of which the ends talk, with a tenth of frames lost.
fn talk_across(link: Link, lora: Lora, memory: Memory, seed: u64) -> Site {
    let plan = Plan::new(4, Config::for_link(link), seed);
    let plan = Plan { lora: Some(lora), duty: Some(0.1), loss: 0.1, is_slow: true, ..plan };
    let mut site = plan.build().unwrap();
    site.net.link.reaches = topology::line();
    for node in &mut site.net.devices {
        node.forwarder = Some(Forwarder::new(travels, memory));
    }
    for number in 0..20 {
        site.net.command(0, &[3], &[number; 8]).unwrap();
        site.net.run_for(30 * MINUTE);
    }
    site
}

#[test]
fn meshtastic_carries_commands_over_its_hops_within_the_duty_cycle() {
    // Before firmware 2.8, and with its signature.
    for (seed, header) in seeds(1).flat_map(|seed| [(seed, 24), (seed, 90)]) {
        let link = Link::meshtastic(Region::Eu868, Meshtastic::LongFast, 3).unwrap();
        let long_fast = modem(SpreadingFactor::_11, Bandwidth::_250KHz, 16, header);
        assert!(saturate(link.clone(), long_fast).0 <= 360 * SECOND);
        talk_across(link, long_fast, Memory::For(MINUTE), seed).expect_confirmed();
    }
}

#[test]
fn a_resend_gets_through_meshcore_which_drops_what_it_has_seen() {
    let radio = modem(SpreadingFactor::_8, Bandwidth::_62KHz, 32, 27);
    let lora = endpoint::Lora::new(8).bandwidth(62_500);
    let plain = lora.preamble(32).header(36).link(163).unwrap().duty_cycle(0.1).unwrap().hops(4);
    let preset = Link::meshcore(Region::Eu868, lora, 3).unwrap();
    for seed in seeds(2) {
        let mut site = talk_across(preset.clone(), radio, Memory::Last(160), seed);
        site.expect_confirmed();
        // The first tries get as far as the last repeater.
        let resend = |link: &Link| {
            let mut site = talk_across(link.clone(), radio, Memory::Last(160), seed);
            site.net.link.loss = 0.0;
            site.net.power_off(3);
            site.net.command(0, &[3], b"again").unwrap();
            site.net.run_for(MINUTE);
            site.net.restart(3).unwrap();
            site.net.run_until(HOUR, Network::is_finished)
        };
        assert_eq!([resend(&plain), resend(&preset)], [false, true]);
    }
}

#[test]
fn messages_under_way_go_on_within_the_duty_cycle_when_the_link_slows_to_sf12() {
    for seed in seeds(2) {
        let mut site =
            Scenario { frame_len: 222, ..Scenario::new(2, seed) }.plan().unwrap().build().unwrap();
        site.net.command(0, &[1], b"before").unwrap();
        site.expect_confirmed();
        site.net.command(0, &[1], &[7; 1500]).unwrap();
        let is_quiet =
            |net: &Network| net.air.as_ref().unwrap().quiet_since(0, net.now()).is_some();
        site.net.run_for(SECOND / 2);
        site.net.endpoint(0).0.hold_until(START + HOUR);
        site.expect("a frame ends", SECOND, is_quiet);

        site.net.air.as_mut().unwrap().lora = Lora::new(12).unwrap();
        for device in 0..2 {
            let (endpoint, now) = site.net.endpoint(device);
            endpoint.set_link(Link::lora(12, 51).unwrap().duty_cycle(0.01).unwrap(), now);
        }
        let frames = site.record(|site| {
            site.expect_confirmed();
            site.net.run_for(2 * HOUR);
        });
        assert!(frames.iter().all(|frame| frame.len() <= 51));
        // No timer is so short that it sends again before the answer can have come.
        let frames = site.record(|site| {
            site.net.command(0, &[1], b"after").unwrap();
            site.expect_confirmed();
        });
        assert_eq!(frames.len(), 2);
    }
}

/// The busiest hour of a radio on which three gateways each have a backlog, and restart together.
fn busiest_hour(link: impl Fn() -> Link) -> Duration {
    let gateway = Some(Config::for_link(link()));
    let mut site = Plan { gateway, duty: None, ..lora(2, 7, 0.01, 1) }.build().unwrap();
    for _ in 0..2 {
        let gateway = site.add_neighbours().unwrap().start;
        site.net.share_radio(gateway, 0);
    }
    site.net.link.reaches = Box::new(|a, b| a.min(b) == 0 && a.max(b) % 2 == 1);
    for (gateway, number) in [0, 2, 4].into_iter().flat_map(|it| (0..8).map(move |n| (it, n))) {
        site.net.command(gateway, &[gateway + 1], &[number; 2000]).unwrap();
    }
    for _ in 0..4 {
        site.net.run_for(25 * MINUTE);
        // A new process has a new link, which knows nothing but what the endpoints have saved.
        let config = Config::for_link(link());
        for gateway in [0, 2, 4] {
            site.net.devices[gateway].config = config.clone();
            site.net.restart(gateway).unwrap();
        }
    }
    site.expect_confirmed();
    site.net.air.as_ref().unwrap().worst_hour(0)
}

#[test]
fn endpoints_on_a_shared_link_keep_one_duty_cycle_through_restarts() {
    let link = || Link::lora(7, 51).unwrap().duty_cycle(0.01).unwrap();
    assert!(busiest_hour(link) > 36 * SECOND);
    let shared = busiest_hour(|| link().shared());
    assert!((25 * SECOND..=36 * SECOND).contains(&shared), "{shared:?}");
}

#[test]
fn forwarding_spends_the_endpoints_budget_through_restarts_and_leaves_it_room() {
    let mut site = lora(2, 7, 0.01, 1).build().unwrap();
    let mut forwarded = 0;
    for _ in 0..50 {
        for _ in 0..20 {
            let (endpoint, now) = site.net.endpoint(0);
            forwarded += u32::from(endpoint.spend_airtime(51, now));
            site.net.run_for(3 * SECOND);
        }
        site.net.restart(0).unwrap();
    }
    // 36 s is 350 frames.
    assert!((230..=301).contains(&forwarded), "{forwarded}");
    site.net.command(0, &[1], b"own").unwrap();
    site.expect_confirmed_within(MINUTE);
}

#[test]
fn a_forwarded_frame_that_is_longer_than_the_links_is_charged_all_its_airtime() {
    let mut site = lora(2, 7, 0.01, 1).build().unwrap();
    let (endpoint, now) = site.net.endpoint(0);
    let forwarded = (0..400).filter(|_| endpoint.spend_airtime(255, now)).count();
    // Each takes 400 ms at SF7, so 36 s is 90 of them.
    assert!((50..=90).contains(&forwarded), "{forwarded}");
}

#[test]
fn a_frame_of_no_possible_length_has_no_room() {
    let mut site = Site::new(2, Start::Kits, wired().bytes_per_hour(5000), 0.0, 1);
    let (endpoint, now) = site.net.endpoint(0);
    assert!(!endpoint.spend_airtime(usize::MAX, now) && !endpoint.spend_airtime(1 << 58, now));
    assert!(endpoint.spend_airtime(1000, now));
}

#[test]
fn a_days_bytes_hold_in_every_sliding_day() {
    let mut site = Site::new(2, Start::Kits, wired().bytes_per_day(5000), 0.0, 1);
    let mut sent = vec![0];
    for number in 0..8 {
        site.net.send(0, To::Everyone, &[1], &[number; 1500], Some(9 * DAY)).unwrap();
    }
    for hour in 0..6 * 24 {
        site.net.run_for(HOUR);
        if hour % 7 == 0 {
            site.net.restart(0).unwrap();
        }
        sent.push(site.net.devices[0].bytes);
    }
    assert!(sent.windows(25).all(|day| day[24] - day[0] <= 5000), "{sent:?}");
    site.expect_confirmed();
}

#[test]
fn each_mesh_has_its_regions_duty_cycle() {
    for (region, duty) in [(Region::Eu868, 0.1), (Region::As923, 0.01)] {
        let meshtastic = Link::meshtastic(region, Meshtastic::ShortFast, 3);
        let meshcore = Link::meshcore(region, endpoint::Lora::new(7), 3);
        for link in [meshtastic, meshcore].map(Result::unwrap) {
            assert_eq!(link.clone().duty_cycle(duty).unwrap(), link);
        }
    }
}
