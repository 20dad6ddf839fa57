//! A fleet goes from the last release to today's, and then to version 3, one device at a time:
//! `bash .ci/run upgrade`.

#![allow(clippy::duplicate_mod, reason = "one device is compiled against each release")]

#[allow(dead_code, reason = "`tests/released` uses the rest")]
#[path = "../released/air.rs"]
mod air;

#[path = "../released"]
mod old {
    use released as library;

    use crate::air;
    #[allow(dead_code, reason = "no device goes back to the old release")]
    pub mod device;
}

#[path = "../released"]
mod new {
    use nicbe as library;

    use crate::air;
    #[allow(dead_code, reason = "every restart here names its settings")]
    pub mod device;
}

use std::collections::BTreeSet;

use nicbe::endpoint::{Config, Link};
use rand_chacha::ChaCha20Rng;
use released::endpoint::{Kit, Time};
use released::rand_core::{Rng, SeedableRng};
use released::{Authority, Capacity, Group, GroupId, SenderKey, UserId};

use air::{Air, HOUR, MINUTE, Millis, tally};
use new::device::FRAME_LEN;

/// Near the last period, which keeps the period keys short.
const START: Millis = 1_048_501 * HOUR;
const MEMBERS: [&str; 4] = ["pump", "valve", "meter", "fan"];
/// These run today's release from the start.
const EARLY: [&str; 1] = ["valve"];

struct Fleet {
    air: Air,
    /// The members that are in.
    members: Vec<&'static str>,
    /// Every outcome that must happen. No other may.
    expected: Vec<String>,
    /// The pieces that revoke the fan.
    revocation: Vec<Vec<u8>>,
}

impl Fleet {
    /// The released authority makes the kits. No member's kit has another member, so the group
    /// forms over the air.
    fn new(is_dated: bool) -> released::Result<Self> {
        let mut rng = ChaCha20Rng::seed_from_u64(is_dated.into());
        let params = released::globe_setup(Capacity::new(4)?, &mut rng);
        let (mut authority, id) = (Authority::new(&params, &mut rng), GroupId::closed("plant")?);
        let mut air = Air::new(START);
        let mut start = |name: &str, kit: Kit, key: &[u8]| {
            let kit = if is_dated { kit.dated(Time::from_millis(START)) } else { kit }.to_bytes();
            match EARLY.contains(&name) {
                true => air.add(name, new::device::Station::start(name, &kit, key, START)),
                false => air.add(name, old::device::Station::start(name, &kit, key, START)),
            }
        };
        for name in MEMBERS {
            let (public, secret) = authority.key_regis(UserId::new(name)?, &mut rng)?;
            authority.grant(&id, public.certificate())?;
            let kit = Kit::for_member(&authority, &params, &id, &public, [])?;
            start(name, kit, &secret.to_secret_bytes());
        }
        let key = SenderKey::new(&mut rng);
        authority.credential(&id, UserId::new("cloud")?, key.public_key(), None)?;
        start("cloud", Kit::for_sender(&authority, &params, &id, [])?, &key.to_secret_bytes());

        let view = Group::new(&params, authority.key(), id, [])?;
        let pieces = authority.revoke(&view, &UserId::new("fan")?)?;
        let revocation = pieces.iter().map(|piece| piece.to_bytes()).collect();
        let mut fleet = Self { air, members: MEMBERS.into(), expected: Vec::new(), revocation };
        fleet.cut(|_, _| false);
        Ok(fleet)
    }

    /// From now on nothing passes where `is_cut`, and elsewhere a fifth of the frames are lost.
    fn cut(&mut self, is_cut: impl Fn(&str, &str) -> bool + 'static) {
        let mut rng = ChaCha20Rng::seed_from_u64(self.air.frames.len() as u64);
        self.air.hears =
            Box::new(move |from, to| !is_cut(from, to) && !rng.next_u32().is_multiple_of(5));
    }

    /// Waits until every device has the same members, a revoked one included.
    fn agree(&mut self) {
        let agrees = |air: &Air| air.devices.values().all(|it| it.members() == self.members);
        self.air.run(self.air.now + 3 * HOUR, agrees);
        assert!(agrees(&self.air), "not every device has the members {:?}", self.members);
    }

    /// Each device starts a message to all the other members.
    fn send(&mut self, plaintext: &[u8]) {
        for from in self.members.iter().chain(&["cloud"]) {
            let to: Vec<_> = self.members.iter().copied().filter(|name| name != from).collect();
            self.expected.extend(self.air.send(from, &to, plaintext));
        }
    }

    /// The pump and the valve each start a message of two segments to the other.
    fn send_long(&mut self) {
        for (from, to) in [("pump", "valve"), ("valve", "pump")] {
            self.expected.extend(self.air.send(from, &[to], &b"two segments".repeat(200)));
        }
    }

    fn finish(&mut self) {
        self.air.wait_for(&self.expected);
        self.air.run_to(self.air.now + MINUTE);
        assert_eq!(tally(&self.air.outcomes), tally(&self.expected));
    }

    fn revoke_fan(&mut self, at: &str) {
        let now = self.air.now;
        self.revocation.iter().for_each(|piece| self.air.device(at).apply(piece, now));
        self.members.retain(|name| *name != "fan");
    }

    /// Kills a device that has messages under way, and resumes it with today's release under each
    /// of `configs` in turn. Only then do its messages and confirmations get through.
    fn restart(&mut self, name: &'static str, configs: &[&Config]) {
        // Others deliver its message, and it misses their confirmations.
        self.cut(move |_, to| to == name);
        self.send(b"while one is deaf");
        self.air.run_to(self.air.now + MINUTE);
        // It delivers theirs, and they miss its confirmations and its next message.
        self.cut(move |from, _| from == name);
        self.send(b"while one is unheard");
        for &config in configs {
            self.air.run_to(self.air.now + MINUTE);
            let (saved, now) = (self.air.devices[name].saved(), self.air.now);
            let station = new::device::Station::resume_with(name, saved, config.clone(), now);
            self.air.add(name, station);
        }
        let mut waiting = self.expected.iter().filter(|it| !self.air.outcomes.contains(it));
        assert!(waiting.any(|outcome| outcome.starts_with(&format!("{name} heard"))));
        self.cut(|_, _| false);
        self.send(b"after a restart");
        self.finish();
    }

    /// The devices that have sent a frame of version 3, and then those that have sent a message or a
    /// control frame of version 2, among the frames from `first` on.
    fn speakers(&self, first: usize) -> [BTreeSet<&str>; 2] {
        let frames = self.air.frames[first..].iter();
        let is_3 = |frame: &[u8]| matches!(frame[0], 3..0x80 | 0xe0..);
        let is_2 = |frame: &[u8]| !is_3(frame) && !matches!(frame, [1 | 2, 0x30, ..]);
        let speakers = |is_in: &dyn Fn(&[u8]) -> bool| {
            frames.clone().filter(|it| is_in(&it.bytes)).map(|it| &it.from[..]).collect()
        };
        [speakers(&is_3), speakers(&is_2)]
    }
}

/// The revocation spreads from `first_to_know`.
fn upgrade_and_switch(is_dated: bool, first_to_know: &str, link: Link) {
    let mut fleet = Fleet::new(is_dated).unwrap();
    fleet.agree();
    fleet.send(b"open 30%");
    fleet.finish();
    fleet.send_long();
    fleet.finish();

    let (version_2, version_3) = (Config::new(FRAME_LEN).unwrap(), Config::for_link(link));
    fleet.restart("meter", &[&version_2]);
    fleet.revoke_fan(first_to_know);
    fleet.agree();
    fleet.air.run_to(fleet.air.now + HOUR);
    fleet.air.devices.remove("fan");
    fleet.restart("cloud", &[&version_2]);
    assert_eq!(fleet.speakers(0)[0], [].into());

    // The last to be upgraded is the first to switch, with the release's messages still waiting.
    fleet.send_long();
    fleet.restart("pump", &[&version_2, &version_3]);
    assert!(fleet.speakers(0)[0].contains("pump"));
    fleet.restart("cloud", &[&version_3]);
    fleet.air.run_to(fleet.air.now + HOUR);
    fleet.send_long();
    for name in ["valve", "meter"] {
        fleet.restart(name, &[&version_3]);
    }

    let (first, all) = (fleet.air.frames.len(), ["pump", "valve", "meter", "cloud"]);
    for name in all {
        fleet.restart(name, &[&version_3.clone().refuse_version_2()]);
    }
    assert_eq!(fleet.speakers(first), [all.into(), [].into()]);
}

#[test]
fn a_plain_fleet_on_a_broker_is_upgraded_and_switched_one_device_at_a_time() {
    upgrade_and_switch(false, "pump", Link::broker(FRAME_LEN).unwrap());
}

#[test]
fn a_dated_fleet_on_a_radio_is_upgraded_and_switched_one_device_at_a_time() {
    upgrade_and_switch(true, "valve", Link::lora(7, FRAME_LEN).unwrap());
}
