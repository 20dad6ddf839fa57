//! One unsigned message to audiences of different sizes, which the break-even tables compare.

use nicbe::parcel::{Draft, Parcel};
use nicbe::rand_core::Rng;
use nicbe::{Context, Sealed};

use crate::fixture::rng;
use crate::fleet::plant::Plant;
use crate::fleet::sheet::{FEWEST_ROUNDS, Steps};
use crate::{PAYLOAD, SWEPT_MEMBERS};

/// To everyone and to half, and in one size of group to every number.
pub fn run(
    steps: &mut Steps,
    name: &str,
    mut seal: impl FnMut(usize) -> Vec<u8>,
    open: impl Fn(usize, &[u8]) -> Vec<u8>,
) {
    for (suffix, count) in [("all", steps.members), ("half", steps.members / 2)] {
        steps.message(&format!("{name}_to_{suffix}"), || seal(count), |bytes| open(count, bytes));
    }
    if steps.members == SWEPT_MEMBERS {
        for count in 1..=steps.members {
            let step = steps.step(&format!("{name}_to_{count}"));
            for _ in 0..FEWEST_ROUNDS {
                step.message(|| seal(count), |bytes| open(count, bytes));
            }
        }
    }
}

pub fn run_nicbe(steps: &mut Steps, plant: &Plant) {
    let reader = plant.member(&plant.reader);
    let mut rng = rng();
    let context = Context::default();
    // The reader's slot, and then the others at random. An audience is the start of this.
    let mut order: Vec<_> = plant.keys.iter().map(|key| key.certificate().slot()).collect();
    order[1..].sort_by_cached_key(|_| rng.next_u64());
    let to = |count| {
        reader.group().everyone().unwrap().only_slots(order[..count].iter().copied()).unwrap()
    };
    run(
        steps,
        "sealed",
        |count| to(count).seal(PAYLOAD, context, &mut rng).unwrap().to_bytes(),
        |_, bytes| {
            let sealed = Sealed::from_bytes(bytes).unwrap();
            reader.open_from_any_signer(&sealed, context, &[]).unwrap().plaintext().to_vec()
        },
    );
    run(
        steps,
        "parcel",
        |count| Draft::to(to(count)).seal(PAYLOAD, context, &mut rng).unwrap().to_bytes(),
        |_, bytes| {
            let parcel = Parcel::from_bytes(bytes).unwrap();
            let opener = reader.unwrap_parcel_from_any_signer(parcel.head(), context, None);
            opener.unwrap().open_all(&parcel).unwrap().plaintext().to_vec()
        },
    );
}
