//! The span test. A generic attacker can add points and pair them, so it tells k from random only
//! if the log of k is a linear combination of products of a G1 log and a G2 log that it holds.
//!
//! The logs are exact polynomials, so each answer is exact for its size. It is evidence, not proof,
//! for other sizes. A secret that the attacker knows is a constant, and any other is a variable.

use rand_chacha::ChaCha20Rng;
use rand_core::SeedableRng;

use crate::assumption::{alpha_to, powers_in_g1, powers_in_g2};
use crate::polynomial::{Polynomial, Variable};
use crate::tree::{cover, leaf};
use crate::{audiences, random_scalar};

const CAPACITY: usize = 3;
const DEPTH: usize = 3;
const PERIODS: u32 = 1 << DEPTH;

/// The scheme as designed, or with one rule dropped.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Flaw {
    None,
    SlotWithoutRow,
    /// Rows have a share for one slot more than the capacity.
    SpareColumn,
    OnePairForTwoRows,
    KnownLogsOfH,
    KnownLogsOfF,
    SetupKeptItsSecrets,
    SecretKeyKept,
    OneRForAllNodes,
    /// The attacker recovers each r, as from a generator that can be run backwards.
    KnownR,
}

#[derive(Clone)]
struct Row {
    slot: usize,
    a: Polynomial,
    b: Polynomial,
}

/// The logs of all that the attacker holds, and of the values behind them.
struct View {
    flaw: Flaw,
    rng: ChaCha20Rng,
    variables: Variable,
    g1: Vec<Polynomial>,
    g2: Vec<Polynomial>,
    u: Polynomial,
    /// In these three, slot j is at index j − 1.
    h: Vec<Polynomial>,
    placeholders: Vec<Row>,
    keys: Vec<Row>,
    f: Vec<Polynomial>,
}

impl View {
    /// The parameters and a public key for each slot, with the secret keys of all but `audience`.
    fn new(flaw: Flaw, depth: usize, audience: &[usize]) -> Self {
        let mut view = Self {
            flaw,
            rng: ChaCha20Rng::seed_from_u64(1),
            variables: 0,
            g1: vec![alpha_to(0)],
            g2: vec![alpha_to(0)],
            u: Polynomial::default(),
            h: Vec::new(),
            placeholders: Vec::new(),
            keys: Vec::new(),
            f: Vec::new(),
        };
        let columns = CAPACITY + usize::from(flaw == Flaw::SpareColumn);
        view.u = view.unknown();
        view.h = (0..columns).map(|_| view.secret_unless(Flaw::KnownLogsOfH)).collect();
        view.f = (0..=depth).map(|_| view.secret_unless(Flaw::KnownLogsOfF)).collect();
        view.g2.extend([&view.u].into_iter().chain(&view.h).chain(&view.f).cloned());

        for slot in 1..=CAPACITY {
            let [a, b] = [(); 2].map(|()| view.secret_unless(Flaw::SetupKeptItsSecrets));
            let placeholder = view.publish(Row { slot, a, b });
            view.placeholders.push(placeholder);

            let row = match view.keys.first() {
                Some(first) if flaw == Flaw::OnePairForTwoRows => Row { slot, ..first.clone() },
                _ => Row { slot, a: view.unknown(), b: view.unknown() },
            };
            let key = view.publish(row);
            if !audience.contains(&slot) {
                view.g2.push(view.share(&key, slot));
            }
            view.keys.push(key);
        }
        view
    }

    fn unknown(&mut self) -> Polynomial {
        self.variables += 1;
        Polynomial::power(self.variables, 1)
    }

    /// A value that the attacker knows if the scheme has this flaw.
    fn secret_unless(&mut self, flaw: Flaw) -> Polynomial {
        if self.flaw == flaw {
            Polynomial::constant(random_scalar(&mut self.rng))
        } else {
            self.unknown()
        }
    }

    fn share(&self, row: &Row, slot: usize) -> Polynomial {
        &row.a * &self.h[slot - 1] + &row.b * &self.u
    }

    /// The log of F(w).
    fn label(&self, prefix: &[bool]) -> Polynomial {
        let levels = (1..=prefix.len()).filter(|j| prefix[j - 1]);
        [0].into_iter().chain(levels).map(|j| self.f[j].clone()).sum()
    }

    fn publish(&mut self, row: Row) -> Row {
        self.g1.extend([row.a.clone(), row.b.clone()]);
        for slot in (1..=self.h.len()).filter(|&slot| slot != row.slot) {
            self.g2.push(self.share(&row, slot));
        }
        row
    }

    /// Takes the state of the member in `slot`, which holds keys for `nodes`.
    fn capture(&mut self, slot: usize, nodes: &[Vec<bool>]) {
        let secret_key = self.share(&self.keys[slot - 1], slot);
        let shared = (self.flaw == Flaw::OneRForAllNodes).then(|| self.unknown());
        for prefix in nodes {
            let r = shared.clone().unwrap_or_else(|| self.secret_unless(Flaw::KnownR));
            self.g2.push(secret_key.clone() + &r * &self.label(prefix));
            self.g2.extend(self.f[prefix.len() + 1..].iter().map(|f| &r * f));
            self.g1.push(r);
        }
        if self.flaw == Flaw::SecretKeyKept {
            self.g2.push(secret_key);
        }
    }

    /// Records a header, and returns the log of its key.
    fn send(&mut self, audience: &[usize], date: Option<&[bool]>, rho: &Polynomial) -> Polynomial {
        let mut rows: Vec<_> = audience.iter().map(|slot| &self.keys[slot - 1]).collect();
        let others = self.placeholders.iter().filter(|row| !audience.contains(&row.slot));
        rows.extend(others.skip(usize::from(self.flaw == Flaw::SlotWithoutRow)));
        let y1: Polynomial = rows.iter().map(|row| row.a.clone()).sum();
        let y2: Polynomial = rows.iter().map(|row| row.b.clone()).sum();
        self.g1.extend([rho.clone(), rho * &y1]);
        self.g2.extend(date.map(|date| rho * &self.label(date)));
        &(rho * &y2) * &self.u
    }

    fn computes(&self, key: &Polynomial) -> bool {
        pairings_reach(key, &self.g1, &self.g2)
    }
}

fn pairings_reach(target: &Polynomial, g1: &[Polynomial], g2: &[Polynomial]) -> bool {
    target.is_in_span(g1.iter().flat_map(|left| g2.iter().map(move |right| left * right)))
}

/// Whether a header is read when all others collude, and every recipient is captured after it has
/// forgotten all before `earliest`.
fn is_read(flaw: Flaw, audience: &[usize], period: Option<u32>, earliest: u32) -> bool {
    let mut view = View::new(flaw, DEPTH, audience);
    for &slot in audience {
        view.capture(slot, &cover(earliest, DEPTH));
    }
    let rho = view.unknown();
    let key = view.send(audience, period.map(|period| leaf(period, DEPTH)).as_deref(), &rho);
    view.computes(&key)
}

#[test]
fn a_capture_reads_every_kept_period_and_no_forgotten_or_undated_header() {
    for audience in audiences(CAPACITY) {
        for earliest in 0..PERIODS {
            assert!(!is_read(Flaw::None, &audience, None, earliest), "{audience:?}, {earliest}");
            for period in 0..PERIODS {
                let read = is_read(Flaw::None, &audience, Some(period), earliest);
                assert_eq!(read, period >= earliest, "{audience:?}, {period} from {earliest}");
            }
        }
    }
}

#[test]
fn the_same_holds_at_depth_20() {
    for earliest in [499_415, 1 << 19] {
        for period in [earliest - 1, earliest] {
            let mut view = View::new(Flaw::None, 20, &[2]);
            view.capture(2, &cover(earliest, 20));
            let rho = view.unknown();
            let key = view.send(&[2], Some(&leaf(period, 20)), &rho);
            assert_eq!(view.computes(&key), period == earliest, "{period} from {earliest}");
        }
    }
}

#[test]
fn copies_of_one_key_are_as_safe_as_the_one_that_has_forgotten_least() {
    for period in 0..PERIODS {
        let mut view = View::new(Flaw::None, DEPTH, &[1]);
        for earliest in [3, 3, 5, 6] {
            view.capture(1, &cover(earliest, DEPTH));
        }
        let rho = view.unknown();
        let key = view.send(&[1], Some(&leaf(period, DEPTH)), &rho);
        assert_eq!(view.computes(&key), period >= 3, "period {period}");
    }
}

#[test]
fn each_flaw_in_the_rows_gives_up_a_header_with_no_capture() {
    // A cover that starts after the last period is empty.
    let read = |flaw| is_read(flaw, &[1, 2], Some(0), PERIODS);
    assert!(!read(Flaw::None));
    for flaw in
        [Flaw::SlotWithoutRow, Flaw::SpareColumn, Flaw::OnePairForTwoRows, Flaw::KnownLogsOfH]
    {
        assert!(read(flaw), "{flaw:?}");
    }
}

#[test]
fn each_flaw_in_the_tree_gives_up_a_forgotten_period() {
    let read = |flaw| is_read(flaw, &[1], Some(0), 1);
    assert!(!read(Flaw::None));
    for flaw in [Flaw::SecretKeyKept, Flaw::OneRForAllNodes, Flaw::KnownR, Flaw::KnownLogsOfF] {
        assert!(read(flaw), "{flaw:?}");
    }
}

#[test]
fn setups_secrets_read_a_forgotten_period_exactly_when_a_slot_is_left_out() {
    for audience in audiences(CAPACITY) {
        let read = is_read(Flaw::SetupKeptItsSecrets, &audience, Some(2), 3);
        assert_eq!(read, audience.len() < CAPACITY, "{audience:?}");
    }
}

/// Whether period 2 to slot 1 is read after a capture at 3, if a second header was also sent.
fn is_read_beside(period: u32, same_rho: bool) -> bool {
    let mut view = View::new(Flaw::None, DEPTH, &[1]);
    view.capture(1, &cover(3, DEPTH));
    let rho = view.unknown();
    let key = view.send(&[1], Some(&leaf(2, DEPTH)), &rho);
    let rho = if same_rho { rho } else { view.unknown() };
    view.send(&[1], Some(&leaf(period, DEPTH)), &rho);
    view.computes(&key)
}

#[test]
fn one_rho_under_two_periods_gives_up_the_earlier() {
    assert!(is_read_beside(3, true));
    assert!(!is_read_beside(3, false));
}

#[test]
fn one_rho_lets_a_member_of_one_audience_read_another_unless_they_differ_in_every_slot() {
    for first in audiences(CAPACITY) {
        for second in audiences(CAPACITY) {
            // The attacker has the secret keys of all who are outside the first audience.
            let is_read = |same_rho: bool| {
                let mut view = View::new(Flaw::None, DEPTH, &first);
                let rho = view.unknown();
                let key = view.send(&first, None, &rho);
                let rho = if same_rho { rho } else { view.unknown() };
                view.send(&second, None, &rho);
                view.computes(&key)
            };
            let reads_second = second.iter().any(|slot| !first.contains(slot));
            let share_a_row = (1..=CAPACITY).any(|j| first.contains(&j) == second.contains(&j));
            assert_eq!(is_read(true), reads_second && share_a_row, "{first:?} and {second:?}");
            assert!(!is_read(false), "{first:?} and {second:?}");
        }
    }
}

#[test]
fn setups_secrets_read_a_repair_of_a_part_that_leaves_nobody_out() {
    let everyone = Vec::from_iter(1..=CAPACITY);
    let mut view = View::new(Flaw::SetupKeptItsSecrets, DEPTH, &everyone);
    let [part, repair] = [&everyone[..], &[1]].map(|audience| {
        let rho = view.unknown();
        view.send(audience, None, &rho)
    });
    assert!(!view.computes(&part));
    assert!(view.computes(&repair));
}

#[test]
fn an_inner_node_could_not_be_a_period() {
    // The member holds the two leaves below node 10, and no key for that node or above it.
    let read = |date: &[bool]| {
        let mut view = View::new(Flaw::None, DEPTH, &[1]);
        view.capture(1, &[leaf(4, DEPTH), leaf(5, DEPTH)]);
        let rho = view.unknown();
        let key = view.send(&[1], Some(date), &rho);
        view.computes(&key)
    };
    assert!(read(&[true, false]));
    assert!(!read(&[true, true]));
}

#[test]
fn the_assumption_holds_generically_until_its_gap_is_filled() {
    let rho = Polynomial::power(1, 1);
    for m in 1..=20 {
        let g1: Vec<_> = powers_in_g1(m).map(alpha_to).chain([rho.clone()]).collect();
        let g2: Vec<_> = powers_in_g2(m).map(alpha_to).chain([rho.clone()]).collect();
        let target = &rho * &alpha_to(m + 1);
        let gap = [alpha_to(m + 1)];
        assert!(!pairings_reach(&target, &g1, &g2));
        assert!(pairings_reach(&target, &[&g1[..], &gap].concat(), &g2));
        assert!(pairings_reach(&target, &g1, &[&g2[..], &gap].concat()));
    }
}
