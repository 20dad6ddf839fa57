//! A last contributor that wants parameters whose secrets it alone has, or that do not work.

use std::ops::Range;

use bls12_381::{G1Affine, G1Projective, G2Projective};
use nicbe::ceremony::{self, Transcript, Turn};
use nicbe::*;

use super::{ROWS, g2, shift, table_entry};
use crate::support::*;

const N: usize = 3;
const TABLE: Range<usize> = ROWS + 96 * N + 2..ROWS + 96 * N + 2 + 96 * N * (N - 1);
const PLACEHOLDERS: Range<usize> = ROWS..ROWS + 96 * N;
const ENTRY_LEN: usize = 96 + 80;

/// The rows and proofs of one turn.
fn contribution(turn: usize) -> Range<usize> {
    let start = TABLE.end + 4 + (turn - 1) * N * ENTRY_LEN;
    start..start + N * ENTRY_LEN
}

/// The honest party's transcript, and the attacker's honest continuation of it.
fn transcripts() -> [Vec<u8>; 2] {
    let (first, _) = ceremony::start(Capacity::new(N as u16).unwrap(), &mut rng(1), |_| {});
    let verified = first.verify(&mut rng(0), |_| {}).unwrap();
    let (second, _) = verified.contribute(&mut rng(2), |_| {}).unwrap();
    assert_eq!(verify(&second.to_bytes()), Ok(()));
    [first.to_bytes(), second.to_bytes()]
}

fn verify(transcript: &[u8]) -> Result<()> {
    Transcript::from_bytes(transcript)?.verify(&mut rng(0), |_| {}).map(drop)
}

fn blamed(turn: u16, at: u16) -> Result<()> {
    Err(Error::BadContribution { turn: Turn::new(turn).unwrap(), slot: slot(at) })
}

fn subtract_g1(points: &mut [u8], others: &[u8]) {
    let decode = |bytes: &[u8]| G1Affine::from_compressed(bytes.try_into().unwrap()).unwrap();
    for (point, other) in points.chunks_mut(48).zip(others.chunks(48)) {
        let difference = G1Projective::from(decode(point)) - decode(other);
        point.copy_from_slice(&G1Affine::from(difference).to_compressed());
    }
}

/// Takes the honest contribution out of the parameters, which leaves the attacker's own.
fn cancel(bytes: &mut [u8], first: &[u8]) {
    subtract_g1(&mut bytes[PLACEHOLDERS], &first[PLACEHOLDERS]);
    for (share, earlier) in bytes[TABLE].chunks_mut(96).zip(first[TABLE].chunks(96)) {
        shift(share, -g2(earlier));
    }
}

#[test]
fn it_cannot_cancel_the_earlier_rows() {
    let [first, second] = transcripts();
    // Its contribution becomes "mine minus yours", so the sums and every share are right.
    let forged = edited(&second, |bytes| {
        cancel(bytes, &first);
        let entries = bytes[contribution(2)].chunks_mut(ENTRY_LEN);
        for (entry, earlier) in entries.zip(first[PLACEHOLDERS].chunks(96)) {
            subtract_g1(&mut entry[..96], earlier);
        }
    });
    let mut own_rows = second[contribution(2)].chunks(ENTRY_LEN).map(|entry| &entry[..96]);
    assert!(forged[PLACEHOLDERS].chunks(96).eq(&mut own_rows));
    assert_eq!(verify(&forged), blamed(2, 1));
}

#[test]
fn it_cannot_keep_every_proof_and_publish_other_sums() {
    let [first, second] = transcripts();
    assert_eq!(verify(&edited(&second, |bytes| cancel(bytes, &first))), blamed(2, 1));
    let rows_only = edited(&second, |b| subtract_g1(&mut b[PLACEHOLDERS], &first[PLACEHOLDERS]));
    assert_eq!(verify(&rows_only), blamed(2, 1));
}

#[test]
fn it_cannot_drop_a_contribution_unseen() {
    let [first, second] = transcripts();
    let spliced = edited(&second, |bytes| {
        cancel(bytes, &first);
        bytes.drain(contribution(1));
        bytes[TABLE.end + 3] = 1;
    });
    assert_eq!(verify(&spliced), blamed(1, 1));

    // Starting again gives a valid transcript, which only the receipt tells from the true one.
    let capacity = Capacity::new(N as u16).unwrap();
    let mut rng = rng(3);
    let honest = Transcript::from_bytes(&first).unwrap().verify(&mut rng, |_| {}).unwrap();
    let own = ceremony::start(capacity, &mut rng, |_| {}).0.verify(&mut rng, |_| {}).unwrap();
    assert_eq!(own.confirm(honest.receipts()[0]), Err(Error::NotInTranscript));
}

#[test]
fn it_cannot_move_a_proved_row_to_another_slot() {
    let [first, _] = transcripts();
    let swapped = edited(&first, |bytes| bytes[contribution(1)].rotate_left(ENTRY_LEN));
    // A second turn shows that the proofs are at fault: wrong sums would be laid to turn 2.
    let followed = edited(&swapped, |bytes| {
        bytes.extend_from_within(contribution(1));
        bytes[TABLE.end + 3] = 2;
    });
    assert_eq!(verify(&followed), blamed(1, 1));
}

#[test]
fn it_cannot_corrupt_any_one_share_or_two_that_cancel() {
    let [_, second] = transcripts();
    let error = G2Projective::generator();
    for (i, j) in (1..=N).flat_map(|i| (1..=N).map(move |j| (i, j))).filter(|(i, j)| i != j) {
        let forged = edited(&second, |bytes| shift(&mut bytes[table_entry(N, i, j)], error));
        assert_eq!(verify(&forged), blamed(2, i as u16));
    }
    let forged = edited(&second, |bytes| {
        shift(&mut bytes[table_entry(N, 2, 1)], error);
        shift(&mut bytes[table_entry(N, 3, 1)], -error);
    });
    assert_eq!(verify(&forged), blamed(2, 2));
}
