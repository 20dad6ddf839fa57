//! The work done in bulk: a three-party ceremony, and an authority's check of a device's key.

mod support;

use std::cell::LazyCell;

use nicbe::ceremony::{self, Transcript, Verified};
use nicbe::{Authority, Capacity, Slot, UserId, device};
use support::bench;
use support::fixture::rng;

/// The second contribution verified, and the third as bytes.
fn transcripts(capacity: Capacity) -> (Verified, Vec<u8>) {
    let mut rng = rng();
    let (first, _) = ceremony::start(capacity, &mut rng, |_| {});
    let (second, _) = first.verify(&mut rng, |_| {}).unwrap().contribute(&mut rng, |_| {}).unwrap();
    let second = second.verify(&mut rng, |_| {}).unwrap();
    let (third, _) = second.contribute(&mut rng, |_| {}).unwrap();
    (second, third.to_bytes())
}

fn main() {
    let mut criterion = support::criterion();
    let mut rng = rng();
    for capacity in [10, 100].map(|n| Capacity::new(n).unwrap()) {
        let made = LazyCell::new(|| transcripts(capacity));
        bench(&mut criterion, "ceremony_contribute", capacity, |b| {
            let second = &made.0;
            b.iter(|| second.contribute(&mut rng, |_| {}).unwrap());
        });
        bench(&mut criterion, "ceremony_verify", capacity, |b| {
            let third = &made.1;
            b.iter(|| Transcript::from_bytes(third).unwrap().verify(&mut rng, |_| {}).unwrap());
        });
        bench(&mut criterion, "certify", capacity, |b| {
            let params = made.0.params();
            let user = UserId::new("pump").unwrap();
            let mut authority = Authority::new(params, &mut rng);
            let (request, _) =
                device::request_key(params, authority.key(), Slot::MIN, user, &mut rng).unwrap();
            b.iter(|| authority.certify(&request, &mut rng).unwrap());
        });
    }
    support::yardstick(&mut criterion);
    criterion.final_summary();
}
