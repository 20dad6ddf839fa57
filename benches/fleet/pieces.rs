//! nicbe's changes of members. An endpoint sends each piece as it is, in a frame of its own.

use nicbe::net::{Node, Piece};
use nicbe::rand_core::SeedableRng;
use nicbe::{Authority, Params};
use rand_chacha::ChaCha20Rng;

use super::plans::REPLACEMENTS;
use super::plant::{self, Plant, group_id};
use super::sheet::Steps;

/// The frames of one replacement, as the reader hears them.
pub struct Replacement {
    pub revocation: Vec<u8>,
    pub join: Vec<u8>,
    pub share: Vec<u8>,
}

/// Revokes members from all over the group, gives the spare slots to newcomers, and gives the last
/// replacement.
///
/// Only a node can sign its Join, and making one for every member would take minutes. So the node
/// that applies the pieces has the fleet's capacity, but knows only those who come and go.
pub fn run(steps: &mut Steps, plant: &mut Plant) -> Replacement {
    let Plant { params, authority, keys, .. } = plant;
    // Not the generator that made the first keys.
    let rng = &mut ChaCha20Rng::seed_from_u64(1);
    steps.step("parameters").size(params.to_bytes().len());
    let mut node = Node::new(params, group_id(), &keys[0], &plant.reader, rng).unwrap();
    let apply =
        |node: &mut Node, bytes: &[u8]| node.apply(&Piece::from_bytes(bytes).unwrap()).unwrap();

    let mut last = None;
    for week in 0..REPLACEMENTS {
        let old = keys.remove(2 + week * (keys.len() - 2) / REPLACEMENTS);
        let [piece] = &authority.revoke(node.group(), old.certificate().user()).unwrap()[..] else {
            panic!("one slot should take one revocation")
        };
        let revocation = piece.to_bytes();
        apply(&mut node, &revocation);
        let slot = authority.free_slot().unwrap();
        let (public, secret) = plant::register(authority, slot, slot.get().into(), rng);

        let part = params.member_part(slot).unwrap().to_bytes();
        let step = steps.step("own_parameters");
        step.size(part.len());
        let mut newcomer = step.receive(|| {
            Node::new(&Params::from_bytes(&part).unwrap(), group_id(), &public, &secret, rng)
                .unwrap()
        });

        let step = steps.step("join_with_share");
        let piece = step.send(|| node.join_piece_for(slot).unwrap().to_bytes());
        step.receive(|| apply(&mut newcomer, &piece));
        assert!(newcomer.member().is_ready() && newcomer.group().members().count() == 2);

        let step = steps.step("join");
        let join = step.send(|| newcomer.join_piece().to_bytes());
        step.receive(|| apply(&mut node, &join));
        assert!(!node.member().is_ready());

        // An answer is how a node gives out a share alone.
        let answers: Vec<_> =
            node.summary(rng).iter().flat_map(|page| newcomer.answer(page).unwrap()).collect();
        let [share] = &answers[..] else { panic!("only the share should be lacking") };
        let step = steps.step("share");
        let share = step.send(|| share.to_bytes());
        step.receive(|| apply(&mut node, &share));
        assert!(node.member().is_ready() && node.group().members().count() == 2);

        // To time the revocation of a member that the node knows, a copy of the authority revokes
        // the newcomer.
        let mut copy = Authority::from_secret_bytes(&authority.to_secret_bytes()).unwrap();
        let piece = copy.revoke(node.group(), public.certificate().user()).unwrap()[0].to_bytes();
        let step = steps.step("revocation");
        step.size(piece.len());
        step.receive(|| apply(&mut node, &piece));
        assert_eq!(node.group().members().count(), 1);
        keys.push(public);
        last = Some(Replacement { revocation, join, share });
    }
    last.unwrap()
}
