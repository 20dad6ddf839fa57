//! Laws of merging, over random histories.

use nicbe::net::Observer;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::history::POOL;
use super::party::{Party, feed, pull, refusal};
use crate::support::{context, rng, slot};

pub fn cases(cases: u32) -> Config {
    Config { cases, failure_persistence: None, rng_seed: RngSeed::Fixed(1), ..Config::default() }
}

/// Places in the pool, with repeats.
fn history(longest: usize) -> impl Strategy<Value = Vec<usize>> {
    vec(0..POOL.facts.len(), 0..=longest)
}

fn reordered(longest: usize) -> impl Strategy<Value = (Vec<usize>, Vec<usize>)> {
    history(longest).prop_flat_map(|one| (Just(one.clone()), Just(one).prop_shuffle()))
}

fn after(history: &[usize]) -> Observer {
    let mut observer = POOL.observer();
    feed(&mut observer, POOL.pieces(history));
    observer
}

fn merged(left: &Observer, right: &Observer) -> Observer {
    let mut left = left.clone();
    pull(&mut left, right);
    left
}

/// The three merged. It asserts that order, grouping and repetition make no difference.
pub fn merge_all_ways([a, b, c]: [Observer; 3]) -> Observer {
    let ab = merged(&a, &b);
    let bc = merged(&b, &c);
    let abc = merged(&ab, &c);
    assert_eq!(state(&ab), state(&merged(&b, &a)));
    assert_eq!(state(&abc), state(&merged(&a, &bc)));
    assert_eq!(merged(&abc, &abc).save(), abc.save());
    assert_eq!(merged(&abc, &b).save(), abc.save());
    abc
}

/// The group, and each slot's rank, which decides what later pieces do.
pub fn state(party: &dyn Party) -> impl PartialEq + std::fmt::Debug + use<> {
    let pages: Vec<_> = party.pages(0).iter().map(|page| page.to_bytes()).collect();
    (party.view().key(), party.view().roster_id(), pages)
}

fn assert_follows_model(party: &dyn Party, history: &[usize]) {
    for slot in [2, 3, 4].map(slot) {
        assert_eq!(party.view().member(slot), POOL.holder(history, slot), "after {history:?}");
    }
}

proptest! {
    #![proptest_config(cases(24))]

    #[test]
    fn the_order_of_pieces_does_not_matter((one, other) in reordered(8)) {
        let observer = after(&one);
        assert_follows_model(&observer, &one);
        prop_assert_eq!(state(&observer), state(&after(&other)));
    }

    #[test]
    fn merging_is_commutative_associative_and_idempotent(
        a in history(3), b in history(3), c in history(3),
    ) {
        let all = [&a[..], &b, &c].concat();
        let abc = merge_all_ways([a, b, c].map(|history| after(&history)));
        assert_follows_model(&abc, &all);
    }
}

proptest! {
    #![proptest_config(cases(8))]

    #[test]
    fn pieces_seen_before_change_nothing((once, again) in reordered(8)) {
        let mut observer = after(&once);
        let before = observer.save();
        prop_assert_eq!(feed(&mut observer, POOL.pieces(&again)), []);
        prop_assert_eq!(observer.save(), before);
    }

    #[test]
    fn a_node_reads_what_a_sender_with_another_order_seals((one, other) in reordered(8)) {
        let mut node = POOL.reader();
        let mut sender = after(&other);
        feed(&mut node, POOL.pieces(&one));
        sender.apply(&node.join_piece()).unwrap();
        prop_assert_eq!(node.group(), sender.group());

        let sealed = sender.group().everyone().unwrap().seal(b"hi", context(), &mut rng(1)).unwrap();
        let opened = node.member().open(&sealed, context()).unwrap();
        prop_assert_eq!(opened.plaintext(), b"hi");
    }

    #[test]
    fn forged_and_foreign_pieces_are_refused_in_any_state(history in history(5)) {
        let mut observer = after(&history);
        for (piece, error) in &POOL.forgeries {
            prop_assert_eq!(&refusal(&mut observer, piece), error);
        }
    }
}

fn parties() -> [Box<dyn Party>; 3] {
    [Box::new(POOL.reader()), Box::new(POOL.observer()), Box::new(POOL.relay())]
}

#[test]
fn every_kind_of_party_refuses_forged_and_foreign_pieces() {
    for mut party in parties() {
        for (piece, error) in &POOL.forgeries {
            assert_eq!(&refusal(&mut *party, piece), error);
        }
    }
}

/// Runs each kind of party beside a copy that is saved and restored before every piece.
fn assert_restarts_lose_nothing(history: &[usize]) {
    for mut steady in parties() {
        let mut restarting = steady.restored();
        for piece in POOL.pieces(history) {
            assert_eq!(restarting.take(piece), steady.take(piece));
            restarting = restarting.restored();
            assert!(restarting.save() == steady.save(), "{piece:?} in {history:?}");
        }
        assert_follows_model(&*restarting, history);
        let blank = &POOL.observer().pages(0)[0];
        assert_eq!(restarting.reply(blank), steady.reply(blank));
    }
}

#[test]
fn restarts_keep_leaves_revocations_and_conflicts() {
    // Each slot is closed in another way, and then offered the Join that this must keep out.
    let leave = 1;
    let revocation = 15;
    let twins = [5, 7];
    let history = [leave, 0, twins[0], twins[1], twins[0], 11, revocation, 13];
    assert!([2, 3, 4].iter().all(|number| POOL.holder(&history, slot(*number)).is_none()));
    assert_restarts_lose_nothing(&history);
}

proptest! {
    #![proptest_config(cases(4))]

    #[test]
    fn a_restart_at_any_step_loses_nothing(history in history(7)) {
        assert_restarts_lose_nothing(&history);
    }
}
