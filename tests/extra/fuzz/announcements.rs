//! Two nodes, an observer and a relay, driven by a script and compared with a model at every step.
//! Each roster must match a model that ignores order. Forgeries must be refused. State must be
//! bounded, and must change only with an event. Summaries must bring all parties to one roster.
//!
//! The first byte picks a history of an open or a closed group, which is run once and kept, so that
//! a short script reaches deep states. Each step after it is six bytes: an action, a party, an
//! argument, and the place and mask of a mutation.

use std::cell::OnceCell;
use std::rc::Rc;

use nicbe::net::{Piece, Summary};
use nicbe::parcel::Draft;
use nicbe::rand_core::Rng;
use nicbe::*;

use crate::catalogue::{CATALOGUES, Catalogue, Fact};
use crate::party::Party;
use crate::peer::{Action, MOST_WINDOW, Peer, RELAY, is_new};
use crate::support::{context, rng};

const STEP_LEN: usize = 6;
const MOST_STEPS: usize = 6;
const HISTORIES: usize = 64;
const PARTIES: usize = 4;

thread_local! {
    static STARTS: [OnceCell<Network>; HISTORIES] = const { [const { OnceCell::new() }; HISTORIES] };
}

pub fn run(input: &[u8]) {
    let Some((choice, script)) = input.split_first() else { return };
    let history = usize::from(*choice) % HISTORIES;
    let mut network =
        STARTS.with(|all| all[history].get_or_init(|| Network::after(history)).clone());
    script.as_chunks().0.iter().take(MOST_STEPS).for_each(|step| network.step(*step));
}

#[derive(Clone)]
struct Network {
    group: usize,
    /// Each takes part from when the script first names it.
    peers: [Option<Rc<Peer>>; PARTIES],
    summaries: u64,
}

impl Network {
    /// The network after 0 to 31 seeded steps. In half of the histories every step is for one
    /// party, so that the serials that it knows get high.
    fn after(history: usize) -> Self {
        let mut network = Self { group: history % 2, peers: Default::default(), summaries: 0 };
        let mut random = rng(history as u64);
        for _ in 0..history / 2 {
            let mut step = [0; STEP_LEN];
            random.fill_bytes(&mut step);
            if history % 4 >= 2 {
                step[1] = (history / 4) as u8;
            }
            network.step(step);
        }
        network
    }

    fn catalogue(&self) -> &'static Catalogue {
        &CATALOGUES[self.group]
    }

    fn peer(&mut self, index: usize) -> Rc<Peer> {
        self.peers[index].get_or_insert_with(|| Peer::fresh(self.group, index)).clone()
    }

    /// Whether the party learned anything.
    fn act(&mut self, index: usize, action: Action) -> Result<bool> {
        let before = self.peer(index);
        let (after, outcome) = before.after(action);
        let has_changed = after.id != before.id;
        self.peers[index] = Some(after);
        outcome.map(|()| has_changed)
    }

    fn step(&mut self, step: [u8; STEP_LEN]) {
        let [action, party, argument, high, low, mask] = step;
        let index = usize::from(party) % PARTIES;
        let choice = usize::from(argument);
        let mutated = |mut bytes: Vec<u8>| {
            let place = usize::from(u16::from_be_bytes([high, low])) % bytes.len();
            bytes[place] ^= mask;
            bytes
        };
        let Catalogue { pieces, keys, .. } = self.catalogue();
        let piece = || pieces[choice % pieces.len()].clone();
        match action % 16 {
            0..=5 => _ = self.act(index, Action::Receive(piece())),
            6 | 7 => _ = self.act(index, Action::Receive(mutated(piece()))),
            8 => _ = self.catch_up(index, choice % PARTIES),
            9 => {
                let pages = self.pages(index);
                let page = &pages[choice / PARTIES % pages.len()];
                if let Ok(page) = Summary::from_bytes(&mutated(page.to_bytes())) {
                    self.overhear(index, choice % PARTIES, &page);
                }
            }
            10 => _ = self.act(index, Action::Restart),
            11 => _ = self.act(index, Action::TakeKey(choice % keys.len())),
            12 => _ = self.act(index, Action::SetWindow(argument % (MOST_WINDOW + 1))),
            13 => _ = self.act(index, Action::Leave),
            14 => self.send(choice % PARTIES, index % 2),
            _ => self.settle(),
        }
    }

    fn pages(&mut self, index: usize) -> Vec<Summary> {
        self.summaries += 1;
        self.peer(index).party.summary(&mut rng(self.summaries))
    }

    /// Whether `asker` learned anything. Every piece of an honest answer is usable on arrival.
    fn catch_up(&mut self, asker: usize, other: usize) -> bool {
        let pages = self.pages(asker);
        let helper = self.peer(other);
        let mut has_learned = false;
        for piece in pages.iter().flat_map(|page| helper.party.answer(page).unwrap()) {
            has_learned |= match self.act(asker, Action::Receive(piece.to_bytes())) {
                // A summary checks a key with one byte, so it confuses twins once in 256 times.
                Err(Error::BadShare { .. }) if self.has_twins(asker, other, &piece) => false,
                outcome => outcome.unwrap(),
            };
        }
        has_learned
    }

    fn has_twins(&mut self, one: usize, other: usize, piece: &Piece) -> bool {
        self.peer(one).model.holder(piece.party()) != self.peer(other).model.holder(piece.party())
    }

    /// Even a damaged summary must draw only genuine pieces, and must leave a relay consistent.
    fn overhear(&mut self, asker: usize, other: usize, page: &Summary) {
        for piece in self.peer(other).party.answer(page).unwrap_or_default() {
            assert!(self.catalogue().meaning(&piece).is_ok());
            _ = self.act(asker, Action::Receive(piece.to_bytes()));
        }
        if other == RELAY {
            _ = self.act(other, Action::LearnRoster(page.to_bytes()));
        }
    }

    fn send(&mut self, sender: usize, reader: usize) {
        let sender = self.peer(sender);
        let reader = self.peer(reader);
        let group = sender.party.group();
        let relay = self.peers[RELAY].as_deref();
        let Ok(everyone) = group.everyone() else { return };
        if is_new(("sealed", group.roster_id(), reader.id, relay.map(|relay| relay.id))) {
            send_sealed(&everyone, group, &reader, relay);
        }
        let signer = group.senders().next();
        if is_new(("parcel", group.roster_id(), reader.id, signer.map(Fact::credential))) {
            self.send_parcel(Draft::to(everyone), group, signer, &reader);
        }
    }

    /// A ready node reads a parcel to its roster, unless it has heard that the signer is out, or
    /// the parcel is unsigned and the group is closed.
    fn send_parcel(&self, draft: Draft<'_>, to: &Group, by: Option<&Credential>, reader: &Peer) {
        let mut keys = self.catalogue().senders.iter();
        let draft = match by.and_then(|by| keys.find(|key| key.public_key() == by.key())) {
            Some(key) => draft.signed_by_sender(key).attaching_signer(),
            None => draft,
        };
        let member = member_of(reader);
        let parcel = draft.seal(b"probe", context(), &mut rng(0));
        let is_out = by.is_some_and(|by| reader.model.is_out(Fact::credential(by)));
        let lacks_signature = by.is_none() && to.id().is_closed();
        match member.open_parcel(&parcel.unwrap(), context()) {
            Ok(contents) => {
                assert_eq!(contents.plaintext(), b"probe");
                assert!(!is_out && !lacks_signature);
            }
            Err(Error::Unsigned) => assert!(lacks_signature),
            Err(Error::SignerOut { .. }) => assert!(is_out),
            Err(error) => assert!(!member.is_ready() || member.group() != to, "{error:?}"),
        }
    }

    /// Parties that exchange summaries until nothing changes have the same members and senders.
    fn settle(&mut self) {
        let present: Vec<_> = (0..PARTIES).filter(|index| self.peers[*index].is_some()).collect();
        let pairs = present.iter().flat_map(|a| present.iter().map(move |b| (*a, *b)));
        for _ in 0..16 {
            let changes = pairs.clone().filter(|(a, b)| a != b && self.catch_up(*a, *b)).count();
            let holders = |peer: &Rc<Peer>| peer.model.holders().collect::<Vec<_>>();
            let views: Vec<_> = self.peers.iter().flatten().map(holders).collect();
            // A quiet round may have overlooked twins, which a later one finds.
            if changes == 0 && views.windows(2).all(|pair| pair[0] == pair[1]) {
                return;
            }
        }
        panic!("summaries do not bring the parties to one view");
    }
}

fn member_of(peer: &Peer) -> &Member {
    let Party::Node(node) = &peer.party else { unreachable!() };
    node.member()
}

/// A ready node reads what is sealed to its roster, and so does one that a relay gives hints.
fn send_sealed(everyone: &Recipients<'_>, group: &Group, reader: &Peer, relay: Option<&Peer>) {
    let sealed = everyone.seal(b"probe", context(), &mut rng(0)).unwrap();
    let member = member_of(reader);
    let is_addressed = group.member(member.slot()) == Some(member.secret_key().certificate());
    // The message is unsigned, which the plain call refuses in a closed group.
    let mut outcome = member.open_from_any_signer(&sealed, context(), &[]);
    let mut must_open = member.is_ready() && member.group() == group;
    if let (Err(Error::UnknownRoster(request)), Some(Party::Relay(relay))) =
        (&outcome, relay.map(|relay| &relay.party))
        && let Ok(hints) = relay.hints(request)
    {
        outcome = member.open_from_any_signer(&sealed, context(), &hints);
        must_open = is_addressed;
    }
    match outcome {
        Ok(opened) => assert_eq!(opened.plaintext(), b"probe"),
        Err(error) => assert!(!must_open, "{error:?}"),
    }
}

/// A random script after each history. Every piece in them is valid until a step mutates it.
pub fn seeds() -> Vec<Vec<u8>> {
    let script = |history: u8| {
        let mut steps = vec![0; STEP_LEN * (1 + usize::from(history) % MOST_STEPS)];
        rng(!u64::from(history)).fill_bytes(&mut steps);
        [vec![history], steps].concat()
    };
    (0..HISTORIES as u8).map(script).collect()
}
