//! What a node and a relay do with each datagram, and once a round. This is the part to copy.

use std::collections::BTreeMap;

use nicbe::net::{Hint, HintRequest, Node, Piece, Relay, Summary};
use nicbe::{Context, Error, Kind, Opened, Result, Sealed};
use rand_chacha::ChaCha20Rng;

use super::link::Party;

pub const CONTEXT: &str = "lossy_mesh chat";

/// Datagrams to send, and to whom.
pub type Outgoing = Vec<(Party, Vec<u8>)>;

pub enum Mail {
    /// It may open after catching up, or with a hint.
    Waiting(Box<Sealed>),
    Opened(Opened),
    Refused,
}

pub struct Station {
    pub node: Node,
    /// Every message heard, by its bytes. An application would bound this, and `hints` too.
    pub mail: BTreeMap<Vec<u8>, Mail>,
    hints: Vec<Hint>,
    /// A thief listens and asks like anyone else, but takes no notice of its revocation.
    pub is_stolen: bool,
}

impl Station {
    pub fn new(node: Node) -> Self {
        Self { node, mail: BTreeMap::new(), hints: Vec::new(), is_stolen: false }
    }

    /// Sends its Join to the relay, and to each of `peers` with the share that only that peer needs.
    pub fn announce(&self, peers: &[Party]) -> Result<Outgoing> {
        let join = |peer: &Party| match *peer {
            Party::Node(slot) => Ok((*peer, self.node.join_piece_for(slot)?.to_bytes())),
            _ => Ok((*peer, self.node.join_piece().to_bytes())),
        };
        peers.iter().map(join).collect()
    }

    /// Gives the replies. An error changes nothing, so the caller only has to drop the datagram.
    pub fn receive(&mut self, bytes: &[u8]) -> Result<Vec<Vec<u8>>> {
        match Kind::of(bytes)? {
            Kind::Piece if !self.is_stolen => drop(self.node.apply(&Piece::from_bytes(bytes)?)?),
            Kind::Summary => return Ok(encode(&self.node.answer(&Summary::from_bytes(bytes)?)?)),
            Kind::Hint => self.hints.push(Hint::from_bytes(bytes)?),
            Kind::Sealed if !self.mail.contains_key(bytes) => {
                self.mail.insert(bytes.to_vec(), Mail::Waiting(Sealed::from_bytes(bytes)?.into()));
            }
            _ => {}
        }
        Ok(Vec::new())
    }

    /// Tries the waiting mail, and asks the relay and one `neighbour` for whatever it has missed.
    pub fn tick(&mut self, neighbour: Party, rng: &mut ChaCha20Rng) -> Outgoing {
        let mut outgoing = Outgoing::new();
        for mail in self.mail.values_mut() {
            let Mail::Waiting(sealed) = mail else { continue };
            match self.node.member().open_with_hints(sealed, Context::new(CONTEXT), &self.hints) {
                Ok(opened) => *mail = Mail::Opened(opened),
                Err(Error::UnknownRoster(request) | Error::UnknownSigner(request)) => {
                    outgoing.push((Party::Relay, request.to_bytes()));
                }
                // Anyone can send a hint, so a bad one must not cost the message.
                Err(Error::BadHint) => self.hints.clear(),
                Err(_) => *mail = Mail::Refused,
            }
        }
        for page in self.node.summary(rng) {
            outgoing.extend([Party::Relay, neighbour].map(|peer| (peer, page.to_bytes())));
        }
        outgoing
    }
}

/// The relay's [`Station::receive`].
pub fn serve(relay: &mut Relay, bytes: &[u8]) -> Result<Vec<Vec<u8>>> {
    match Kind::of(bytes)? {
        Kind::Piece => relay.apply(&Piece::from_bytes(bytes)?).map(|_| Vec::new()),
        Kind::Summary => {
            // A node's summary is one page at these capacities. Its sender may seal under this
            // roster, so the relay notes it, unless it has yet to hear of one of the keys.
            // Summaries are not signed: on an open link, limit how many you note and answer.
            let pages = [Summary::from_bytes(bytes)?];
            match relay.learn_roster(&pages) {
                Ok(()) | Err(Error::NotHeld) => Ok(encode(&relay.answer(&pages[0])?)),
                Err(error) => Err(error),
            }
        }
        Kind::HintRequest => {
            Ok(relay.hints(&HintRequest::from_bytes(bytes)?)?.iter().map(Hint::to_bytes).collect())
        }
        _ => Ok(Vec::new()),
    }
}

fn encode(pieces: &[Piece]) -> Vec<Vec<u8>> {
    pieces.iter().map(Piece::to_bytes).collect()
}
