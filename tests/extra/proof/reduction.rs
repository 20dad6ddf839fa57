//! Runs the simulator on instances whose α and ρ the test knows and the simulator does not.
//!
//! With α, each simulated log is a number. The real scheme, run on those numbers, must give the
//! very points that the simulator gave.

use std::collections::BTreeSet;

use ark_ec::PrimeGroup;
use ark_ff::Zero;
use rand_chacha::ChaCha20Rng;
use rand_core::SeedableRng;

use crate::assumption::{Instance, Missing, Problem};
use crate::scheme::{Generators, NodeKey, Row};
use crate::simulator::{Mark, RowLogs, Simulator};
use crate::tree::{Prefix, cover, leaf};
use crate::{G1, G2, Scalar, audiences, e, random_scalar};

/// One run of the game, with the secrets that the simulator is not given.
struct Run {
    simulator: Simulator,
    generators: Generators,
    date: Option<Prefix>,
    alpha: Scalar,
    rho: Scalar,
}

/// A simulated row that matched the real one, and the real secret key.
struct Checked {
    logs: RowLogs,
    row: Row,
    secret_key: G2,
}

impl Run {
    fn new(capacity: usize, depth: usize, period: Option<u32>) -> Self {
        Self::with_offset(capacity, depth, period, Scalar::zero())
    }

    /// Uses the smallest instance that the theorem allows, with T moved by `offset`.
    fn with_offset(capacity: usize, depth: usize, period: Option<u32>, offset: Scalar) -> Self {
        let (problem, m) = match period {
            None => (Problem::Bdhe, capacity),
            Some(_) => (Problem::BdhePlus, capacity.max(depth)),
        };
        let mut rng = ChaCha20Rng::seed_from_u64(period.map_or(u64::MAX, u64::from));
        let (alpha, rho) = (random_scalar(&mut rng), random_scalar(&mut rng));
        let instance = Instance::new(problem, m, alpha, rho, offset);
        let date = period.map(|period| leaf(period, depth));
        let simulator = Simulator::new(instance, capacity, depth, date.clone(), rng.fork());
        Self { generators: simulator.generators().unwrap(), simulator, date, alpha, rho }
    }

    fn checked_row(&mut self, slot: usize, mark: Mark) -> Checked {
        let logs = self.simulator.new_row(slot, mark);
        let (row, secret_key) =
            self.generators.row(slot, logs.a.at(self.alpha), logs.b.at(self.alpha));
        assert_eq!(self.simulator.publish(&logs).unwrap(), row, "slot {slot}");
        Checked { logs, row, secret_key }
    }

    /// One guarded row for each slot.
    fn checked_rows(&mut self) -> Vec<Checked> {
        (1..=self.generators.h.len()).map(|slot| self.checked_row(slot, Mark::Guarded)).collect()
    }

    fn checked_node_key(&mut self, owner: &Checked, prefix: &[bool]) -> NodeKey {
        let (key, r) = self.simulator.node_key(&owner.logs, prefix).unwrap();
        let real = self.generators.node_key(owner.secret_key, prefix, r.at(self.alpha));
        assert_eq!(key, real, "{prefix:?} with the date {:?}", self.date);
        key
    }

    /// Requires the real header and key, and that the real secret key of `reader` decrypts.
    fn check_challenge<'a>(&self, rows: impl IntoIterator<Item = &'a Checked>, reader: &Checked) {
        let (logs, rows) = split(rows);
        let (header, key) = self.simulator.challenge(&logs).unwrap();
        let read = self.generators.decrypt(&rows, reader.logs.slot, reader.secret_key, &header);
        assert_eq!(read, key);
        assert_eq!((header, key), self.generators.encrypt(&rows, self.date.as_deref(), self.rho));
    }
}

fn split<'a>(rows: impl IntoIterator<Item = &'a Checked>) -> (Vec<&'a RowLogs>, Vec<&'a Row>) {
    rows.into_iter().map(|checked| (&checked.logs, &checked.row)).unzip()
}

#[test]
fn one_simulation_answers_every_audience_and_either_key_of_a_slot() {
    for period in [None, Some(2)] {
        let mut run = Run::new(3, 2, period);
        let [placeholders, keys, new_keys] = [(); 3].map(|()| run.checked_rows());
        for audience in audiences(3) {
            let mut rows: Vec<_> = placeholders.iter().collect();
            for &slot in &audience {
                rows[slot - 1] = &keys[slot - 1];
            }
            // The first recipient has rotated its key.
            let reader = &new_keys[audience[0] - 1];
            rows[audience[0] - 1] = reader;
            run.check_challenge(rows, reader);
        }
    }
}

#[test]
fn captures_are_real_for_every_target_period_and_every_later_cover() {
    // The root is in the cover from period 0, which only an undated challenge allows.
    for period in [None].into_iter().chain((0..8).map(Some)) {
        let mut run = Run::new(2, 3, period);
        let rows = run.checked_rows();
        let later = period.map_or(0, |period| period + 1)..8;
        let nodes: BTreeSet<_> = later.flat_map(|earliest| cover(earliest, 3)).collect();
        for prefix in &nodes {
            // Slot 1 has a row of its own form, and slot 2 stands for the others.
            for owner in &rows {
                run.checked_node_key(owner, prefix);
            }
        }
        run.check_challenge(&rows, &rows[0]);
    }
}

#[test]
fn the_instance_suffices_whichever_of_capacity_and_depth_is_larger() {
    let sizes =
        [(1, 1, None), (1, 1, Some(0)), (5, 1, Some(0)), (2, 4, None), (1, 20, Some(499_414))];
    for (capacity, depth, period) in sizes {
        let mut run = Run::new(capacity, depth, period);
        let rows = run.checked_rows();
        let nodes = cover(period.map_or(1, |period| period + 1), depth);
        // The first node leaves the path to t* at the lowest level, and the last at the highest.
        for prefix in [&nodes[0], &nodes[nodes.len() - 1]] {
            run.checked_node_key(&rows[capacity - 1], prefix);
        }
        run.check_challenge(&rows, &rows[capacity - 1]);
    }
}

#[test]
fn simulated_keys_pass_the_pairing_checks_and_wrong_ones_do_not() {
    let mut run = Run::new(3, 3, Some(2));
    for owner in run.checked_rows() {
        let (slot, row) = (owner.logs.slot, &owner.row);
        for (&j, &share) in &row.shares {
            assert!(run.generators.share_is_good(row, j, share));
        }
        let mut key = run.checked_node_key(&owner, &[true]);
        assert!(run.generators.node_key_is_good(row, slot, &key));
        assert!(!run.generators.share_is_good(row, slot, key.a0));
        key.prefix = vec![false];
        assert!(!run.generators.node_key_is_good(row, slot, &key));
    }
}

#[test]
fn captured_keys_open_later_periods_and_not_the_challenge() {
    let mut run = Run::new(2, 3, Some(2));
    let checked = run.checked_rows();
    let (logs, rows) = split(&checked);
    let (challenge, hidden_key) = run.simulator.challenge(&logs).unwrap();
    for prefix in cover(3, 3) {
        let node = run.checked_node_key(&checked[1], &prefix);
        let open =
            |date: &[bool], header: &_| run.generators.decrypt_dated(&rows, 2, &node, date, header);
        assert_ne!(open(&leaf(2, 3), &challenge), hidden_key);
        for period in (3..8).filter(|&period| leaf(period, 3).starts_with(&prefix)) {
            let (date, rho) = (leaf(period, 3), run.rho + Scalar::from(period));
            let (header, key) = run.generators.encrypt(&rows, Some(&date), rho);
            assert_eq!(open(&date, &header), key, "period {period}");
        }
    }
}

#[test]
fn a_random_target_gives_the_real_header_and_a_key_that_is_off_by_as_much() {
    let offset = random_scalar(&mut ChaCha20Rng::seed_from_u64(1));
    for period in [None, Some(1)] {
        let mut run = Run::with_offset(2, 2, period, offset);
        let checked = run.checked_rows();
        let (logs, rows) = split(&checked);
        let (header, key) = run.simulator.challenge(&logs).unwrap();
        let (real_header, real_key) = run.generators.encrypt(&rows, run.date.as_deref(), run.rho);
        assert_eq!(header, real_header);
        assert_ne!(key, run.generators.decrypt(&rows, 1, checked[0].secret_key, &header));
        assert_eq!(key - real_key, e(G1::generator() * offset, G2::generator()));
    }
}

#[test]
fn every_simulated_log_has_a_blinding_constant_of_its_own() {
    for period in [None, Some(0)] {
        let mut run = Run::new(2, 2, period);
        let mut logs: Vec<_> = run.simulator.generator_logs().cloned().collect();
        for slot in [1, 1, 2, 2] {
            let row = run.simulator.new_row(slot, Mark::Guarded);
            for prefix in cover(1, 2) {
                logs.push(run.simulator.node_key(&row, &prefix).unwrap().1);
            }
            logs.extend([row.a, row.b]);
        }
        let constants: BTreeSet<_> = logs.iter().map(|log| log.coefficient(0)).collect();
        assert_eq!(constants.len(), logs.len());
        assert!(!constants.contains(&Scalar::zero()));
    }
}

#[test]
fn the_simulator_has_open_secret_keys_and_nothing_that_opens_the_challenge() {
    let date = leaf(5, 3);
    let mut run = Run::new(2, 3, Some(5));
    for slot in 1..=2 {
        let open = run.checked_row(slot, Mark::Open);
        assert_eq!(run.simulator.secret_key(&open.logs), Ok(open.secret_key));

        let guarded = run.simulator.new_row(slot, Mark::Guarded);
        assert_eq!(run.simulator.secret_key(&guarded), Err(Missing::G2(4)));
        for length in 0..=3 {
            assert_eq!(run.simulator.node_key(&guarded, &date[..length]), Err(Missing::G2(4)));
        }
    }
}

#[test]
fn the_challenge_needs_exactly_one_guarded_row_in_each_slot() {
    let mut run = Run::new(3, 1, None);
    let rows = run.checked_rows();
    let [first, second, third] = [0, 1, 2].map(|index| &rows[index].logs);
    let open = run.checked_row(2, Mark::Open);
    let guarded = run.simulator.new_row(2, Mark::Guarded);
    let stuck = Err(Missing::RhoG1(2));
    assert_eq!(run.simulator.challenge(&[first, third]), stuck);
    assert_eq!(run.simulator.challenge(&[first, &open.logs, third]), stuck);

    // A sealed message keeps the row of a member that it leaves out, beside the placeholder.
    assert_eq!(run.simulator.challenge(&[first, second, &guarded, third]), stuck);
    run.check_challenge(rows.iter().chain([&open]), &rows[0]);
}

#[test]
fn a_placeholder_from_a_ceremony_serves_once_the_other_contributions_are_extracted() {
    for period in [None, Some(1)] {
        let mut run = Run::new(3, 1, period);
        let (honest, reader) = (run.checked_rows(), run.checked_row(2, Mark::Guarded));
        let others = [1, 1, 3, 3].map(|slot| run.checked_row(slot, Mark::Open));
        run.check_challenge([&honest[0], &reader, &honest[2]].into_iter().chain(&others), &reader);
    }
}

#[test]
fn a_dated_challenge_needs_rho_in_both_groups() {
    let mut rng = ChaCha20Rng::seed_from_u64(2);
    let (alpha, rho) = (random_scalar(&mut rng), random_scalar(&mut rng));
    let instance = Instance::new(Problem::Bdhe, 1, alpha, rho, Scalar::zero());
    let mut simulator = Simulator::new(instance, 1, 1, Some(leaf(0, 1)), rng);
    let row = simulator.new_row(1, Mark::Guarded);
    assert_eq!(simulator.challenge(&[&row]), Err(Missing::RhoG2(0)));
}
