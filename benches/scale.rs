//! From capacity 100 to 1,000. The first run makes the large group, which takes many minutes.

mod support;

use support::algorithms::*;

fn main() {
    let mut criterion = support::criterion();
    let all = [KEY_REGIS, KEY_DERIVE_COLD, JOIN_EXISTING, LEAVE, ENCRYPT, DECRYPT];
    for capacity in [100, 1000] {
        run(&mut criterion, "scale_", capacity, &all);
    }
    support::yardstick(&mut criterion);
    criterion.final_summary();
}
