//! A reader in flash saves the shards of the block in progress.

use super::*;
use crate::transfers::weak_readers::{equipped_sensors, update};

#[test]
fn an_image_reaches_a_sensor_in_the_smallest_region_that_is_on_for_seconds_at_a_time() {
    let plan = Plan { start: Start::Dated, loss: 0.1, ..lora(2, 7, 0.01, 1) };
    let mut site = equipped_sensors(plan, |site| _ = Board::<4, 4096>::fit(site, 1));
    update(&mut site, 10 * SECOND);
}
