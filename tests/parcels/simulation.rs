//! Nodes on a lossy network with no relay, which join, leave and rotate while parcels are in
//! flight.
//!
//! Nobody repairs a key that is out. So a node here gives up its key only when it holds the shares
//! for every parcel that is still on its way to it. The others change whenever they like.

use nicbe::net::{Node, Piece};
use nicbe::parcel::{Draft, Opener, Parcel, Repair};
use nicbe::rand_core::Rng;
use nicbe::*;

use crate::support::*;

const NODES: usize = 8;
const ROUNDS: usize = 50;
/// These follow the others, with the same loss and no changes or new parcels.
const QUIET_ROUNDS: usize = 100;
const LOSS_PERCENT: usize = 30;

#[derive(Clone, Copy, PartialEq)]
enum Senders {
    /// Each is among its own recipients, and leaves out the members whose shares it lacks.
    AbleToRepair,
    Any,
}

struct Delivery {
    parcel: Parcel,
    sealed: Sealed,
    plaintext: Vec<u8>,
    signer: Option<UserId>,
    recipients: Vec<Certificate>,
    /// Whether a recipient's key was out when it was sealed, unknown to the sender.
    had_key_out: bool,
    /// The nodes that have yet to open it.
    waiting: Vec<usize>,
    /// The nodes that have, each with what it needs to give a repair.
    openers: Vec<(usize, Opener)>,
}

#[derive(Debug, Default)]
struct Tally {
    addressed: usize,
    direct: usize,
    repaired: usize,
    with_recipient_out: usize,
    /// Deliveries whose sealed twin does not open even at the end.
    sealed_lost: usize,
    refused: usize,
}

struct Network {
    world: World,
    /// The node at index i has slot i + 1.
    nodes: Vec<Node>,
    /// For each key that was ever issued, a member with no other key of its own.
    keys: Vec<Member>,
    deliveries: Vec<Delivery>,
    tally: Tally,
}

impl Network {
    fn new(seed: u64) -> Self {
        let mut world = World::new(NODES as u16 + 1, seed);
        let issued: Vec<_> = (0..NODES).map(|n| world.register(&format!("node-{n}"))).collect();
        let nodes = issued.iter().map(|keys| world.node(keys)).collect();
        let keys = issued.iter().map(|keys| world.member(keys, &issued)).collect();
        Self { world, nodes, keys, deliveries: Vec::new(), tally: Tally::default() }
    }

    fn below(&mut self, bound: usize) -> usize {
        self.world.rng.next_u32() as usize % bound
    }

    fn arrives(&mut self) -> bool {
        self.below(100) >= LOSS_PERCENT
    }

    fn send(&mut self, to: usize, piece: &Piece) {
        if self.arrives() {
            self.nodes[to].apply(&Piece::from_bytes(&piece.to_bytes()).unwrap()).unwrap();
        }
    }

    fn announce(&mut self, from: usize) {
        for to in 0..NODES {
            let piece = self.nodes[from].join_piece_for(self.nodes[to].member().slot()).unwrap();
            self.send(to, &piece);
        }
    }

    fn catch_up(&mut self) {
        let asker = self.below(NODES);
        let peer = self.below(NODES);
        for page in self.nodes[asker].summary(&mut self.world.rng) {
            for piece in self.nodes[peer].answer(&page).unwrap() {
                self.send(asker, &piece);
            }
        }
    }

    fn churn(&mut self) {
        let index = self.below(NODES);
        let member = self.nodes[index].member();
        let mut due = self.deliveries.iter().filter(|delivery| delivery.waiting.contains(&index));
        if due.any(|delivery| unwrap(member, delivery, None).is_err()) {
            return;
        }
        let slot = member.slot();
        let is_in = member.group().member(member.slot()).is_some();
        if is_in && self.below(3) == 0 {
            let leave = self.nodes[index].leave().unwrap();
            return (0..NODES).for_each(|to| self.send(to, &leave));
        }
        let keys = self.world.register_at(slot, &format!("node-{index}"));
        self.nodes[index].rotate(&keys.public, &keys.secret).unwrap();
        let others = self.nodes.iter().map(Node::public_key);
        let alone = key_derive(&self.world.params, plant(), &keys.secret, others, &mut rng(0));
        self.keys.push(alone.unwrap());
        self.announce(index);
    }

    /// The sender goes by its own view, which may have keys that are out by now.
    fn seal(&mut self, senders: Senders) {
        let from = self.below(NODES);
        let bits = self.below(1 << NODES);
        let is_signed = self.below(2) == 0;
        let sender = self.nodes[from].member();
        let rng = &mut self.world.rng;
        let chosen = sender.group().members().filter(|key| bits >> (key.slot().get() - 1) & 1 == 1);
        let mut recipients: Vec<_> = chosen.cloned().collect();
        if senders == Senders::AbleToRepair {
            let Some(own) = sender.group().member(sender.slot()) else { return };
            recipients
                .retain(|key| key != own && sender.missing_shares().all(|other| other != key));
            recipients.push(own.clone());
            recipients.sort_by_key(Certificate::slot);
        }
        let slots = recipients.iter().map(Certificate::slot);
        let Ok(audience) = sender.group().everyone().and_then(|all| all.only_slots(slots)) else {
            return;
        };
        let plaintext = format!("message {}", self.deliveries.len()).into_bytes();
        let sealed = audience.seal(&plaintext, context(), rng).unwrap();
        let signer = is_signed.then(|| sender.secret_key());
        let draft = signer.into_iter().fold(Draft::to(audience), Draft::signed_by);
        let parcel = draft.seal(&plaintext, context(), rng).unwrap();

        let is_current = |node: &Node| {
            let own = node.member().secret_key().certificate();
            recipients.contains(own) && node.group().member(own.slot()).is_some()
        };
        let waiting: Vec<_> = (0..NODES).filter(|index| is_current(&self.nodes[*index])).collect();
        let signer = signer.map(|key| key.certificate().user().clone());
        let had_key_out = waiting.len() < recipients.len();
        let delivery = Delivery {
            parcel,
            sealed,
            plaintext,
            signer,
            recipients,
            had_key_out,
            waiting,
            openers: Vec::new(),
        };
        self.tally.addressed += delivery.waiting.len();
        self.deliveries.push(delivery);
    }

    /// Each parcel is sent again, now and then, to each recipient that has yet to open it.
    fn deliver(&mut self) {
        let mut deliveries = std::mem::take(&mut self.deliveries);
        for delivery in &mut deliveries {
            for index in delivery.waiting.clone() {
                if self.below(3) == 0 && self.arrives() {
                    self.receive(index, delivery);
                }
            }
        }
        self.deliveries = deliveries;
    }

    fn receive(&mut self, index: usize, delivery: &mut Delivery) {
        let mut opener = match unwrap(self.nodes[index].member(), delivery, None) {
            Ok(opener) => {
                self.tally.direct += 1;
                opener
            }
            Err(Error::MissingKeys { request, .. }) => {
                let mut repairs = delivery.openers.iter().filter_map(|(helper, opener)| {
                    let is_heard = self.arrives() && self.arrives();
                    let helper = self.nodes[*helper].member();
                    is_heard.then(|| helper.repair_parcel(opener, &request).ok())?
                });
                let Some(repair) = repairs.next() else { return };
                self.tally.repaired += 1;
                let repair = Repair::from_bytes(&repair.to_bytes()).unwrap();
                unwrap(self.nodes[index].member(), delivery, Some(&repair)).unwrap()
            }
            Err(error) => panic!("{error}"),
        };
        let contents = opener.open_all(&delivery.parcel).unwrap();
        let manifest = contents.manifest();
        assert_eq!(contents.plaintext(), delivery.plaintext);
        assert_eq!(manifest.sender().user(), delivery.signer.as_ref());
        let told = manifest.recipients().iter().map(|to| (to.slot(), to.serial()));
        assert!(told.eq(delivery.recipients.iter().map(|key| (key.slot(), key.serial()))));
        self.tally.with_recipient_out += usize::from(manifest.has_recipient_out());
        delivery.waiting.retain(|waiting| *waiting != index);
        delivery.openers.push((index, opener));
    }

    /// Every key that was not addressed tries every parcel, and asks every recipient for a repair.
    fn check_others(&mut self) {
        for delivery in &self.deliveries {
            let is_other =
                |member: &&Member| !delivery.recipients.contains(member.secret_key().certificate());
            for other in self.keys.iter().filter(is_other) {
                self.tally.refused += 1;
                let request = match unwrap(other, delivery, None).unwrap_err() {
                    Error::MissingKeys { request, .. } => request,
                    error => {
                        assert_eq!(error, Error::NotARecipient);
                        continue;
                    }
                };
                for (helper, opener) in &delivery.openers {
                    let helper = self.nodes[*helper].member();
                    if let Ok(repair) = helper.repair_parcel(opener, &request) {
                        assert!(unwrap(other, delivery, Some(&repair)).is_err());
                    }
                }
            }
            let readers = delivery.openers.iter().map(|(index, _)| self.nodes[*index].member());
            let lost = readers.filter(|reader| reader.open(&delivery.sealed, context()).is_err());
            self.tally.sealed_lost += lost.count();
        }
    }
}

/// A signer that has rotated since is no reason to lose a parcel here.
fn unwrap(reader: &Member, delivery: &Delivery, repair: Option<&Repair>) -> Result<Opener> {
    reader.unwrap_parcel_from_any_signer(delivery.parcel.head(), context(), repair)
}

fn run(seed: u64, senders: Senders) -> Network {
    let mut network = Network::new(seed);
    (0..NODES).for_each(|from| network.announce(from));
    for round in 0..ROUNDS + QUIET_ROUNDS {
        if round < ROUNDS {
            network.churn();
            network.seal(senders);
        }
        (0..4).for_each(|_| network.catch_up());
        network.deliver();
    }
    network.check_others();

    let tally = &network.tally;
    println!("seed {seed}: {tally:?}");
    let cases = [tally.repaired, tally.with_recipient_out, tally.sealed_lost, tally.refused];
    assert!(cases.iter().all(|count| *count >= 5), "the run is too easy");
    network
}

#[test]
fn every_parcel_opens_for_every_recipient_and_for_nobody_else() {
    for seed in 0..2 {
        let tally = run(seed, Senders::AbleToRepair).tally;
        assert_eq!(tally.direct + tally.repaired, tally.addressed);
    }
}

/// Without a relay a share comes only from its owner, and an owner that is out sends no more.
#[test]
fn any_other_parcel_is_lost_only_if_no_recipient_got_the_share_of_a_key_that_was_already_out() {
    let network = run(0, Senders::Any);
    let lost: Vec<_> = network.deliveries.iter().filter(|sent| !sent.waiting.is_empty()).collect();
    assert!(!lost.is_empty(), "the run is too easy");
    assert!(lost.iter().all(|sent| sent.had_key_out && sent.openers.is_empty()));
}
