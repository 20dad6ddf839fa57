//! Twenty members through two hundred changes, on a link that loses 40% and keeps partitioning.

use std::collections::BTreeMap;

use nicbe::net::{Node, Piece, Relay, Summary};
use nicbe::rand_core::Rng;
use nicbe::{Audience, Certificate, Error, Fingerprint, Group, PublicKey, Sealed, Slot, Window};

use super::party::{Nodes, Party, ask};
use crate::support::{Keys, World, context, plant, slot};

const MEMBERS: usize = 20;
const CHANGES: usize = 200;
const CHANGES_PER_ROUND: usize = 10;
const LOSS_PERCENT: usize = 40;
/// An address is a slot's index, or this. The authority sits beside the relay.
const RELAY: usize = MEMBERS;

struct Message {
    text: String,
    sealed: Sealed,
    /// The devices whose keys the sender chose.
    intended: Vec<usize>,
    /// The sender's address and summary, until the relay has them.
    roster: Option<(usize, Vec<Summary>)>,
    /// The devices that it reached, and that have not yet opened it or been refused for good.
    waiting: Vec<usize>,
}

#[derive(Debug, Default)]
struct Tally {
    opened: usize,
    hinted: usize,
    refused: usize,
    restarts: usize,
}

struct Simulation {
    world: World,
    relay: Relay,
    /// Every device ever made. One whose slot was reassigned still listens for messages.
    devices: Vec<Node>,
    /// The latest device in each slot.
    seats: Vec<usize>,
    owners: BTreeMap<Fingerprint, usize>,
    /// Who really is in the group.
    truth: BTreeMap<Slot, PublicKey>,
    /// Which side of the partition each address is on.
    sides: [usize; MEMBERS + 1],
    in_flight: Vec<(usize, Piece)>,
    messages: Vec<Message>,
    tally: Tally,
}

fn address(node: &Node) -> usize {
    usize::from(node.member().slot().get()) - 1
}

impl Simulation {
    fn new(seed: u64) -> Self {
        let world = World::new(MEMBERS as u16, seed);
        let mut relay = world.relay();
        relay.set_window(Window::new(512).unwrap());
        let (devices, owners, truth, sides, in_flight, messages, tally) = Default::default();
        let seats = vec![0; MEMBERS];
        Self { world, relay, devices, seats, owners, truth, sides, in_flight, messages, tally }
    }

    fn below(&mut self, bound: usize) -> usize {
        self.world.rng.next_u32() as usize % bound
    }

    fn crosses(&mut self, from: usize, to: usize) -> bool {
        self.sides[from] == self.sides[to] && self.below(100) >= LOSS_PERCENT
    }

    fn party(&mut self, at: usize) -> &mut dyn Party {
        if at == RELAY { &mut self.relay } else { &mut self.devices[self.seats[at]] }
    }

    fn post(&mut self, from: usize, to: usize, piece: Piece) {
        if self.crosses(from, to) {
            let copies = 1 + usize::from(self.below(10) == 0);
            self.in_flight.extend(std::iter::repeat_n((to, piece), copies));
        }
    }

    fn broadcast(&mut self, from: usize, piece: &Piece) {
        (0..=RELAY).filter(|to| *to != from).for_each(|to| self.post(from, to, piece.clone()));
    }

    /// Registration also files the whole key with the relay. Only its Join makes it a member.
    fn announce(&mut self, at: usize, keys: Keys) {
        self.relay.add_key(&keys.public, &mut self.world.rng).unwrap();
        self.owners.insert(keys.public.certificate().fingerprint(), self.seats[at]);
        self.truth.insert(keys.slot(), keys.public);
        for to in (0..=RELAY).filter(|to| *to != at) {
            let node = &self.devices[self.seats[at]];
            self.post(
                at,
                to,
                node.join_piece_for(slot(to as u16 + 1)).unwrap_or_else(|_| node.join_piece()),
            );
        }
    }

    fn add_device(&mut self, at: usize) {
        let name = format!("device-{}", self.devices.len());
        let keys = self.world.register_at(slot(at as u16 + 1), &name);
        self.seats[at] = self.devices.len();
        self.devices.push(self.world.node(&keys));
        self.announce(at, keys);
    }

    fn change(&mut self) {
        let at = self.below(MEMBERS);
        let place = slot(at as u16 + 1);
        let device = self.seats[at];
        match (self.truth.remove(&place).is_some(), self.below(16)) {
            (_, 0) => {
                self.world.authority.release(place).unwrap();
                self.add_device(at);
            }
            (true, 1..=3) => {
                let leave = self.devices[device].leave().unwrap();
                self.broadcast(at, &leave);
            }
            (true, 4..=7) => {
                let revocation = self.world.revocation(&format!("device-{device}"));
                self.relay.apply(&revocation).unwrap();
                self.broadcast(RELAY, &revocation);
            }
            _ => {
                let (keys, _) = self.world.rotate(&mut self.devices[device]);
                self.announce(at, keys);
            }
        }
    }

    /// Each party asks one peer, and then most of what is in flight lands, in no order.
    fn gossip(&mut self) {
        for asker in 0..=RELAY {
            let peer = if asker != RELAY && self.below(2) == 0 { RELAY } else { self.below(RELAY) };
            let salt = self.world.rng.next_u64();
            for page in self.party(asker).pages(salt) {
                if self.crosses(asker, peer) {
                    let pieces = self.party(peer).reply(&page).unwrap();
                    pieces.into_iter().for_each(|piece| self.post(peer, asker, piece));
                }
            }
        }
        for _ in 0..self.in_flight.len() - self.in_flight.len() / 5 {
            let place = self.below(self.in_flight.len());
            let (to, piece) = self.in_flight.swap_remove(place);
            let outcome = self.party(to).take(&piece);
            assert!(matches!(outcome, Ok(_) | Err(Error::ShareBeforeJoin(_))), "{outcome:?}");
        }
    }

    /// Someone seals to all or some of its view, and everyone in earshot keeps a copy.
    fn speak(&mut self) {
        let mut from = self.below(MEMBERS);
        // A new device that has heard only of its own revocation has nobody to write to.
        while self.party(from).view().everyone().is_err() {
            from = self.below(MEMBERS);
        }
        let view = self.party(from).view().clone();
        let odds = [0, 2, 3][self.below(3)];
        let others = view.members().skip(1).map(Certificate::slot);
        let left_out: Vec<_> = others.filter(|_| self.below(4) < odds).collect();
        let recipients = view.everyone().unwrap().except_slots(left_out).unwrap();
        let key = self.devices[self.seats[from]].member().secret_key();
        let text = format!("message {}", self.messages.len());
        let sealed = recipients.seal_signed(key, text.as_bytes(), context(), &mut self.world.rng);

        let owner = |slot| self.owners[&view.member(slot).unwrap().fingerprint()];
        let intended = recipients.slots().map(owner).collect();
        let roster = Some((from, self.party(from).pages(1)));
        let waiting = (0..self.devices.len())
            .filter(|device| self.crosses(from, address(&self.devices[*device])))
            .collect();
        self.messages.push(Message { text, sealed: sealed.unwrap(), intended, roster, waiting });
    }

    fn read_mail(&mut self) {
        let mut messages = std::mem::take(&mut self.messages);
        for message in &mut messages {
            if let Some((_, pages)) = message.roster.take_if(|(from, _)| self.crosses(*from, RELAY))
            {
                self.relay.learn_roster(&pages).unwrap();
            }
            let waiting = message.waiting.iter().copied();
            message.waiting = waiting.filter(|device| !self.read(*device, message)).collect();
        }
        self.messages = messages;
    }

    /// Whether the matter is closed. The relay helps the unintended as readily as the intended.
    fn read(&mut self, device: usize, message: &Message) -> bool {
        let at = address(&self.devices[device]);
        // The signer may be out by now. What is tested is who can read, and not whom they obey.
        let member = self.devices[device].member();
        let mut outcome = member.open_from_any_signer(&message.sealed, context(), &[]);
        if let Err(Error::UnknownRoster(request) | Error::UnknownSigner(request)) = outcome {
            if !self.crosses(at, RELAY) {
                return false;
            }
            let hints = ask(&self.relay, request);
            let replies = hints.as_ref().map_or(1, Vec::len);
            if hints == Err(Error::NotHeld) || !(0..replies).all(|_| self.crosses(RELAY, at)) {
                return false;
            }
            let member = self.devices[device].member();
            outcome =
                hints.and_then(|h| member.open_from_any_signer(&message.sealed, context(), &h));
        }
        let is_intended = message.intended.contains(&device);
        assert_eq!(outcome.is_ok(), is_intended, "device {device}, {}: {outcome:?}", message.text);
        match outcome {
            Ok(opened) => {
                assert_eq!(opened.plaintext(), message.text.as_bytes());
                self.tally.opened += 1;
                self.tally.hinted += usize::from(opened.audience() == Audience::Unverified);
            }
            Err(_) => self.tally.refused += 1,
        }
        true
    }

    fn restart_one(&mut self) {
        let at = self.below(MEMBERS);
        let node = &mut self.devices[self.seats[at]];
        *node = Node::from_secret_bytes(&node.to_secret_bytes()).unwrap();
        self.tally.restarts += 1;
    }

    /// Runs with no more changes, and the same loss, until everyone has the true group.
    fn settle(&mut self) {
        self.sides.fill(0);
        let World { params, authority, .. } = &self.world;
        let truth = Group::new(params, authority.key(), plant(), self.truth.values()).unwrap();
        let agrees = |node: &Node| {
            let is_member = truth.member(node.member().slot()).is_some();
            *node.group() == truth && node.member().is_ready() == is_member
        };
        for _ in 0..500 {
            self.gossip();
            self.read_mail();
            if *self.relay.group() == truth
                && self.seats.iter().all(|device| agrees(&self.devices[*device]))
                && self.messages.iter().all(|message| message.waiting.is_empty())
            {
                return;
            }
        }
        panic!("no convergence: {:?}", self.tally);
    }
}

#[test]
fn all_converge_and_exactly_the_intended_recipients_read() {
    let mut simulation = Simulation::new(4);
    (0..MEMBERS).for_each(|at| simulation.add_device(at));
    simulation.settle();
    simulation.speak();

    for round in 0..CHANGES / CHANGES_PER_ROUND {
        // Five rounds apart, then two together, along a new line each time.
        match round % 7 {
            0 => simulation.sides = std::array::from_fn(|_| simulation.below(2)),
            5 => simulation.sides.fill(0),
            _ => {}
        }
        for _ in 0..2 {
            (0..CHANGES_PER_ROUND / 2).for_each(|_| simulation.change());
            simulation.speak();
        }
        simulation.gossip();
        simulation.read_mail();
        if round % 8 == 3 {
            simulation.restart_one();
        }
    }
    simulation.settle();
    simulation.speak();
    simulation.settle();

    // The run proves little unless each way of reading, and of failing to, came up.
    let tally = &simulation.tally;
    println!("{tally:?}");
    assert!(tally.hinted >= 50 && tally.opened - tally.hinted >= 10, "{tally:?}");
    assert!(tally.refused >= 50 && tally.restarts > 0, "{tally:?}");
}
