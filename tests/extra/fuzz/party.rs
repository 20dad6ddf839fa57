//! A node, an observer or a relay, behind the methods that they have in common.

use nicbe::net::{Event, Node, Observer, Piece, Relay, Summary};
use nicbe::{Group, Result};

use crate::support::{ChaCha20Rng, rng};
use crate::vectors::storage_key;

pub enum Party {
    Node(Box<Node>),
    Observer(Observer),
    Relay(Relay),
}

macro_rules! any {
    ($self:ident.$($call:tt)+) => {
        match $self {
            Self::Node(party) => party.$($call)+,
            Self::Observer(party) => party.$($call)+,
            Self::Relay(party) => party.$($call)+,
        }
    };
}

impl Party {
    pub fn group(&self) -> &Group {
        any!(self.group())
    }

    pub fn summary(&self, rng: &mut ChaCha20Rng) -> Vec<Summary> {
        any!(self.summary(rng))
    }

    pub fn answer(&self, page: &Summary) -> Result<Vec<Piece>> {
        any!(self.answer(page))
    }

    /// Applies `piece`, and checks that the state changes exactly when an event says so.
    pub fn apply(&mut self, piece: &Piece) -> Result<Vec<Event>> {
        let before = self.save();
        let outcome = any!(self.apply(piece));
        let is_quiet =
            |event: &Event| matches!(event, Event::ShareRefused(_) | Event::Refused { .. });
        let unchanged = outcome.iter().flatten().all(is_quiet);
        assert_eq!(self.save() == before, unchanged, "{piece:?} gave {outcome:?}");
        outcome
    }

    pub fn save(&self) -> Vec<u8> {
        match self {
            Self::Node(node) => node.to_secret_bytes().to_vec(),
            Self::Observer(observer) => observer.to_bytes(),
            Self::Relay(relay) => relay.to_bytes(),
        }
    }

    /// A node or relay cannot be cloned, so it is loaded from its quickest saved form.
    pub fn duplicate(&self) -> Self {
        match self {
            Self::Node(node) => {
                let saved = node.to_encrypted_bytes(&storage_key(), &mut rng(0)).unwrap();
                Self::Node(Node::from_encrypted_bytes(&saved, &storage_key()).unwrap().into())
            }
            Self::Observer(observer) => Self::Observer(observer.clone()),
            Self::Relay(relay) => {
                let authority = relay.group().authority();
                Self::Relay(Relay::from_bytes_pinned(&relay.to_bytes(), authority).unwrap())
            }
        }
    }

    /// Goes on from the saved bytes, which must load and hold the same state.
    pub fn restart(&mut self) {
        let saved = self.save();
        let group = self.group().clone();
        *self = match self {
            Self::Node(_) => Self::Node(Node::from_secret_bytes(&saved).unwrap().into()),
            Self::Observer(_) => {
                Self::Observer(Observer::from_bytes_pinned(&saved, group.authority()).unwrap())
            }
            Self::Relay(_) => {
                Self::Relay(Relay::from_bytes_pinned(&saved, group.authority()).unwrap())
            }
        };
        assert_eq!((self.save(), self.group()), (saved, &group));
    }
}
