//! Endpoints that start from a directory's kits, and take later ones.

use nicbe::endpoint::Endpoint;
use nicbe::registry::Dating;

use super::*;

struct Fleet {
    registry: Registry,
    net: Network,
    rng: support::ChaCha20Rng,
}

impl Fleet {
    fn new(capacity: u16, dating: Dating, loss: f64, seed: u64) -> Self {
        let mut rng = rng(seed);
        let params = globe_setup(Capacity::new(capacity).unwrap(), &mut rng);
        let id = GroupId::closed("plant").unwrap();
        let registry = Registry::with_dating(&params, id, dating, &mut rng).unwrap();
        Self { registry, net: Network::new(None, loss, seed), rng }
    }

    fn kit(&self, name: &UserId) -> Kit {
        self.registry.directory().kit(name).unwrap()
    }

    fn switch_on(&mut self, name: UserId, key: Key) -> usize {
        let kit = self.kit(&name);
        self.net.add(name, &kit, key, &wired(), Clock::RIGHT).unwrap()
    }

    /// Enrols a batch, and then switches it on.
    fn ship(&mut self, count: usize) {
        let first = self.net.devices.len();
        let names: Vec<_> = (first..first + count).map(|at| user(&format!("d{at}"))).collect();
        let mut enrol = |name| self.registry.enrol(name, &mut self.rng).unwrap();
        let keys: Vec<_> = names.iter().map(&mut enrol).collect();
        for (name, key) in names.into_iter().zip(keys) {
            self.switch_on(name, Key::Member(key));
        }
    }

    #[track_caller]
    fn expect(&mut self, limit: Duration, is_so: impl Fn(&Network) -> bool) {
        assert!(self.net.run_until(limit, is_so));
        assert_eq!(self.net.faults(), [""; 0]);
    }

    #[track_caller]
    fn expect_command(&mut self, from: usize, to: &[usize]) {
        self.net.command(from, to, b"open").unwrap();
        self.expect(HOUR, Network::is_finished);
        assert!(self.net.ledger().score().is_perfect());
        assert_eq!(self.net.ledger().unconfirmed_readers(), 0);
    }

    fn endpoint(&self, device: usize) -> &Endpoint {
        self.net.devices[device].endpoint().unwrap()
    }
}

#[test]
fn four_batches_of_ten_on_four_days_cost_at_most_120_kb_on_a_broker() {
    let mut fleet = Fleet::new(40, Dating::Dated, 0.0, 1);
    for day in 1..=4 {
        fleet.ship(10);
        fleet.net.run_for(HOUR);
        assert!(fleet.net.is_formed(10 * day));
        fleet.net.run_for(DAY - HOUR);
    }
    println!("{} bytes", fleet.net.bytes());
    assert!(fleet.net.bytes() <= 120_000, "{} bytes", fleet.net.bytes());
    fleet.expect_command(0, &[9, 19, 29, 39]);
}

#[test]
fn a_device_that_sat_on_a_shelf_fetches_the_shares_that_its_kit_lacks() {
    for seed in seeds(2) {
        let mut fleet = Fleet::new(4, Dating::Dated, 0.2, seed);
        let key = fleet.registry.enrol(&user("shelved"), &mut fleet.rng).unwrap();
        let kit = fleet.kit(&user("shelved"));
        fleet.ship(3);
        fleet.net.run_for(HOUR);
        fleet.net.add(user("shelved"), &kit, Key::Member(key), &wired(), Clock::RIGHT).unwrap();
        fleet.expect(DAY, |net| net.is_formed(4));
        fleet.expect_command(0, &[3]);
    }
}

#[test]
fn a_later_kit_at_one_endpoint_replaces_a_stolen_device_everywhere() {
    let mut fleet = Fleet::new(3, Dating::Dated, 0.0, 2);
    let console = SenderKey::new(&mut fleet.rng);
    fleet.registry.admit_sender(&user("console"), console.public_key()).unwrap();
    fleet.ship(3);
    let console = fleet.switch_on(user("console"), Key::Sender(console));
    fleet.net.run_for(HOUR);
    let old_kit = fleet.kit(&user("console"));

    let key = fleet.registry.replace(&user("d2"), &mut fleet.rng).unwrap();
    for kit in [fleet.kit(&user("console")), old_kit] {
        let (endpoint, now) = fleet.net.endpoint(console);
        endpoint.apply_kit(&kit, now).unwrap();
    }
    let new = key.certificate();
    let has_new = |endpoint: &Endpoint| endpoint.group().member(new.slot()) == Some(new);
    fleet.expect(MINUTE, |net| net.endpoints().all(has_new));
    fleet.net.restart(console).unwrap();
    assert!(has_new(fleet.endpoint(console)));
}

#[test]
fn a_members_later_kit_brings_the_shares_too_and_a_foreign_one_nothing() {
    let mut fleet = Fleet::new(3, Dating::Dated, 0.0, 3);
    fleet.ship(1);
    fleet.registry.enrol(&user("far away"), &mut fleet.rng).unwrap();
    let mut foreign = Fleet::new(3, Dating::Dated, 0.0, 4);
    foreign.ship(2);

    let kit = fleet.kit(&user("d0"));
    let (endpoint, now) = fleet.net.endpoint(0);
    assert_eq!(endpoint.apply_kit(&foreign.kit(&user("d0")), now), Err(Error::ForeignParams));
    // Another member's kit has the Join, and not this member's share.
    endpoint.apply_kit(&fleet.registry.directory().kit(&user("far away")).unwrap(), now).unwrap();
    assert_eq!(endpoint.status().missing_shares, [user("far away")]);
    endpoint.apply_kit(&kit, now).unwrap();
    assert!(fleet.net.is_formed(2));
}

#[test]
fn a_later_kit_with_one_forged_piece_changes_nothing() {
    let mut fleet = Fleet::new(4, Dating::Undated, 0.0, 6);
    fleet.ship(3);
    for name in ["d1", "d2"] {
        fleet.registry.revoke(&user(name)).unwrap();
    }
    let revocation = fleet.registry.directory().revocations(&user("d2")).unwrap()[0].to_bytes();
    let kit = fleet.kit(&user("d0"));
    let forged = support::edited(&kit.to_bytes(), |bytes| {
        let part_of_signature = &revocation[revocation.len() - 40..][..8];
        let at = bytes.windows(8).position(|found| found == part_of_signature).unwrap();
        bytes[at] ^= 1;
    });
    let forged = nicbe::Kit::from_bytes(&forged).unwrap();
    let (endpoint, now) = fleet.net.endpoint(0);
    assert!(matches!(endpoint.apply_kit(&forged, now), Err(Error::BadSignature(_))));
    assert_eq!(endpoint.group().members().count(), 3);
    endpoint.apply_kit(&kit, now).unwrap();
    assert_eq!(endpoint.group().members().count(), 1);
}

#[test]
fn kits_are_dated_as_their_directory_says_and_no_later_kit_changes_that() {
    for (dating, other) in [(Dating::Dated, Dating::Undated), (Dating::Undated, Dating::Dated)] {
        let mut fleet = Fleet::new(2, dating, 0.0, 5);
        fleet.ship(2);
        // The same seed gives the same authority and keys.
        let mut twin = Fleet::new(2, other, 0.0, 5);
        twin.ship(2);
        let opposite = twin.kit(&user("d1"));
        assert_eq!(opposite.dating(), other);
        let (endpoint, now) = fleet.net.endpoint(1);
        endpoint.apply_kit(&opposite, now).unwrap();
        fleet.expect_command(0, &[1]);
        fleet.net.run_for(3 * DAY);
        let has_forgotten = fleet.endpoint(1).as_member().unwrap().earliest_period().is_some();
        assert_eq!(has_forgotten, dating == Dating::Dated);
    }
}

#[test]
fn founders_do_not_announce_themselves() {
    let mut fleet = Fleet::new(2, Dating::Dated, 0.0, 6);
    let names = ["plain", "founder"].map(user);
    let keys = names.each_ref().map(|name| fleet.registry.enrol(name, &mut fleet.rng).unwrap());
    let kits = [fleet.kit(&names[0]), fleet.kit(&names[1]).founding()];
    for ((name, key), kit) in names.into_iter().zip(keys).zip(kits) {
        fleet.net.add(name, &kit, Key::Member(key), &wired(), Clock::RIGHT).unwrap();
    }
    assert!(fleet.net.endpoints().map(|it| it.status().is_announcing).eq([true, false]));
}
