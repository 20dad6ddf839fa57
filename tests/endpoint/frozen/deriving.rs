//! The state in `tests/vectors/v4/deriving`, which was saved between two steps of forgetting.

use std::sync::LazyLock;

use nicbe::parcel::Draft;
use nicbe::{Context, Period};
use serde_json::{Value, json};

use super::*;
use crate::rng;
use crate::saved::{config, key};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/vectors/v4/deriving");
/// The second hour of the member's node of 256, and the child of 64 hours that follows.
const EARLIEST: u64 = 1_048_321;
const CHILD: u64 = 1_048_384;
const LATER: Time = Time::from_millis((EARLIEST + 1) * 3_600_000);
/// The count, the child's first period, and its a0, a1 and six terms.
const LIST_LEN: usize = 4 + 4 + 192 + 96 + 6 * 96;

/// Polls until it has forgotten, and gives each state that it saves.
fn saves(endpoint: &mut Endpoint) -> Vec<Vec<u8>> {
    let outputs = std::iter::from_fn(|| endpoint.poll(LATER));
    outputs.filter_map(|it| if let Output::Save(bytes) = it { Some(bytes) } else { None }).collect()
}

fn resume_later(saved: &[u8]) -> nicbe::Result<Endpoint> {
    Endpoint::resume(saved, config(), &key(), LATER, &mut rng(2))
}

/// Where the role's list of derived nodes starts. The flag `dated` follows the list.
fn list_start(state: &Decrypted) -> usize {
    sections_start(&state.snapshot) - 1 - LIST_LEN
}

/// Lets format 3's member forget, and gives its first state of form 02.
fn record() -> Vec<u8> {
    let mut endpoint = resume(&object(3, "member")).unwrap();
    endpoint.confirm_clock(LATER);
    let is_deriving = |saved: &Vec<u8>| Decrypted::new(saved).snapshot[..2] == [4, 2];
    saves(&mut endpoint).into_iter().find(is_deriving).unwrap()
}

/// The folder's objects and refusals. With `NICBE_WRITE_VECTORS` they are first made again.
static VECTORS: LazyLock<[Value; 2]> = LazyLock::new(|| {
    let paths = ["objects", "refusals"].map(|file| format!("{FOLDER}/{file}.json"));
    if std::env::var_os("NICBE_WRITE_VECTORS").is_some() {
        for (path, json) in paths.iter().zip(make_vectors()) {
            std::fs::write(path, serde_json::to_string_pretty(&json).unwrap() + "\n").unwrap();
        }
    }
    paths.map(|path| serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap())
});

fn make_vectors() -> [Value; 2] {
    let saved = record();
    let list = list_start(&Decrypted::new(&saved));
    let refusals = [
        (1, "03", "flag", "the role's form is 03"),
        (list, "00000015", "count", "it has 21 nodes"),
        (list + 4, "00100000", "Period", "a node starts at 2²⁰"),
    ];
    let refusals = refusals.map(|(at, hex, field, why)| {
        json!({ "at": at, "error": format!("Field({field:?})"), "hex": hex, "why": why })
    });
    [json!({ "member": hex::encode(saved) }), json!(refusals)]
}

fn bytes(hex: &Value) -> Vec<u8> {
    hex::decode(hex.as_str().unwrap()).unwrap()
}

fn member() -> Vec<u8> {
    bytes(&VECTORS[0]["member"])
}

#[test]
fn the_vector_and_what_is_saved_today_have_the_specified_form() {
    for state in [member(), record()].map(|saved| Decrypted::new(&saved)) {
        assert_eq!(state.snapshot[..2], [4, 2]);
        let head = [1, CHILD as u32].map(u32::to_be_bytes).concat();
        assert!(state.snapshot[list_start(&state)..].starts_with(&head));
        Layout::of(4).read(&state);
    }
}

#[test]
fn it_finishes_forgetting_with_the_saved_node_and_reads_that_nodes_periods() {
    let state = Decrypted::new(&member());
    let node = &state.snapshot[list_start(&state)..][8..LIST_LEN];
    let mut endpoint = resume_later(&member()).unwrap();
    let last = Decrypted::new(saves(&mut endpoint).last().unwrap()).snapshot;
    assert_eq!(last[..2], [4, 0]);
    assert!(last.windows(node.len()).any(|bytes| bytes == node), "it derived the node again");

    let member = endpoint.as_member().unwrap();
    let context = Context::new("commands");
    let open = |period| {
        let draft = Draft::to(member.group().everyone().unwrap()).signed_by(member.secret_key());
        let parcel = draft.dated(Period::new(period).unwrap()).seal(b"open", context, &mut rng(3));
        member.open_parcel(&parcel.unwrap(), context).map(|it| it.plaintext().to_vec())
    };
    for period in [EARLIEST, CHILD, CHILD + 63, CHILD + 64] {
        assert_eq!(open(period).unwrap(), b"open", "{period}");
    }
    assert!(matches!(open(EARLIEST - 1), Err(Error::Forgotten { .. })));
}

#[test]
fn each_refusal_is_refused_for_its_reason() {
    let refusals = VECTORS[1].as_array().unwrap();
    assert!(!refusals.is_empty());
    for case in refusals {
        let mut state = Decrypted::new(&member());
        let new = bytes(&case["hex"]);
        let at = case["at"].as_u64().unwrap() as usize;
        state.snapshot[at..][..new.len()].copy_from_slice(&new);
        let error = format!("{:?}", resume_later(&state.seal()).err());
        assert!(error.contains(case["error"].as_str().unwrap()), "{}: {error}", case["why"]);
    }
}

#[test]
fn no_change_to_the_lists_head_panics() {
    let good = Decrypted::new(&member());
    let list = list_start(&good);
    for at in (list..list + 10).chain([1]) {
        let mut state = good.clone();
        state.snapshot[at] ^= 0xff;
        let outcome = resume_later(&state.seal());
        assert!(outcome.is_err() || at > list + 5, "byte {at}");
        outcome.into_iter().for_each(|mut endpoint| _ = saves(&mut endpoint));
    }
}
