use group::GroupEncoding;

use super::*;
use crate::curve::{self, G2Affine, Prepared};
use crate::encoding::{self, Kind};
use crate::error::Flaw;
use crate::names::Capacity;

/// It starts a node of 256 periods.
const FIRST: u64 = 0x7_ff00;

fn period(hours: u64) -> Period {
    Period::new(hours).unwrap()
}

struct Tree {
    generators: Generators,
    diagonal: G2Affine,
    draws: u64,
}

impl Tree {
    fn new() -> Self {
        let diagonal = (G2Affine::generator() * *Hasher::new("test").scalar()).to_affine();
        Self { generators: Generators::new(Capacity::MIN, [1; 32]), diagonal, draws: 0 }
    }

    fn step(&mut self, derived: &mut Derivation, keys: &PeriodKeys, earliest: u64) -> Result<bool> {
        self.draws += 1;
        let fresh = Hasher::new("test").field(&self.draws);
        derived.step(keys, period(earliest), &self.generators, &fresh)
    }

    fn finish(
        &mut self,
        mut derived: Derivation,
        keys: &PeriodKeys,
        to: u64,
    ) -> Result<PeriodKeys> {
        let mut next = keys.clone();
        while !derived.apply(&mut next, period(to)) {
            self.step(&mut derived, keys, to)?;
        }
        Ok(next)
    }

    fn forget(&mut self, keys: &PeriodKeys, earliest: u64) -> Result<PeriodKeys> {
        self.finish(Derivation::default(), keys, earliest)
    }

    fn keys_from(&mut self, earliest: u64) -> PeriodKeys {
        self.forget(&PeriodKeys::root(&self.diagonal), earliest).unwrap()
    }

    /// The keys are the cover's, and no two have one r. Each below `end` is tried on its last
    /// period, which takes all its terms.
    fn check(&self, keys: &PeriodKeys, earliest: u64, end: u64) {
        assert_eq!(keys.earliest(), period(earliest));
        assert!(keys.nodes.iter().map(|node| node.subtree).eq(Subtree::cover(period(earliest))));
        assert!(have_their_own_r(keys.nodes.iter()));
        for node in keys.nodes.iter().filter(|node| node.subtree.first < end) {
            let last = node.subtree.end() - 1;
            let key = keys.leaf(period(last)).unwrap();
            let blinding = Prepared::once((*key.a0 - self.diagonal).to_affine());
            let f = Prepared::once(period_point(&self.generators, last).to_affine());
            assert!(curve::pairings_cancel(&[(curve::g(), &blinding), (-key.a1, &f)]), "{last}");
        }
    }
}

/// SK's r is 0.
fn have_their_own_r<'a>(nodes: impl Iterator<Item = &'a NodeKey>) -> bool {
    let mut all: Vec<_> = nodes.map(|node| node.a1.to_compressed()).collect();
    all.push(G1Affine::identity().to_compressed());
    all.sort_unstable();
    all.windows(2).all(|pair| pair[0] != pair[1])
}

fn save(value: &impl Encode) -> Vec<u8> {
    let mut bytes = Vec::new();
    encoding::append_authenticated(&mut bytes, value, 0);
    bytes
}

fn load<T: Decode>(bytes: &[u8]) -> T {
    encoding::authenticated(bytes).get().unwrap()
}

#[test]
fn only_the_last_child_keeps_its_ancestors_r_and_none_keeps_that_of_sk() {
    let mut tree = Tree::new();
    let whole = tree.keys_from(0);
    tree.check(&whole, 0, 1);
    let keys = tree.keys_from(FIRST);
    tree.check(&keys, FIRST, FIRST + 257);
    for (keys, earliest) in [1, 2, 7, 128, 129, 255].map(|hours| (&keys, FIRST + hours)) {
        let next = tree.forget(keys, earliest).unwrap();
        tree.check(&next, earliest, FIRST + 256);
        let heirs = next.nodes.iter().filter(|node| *node.a1 == *keys.nodes[0].a1);
        assert!(heirs.map(|heir| heir.subtree.end()).eq([FIRST + 256]));
    }
    // This node has the root's periods, but an r of its own to pass on.
    let half = tree.forget(&whole, 1 << 19).unwrap();
    assert!(*half.nodes[0].a1 == *whole.nodes[0].a1);
}

#[test]
fn after_any_step_what_is_saved_has_no_r_and_no_two_keys_with_one_and_can_be_finished() {
    let mut tree = Tree::new();
    let keys = tree.keys_from(FIRST);
    let earliest = FIRST + 61;
    let mut derived = Derivation::default();
    let mut draws = Vec::new();
    let mut saved = save(&derived);
    while !derived.is_ready(&keys, period(earliest)) {
        assert!(!derived.apply(&mut keys.clone(), period(earliest)));
        let has_news = tree.step(&mut derived, &keys, earliest).unwrap();
        draws.extend(derived.unfinished.iter().filter_map(|child| child.r.as_ref()).map(save));
        let before = core::mem::replace(&mut saved, save(&derived));
        assert_eq!(has_news, saved != before);
        assert!(!saved.windows(32).any(|bytes| draws.iter().any(|r| r == bytes)));
        let loaded: Derivation = load(&saved);
        assert!(have_their_own_r(keys.nodes.iter().chain(&loaded.renewed)));
    }
    assert!(!draws.is_empty() && derived.has_any_to_save());
    let next = tree.finish(load(&saved), &load(&save(&keys)), earliest).unwrap();
    tree.check(&next, earliest, FIRST + 256);
}

#[test]
fn the_earliest_period_may_move_on_between_any_two_steps() {
    let mut tree = Tree::new();
    let keys = tree.keys_from(FIRST + 248);
    for steps in 0..=10 {
        // These leave every child, drop one, split a renewed one, split the heir, and drop all.
        for earliest in [249, 250, 251, 253, 256].map(|hours| FIRST + hours) {
            let mut derived = Derivation::default();
            (0..steps).for_each(|_| _ = tree.step(&mut derived, &keys, FIRST + 249).unwrap());
            let next = tree.finish(derived, &keys, earliest).unwrap();
            tree.check(&next, earliest, earliest + 1);
        }
    }
}

#[test]
fn a_step_erases_every_child_that_opens_a_period_before_the_earliest() {
    let mut tree = Tree::new();
    let keys = tree.keys_from(FIRST + 248);
    for steps in 1..=12 {
        // Nothing is left to derive for the first of these, and the second is in the next node.
        for earliest in [256, 257].map(|hours| FIRST + hours) {
            let mut derived = Derivation::default();
            (0..steps).for_each(|_| _ = tree.step(&mut derived, &keys, FIRST + 249).unwrap());
            tree.step(&mut derived, &keys, earliest).unwrap();
            let finished = derived.renewed.iter().chain(derived.heir.as_deref());
            let unfinished = derived.unfinished.iter().map(|child| child.subtree);
            let mut held = finished.map(|node| node.subtree).chain(unfinished);
            assert!(held.all(|subtree| subtree.first >= earliest), "after {steps} steps");
        }
    }
}

#[test]
fn a_loaded_term_is_checked_when_it_is_used_even_after_an_heir_has_passed_it_on() {
    let outside = (0..=255).map(|x| {
        let mut bytes = <G2Affine as GroupEncoding>::Repr::default();
        (bytes.as_mut()[0], bytes.as_mut()[95]) = (0x80, x);
        bytes
    });
    let mut outside = outside.filter(|it| curve::decode_on_curve::<G2Affine>(it).is_some());
    let mut tree = Tree::new();
    let mut keys = tree.keys_from(FIRST);
    keys.nodes[0].tail[7].copy_from_slice(outside.next().unwrap().as_ref());

    let refusal = Some(Kind::SecretKey.damaged(Flaw::Point));
    let mut keys: PeriodKeys = load(&save(&keys));
    for earliest in [FIRST + 128, FIRST + 192, FIRST + 224] {
        assert_eq!(keys.leaf(period(earliest - 1)).err(), refusal);
        assert_eq!(tree.forget(&keys, earliest - 1).err(), refusal);
        keys = tree.forget(&keys, earliest).unwrap();
    }
}
