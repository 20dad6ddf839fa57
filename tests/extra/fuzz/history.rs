//! One group's seeded history, which leaves a valid object of every kind in an interesting state.

use std::sync::LazyLock;

use nicbe::device::{self, KeyRequest, PendingKey};
use nicbe::net::{Checkpoint, Follower, Hint, Node, Observer, Piece, Relay, Summary, Timestamp};
use nicbe::*;

use crate::support::{Keys, World, context, plant, slot, user};

pub static HISTORY: LazyLock<History> = LazyLock::new(History::new);

pub const NOW: Timestamp = Timestamp::from_secs(10);
pub const LATER: Timestamp = Timestamp::from_secs(20);

/// A sealed message, with what it must give when it is opened.
pub struct Sent {
    pub bytes: Vec<u8>,
    pub plaintext: Vec<u8>,
    pub signer: Option<Certificate>,
    pub recipients: Vec<Slot>,
}

pub struct History {
    pub world: World,
    /// The pump, the valve, the meter, the pump's second key and its unused third, and the gate.
    pub keys: [Keys; 6],
    /// The pump, which has rotated its key; the valve; and the meter, which has heard of nobody.
    pub nodes: [Node; 3],
    pub observer: Observer,
    pub relay: Relay,
    pub follower: Follower,
    pub checkpoint: Checkpoint,
    pub request: KeyRequest,
    pub pending: PendingKey,
    pub pieces: Vec<Piece>,
    /// Pieces that nobody has applied.
    pub news: Vec<Piece>,
    pub summaries: Vec<Summary>,
    pub messages: Vec<Sent>,
    pub header: (Address, Header),
}

impl History {
    fn new() -> Self {
        let mut world = World::new(4, 1);
        let holders =
            [(1, "pump"), (2, "valve"), (3, "meter"), (1, "pump"), (1, "pump"), (4, "gate")];
        let keys = holders.map(|(at, name)| world.register_at(slot(at), name));
        let mut nodes = [0, 1, 2].map(|index| world.node(&keys[index]));
        let params = world.params.clone();
        let authority = world.authority.key();
        let mut observer = Observer::new(&params, authority, plant()).unwrap();
        let mut relay = Relay::new(&params, authority, plant()).unwrap();
        for keys in &keys[..4] {
            relay.add_key(&keys.public, &mut world.rng).unwrap();
        }

        let mut pieces = vec![];
        let mut messages = vec![];
        for step in 0..4 {
            let announced = match step {
                0 => vec![nodes[0].join_piece_for(slot(2)), nodes[1].join_piece_for(slot(1))],
                1 => vec![nodes[2].join_piece_for(slot(1)), nodes[2].join_piece_for(slot(2))],
                2 => {
                    nodes[0].rotate(&keys[3].public, &keys[3].secret).unwrap();
                    vec![Ok(nodes[0].join_piece()), nodes[0].join_piece_for(slot(2))]
                }
                _ => vec![world.node(&keys[5]).leave()],
            };
            for piece in announced.into_iter().map(Result::unwrap) {
                observer.apply(&piece).unwrap();
                relay.apply(&piece).unwrap();
                nodes[..2].iter_mut().for_each(|node| drop(node.apply(&piece).unwrap()));
                pieces.push(piece);
            }
            let everyone = observer.group().everyone().unwrap();
            let recipients = match step {
                2 => everyone.except_slots([slot(2)]).unwrap(),
                _ => everyone,
            };
            let member = &keys[1].secret;
            let outsider = &keys[5].secret;
            for signer in [None, Some(member), Some(outsider)] {
                messages.push(message(&mut world, &recipients, signer, messages.len()));
            }
        }

        let recipients = observer.group().except([&user("valve")]).unwrap();
        let header = (recipients.address(), recipients.encrypt(&mut world.rng).unwrap().0);
        let checkpoint = world.authority.checkpoint(observer.group(), LATER).unwrap();
        let mut follower = Follower::new(&params, authority, plant());
        follower.accept(&checkpoint, NOW).unwrap();
        let (request, pending) =
            device::request_key(&params, authority, slot(4), user("gate"), &mut world.rng).unwrap();

        let mut news = world.authority.revoke(observer.group(), &user("meter")).unwrap();
        let gate = world.register_at(slot(4), "gate");
        news.push(world.node(&gate).join_piece_for(slot(1)).unwrap());
        let rng = &mut world.rng;
        let mut hungry = Relay::new(&params, authority, plant()).unwrap();
        hungry.apply(&pieces[1]).unwrap();
        let summaries = [
            nodes[0].summary(rng),
            nodes[2].summary(rng),
            observer.summary(rng),
            hungry.summary(rng),
        ]
        .concat();
        pieces.extend(relay.answer(&summaries[3]).unwrap());

        Self {
            world,
            keys,
            nodes,
            observer,
            relay,
            follower,
            checkpoint,
            request,
            pending,
            pieces,
            news,
            summaries,
            messages,
            header,
        }
    }

    /// What the meter must ask a relay in order to open `sent`, and the relay's answer.
    pub fn hints(&self, sent: &Sent) -> Option<(net::HintRequest, Vec<Hint>)> {
        let sealed = Sealed::from_bytes(&sent.bytes).unwrap();
        let error = self.nodes[2].member().open(&sealed, context()).err()?;
        let Error::UnknownRoster(request) = error else { return None };
        Some((request, self.relay.hints(&request).ok()?))
    }

    /// A copy of one node's member.
    pub fn member(&self, index: usize) -> Member {
        Member::from_secret_bytes(&self.nodes[index].member().to_secret_bytes()).unwrap()
    }
}

fn message(world: &mut World, to: &Recipients<'_>, signer: Option<&SecretKey>, len: usize) -> Sent {
    let plaintext = vec![b'm'; len];
    let sealed = match signer {
        Some(key) => to.seal_signed(key, &plaintext, context(), &mut world.rng),
        None => to.seal(&plaintext, context(), &mut world.rng),
    };
    Sent {
        bytes: sealed.unwrap().to_bytes(),
        plaintext,
        signer: signer.map(|key| key.certificate().clone()),
        recipients: to.slots().collect(),
    }
}
