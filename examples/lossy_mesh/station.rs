//! What a node and a relay do with each datagram, and once a round. This is the part to copy.

use std::collections::VecDeque;

use hkdf::Hkdf;
use nicbe::net::{Hint, HintRequest, Node, Piece, Relay, Summary};
use nicbe::{Context, Error, Kind, Opened, Result, Sealed};
use rand_chacha::ChaCha20Rng;
use sha2::Sha256;
use subtle::ConstantTimeEq;

use super::link::Party;

pub const CONTEXT: &str = "lossy_mesh chat";

/// Anyone can send messages and hints, so a station keeps only the latest of each.
const MAX_MAIL: usize = 64;
const MAX_HINTS: usize = 32;

/// A secret that one node and the relay are provisioned with.
pub type LinkKey = [u8; 32];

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
    /// The latest messages heard and their bytes, oldest first.
    mail: VecDeque<(Vec<u8>, Mail)>,
    hints: Vec<Hint>,
    /// A thief listens and asks like anyone else, but takes no notice of its revocation.
    pub is_stolen: bool,
}

impl Station {
    pub fn new(node: Node) -> Self {
        Self { node, mail: VecDeque::new(), hints: Vec::new(), is_stolen: false }
    }

    pub fn mail(&self, bytes: &[u8]) -> Option<&Mail> {
        self.mail.iter().find(|(heard, _)| heard == bytes).map(|(_, mail)| mail)
    }

    /// Sends its Join to the relay, and to each of `peers` with the share that only that peer
    /// needs.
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
            Kind::Hint => {
                let hint = Hint::from_bytes(bytes)?;
                if !self.hints.contains(&hint) {
                    if self.hints.len() == MAX_HINTS {
                        self.hints.remove(0);
                    }
                    self.hints.push(hint);
                }
            }
            Kind::Sealed if self.mail(bytes).is_none() => {
                let mail = Mail::Waiting(Sealed::from_bytes(bytes)?.into());
                if self.mail.len() == MAX_MAIL {
                    self.mail.pop_front();
                }
                self.mail.push_back((bytes.to_vec(), mail));
            }
            _ => {}
        }
        Ok(Vec::new())
    }

    /// Tries the waiting mail, and asks the relay and one `neighbour` for whatever it has missed.
    pub fn tick(&mut self, neighbour: Party, rng: &mut ChaCha20Rng) -> Outgoing {
        let mut outgoing = Outgoing::new();
        for (_, mail) in &mut self.mail {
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

/// A summary with a tag after it, which asks the relay to remember the sender's roster.
pub fn tagged(page: &Summary, key: &LinkKey) -> Vec<u8> {
    let bytes = page.to_bytes();
    [&bytes[..], &tag(&bytes, key)].concat()
}

/// HKDF's first step is HMAC-SHA-256.
fn tag(bytes: &[u8], key: &LinkKey) -> [u8; 32] {
    Hkdf::<Sha256>::extract(Some(key), bytes).0.into()
}

/// The relay's [`Station::receive`]. `key` is that of the node that the datagram claims to be from.
pub fn serve(relay: &mut Relay, key: Option<&LinkKey>, bytes: &[u8]) -> Result<Vec<Vec<u8>>> {
    match Kind::of(bytes)? {
        Kind::Piece => relay.apply(&Piece::from_bytes(bytes)?).map(|_| Vec::new()),
        Kind::Summary => {
            // Summaries are not signed, so only a node's tagged one may take up the relay's room.
            // A node's summary is one page at these capacities.
            if let (Some(key), Some((page, found))) = (key, bytes.split_last_chunk::<32>())
                && bool::from(tag(page, key).ct_eq(found))
            {
                return relay.learn_roster(&[Summary::from_bytes(page)?]).map(|()| Vec::new());
            }
            // On an open link, limit how many you answer.
            Ok(encode(&relay.answer(&Summary::from_bytes(bytes)?)?))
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
