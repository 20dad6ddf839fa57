//! Runs the crate's constant-time arithmetic on secrets that memcheck takes for undefined, so that
//! it reports any branch or address that depends on them. `docs/CONTRIBUTING.md` has the command.
//!
//! A variable-time routine is the control, and must be reported.
//!
//! On both back ends it runs:
//!
//! - reducing a hash to a scalar;
//! - multiplying by a secret, with each size of table, and making shares in lockstep;
//! - deriving a period key, and making a header again.
//!
//! On the default back end it also runs the whole of `encrypt` and `decrypt`, from the generator's
//! bytes or the secret key to the session key, the product of pairings that a dated header takes,
//! and compressing a point. That back end passes with nothing excused. For `blst`,
//! `range-checks.supp` excuses and explains the checks that a scalar is below the group order, and
//! two branches in making a point affine.
//!
//! The result holds for this compiler, target and build. Under valgrind, `blst` may choose other
//! assembly than on the bare processor. The check does not cover:
//!
//! - instructions whose time depends on their operands;
//! - registration's conversions to affine form;
//! - decoding a secret point, which happens because a period key's terms are kept compressed;
//! - `blst`'s pairing, Ed25519 and the cipher.

extern crate alloc;

#[cfg(feature = "nicbe")]
mod algorithms;
#[allow(dead_code, unused_imports, reason = "only the secret arithmetic is run")]
#[path = "../../../src/curve/mod.rs"]
mod curve;
mod memcheck;
#[path = "../../../src/scheme/period_arithmetic.rs"]
mod period_arithmetic;
#[path = "../../../src/paper/strict.rs"]
mod strict;

use std::hint::black_box;
use std::process::ExitCode;

use curve::traits::*;
use curve::{FixedBase, G1, G2, MulAdd, OddMultiples, Point, Scalar};
use period_arithmetic::{add_term, rerandomize, rerandomize_a1, to_affine};

/// A number of uses for each size of table that `FixedBase::new` can choose.
const USES: [usize; 5] = [1, 2, 8, 32, 192];
const WIDE: [u8; 64] = [0xa7; 64];

fn main() -> ExitCode {
    if !memcheck::is_running() {
        eprintln!("run this under valgrind: see docs/CONTRIBUTING.md");
        return ExitCode::FAILURE;
    }
    let scalar = memcheck::secret(curve::reduce(&WIDE));
    let passed = match std::env::args().nth(1).as_deref() {
        None => {
            let passed = check("reduce", || curve::reduce(&memcheck::secret(WIDE)))
                & multiply::<G1>("G1", &scalar)
                & multiply::<G2>("G2", &scalar)
                & make_shares(&scalar)
                & derive_period_key(&scalar)
                & make_header_again(&scalar);
            #[cfg(feature = "nicbe")]
            let passed =
                passed & pair() & compress() & algorithms::encrypt_and_decrypt().expect("a group");
            passed
        }
        // Three terms, since blst multiplies fewer than that separately and in constant time.
        Some("control") => check("G1 sum_of_products_vartime", || {
            G1::sum_of_products_vartime(&[curve::g(); 3], &[scalar; 3])
        }),
        Some(other) => panic!("the only argument is `control`, not `{other}`"),
    };
    if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// A period key's terms are kept compressed.
#[cfg(feature = "nicbe")]
fn compress() -> bool {
    let point = memcheck::secret(G2::generator().double().to_affine());
    check("compress", || curve::compress::<_, 96>(&point))
}

fn multiply<P: Point>(group: &str, scalar: &Scalar) -> bool {
    let base = black_box(P::generator().double());
    let mut passed = check(&format!("{group} Point::mul_secret"), || base.mul_secret(scalar));
    for uses in USES {
        let tables = FixedBase::new(&base, black_box(uses));
        let name = format!("{group} FixedBase::mul_secret, {uses} uses");
        passed &= check(&name, || tables.mul_secret(scalar));
    }
    passed
}

/// Several products in lockstep, with each size of table. Each input is tried as the only secret.
fn make_shares(secret_a: &Scalar) -> bool {
    let h = black_box(G2::generator().double().to_affine());
    let a = black_box(curve::reduce(&WIDE));
    let b_u = black_box(G2::generator());
    let secret_b_u = memcheck::secret(b_u);
    let mut passed = true;
    for uses in [1, 8] {
        let base = &OddMultiples::new(h, black_box(uses));
        for (secret, scalar, addend) in [("a", secret_a, &b_u), ("b·u", &a, &secret_b_u)] {
            let name = format!("shares in lockstep, {uses} uses, secret {secret}");
            passed &= check(&name, || curve::mul_add_all(&[MulAdd { base, scalar, addend }; 3])[1]);
        }
    }
    passed
}

/// The parent's points are secret as well as r, so each is tried as the only secret too.
fn derive_period_key(secret_r: &Scalar) -> bool {
    let base = black_box(G2::generator().double().to_affine());
    let r = black_box(curve::reduce(&WIDE));
    let a0 = base.to_curve().double();
    let a1 = G1::generator().double().to_affine();
    let term = a0.double().to_affine();
    let g = FixedBase::new(&G1::generator(), black_box(8));
    let secret_a0 = memcheck::secret(a0);
    let secret_a1 = memcheck::secret(a1);
    check("period key, a0 + term", || *add_term(&secret_a0, &memcheck::secret(term)))
        & check("period key, G2 point, secret r", || *rerandomize(&a0, &base, secret_r))
        & check("period key, G2 point, secret parent", || *rerandomize(&secret_a0, &base, &r))
        & check("period key, the last child's a0", || *to_affine(&secret_a0))
        & check("period key, a1, secret r", || *rerandomize_a1(&a1, &g, secret_r))
        & check("period key, a1, secret parent", || *rerandomize_a1(&secret_a1, &g, &r))
}

/// Both for a header that ρ gives, and for one that it does not.
fn make_header_again(secret_rho: &Scalar) -> bool {
    let y1 = black_box(G1::generator().double());
    let f = black_box(G2::generator().double());
    let g = FixedBase::new(&G1::generator(), black_box(4));
    let check_for = |name, rho: Scalar| {
        let header = [G1::generator(), y1].map(|base| (base * rho).to_affine());
        let c3 = (f * rho).to_affine();
        check(&format!("{name} header"), || strict::is_header(&g, &y1, secret_rho, header))
            & check(&format!("{name} date"), || strict::is_date(&f, secret_rho, c3))
    };
    check_for("right", curve::reduce(&WIDE)) & check_for("wrong", Scalar::from(7))
}

/// The product that a dated Decrypt takes, with secret points in both groups.
#[cfg(feature = "nicbe")]
fn pair() -> bool {
    use curve::Prepared;

    let p = black_box(G1::generator().double().to_affine());
    let q = black_box(G2::generator().double());
    let stored = Prepared::from(q.to_affine());
    let once = Prepared::once(q.to_affine());
    check("product of pairings", || {
        let d_hat = Prepared::once(memcheck::secret(q).to_affine());
        *curve::pairings(&[(p, &d_hat), (p, &stored), (-memcheck::secret(p), &once)])
    })
}

/// Silence counts only if the result is marked too, which shows that the secret went through.
fn check<T>(name: &str, routine: impl FnOnce() -> T) -> bool {
    let before = memcheck::reports();
    let was_traced = memcheck::is_secret(&routine());
    let failure = match memcheck::reports() - before {
        0 if was_traced => None,
        0 => Some("FAILED: the secret did not reach the result".into()),
        count => Some(format!("FAILED: {count} branches or addresses depend on the secret")),
    };
    println!("{name}: {}", failure.as_deref().unwrap_or("ok"));
    failure.is_none()
}
