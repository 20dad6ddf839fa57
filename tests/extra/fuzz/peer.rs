//! One party's state beside its model, and the checked steps from one state to the next.
//!
//! Nearly all of a step's time is curve arithmetic, and a fuzzer's scripts have most of their steps
//! in common. A step depends only on its state and action, so each is taken once and remembered.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;

use nicbe::net::{Node, Observer, Piece, Relay, Summary};
use nicbe::*;

use crate::catalogue::{CAPACITY, CATALOGUES, Catalogue, Fact, Forged, Model, SENDERS};
use crate::party::Party;
use crate::support::{Keys, rng};

pub const RELAY: usize = 3;
/// Small enough for a short script to overflow it.
pub const MOST_WINDOW: u8 = 2;
/// A remembered node takes tens of kilobytes, and libFuzzer stops at 2 GB.
const MOST_REMEMBERED: usize = 20_000;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Action {
    Receive(Vec<u8>),
    Restart,
    /// A place in the catalogue's keys.
    TakeKey(usize),
    SetWindow(u8),
    Leave,
    LearnRoster(Vec<u8>),
}

type Step = (Rc<Peer>, Result<()>);

thread_local! {
    static FRESH: [[Rc<Peer>; 4]; 2] =
        CATALOGUES.each_ref().map(|catalogue| [0, 1, 2, 3].map(|at| Peer::new(catalogue, at)));
    static STEPS: RefCell<HashMap<(u64, Action), Step>> = RefCell::default();
    static CHECKED: RefCell<HashSet<u64>> = RefCell::default();
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// Whether a check that depends only on `inputs` has yet to be made.
pub fn is_new(inputs: impl Hash) -> bool {
    CHECKED.with_borrow_mut(|checked| checked.insert(hash(inputs)))
}

pub struct Peer {
    pub party: Party,
    pub model: Model,
    /// The hash of the party's saved bytes and the model.
    pub id: u64,
    catalogue: &'static Catalogue,
    fresh_len: usize,
    /// A copy of the party that an action left unchanged. The next action uses it, and need not
    /// load one.
    spare: Cell<Option<Party>>,
}

impl Peer {
    /// Two nodes, an observer and a relay, of one of the catalogues.
    pub fn fresh(catalogue: usize, index: usize) -> Rc<Self> {
        FRESH.with(|fresh| fresh[catalogue][index].clone())
    }

    fn new(catalogue: &'static Catalogue, index: usize) -> Rc<Self> {
        let Catalogue { world, id, keys, .. } = catalogue;
        let params = &world.params;
        let authority = world.authority.key();
        let id = id.clone();
        let mut model = Model::default();
        let party = match index {
            0 | 1 => {
                let Keys { public, secret } = &keys[index];
                model.hear(Fact::join(public.certificate()));
                Party::Node(Node::new(params, id, public, secret, &mut rng(0)).unwrap().into())
            }
            RELAY => Party::Relay(Relay::new(params, authority, id).unwrap()),
            _ => Party::Observer(Observer::new(params, authority, id).unwrap()),
        };
        let fresh_len = party.save().len();
        let spare = Cell::default();
        let mut peer = Self { party, model, id: 0, catalogue, fresh_len, spare };
        peer.set_window(MOST_WINDOW);
        peer.checked().into()
    }

    /// The state after `action`, and whether that was refused.
    pub fn after(self: &Rc<Self>, action: Action) -> Step {
        let key = (self.id, action);
        if let Some(step) = STEPS.with_borrow(|steps| steps.get(&key).cloned()) {
            return step;
        }
        let step = match &key.1 {
            Action::Receive(bytes) => match Piece::from_bytes(bytes) {
                Ok(piece) => self.change(|peer| peer.receive(&piece)),
                Err(error) => return (self.clone(), Err(error)),
            },
            Action::Restart => self.change(Self::restart),
            Action::TakeKey(index) => self.change(|it| it.take_key(&it.catalogue.keys[*index])),
            Action::SetWindow(len) => self.change(|peer| {
                peer.set_window(*len);
                Ok(())
            }),
            Action::Leave => self.change(Self::leave),
            Action::LearnRoster(page) => self.change(|peer| peer.learn_roster(page)),
        };
        STEPS.with_borrow_mut(|steps| {
            if steps.len() >= MOST_REMEMBERED {
                steps.clear();
                CHECKED.take();
            }
            steps.insert(key, step.clone());
        });
        step
    }

    fn change(self: &Rc<Self>, action: impl FnOnce(&mut Self) -> Result<()>) -> Step {
        let party = self.spare.take().unwrap_or_else(|| self.party.duplicate());
        let mut next = Self { party, model: self.model.clone(), spare: Cell::default(), ..**self };
        let outcome = action(&mut next);
        let next = next.checked();
        assert!(outcome.is_ok() || next.party.save() == self.party.save(), "{outcome:?}");
        if next.id != self.id {
            return (next.into(), outcome);
        }
        self.spare.set(Some(next.party));
        (self.clone(), outcome)
    }

    fn checked(self) -> Self {
        let group = self.party.group();
        let saved = self.party.save();
        let held = group.members().map(Fact::join).chain(group.senders().map(Fact::credential));
        assert_eq!(held.collect::<Vec<_>>(), self.model.holders().collect::<Vec<_>>());

        // Each thing that is kept is at most a certificate, its grant and its shares.
        let slots = usize::from(CAPACITY);
        let window = usize::from(MOST_WINDOW);
        let keys = self.catalogue.keys.iter().map(|keys| Fact::join(keys.public.certificate()));
        let most_kept = match self.party {
            Party::Observer(_) => 0,
            Party::Node(_) => window * (2 + slots),
            Party::Relay(_) => {
                2 * slots + window + keys.filter(|key| self.model.may_yet_join(*key)).count()
            }
        };
        assert!(saved.len() <= self.fresh_len + 600 * (2 * slots + SENDERS.len() + most_kept));
        Self { id: hash((saved, &self.model)), ..self }
    }

    fn set_window(&mut self, len: u8) {
        let window = Window::new(len.into()).unwrap();
        match &mut self.party {
            Party::Node(node) => node.set_window(window),
            Party::Relay(relay) => relay.set_window(window),
            Party::Observer(_) => {}
        }
    }

    fn receive(&mut self, piece: &Piece) -> Result<()> {
        let outcome = self.party.apply(piece);
        match self.catalogue.meaning(piece) {
            Err(Forged) => assert!(outcome.is_err(), "the forged {piece:?} gave {outcome:?}"),
            Ok(fact) => {
                assert!(outcome.is_ok() || piece.share_for().is_some(), "{outcome:?}");
                if let Some(fact) = fact {
                    self.model.hear(fact);
                }
            }
        }
        outcome.map(drop)
    }

    /// Also checks that the group is the one that its present members give when it is built afresh.
    fn restart(&mut self) -> Result<()> {
        let group = self.party.group();
        let keys: Vec<PublicKey> = group.members().cloned().map(Into::into).collect();
        let rebuilt = Group::new(group.params(), group.authority(), group.id().clone(), &keys);
        assert_eq!(rebuilt.as_ref(), Ok(group));
        self.party.restart();
        Ok(())
    }

    /// A node rotates to the key, and a relay stores it.
    fn take_key(&mut self, keys: &Keys) -> Result<()> {
        match &mut self.party {
            Party::Node(node) => {
                node.rotate(&keys.public, &keys.secret)?;
                self.model.hear(Fact::join(keys.public.certificate()));
            }
            Party::Relay(relay) => relay.add_key(&keys.public, &mut rng(0)).unwrap(),
            Party::Observer(_) => {}
        }
        Ok(())
    }

    fn leave(&mut self) -> Result<()> {
        if let Party::Node(node) = &mut self.party {
            node.leave().unwrap();
            self.model.hear(Fact::leave(node.member().secret_key().certificate()));
        }
        Ok(())
    }

    fn learn_roster(&mut self, page: &[u8]) -> Result<()> {
        match &mut self.party {
            Party::Relay(relay) => relay.learn_roster(&[Summary::from_bytes(page)?]),
            _ => Ok(()),
        }
    }
}
