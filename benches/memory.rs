//! A member's saved state and heap. Capacities may follow `--`; the default is 10, 50 and 100.

mod support;

use nicbe::{Context, KeyUpdate, PublicKey, net};
use peak_alloc::PeakAlloc;
use support::fixture::{Fixture, group_id, rng};

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

fn main() {
    let asked: Vec<u16> = std::env::args().filter_map(|word| word.parse().ok()).collect();
    println!("bytes, with 80% of the slots occupied and a full window of past rosters");
    println!("capacity  member saved  heap at rest  peak heap  node saved");
    for capacity in if asked.is_empty() { vec![10, 50, 100] } else { asked } {
        let fixture = Fixture::new(capacity);
        let [saved, at_rest, peak] = member(&fixture);
        // Every node checks a whole column when it starts, so making them all is quadratic.
        let node = if capacity <= 100 { node(&fixture).to_string() } else { "-".into() };
        println!("{capacity:8}  {saved:12}  {at_rest:12}  {peak:9}  {node:>10}");
    }
}

/// The member is built from bytes, so that it shares nothing with the fixture.
fn member(fixture: &Fixture) -> [usize; 3] {
    let provisions = fixture.provisions();
    let group = fixture.group();
    let slot = fixture.keys[0].0.certificate().slot();
    let newcomer = fixture.newcomer.0.member_part(slot).unwrap().to_bytes();
    let half = group.only(fixture.half()).unwrap();
    let sealed = half.seal(&[], Context::default(), &mut rng()).unwrap();

    let before = HEAP.current_usage();
    HEAP.reset_peak_usage();
    let mut member = provisions.derive();
    for _ in 0..member.window().get() / 2 {
        let key = PublicKey::from_bytes(&newcomer).unwrap();
        member.key_update(KeyUpdate::Join(&key)).unwrap();
        member.key_update(KeyUpdate::Leave(key.certificate().slot())).unwrap();
    }
    member.open(&sealed, Context::default()).unwrap();
    member.group().everyone().unwrap().encrypt(&mut rng()).unwrap();
    let saved = member.to_secret_bytes().len();
    [saved, HEAP.current_usage() - before, HEAP.peak_usage() - before]
}

/// A node also keeps each member's signed Join and its own whole public key.
fn node(fixture: &Fixture) -> usize {
    let mut nodes = fixture.keys.iter().map(|(public, secret)| {
        net::Node::new(&fixture.params, group_id(), public, secret, &mut rng()).unwrap()
    });
    let mut first = nodes.next().unwrap();
    for other in nodes {
        first.apply(&other.join_piece_for(first.member().slot()).unwrap()).unwrap();
    }
    first.to_secret_bytes().len()
}
