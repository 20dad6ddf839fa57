//! What the benchmarks share.

#![allow(dead_code, reason = "each benchmark uses its own share of this")]

pub mod algorithms;
pub mod chart;
pub mod clock;
pub mod fixture;
pub mod markdown;
pub mod results;
pub mod sweeps;

use std::hint::black_box;
use std::process::ExitCode;
use std::time::Duration;

#[cfg(not(feature = "blst-native"))]
use bls12_381 as backend;
#[cfg(feature = "blst-native")]
use blstrs as backend;
use clock::Clock;
use criterion::{BenchmarkId, SamplingMode};
use group::CurveAffine;

pub type Criterion = criterion::Criterion<Clock>;
pub type Bencher<'a> = criterion::Bencher<'a, Clock>;

/// The error is a message for the user.
pub type Result<T> = std::result::Result<T, String>;

/// The id of [`yardstick`]'s result.
pub const YARDSTICK: &str = "yardstick/pairing";

/// Prints the error, if there is one.
pub fn exit_code(result: Result<()>) -> ExitCode {
    result.inspect_err(|error| eprintln!("error: {error}")).map_or(ExitCode::FAILURE, |()| 0.into())
}

/// Short runs, so that a sweep of ninety benchmarks ends in minutes. Flags override them.
pub fn criterion() -> Criterion {
    criterion::Criterion::default()
        .with_measurement(Clock)
        .output_directory(&results::home())
        .sample_size(10)
        .nresamples(10_000)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args()
}

/// Runs `name/parameter`, with as many iterations in each sample as in the others.
pub fn bench(
    criterion: &mut Criterion,
    name: &str,
    parameter: impl std::fmt::Display,
    routine: impl FnMut(&mut Bencher),
) {
    let mut group = criterion.benchmark_group(name);
    group.sampling_mode(SamplingMode::Flat);
    group.bench_function(BenchmarkId::from_parameter(parameter), routine);
}

/// P: one plain pairing by the active back end's own function. Costs are quoted as multiples of it.
pub fn pairing() -> backend::Gt {
    let p = <backend::G1Affine as CurveAffine>::generator();
    let q = <backend::G2Affine as CurveAffine>::generator();
    backend::pairing(black_box(&p), black_box(&q))
}

pub fn yardstick(criterion: &mut Criterion) {
    bench(criterion, "yardstick", "pairing", |b| b.iter(pairing));
}
