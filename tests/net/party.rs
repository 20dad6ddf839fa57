//! One face for nodes, observers and relays, and short ways to make them talk.

use nicbe::net::{Event, Hint, HintRequest, Node, Observer, Piece, Relay, Summary};
use nicbe::{Error, Group, Result, Sealed};

use crate::support::{Keys, World, context, rng};

pub trait Party {
    fn view(&self) -> &Group;
    /// Applies a piece that has been through its encoding.
    fn take(&mut self, piece: &Piece) -> Result<Vec<Event>>;
    /// The summary, with a salt that depends on `seed` alone.
    fn pages(&self, seed: u64) -> Vec<Summary>;
    fn reply(&self, page: &Summary) -> Result<Vec<Piece>>;
    fn save(&self) -> Vec<u8>;
    fn restored(&self) -> Box<dyn Party>;
}

macro_rules! party {
    ($type:ident, $save:ident, $load:expr) => {
        impl Party for $type {
            fn view(&self) -> &Group {
                self.group()
            }

            fn take(&mut self, piece: &Piece) -> Result<Vec<Event>> {
                self.apply(&Piece::from_bytes(&piece.to_bytes())?)
            }

            fn pages(&self, seed: u64) -> Vec<Summary> {
                self.summary(&mut rng(seed))
            }

            fn reply(&self, page: &Summary) -> Result<Vec<Piece>> {
                self.answer(&Summary::from_bytes(&page.to_bytes())?)
            }

            fn save(&self) -> Vec<u8> {
                self.$save().to_vec()
            }

            fn restored(&self) -> Box<dyn Party> {
                Box::new($load(&self.save(), self.group().authority()).unwrap())
            }
        }
    };
}

party!(Node, to_secret_bytes, |bytes: &[u8], _| Node::from_secret_bytes(bytes));
party!(Observer, to_bytes, Observer::from_bytes_pinned);
party!(Relay, to_bytes, Relay::from_bytes_pinned);

pub fn feed<'a>(party: &mut dyn Party, pieces: impl IntoIterator<Item = &'a Piece>) -> Vec<Event> {
    pieces.into_iter().flat_map(|piece| party.take(piece).unwrap()).collect()
}

/// One summary and its answers, none lost. Gives the answers.
pub fn pull(asker: &mut dyn Party, peer: &dyn Party) -> Vec<Piece> {
    let pieces: Vec<_> = asker.pages(1).iter().flat_map(|page| peer.reply(page).unwrap()).collect();
    feed(asker, &pieces);
    pieces
}

/// The error that `piece` gives, having changed nothing.
pub fn refusal(party: &mut dyn Party, piece: &Piece) -> Error {
    let before = party.save();
    let error = party.take(piece).unwrap_err();
    assert!(party.save() == before, "{error:?} changed the state");
    error
}

/// `bytes` with its last `len` bytes taken from `donor`.
pub fn graft(bytes: &[u8], donor: &[u8], len: usize) -> Vec<u8> {
    [&bytes[..bytes.len() - len], &donor[donor.len() - len..]].concat()
}

pub fn flip(bytes: &[u8], place: usize) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes[place] ^= 1;
    bytes
}

/// What `node` must ask for in order to open `sealed`.
pub fn request(node: &Node, sealed: &Sealed) -> HintRequest {
    match node.member().open(sealed, context()) {
        Err(Error::UnknownRoster(request) | Error::UnknownSigner(request)) => request,
        other => panic!("expected a request, got {other:?}"),
    }
}

/// The relay's answer, with both directions through their encodings.
pub fn ask(relay: &Relay, request: HintRequest) -> Result<Vec<Hint>> {
    let hints = relay.hints(&HintRequest::from_bytes(&request.to_bytes())?)?;
    hints.iter().map(|hint| Hint::from_bytes(&hint.to_bytes())).collect()
}

/// Short ways for a [`World`] to make nodes and messages.
pub trait Nodes {
    /// A new node, whose whole key and Join `relay` has.
    fn enrol(&mut self, name: &str, relay: &mut Relay) -> Node;

    /// A relay and nodes that have all caught up with each other.
    fn mesh<const N: usize>(&mut self, names: [&str; N]) -> (Relay, [Node; N]);

    /// Moves `node` to a new key, and gives that key and its Join.
    fn rotate(&mut self, node: &mut Node) -> (Keys, Piece);

    fn seal_to_all(&mut self, group: &Group, text: &[u8]) -> Sealed;
}

impl Nodes for World {
    fn enrol(&mut self, name: &str, relay: &mut Relay) -> Node {
        let keys = self.register(name);
        let node = self.node(&keys);
        relay.add_key(&keys.public, &mut self.rng).unwrap();
        relay.apply(&node.join_piece()).unwrap();
        node
    }

    fn mesh<const N: usize>(&mut self, names: [&str; N]) -> (Relay, [Node; N]) {
        let mut relay = self.relay();
        let mut nodes = names.map(|name| self.enrol(name, &mut relay));
        for node in &mut nodes {
            pull(node, &relay);
        }
        (relay, nodes)
    }

    fn rotate(&mut self, node: &mut Node) -> (Keys, Piece) {
        let old = node.member().secret_key().certificate();
        let keys = self.authority.key_regis_at(old.slot(), old.user().clone(), &mut self.rng);
        let (public, secret) = keys.unwrap();
        node.rotate(&public, &secret).unwrap();
        (Keys { public, secret }, node.join_piece())
    }

    fn seal_to_all(&mut self, group: &Group, text: &[u8]) -> Sealed {
        group.everyone().unwrap().seal(text, context(), &mut self.rng).unwrap()
    }
}
