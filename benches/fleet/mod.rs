//! A fleet's workload, and nicbe's measured steps in it. The `peers` bench adds the other schemes'
//! steps, `figures` multiplies them out, and `day` checks that against endpoints that really run.

#![allow(dead_code, reason = "each benchmark uses its own share of this")]

mod pieces;
pub mod plans;
pub mod plant;
pub mod sheet;
pub mod traffic;
pub mod yardstick;

use plant::Plant;
use sheet::Steps;

/// Every report and command.
pub const PAYLOAD: &[u8] = &[7; 32];

/// Measures nicbe's steps, and gives the group as it is after the month's replacements.
pub fn measure(steps: &mut Steps) -> Plant {
    let mut plant = Plant::new(steps.members);
    // Replacements come first, since an opening is longer once its readers' slots have gaps.
    let replacement = pieces::run(steps, &mut plant);
    traffic::run(steps, &plant, replacement);
    plant
}
