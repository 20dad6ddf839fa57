//! Flash that `a06cd1b` wrote moves to today's layout, wherever the power is cut.

use nicbe::rand_core::Rng;

use super::*;
use crate::saved::{NOW, config, facts, key, object};

fn start<const WORD: usize, const PAGE: usize>(chip: &mut Chip<WORD, PAGE>) -> Outcome<Endpoint> {
    chip.resume(config(), &key(), NOW, &mut rng(1)).map(Option::unwrap)
}

fn moves_over<const WORD: usize, const PAGE: usize>(name: &str) {
    let mut flash = Flash::<WORD, PAGE>::holding(&object(3, name), 128 * 1024 / PAGE).with_ecc();
    let mut whole = chip(flash.clone());
    let expected = facts(start(&mut whole).unwrap());
    let mut endpoint = start(&mut whole).unwrap();
    whole.poll(&mut endpoint, NOW).unwrap();
    let Watched { flash: moved, changes } = whole.into_flash();
    assert!(moved.contents().chunks(PAGE).all(|page| page.starts_with(b"nicbe/4e")));
    assert_eq!(reader::plaintexts(moved.contents(), WORD, PAGE, &key())[0][0], 4);

    let mut dice = rng(WORD as u64);
    let mut roll = |sides: usize| dice.next_u32() as usize % sides;
    for change in &changes {
        for cut in cuts::cuts_in::<WORD>(change, &mut roll, 3) {
            let mut torn = flash.clone();
            torn.cut_power(cut);
            assert!(!change.make(&mut torn));
            torn.power_on();
            torn.cut_power(Cut {
                after_words: roll((64 * PAGE / WORD) >> (cut.after_words % 7)),
                ..cut
            });
            let mut again = chip(torn);
            let polled = start(&mut again).and_then(|mut it| again.poll(&mut it, NOW));
            assert!(matches!(polled, Ok(_) | Err(FlashError::Driver(_))), "{polled:?}");

            again.flash().flash.power_on();
            let found = facts(start(&mut again).unwrap());
            assert_eq!(found, expected, "{cut:?}");
        }
        assert!(change.make(&mut flash));
    }
}

#[test]
fn a_members_flash_moves_over_through_two_cuts() {
    moves_over::<4, 1024>("member_flash");
}

#[test]
fn a_senders_flash_moves_over_through_two_cuts() {
    moves_over::<32, 2048>("sender_flash");
}
