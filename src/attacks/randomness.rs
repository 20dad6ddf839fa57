//! Attacks on randomness that repeats, or that can be foreseen.

use alloc::vec::Vec;

use rand_core::Rng;

use super::*;
use crate::curve::{G2Affine, Scalar};
use crate::scheme::{Row, Share, check};

/// The pump reads `to_all`, and uses it to read `to_valve`. If the two have one ρ, they differ by ρ
/// times the pump's placeholder, and any published share of that placeholder cancels it.
fn cross_read(lab: &Lab, members: &[&Keys; 2], to_all: &Header, to_valve: &Header) -> GtBytes {
    let i = slot(1);
    let j = slot(2);
    let d = lab.dk_hat(members, i) + diagonal(&members[0].1);
    let d_hat = (d + lab.params.placeholder_share(i, j).unwrap()).to_affine().into();
    let difference = (to_all.0.b.to_curve() - to_valve.0.b).to_affine();
    let [h_i, h_j] = [i, j].map(|slot| lab.params.generators().h(slot).into());
    curve::pairings(&[(to_all.0.a, &d_hat), (-to_all.0.b, &h_i), (difference, &h_j)])
}

#[test]
fn one_rho_for_two_subsets_would_let_the_excluded_read_and_a_stuck_generator_gives_two() {
    let mut lab = Lab::new(3);
    let [pump, valve] = ["pump", "valve"].map(|name| lab.register(name));
    let members = [&pump, &valve];
    let group = lab.group(&[&pump, &valve]);

    let rho = Scalar::from(7);
    let omega = group.roster().omega;
    let y_hat = Row::sum([omega, lab.params.placeholder(slot(1)).unwrap()]);
    let header = |y: Row| Header(Row::normalize([curve::g() * rho, y.a * rho]));
    let k = curve::pairings(&[((y_hat.b * rho).to_affine(), lab.params.generators().u_prepared())]);
    assert_eq!(cross_read(&lab, &members, &header(omega), &header(y_hat)), k);

    let everyone = group.everyone().unwrap();
    let stuck = |to: &Recipients<'_>| to.encapsulate(Hasher::random("test", &mut rng(0))).unwrap();
    let (to_all, _) = stuck(&everyone);
    let (to_valve, k) = stuck(&everyone.only_slots([slot(2)]).unwrap());
    assert_ne!(cross_read(&lab, &members, &to_all.header, &to_valve.header), k);
}

#[test]
fn rho_changes_with_the_roster_and_with_the_generator() {
    let mut lab = Lab::new(2);
    let [pump, valve] = ["pump", "valve"].map(|name| lab.register(name));
    let c1 = |group: Group, seed| {
        let to_pump = group.everyone().unwrap().only_slots([slot(1)]).unwrap();
        to_pump.encrypt(&mut rng(seed)).unwrap().0.0.a
    };
    let first = c1(lab.group(&[&pump]), 0);
    assert_eq!(c1(lab.group(&[&pump]), 0), first);
    assert_ne!(c1(lab.group(&[&pump]), 1), first);
    assert_ne!(c1(lab.group(&[&pump, &valve]), 0), first);
}

/// Three errors can cancel in the plain sum and under any weights that their maker foresees. Here
/// the maker knows the seed, and works out the weights that the honest shares would get.
#[test]
fn shares_cannot_be_fitted_to_the_weights_of_a_known_seed() {
    let mut lab = Lab::new(4);
    let keys = ["pump", "valve", "meter", "gate"].map(|name| lab.register(name));
    let generators = lab.params.generators();
    let seed = Hasher::new("known");
    let own = &keys[0].0;
    let others = [2, 3, 4].map(slot);
    let spoil = |honest: [G2Affine; 3], seed: Hasher| {
        let mut stream = ChaCha20Rng::from_seed(seed.digest());
        let [w1, w2, w3] = [(); 3].map(|()| {
            let mut bytes = [0; 16];
            stream.fill_bytes(&mut bytes);
            curve::reduce(&bytes)
        });
        let errors = [w2 - w3, w3 - w1, w1 - w2];
        [0, 1, 2].map(|at| (G2::generator() * errors[at] + honest[at]).to_affine())
    };

    let rows = others.map(|l| keys[l.index()].0.certificate().row());
    let honest = others.map(|l| keys[l.index()].0.share(slot(1)).unwrap());
    let entries = |shares: [G2Affine; 3]| [0, 1, 2].map(|at| (rows[at], shares[at]));
    let public = seed.clone().field(generators).field(&slot(1));
    let h = generators.h(slot(1)).into();
    for guess in [seed.clone(), public.clone(), public.fields(entries(honest))] {
        let bad = entries(spoil(honest, guess));
        assert!(check::column(generators, slot(1), &h, &bad, seed.clone()).is_some());
    }

    let row = own.certificate().row();
    let honest = others.map(|j| own.share(j).unwrap());
    let packed = |shares: [G2Affine; 3]| [0, 1, 2].map(|at| (others[at], Share::new(&shares[at])));
    let public = seed.clone().field(generators).field(&row);
    for guess in [seed.clone(), public.clone(), public.fields(packed(honest))] {
        let bad = packed(spoil(honest, guess));
        let bad: Vec<_> = bad.iter().map(|(j, share)| (*j, share)).collect();
        assert!(check::row(generators, slot(1), row, &bad, seed.clone()).is_err());
    }
}
