//! One measurement for each of the paper's algorithms.

use std::cell::LazyCell;
use std::time::Duration;

use nicbe::{Address, Authority, Header, KeyUpdate, Member};

use super::clock::Clock;
use super::fixture::{Fixture, rng};
use super::{Bencher, Criterion};

pub type Algorithm = (&'static str, fn(&mut Bencher, &Fixture));

pub const GLOBE_SETUP: Algorithm = ("globe_setup", globe_setup);
pub const KEY_REGIS: Algorithm = ("key_regis", key_regis);
pub const KEY_REGIS_COLD: Algorithm = ("key_regis_cold", key_regis_cold);
pub const KEY_DERIVE: Algorithm = ("key_derive", key_derive);
pub const KEY_DERIVE_COLD: Algorithm = ("key_derive_cold", key_derive_cold);
pub const JOIN_NEW: Algorithm = ("join_new", join_new);
pub const JOIN_EXISTING: Algorithm = ("join_existing", |b, f| update(b, f, |[join, _]| join));
pub const LEAVE: Algorithm = ("leave", |b, f| update(b, f, |[_, leave]| leave));
pub const ENCRYPT: Algorithm = ("encrypt", encrypt);
pub const DECRYPT: Algorithm = ("decrypt", decrypt);

/// Runs each algorithm as `prefix` + its name + `/capacity`.
pub fn run(criterion: &mut Criterion, prefix: &str, capacity: u16, algorithms: &[Algorithm]) {
    // Lazy, so that a filter on the command line skips the fixtures it does not need.
    let fixture = LazyCell::new(|| Fixture::new(capacity));
    for (name, measure) in algorithms {
        super::bench(criterion, &format!("{prefix}{name}"), capacity, |b| measure(b, &fixture));
    }
}

fn globe_setup(b: &mut Bencher, fixture: &Fixture) {
    let mut rng = rng();
    b.iter(|| nicbe::globe_setup(fixture.params.capacity(), &mut rng));
}

/// By an authority that has made two keys before, and so has its tables.
fn key_regis(b: &mut Bencher, fixture: &Fixture) {
    let mut rng = rng();
    let mut authority = Authority::new(&fixture.params, &mut rng);
    let seat = fixture.newcomer.0.certificate();
    let mut register =
        || authority.key_regis_at(seat.slot(), seat.user().clone(), &mut rng).unwrap();
    register();
    register();
    b.iter(register);
}

/// By an authority that is loaded from bytes to make one key, and so must hash the generators too.
fn key_regis_cold(b: &mut Bencher, fixture: &Fixture) {
    let saved = fixture.authority.to_secret_bytes();
    let mut rng = rng();
    let seat = fixture.newcomer.0.certificate();
    b.iter(|| {
        let mut authority = Authority::from_secret_bytes(&saved).unwrap();
        authority.key_regis_at(seat.slot(), seat.user().clone(), &mut rng).unwrap()
    });
}

/// The certificates are checked and, after the first call, the points are decoded.
fn key_derive(b: &mut Bencher, fixture: &Fixture) {
    fixture.member();
    b.iter(|| fixture.member());
}

fn key_derive_cold(b: &mut Bencher, fixture: &Fixture) {
    let provisions = fixture.provisions();
    b.iter(|| provisions.derive());
}

fn join_new(b: &mut Bencher, fixture: &Fixture) {
    let group = fixture.group();
    let own = &fixture.newcomer.1;
    let mut rng = rng();
    let mut join =
        || Member::join(&fixture.params, &group, own, fixture.public_keys(), &mut rng).unwrap();
    join();
    b.iter(join);
}

/// The newcomer joins and leaves over and over, and `pick` says which of the two is timed.
fn update(b: &mut Bencher, fixture: &Fixture, pick: fn([Duration; 2]) -> Duration) {
    let mut member = fixture.member();
    let newcomer = &fixture.newcomer.0;
    let mut cycle = |_| {
        // A fresh part each time, so that the Join decodes its share.
        let part = newcomer.member_part(member.slot()).unwrap();
        pick([KeyUpdate::Join(&part), KeyUpdate::Leave(part.certificate().slot())].map(|update| {
            let start = Clock::now();
            member.key_update(update).unwrap();
            Clock::now() - start
        }))
    };
    b.iter_custom(|iterations| (0..iterations).map(&mut cycle).sum());
}

/// From the recipients' ids to the header's bytes.
fn encrypt(b: &mut Bencher, fixture: &Fixture) {
    let group = fixture.group();
    let mut rng = rng();
    let mut encrypt = || {
        let (header, key) = group.only(fixture.half()).unwrap().encrypt(&mut rng).unwrap();
        (header.to_bytes(), key)
    };
    encrypt();
    b.iter(encrypt);
}

/// From the bytes of the address and header.
fn decrypt(b: &mut Bencher, fixture: &Fixture) {
    let member = fixture.member();
    let recipients = member.group().only(fixture.half()).unwrap();
    let (header, key) = recipients.encrypt(&mut rng()).unwrap();
    let address = recipients.address().to_bytes();
    let header = header.to_bytes();
    let decrypt = || {
        let address = Address::from_bytes(&address).unwrap();
        member.decrypt(&address, &Header::from_bytes(&header).unwrap()).unwrap()
    };
    assert_eq!(decrypt(), key);
    b.iter(decrypt);
}
