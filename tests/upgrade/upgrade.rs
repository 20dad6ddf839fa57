//! A fleet goes from the last release to today's, one device at a time: `bash .ci/run upgrade`.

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
    pub mod device;
}

use rand_chacha::ChaCha20Rng;
use released::endpoint::{Kit, Time};
use released::rand_core::{Rng, SeedableRng};
use released::{Authority, Capacity, Group, GroupId, SenderKey, UserId};

use air::{Air, HOUR, MINUTE, Millis, tally};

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
    /// forms over the air, where each listener loses a fifth of the frames.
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
        air.hears = Box::new(move |_, _| !rng.next_u32().is_multiple_of(5));
        Ok(Self { air, members: MEMBERS.into(), expected: Vec::new(), revocation })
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

    /// Kills a device that has messages under way, and resumes it with today's release.
    fn upgrade(&mut self, name: &str) {
        self.send(b"during an upgrade");
        // It saves its own message, and nobody hears it until it is back.
        let mut alone = Air::new(self.air.now);
        alone.devices.extend(self.air.devices.remove_entry(name));
        alone.run_to(alone.now);
        self.air.run_to(self.air.now + MINUTE);
        let saved = alone.devices[name].saved();
        self.air.add(name, new::device::Station::resume(name, saved, self.air.now));
        self.finish();
    }
}

#[test]
fn a_mixed_fleet_forms_talks_revokes_and_is_upgraded_one_device_at_a_time() {
    // The revocation spreads from a released device in one run, and from one of today's in the other.
    for (is_dated, first_to_know) in [(false, "pump"), (true, "valve")] {
        let mut fleet = Fleet::new(is_dated).unwrap();
        fleet.agree();
        fleet.send(b"open 30%");
        fleet.finish();
        for (from, to) in [("pump", "valve"), ("valve", "pump")] {
            fleet.expected.extend(fleet.air.send(from, &[to], &b"two segments".repeat(200)));
        }
        fleet.finish();

        fleet.upgrade("meter");
        fleet.revoke_fan(first_to_know);
        fleet.agree();
        fleet.air.run_to(fleet.air.now + HOUR);
        for name in ["cloud", "pump"] {
            fleet.upgrade(name);
        }
    }
}
