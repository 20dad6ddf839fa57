//! A node that has missed some changes, and the relay that helps it.

use std::cell::LazyCell;
use std::ops::Deref;

use criterion::{BatchSize, Bencher};
use nicbe::net::{Hint, HintRequest, Node, Piece, Relay, Summary};
use nicbe::zeroize::Zeroizing;
use nicbe::{Context, Error, Sealed};

use super::{open, seal_to_everyone};
use crate::fixture::{Fixture, group_id, rng};
use crate::harness::{Harness, total_len};
use crate::{Operation, PAYLOAD, missed_pairs};

/// Only a node can sign its Join, and each checks a whole column when it starts, so a full group
/// costs O(n²). Above this size only the sparse group is made. At this size both are, which shows
/// how much the sparse one leaves out.
const LARGEST_FULL: usize = 80;

type Bytes = Vec<u8>;
type Messages = Vec<Bytes>;

/// One way to recover: what the node asks, the relay's answer, and what the node does with it.
struct Way {
    name: &'static str,
    ask: fn(&Node, &[u8]) -> Messages,
    answer: fn(&Relay, &[u8]) -> Messages,
    finish: fn(&mut Node, &[Bytes], &[u8]) -> Bytes,
    /// If so, each iteration has to load the node again, which checks its whole column.
    changes_node: bool,
}

const CATCH_UP: Way = Way {
    name: "catch_up",
    changes_node: true,
    ask: |node, _| node.summary(&mut rng()).iter().map(Summary::to_bytes).collect(),
    answer: |relay, page| {
        let pieces = relay.answer(&Summary::from_bytes(page).unwrap()).unwrap();
        pieces.iter().map(Piece::to_bytes).collect()
    },
    finish: |node, pieces, message| {
        for piece in pieces {
            node.apply(&Piece::from_bytes(piece).unwrap()).unwrap();
        }
        open(node.member(), message)
    },
};

const HINT: Way = Way {
    name: "hint",
    changes_node: false,
    ask: |node, message| match node
        .member()
        .open(&Sealed::from_bytes(message).unwrap(), Context::default())
    {
        Err(Error::UnknownRoster(request)) => vec![request.to_bytes()],
        other => panic!("the node should be behind, but opening gave {other:?}"),
    },
    answer: |relay, request| {
        let hints = relay.hints(&HintRequest::from_bytes(request).unwrap()).unwrap();
        hints.iter().map(Hint::to_bytes).collect()
    },
    finish: |node, hints, message| {
        let hints: Vec<_> = hints.iter().map(|hint| Hint::from_bytes(hint).unwrap()).collect();
        let sealed = Sealed::from_bytes(message).unwrap();
        let opened = node.member().open_with_hints(&sealed, Context::default(), &hints);
        opened.unwrap().plaintext().to_vec()
    },
};

struct Outage {
    /// The node's state from before the changes.
    saved: Zeroizing<Bytes>,
    relay: Relay,
    /// Sealed after the changes.
    message: Bytes,
}

impl Outage {
    /// Among the first `nodes` members of the fixture.
    fn new(fixture: &Fixture, nodes: usize, pairs: usize) -> Self {
        let Fixture { params, authority, keys, .. } = fixture;
        let mut nodes = keys[..nodes].iter().map(|(public, secret)| {
            Node::new(params, group_id(), public, secret, &mut rng()).unwrap()
        });
        let mut reader = nodes.next().unwrap();
        let slot = reader.member().slot();
        let mut relay = Relay::new(params, authority.key(), group_id()).unwrap();
        relay.apply(&reader.join_piece()).unwrap();

        let mut missed = Vec::new();
        for (place, mut node) in nodes.enumerate() {
            let join = node.join_piece_for(slot).unwrap();
            if place < pairs {
                missed.push(join);
                continue;
            }
            reader.apply(&join).unwrap();
            relay.apply(&join).unwrap();
            if place < 2 * pairs {
                missed.push(node.leave().unwrap());
            }
        }
        for piece in &missed {
            relay.apply(piece).unwrap();
        }
        Self { saved: reader.to_secret_bytes(), message: seal_to_everyone(relay.group()), relay }
    }

    /// It has opened a message, so that it is as warm as a node that kept running.
    fn node(&self) -> Node {
        let node = Node::from_secret_bytes(&self.saved).unwrap();
        open(node.member(), &seal_to_everyone(node.group()));
        node
    }

    fn answer(&self, way: &Way, questions: &[Bytes]) -> Messages {
        questions.iter().flat_map(|question| (way.answer)(&self.relay, question)).collect()
    }

    /// The questions and answers, which are known to open the message.
    fn exchange(&self, way: &Way) -> (Messages, Messages) {
        let mut node = self.node();
        let questions = (way.ask)(&node, &self.message);
        let answers = self.answer(way, &questions);
        assert_eq!((way.finish)(&mut node, &answers, &self.message), PAYLOAD);
        (questions, answers)
    }
}

pub fn run(harness: &mut Harness, members: usize, fixture: &impl Deref<Target = Fixture>) {
    let pairs = missed_pairs(members);
    let full = (members <= LARGEST_FULL).then_some(("", members));
    let sparse = (members >= LARGEST_FULL).then_some(("_sparse", 1 + 2 * pairs));
    for (suffix, nodes) in full.into_iter().chain(sparse) {
        let outage = &LazyCell::new(|| Outage::new(fixture, nodes, pairs));
        for way in &[CATCH_UP, HINT] {
            let scheme = format!("nicbe_{}{suffix}", way.name);
            let mut rows = harness.rows(&scheme, members);
            let exchange = &LazyCell::new(|| outage.exchange(way));
            let recover = |node: &mut Node| {
                ((way.ask)(node, &outage.message), (way.finish)(node, &exchange.1, &outage.message))
            };
            rows.time(Operation::RECOVER, || {
                let mut kept = (!way.changes_node).then(|| outage.node());
                let bytes = total_len(&exchange.0) + total_len(&exchange.1);
                (bytes, move |b: &mut Bencher| match &mut kept {
                    Some(node) => b.iter(|| recover(node)),
                    None => b.iter_batched_ref(|| outage.node(), recover, BatchSize::PerIteration),
                })
            });
            rows.time(Operation::RECOVER_RELAY, || {
                let serve = |b: &mut Bencher| b.iter(|| outage.answer(way, &exchange.0));
                (total_len(&exchange.1), serve)
            });
        }
    }
}
