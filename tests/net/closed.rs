//! Laws of merging in a closed group, over grants, credentials and their revocations.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use nicbe::net::{Node, Observer, Piece, Relay};
use nicbe::{Party as Place, SenderKey, UserId};
use proptest::collection::vec;
use proptest::prelude::*;

use super::party::{Party, feed, pull};
use super::properties::{cases, merge_all_ways, state};
use crate::support::site::closed;
use crate::support::{World, slot};

static POOL: LazyLock<Pool> = LazyLock::new(Pool::new);

struct Pool {
    world: World,
    /// The saved node in slot 1, whose share every Join carries.
    reader: Vec<u8>,
    /// Each piece, and whether it seats the user that it names. Members' pieces come first.
    facts: Vec<(Piece, bool)>,
}

impl Pool {
    fn new() -> Self {
        let mut world = World::new(2, 50);
        let reader = world.admit("reader");
        let reader = world.node_in(&closed(), &reader).unwrap().save();
        let mut pool = Self { world, reader, facts: Vec::new() };

        // Slot 2 is revoked, is granted again, and leaves.
        pool.join("ann");
        pool.revoke("ann");
        let leave = pool.join("ann").leave().unwrap();
        pool.facts.push((leave, false));
        // The first sender's slot is renewed, revoked, and given to two users under one serial.
        pool.credential("cloud");
        pool.credential("cloud");
        pool.revoke("cloud");
        let mut backup = pool.world.restored();
        let twin = backup.credential("twin", &SenderKey::new(&mut pool.world.rng), None);
        pool.facts.push((Piece::from(&twin), true));
        pool.credential("heir");
        // The second is revoked and comes back.
        pool.credential("console");
        pool.revoke("console");
        pool.credential("console");
        pool
    }

    fn join(&mut self, name: &str) -> Node {
        let keys = self.world.register_at(slot(2), name);
        let keys = self.world.granted(&closed(), &keys);
        let node = self.world.node_in(&closed(), &keys).unwrap();
        self.facts.push((node.join_piece_for(slot(1)).unwrap(), true));
        node
    }

    fn credential(&mut self, name: &str) {
        let key = SenderKey::new(&mut self.world.rng);
        self.facts.push((Piece::from(&self.world.credential(name, &key, None)), true));
    }

    fn revoke(&mut self, name: &str) {
        self.facts.push((self.world.ban(name), false));
    }

    fn pieces(&self, history: &[usize]) -> Vec<&Piece> {
        history.iter().map(|index| &self.facts[*index].0).collect()
    }

    fn parties(&self) -> [Box<dyn Party>; 3] {
        let relay = Relay::new(&self.world.params, self.world.authority.key(), closed()).unwrap();
        let node = Node::from_secret_bytes(&self.reader).unwrap();
        [Box::new(node), Box::new(self.world.closed_observer()), Box::new(relay)]
    }
}

/// A place is held by the only key with its top serial, if nothing puts that serial out.
fn assert_follows_model(party: &dyn Party, history: &[usize]) {
    let facts = || history.iter().map(|index| &POOL.facts[*index]);
    let holds = |piece: &Piece| {
        let mut rivals = facts().filter(|(other, _)| other.party() == piece.party());
        rivals.all(|(other, _)| other == piece || other.serial() < piece.serial())
    };
    let expected: BTreeMap<_, (Option<&UserId>, _)> = facts()
        .filter(|(piece, seats)| *seats && holds(piece))
        .map(|(piece, _)| (piece.party(), (piece.user(), piece.serial())))
        .collect();

    let view = party.view();
    let member = view
        .member(slot(2))
        .map(|key| (Place::Member(key.slot()), (Some(key.user()), key.serial())));
    let senders =
        view.senders().map(|key| (Place::Sender(key.slot()), (Some(key.user()), key.serial())));
    assert_eq!(senders.chain(member).collect::<BTreeMap<_, _>>(), expected, "after {history:?}");
}

fn history(longest: usize) -> impl Strategy<Value = Vec<usize>> {
    vec(0..POOL.facts.len(), 0..=longest)
}

fn after(history: &[usize]) -> Observer {
    let mut observer = POOL.world.closed_observer();
    feed(&mut observer, POOL.pieces(history));
    observer
}

/// Checks every order of every subset of `rest`, after `history`.
fn every_order(observer: &Observer, history: &[usize], rest: &[usize]) -> usize {
    assert_follows_model(observer, history);
    let mut sorted = history.to_vec();
    sorted.sort_unstable();
    assert_eq!(state(observer), state(&after(&sorted)), "after {history:?}");
    let step = |next: &usize| {
        let mut observer = observer.clone();
        feed(&mut observer, POOL.pieces(&[*next]));
        let rest: Vec<_> = rest.iter().copied().filter(|index| index != next).collect();
        every_order(&observer, &[history, &[*next]].concat(), &rest)
    };
    1 + rest.iter().map(step).sum::<usize>()
}

#[test]
fn every_order_of_one_places_pieces_comes_to_the_same() {
    let places: [&[usize]; 3] = [&[0, 1, 2, 3], &[4, 5, 6, 7, 8], &[9, 10, 11]];
    assert_eq!(places.map(|pieces| every_order(&after(&[]), &[], pieces)), [65, 326, 16]);
}

proptest! {
    #![proptest_config(cases(24))]

    #[test]
    fn the_order_of_grants_and_credentials_does_not_matter(
        (one, other) in history(12).prop_flat_map(|one| (Just(one.clone()), Just(one).prop_shuffle())),
    ) {
        let mut observer = after(&one);
        assert_follows_model(&observer, &one);
        prop_assert_eq!(state(&observer), state(&after(&other)));
        let before = observer.save();
        feed(&mut observer, POOL.pieces(&other));
        prop_assert_eq!(observer.save(), before);
    }

    #[test]
    fn merging_by_summaries_is_commutative_associative_and_idempotent(
        a in history(4), b in history(4), c in history(4),
    ) {
        let all = [&a[..], &b, &c].concat();
        let abc = merge_all_ways([a, b, c].map(|history| after(&history)));
        assert_follows_model(&abc, &all);
    }
}

/// Each kind of party hears `heard`, restarts, and gets what was `lost` from each other kind.
fn assert_summaries_repair(heard: &[usize], lost: &[usize]) {
    let [mut askers, mut peers] = [(); 2].map(|()| POOL.parties());
    askers.rotate_left(1);
    for (asker, peer) in askers.iter_mut().zip(&mut peers) {
        feed(&mut **asker, POOL.pieces(heard));
        feed(&mut **peer, POOL.pieces(lost));
        let mut asker = asker.restored();
        let peer = peer.restored();
        pull(&mut *asker, &*peer);
        assert_follows_model(&*asker.restored(), &[heard, lost].concat());
    }
}

#[test]
fn summaries_carry_revocations_and_conflicts_of_senders() {
    assert_summaries_repair(&[0, 7, 9], &[1, 8, 10]);
    assert_summaries_repair(&[4], &[7, 8, 11]);
}

proptest! {
    #![proptest_config(cases(6))]

    #[test]
    fn summaries_repair_any_loss_between_any_parties(heard in history(5), lost in history(5)) {
        assert_summaries_repair(&heard, &lost);
    }
}
