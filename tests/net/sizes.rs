//! Sizes at capacity 100 with the longest ids, against their limits and against the manual.

use std::sync::LazyLock;

use nicbe::net::{Follower, Timestamp};
use nicbe::{Error, Params};

use super::party::{Party, ask, feed, pull, request};
use crate::support::{World, context, plant, slot};

const MANUAL: &str = include_str!("../../docs/own-protocols.md");
const FRAMES: [usize; 11] = [51, 163, 219, 222, 231, 270, 340, 383, 431, 464, 1232];

static PARAMS: LazyLock<Params> = LazyLock::new(|| World::new(100, 1).params);

fn assert_in_manual(rows: impl Iterator<Item = String>) {
    let missing: Vec<_> = rows.filter(|row| !MANUAL.contains(row)).collect();
    assert!(missing.is_empty(), "docs/own-protocols.md lacks:\n{}", missing.join("\n"));
}

#[test]
fn what_is_sent_keeps_to_its_limits_and_to_the_table_in_the_manual() {
    let mut world = World::with_params(&PARAMS, 2);
    // The last slot makes each bitmap as long as it can be.
    let names = ["r", "w"].map(|letter| letter.repeat(64));
    let keys = [world.register(&names[0]), world.register_at(slot(100), &names[1])];
    let [mut reader, mut writer] = keys.each_ref().map(|keys| world.node(keys));
    let join = writer.join_piece();
    let with_share = writer.join_piece_for(slot(1)).unwrap();
    let mut relay = world.relay();
    feed(&mut relay, [&reader.join_piece(), &with_share]);

    let everyone = relay.group().everyone().unwrap();
    let rng = &mut world.rng;
    let unsigned = everyone.seal(b"", context(), rng).unwrap();
    let signed = everyone.seal_signed(&keys[1].secret, b"", context(), rng).unwrap();
    let wanted = request(&reader, &signed);
    let hints = ask(&relay, wanted).unwrap();
    assert!(reader.member().open_with_hints(&signed, context(), &hints).is_ok());
    feed(&mut reader, [&join]);
    let share = pull(&mut reader, &writer).remove(0);
    let checkpoint = world.authority.checkpoint(relay.group(), Timestamp::from_secs(u64::MAX));

    let rows = [
        ("Join", join.to_bytes(), 512),
        ("Join with a share", with_share.to_bytes(), 512),
        ("share alone", share.to_bytes(), 512),
        ("Leave", writer.leave().unwrap().to_bytes(), 512),
        ("revocation", world.revocation(&names[1]).to_bytes(), 100),
        ("summary, 2 members", reader.pages(1)[0].to_bytes(), 222),
        ("hint request", wanted.to_bytes(), 22),
        ("hint for a roster", hints[0].to_bytes(), 300),
        ("hint for a signer", hints[1].to_bytes(), 512),
        ("checkpoint", checkpoint.unwrap().to_bytes(), 231),
        ("sealed message, empty", unsigned.to_bytes(), 142),
        ("the same, signed", signed.to_bytes(), 212),
    ];
    assert_in_manual(rows.iter().map(|(name, bytes, limit)| {
        assert!(bytes.len() <= *limit, "{name} takes {} bytes", bytes.len());
        let frame = FRAMES.iter().find(|frame| bytes.len() <= **frame).unwrap();
        format!("| {name} | {} | {frame} |", bytes.len())
    }));
}

#[test]
fn what_is_provisioned_matches_the_manual() {
    let mut world = World::with_params(&PARAMS, 3);
    let keys = world.register(&"n".repeat(64));
    let follower = Follower::new(&PARAMS, world.authority.key(), plant());
    let rows = [
        ("whole parameters", PARAMS.to_bytes()),
        ("a member's part", PARAMS.member_part(slot(1)).unwrap().to_bytes()),
        ("the sender's part", PARAMS.sender_part().to_bytes()),
        ("a whole public key", keys.public.to_bytes()),
        ("a secret key", keys.secret.to_secret_bytes().to_vec()),
        ("a new follower's saved state", follower.to_bytes()),
    ];
    assert_in_manual(rows.iter().map(|(name, bytes)| format!("| {name} | {} |", bytes.len())));
}

#[test]
fn a_long_summary_is_cut_into_pages_that_are_each_answered_alone() {
    let mut world = World::with_params(&PARAMS, 4);
    let keys = [1, 15, 30, 45, 60, 75, 90, 100].map(|at| world.register_at(slot(at), "node"));
    let nodes = keys.each_ref().map(|keys| world.node(keys));
    // A relay with Joins and no shares has the most to ask for.
    let mut relay = world.relay();
    for node in &nodes {
        relay.apply(&node.join_piece()).unwrap();
    }
    let mut pages = relay.pages(1);
    assert_eq!(pages.len(), 2);
    assert!(pages.iter().all(|page| page.to_bytes().len() <= 222));

    let answers = |node: usize| [0, 1].map(|page| nodes[node].reply(&pages[page]).unwrap().len());
    assert_eq!([answers(0), answers(7)], [[99, 0], [0, 99]]);

    assert_eq!(relay.learn_roster(&pages[..1]), Err(Error::NotHeld));
    pages.reverse();
    assert_eq!(relay.learn_roster(&pages), Ok(()));
}
