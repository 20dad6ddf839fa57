//! The paper's sweeps: capacities 10 to 100, 80% occupied, half of the members as recipients.

mod support;

use support::algorithms::*;

fn main() {
    let mut criterion = support::criterion();
    let all = [
        GLOBE_SETUP,
        KEY_REGIS,
        KEY_REGIS_COLD,
        KEY_DERIVE,
        KEY_DERIVE_COLD,
        JOIN_NEW,
        JOIN_EXISTING,
        LEAVE,
        ENCRYPT,
        DECRYPT,
    ];
    for capacity in (10..=100).step_by(10) {
        run(&mut criterion, "", capacity, &all);
    }
    // Last, so that it is measured beside the capacity whose ratios are quoted.
    support::yardstick(&mut criterion);
    criterion.final_summary();
}
