//! Two nodes, an observer and a relay, driven by a script and compared with a model at every step.
//!
//! A step is six bytes: an action, a party, an argument, and the place and mask of a mutation.

use nicbe::net::{Observer, Piece, Relay, Summary};
use nicbe::rand_core::Rng;
use nicbe::*;

use crate::catalogue::{CAPACITY, CATALOGUE, Fact, Forged, Model};
use crate::party::Party;
use crate::support::{ChaCha20Rng, Keys, context, plant, rng};

const STEP_LEN: usize = 6;
const MOST_STEPS: usize = 32;
const PARTIES: usize = 4;
const RELAY: usize = 3;
/// Small enough for a short script to overflow it.
const MOST_WINDOW: u8 = 2;

pub fn run(input: &[u8]) {
    let mut network = Network { peers: Default::default(), rng: rng(0) };
    for step in input.as_chunks().0.iter().take(MOST_STEPS) {
        network.step(*step);
        network.peers.iter().flatten().for_each(Peer::check);
    }
}

struct Peer {
    party: Party,
    model: Model,
    fresh_len: usize,
}

impl Peer {
    fn new(index: usize) -> Self {
        let (params, authority) = (&CATALOGUE.world.params, CATALOGUE.world.authority.key());
        let mut model = Model::default();
        let party = match index {
            0 | 1 => {
                let Keys { public, secret } = &CATALOGUE.keys[index];
                model.0.insert(Fact::join(public.certificate()));
                let node = net::Node::new(params, plant(), public, secret, &mut rng(0));
                Party::Node(node.unwrap().into())
            }
            RELAY => Party::Relay(Relay::new(params, authority, plant()).unwrap()),
            _ => Party::Observer(Observer::new(params, authority, plant()).unwrap()),
        };
        let mut peer = Self { fresh_len: party.save().len(), party, model };
        peer.set_window(MOST_WINDOW);
        peer
    }

    fn set_window(&mut self, len: u8) {
        let window = Window::new(len.into()).unwrap();
        match &mut self.party {
            Party::Node(node) => node.set_window(window),
            Party::Relay(relay) => relay.set_window(window),
            Party::Observer(_) => {}
        }
    }

    fn check(&self) {
        let group = self.party.group();
        for slot in group.params().capacity().slots() {
            assert_eq!(group.member(slot).map(Certificate::fingerprint), self.model.holder(slot));
        }
        // Each thing that is kept is a certificate and at most 200 bytes, which is about one piece.
        let (slots, window) = (usize::from(CAPACITY), usize::from(MOST_WINDOW));
        let most_kept = match self.party {
            Party::Observer(_) => 2 * slots,
            Party::Node(_) => 2 * slots + window * (1 + slots),
            Party::Relay(_) => 4 * slots + window,
        };
        assert!(self.party.save().len() <= self.fresh_len + 512 * most_kept);
    }

    /// Whether the piece changed anything.
    fn receive(&mut self, piece: &Piece) -> Result<bool> {
        let outcome = self.party.apply(piece);
        match CATALOGUE.meaning(piece) {
            Err(Forged) => assert!(outcome.is_err(), "the forged {piece:?} gave {outcome:?}"),
            Ok(fact) => {
                assert!(outcome.is_ok() || piece.share_for().is_some(), "{outcome:?}");
                self.model.0.extend(fact);
            }
        }
        outcome.map(|events| !events.is_empty())
    }

    /// Its key is the one that its members give, in whatever order they came.
    fn restart(&mut self) {
        let group = self.party.group();
        let keys: Vec<PublicKey> = group.members().cloned().map(Into::into).collect();
        assert_eq!(&Group::new(group.params(), group.authority(), plant(), &keys).unwrap(), group);
        self.party.restart();
    }

    /// What only this kind of party does with a key.
    fn take_key(&mut self, keys: &Keys) {
        let before = self.party.save();
        let outcome = match &mut self.party {
            Party::Node(node) => node.rotate(&keys.public, &keys.secret).map(|()| {
                self.model.0.insert(Fact::join(keys.public.certificate()));
            }),
            Party::Relay(relay) => return relay.add_key(&keys.public, &mut rng(0)).unwrap(),
            Party::Observer(_) => return,
        };
        assert!(outcome.is_ok() || self.party.save() == before);
    }
}

struct Network {
    /// Each is made when the script first names it, which keeps short scripts fast.
    peers: [Option<Peer>; PARTIES],
    rng: ChaCha20Rng,
}

impl Network {
    fn peer(&mut self, index: usize) -> &mut Peer {
        self.peers[index].get_or_insert_with(|| Peer::new(index))
    }

    fn step(&mut self, [action, party, argument, high, low, mask]: [u8; STEP_LEN]) {
        let (index, choice) = (usize::from(party) % PARTIES, usize::from(argument));
        let mutated = |mut bytes: Vec<u8>| {
            let place = usize::from(u16::from_be_bytes([high, low])) % bytes.len();
            bytes[place] ^= mask;
            bytes
        };
        let piece = || CATALOGUE.pieces[choice % CATALOGUE.pieces.len()].clone();
        match action % 16 {
            0..=5 => _ = self.peer(index).receive(&Piece::from_bytes(&piece()).unwrap()),
            6 | 7 => {
                if let Ok(piece) = Piece::from_bytes(&mutated(piece())) {
                    _ = self.peer(index).receive(&piece);
                }
            }
            8 => _ = self.catch_up(index, choice % PARTIES),
            9 => {
                if let Ok(page) = Summary::from_bytes(&mutated(self.page(index).to_bytes())) {
                    self.overhear(index, choice % PARTIES, page);
                }
            }
            10 => self.peer(index).restart(),
            11 => self.peer(index).take_key(&CATALOGUE.keys[choice % CATALOGUE.keys.len()]),
            12 => self.peer(index).set_window(argument % (MOST_WINDOW + 1)),
            13 => {
                let Peer { party, model, .. } = self.peer(index);
                if let Party::Node(node) = party {
                    node.leave().unwrap();
                    model.0.insert(Fact::leave(node.member().secret_key().certificate()));
                }
            }
            14 => self.send(choice % PARTIES, index % 2),
            _ => self.settle(),
        }
    }

    fn page(&mut self, index: usize) -> Summary {
        let mut salt = rng(self.rng.next_u64());
        self.peer(index).party.summary(&mut salt).remove(0)
    }

    /// Whether `asker` learned anything. Every piece of an honest answer is usable on arrival.
    fn catch_up(&mut self, asker: usize, other: usize) -> bool {
        let page = self.page(asker);
        let pieces = self.peer(other).party.answer(&page).unwrap();
        let mut changed = false;
        for piece in &pieces {
            changed |= match self.peer(asker).receive(piece) {
                // A twin passes for its sibling once in 256 summaries.
                Err(Error::BadShare { .. }) if self.has_twins(asker, other, piece.slot()) => false,
                outcome => outcome.unwrap(),
            };
        }
        changed
    }

    fn has_twins(&mut self, one: usize, other: usize, slot: Slot) -> bool {
        self.peer(one).model.holder(slot) != self.peer(other).model.holder(slot)
    }

    /// A summary that may be false gets only genuine answers, and cannot upset a relay.
    fn overhear(&mut self, asker: usize, other: usize, page: Summary) {
        for piece in self.peer(other).party.answer(&page).unwrap_or_default() {
            assert!(CATALOGUE.meaning(&piece).is_ok());
            _ = self.peer(asker).receive(&Piece::from_bytes(&piece.to_bytes()).unwrap());
        }
        let party = &mut self.peer(other).party;
        let before = party.save();
        if let Party::Relay(relay) = party
            && relay.learn_roster(&[page]).is_err()
        {
            assert!(party.save() == before);
        }
    }

    /// A ready node reads what is sealed to its roster, and so does one that a relay gives hints.
    fn send(&mut self, sender: usize, reader: usize) {
        let group = self.peer(sender).party.group().clone();
        let Ok(everyone) = group.everyone() else { return };
        let sealed = everyone.seal(b"probe", context(), &mut self.rng).unwrap();
        self.peer(reader);
        let party = |index: usize| self.peers[index].as_ref().map(|peer| &peer.party);
        let Some(Party::Node(node)) = party(reader) else { unreachable!() };
        let member = node.member();
        let is_addressed = group.member(member.slot()) == Some(member.secret_key().certificate());
        let mut outcome = member.open(&sealed, context());
        let mut must_open = member.is_ready() && *member.group() == group;
        if let (Err(Error::UnknownRoster(request)), Some(Party::Relay(relay))) =
            (&outcome, party(RELAY))
            && let Ok(hints) = relay.hints(request)
        {
            (outcome, must_open) =
                (member.open_with_hints(&sealed, context(), &hints), is_addressed);
        }
        match outcome {
            Ok(opened) => assert_eq!(opened.plaintext(), b"probe"),
            Err(error) => assert!(!must_open, "{error:?}"),
        }
    }

    /// Parties that exchange summaries until nothing changes have one roster.
    fn settle(&mut self) {
        let present: Vec<_> = (0..PARTIES).filter(|index| self.peers[*index].is_some()).collect();
        let pairs = present.iter().flat_map(|a| present.iter().map(move |b| (*a, *b)));
        // Quiet rounds are repeated because each summary may overlook twins.
        let mut quiet = 0;
        for _ in 0..16 {
            let changes = pairs.clone().filter(|(a, b)| self.catch_up(*a, *b)).count();
            quiet = if changes == 0 { quiet + 1 } else { 0 };
            if quiet == 3 {
                let groups: Vec<_> = self.peers.iter().flatten().map(|p| p.party.group()).collect();
                return assert!(groups.windows(2).all(|pair| pair[0] == pair[1]));
            }
        }
        panic!("summaries never stop bringing news");
    }
}

/// Random scripts, half of them for one party so that its slots climb. Every piece in them is valid
/// until a step mutates it.
pub fn seeds() -> Vec<Vec<u8>> {
    let script = |seed: u8| {
        let mut bytes = vec![0; STEP_LEN * (4 + usize::from(seed) % (MOST_STEPS - 4))];
        rng(seed.into()).fill_bytes(&mut bytes);
        if seed < 24 {
            bytes.chunks_mut(STEP_LEN).for_each(|step| step[1] = seed);
        }
        bytes
    };
    (0..48).map(script).collect()
}
