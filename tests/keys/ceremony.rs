//! Setup, by one party or by many.

use crate::support::*;
use nicbe::ceremony::{Receipt, Transcript, Verified};
use nicbe::*;
use sha2::{Digest, Sha256};

fn capacity(slots: u16) -> Capacity {
    Capacity::new(slots).unwrap()
}

fn verify(transcript: &[u8]) -> Verified {
    Transcript::from_bytes(transcript).unwrap().verify(&mut rng(0), |_| {}).unwrap()
}

/// The next party's turn: what it sends on, and the receipt that it keeps.
fn contribute(transcript: &[u8], seed: u64) -> (Vec<u8>, Receipt) {
    let (next, receipt) = verify(transcript).contribute(&mut rng(seed), |_| {}).unwrap();
    (next.to_bytes(), receipt)
}

fn three_parties(slots: u16) -> ([Vec<u8>; 3], [Receipt; 3]) {
    let (transcript, receipt) = ceremony::start(capacity(slots), &mut rng(1), |_| {});
    let first = transcript.to_bytes();
    let second = contribute(&first, 2);
    let third = contribute(&second.0, 3);
    ([first, second.0, third.0], [receipt, second.1, third.1])
}

#[test]
fn three_parties_confirm_their_receipts_and_the_parameters_work() {
    for slots in [1, 4] {
        let (transcripts, receipts) = three_parties(slots);
        let result = verify(&transcripts[2]);
        assert_eq!(result.receipts(), receipts);
        assert_eq!(receipts.map(|receipt| result.confirm(receipt).unwrap().get()), [1, 2, 3]);

        let mut world = World::with_params(result.params(), 1);
        let keys: Vec<_> = (0..slots.min(3)).map(|_| world.register("pump")).collect();
        let group = world.group(&keys);
        // With vacant slots and members left out, the summed placeholders are used both ways.
        let to_first = group.everyone().unwrap().only_slots([slot(1)]).unwrap();
        let sealed = to_first.seal(b"on", context(), &mut rng(1)).unwrap();
        let opened = world.member(&keys[0], &keys).open(&sealed, context()).unwrap();
        assert_eq!(opened.plaintext(), b"on");
    }
}

#[test]
fn a_receipt_is_not_found_once_its_contribution_is_dropped() {
    let (transcripts, receipts) = three_parties(2);
    let (fork, own) = contribute(&transcripts[0], 4);
    let fork = verify(&fork);
    assert_eq!(fork.receipts(), [receipts[0], own]);
    for dropped in &receipts[1..] {
        assert_eq!(fork.confirm(*dropped), Err(Error::NotInTranscript));
    }
    for other in &transcripts {
        assert_ne!(fork.params().id(), verify(other).params().id());
    }
}

#[test]
fn a_transcript_is_one_table_and_176_bytes_a_slot_for_each_contribution() {
    let (transcripts, _) = three_parties(3);
    let table = verify(&transcripts[0]).params().to_bytes().len();
    let count = size_of::<u32>();
    assert_eq!(transcripts.map(|t| t.len()), [1, 2, 3].map(|n| table + count + n * 176 * 3));
}

/// Runs `work`, and checks what it reports.
fn watched<T>(work: impl FnOnce(&mut dyn FnMut(Progress)) -> T) -> T {
    let mut reports = Vec::new();
    let result = work(&mut |progress| reports.push(progress));
    let last = reports.last().unwrap();
    assert_eq!(last.done(), last.total());
    assert!(reports.iter().all(|report| report.total() == last.total()));
    assert!(reports.is_sorted_by(|a, b| a.done() < b.done()));
    // With `parallel`, all the slots of a small setup are one batch.
    assert!(cfg!(feature = "parallel") || reports.len() == last.total());
    result
}

#[test]
fn progress_only_grows_and_ends_at_the_total() {
    let params = watched(|report| globe_setup_with_progress(capacity(3), &mut rng(1), report));
    assert_eq!(params, globe_setup(capacity(3), &mut rng(1)));

    let (mut transcript, _) = watched(|report| ceremony::start(capacity(3), &mut rng(1), report));
    for seed in [2, 3] {
        let verified = watched(|report| transcript.verify(&mut rng(0), report)).unwrap();
        (transcript, _) = watched(|report| verified.contribute(&mut rng(seed), report)).unwrap();
    }
}

/// Every feature set must give these digests. Twenty slots are more than one batch on two threads.
#[test]
fn a_seed_fixes_every_byte_on_each_back_end_and_any_number_of_threads() {
    let mut world = World::new(20, 1);
    let keys = world.register_at(slot(7), "pump");
    let (transcripts, _) = three_parties(5);
    let outputs = [
        world.params.to_bytes(),
        keys.public.to_bytes(),
        keys.secret.to_secret_bytes().to_vec(),
        transcripts.concat(),
    ];
    assert_eq!(
        outputs.map(|bytes| hex::encode(Sha256::digest(bytes))),
        [
            "d23eec1a2cd503862f03bf307bd3764806ca3208b7726e12d45ff1e6a632d6f8",
            "56cd911e6fe63db1ed7786dd6ea66e04fbe9613fb2d01958bde65ae47592e6fb",
            "377f08db5141a1e1597f8a8702581868bd65352bdb40283148d755afe5fb1dc6",
            "c0e34aca8fd06d260698d2b538bbac81a74ca3f4dda9610295cca4669f7cb34d",
        ]
    );
}
