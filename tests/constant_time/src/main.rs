//! Runs the crate's constant-time arithmetic on a scalar that memcheck takes for undefined, so that
//! it reports any branch or address that depends on it. `docs/testing.md` has the command.

extern crate alloc;

#[allow(dead_code, unused_imports, reason = "only the secret arithmetic is run")]
#[path = "../../../src/curve/mod.rs"]
mod curve;
mod memcheck;

use std::hint::black_box;
use std::process::ExitCode;

use curve::{FixedBase, G1, G2, Point, Scalar};

/// A number of uses for each size of table that `FixedBase::new` can choose.
const USES: [usize; 5] = [1, 2, 8, 32, 192];
const WIDE: [u8; 64] = [0xa7; 64];

fn main() -> ExitCode {
    if !memcheck::is_running() {
        eprintln!("run this under valgrind: see docs/testing.md");
        return ExitCode::FAILURE;
    }
    let scalar = memcheck::secret(curve::reduce(&WIDE));
    let passed = match std::env::args().nth(1).as_deref() {
        None => {
            check("reduce", || curve::reduce(&memcheck::secret(WIDE)))
                & multiply::<G1>("G1", &scalar)
                & multiply::<G2>("G2", &scalar)
        }
        // Three terms, since blst multiplies fewer than that separately and in constant time.
        Some("control") => check("G1 sum_of_products_vartime", || {
            G1::sum_of_products_vartime(&[curve::g(); 3], &[scalar; 3])
        }),
        Some(other) => panic!("the only argument is `control`, not `{other}`"),
    };
    if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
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
