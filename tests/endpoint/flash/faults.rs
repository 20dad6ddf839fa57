//! Words that cannot be read or that change between boots, and pages that wear out or are lost.

use nicbe::endpoint::To;
use nicbe::rand_core::Rng;

use super::*;

fn pair() -> Site {
    Site::new(2, Start::Kits, wired(), 0.0, 1)
}

fn exchange(site: &mut Site, text: &[u8]) {
    site.net.command(0, &[1], text).unwrap();
    site.net.command(1, &[0], &text[..4]).unwrap();
    site.expect_confirmed();
}

/// Device 1's state in `flash`, in a form that can be compared. A refusal must change nothing.
fn state_in<const WORD: usize, const PAGE: usize>(
    site: &Site,
    flash: Flash<WORD, PAGE>,
) -> Outcome<Vec<u8>> {
    let mut chip = chip(flash);
    let resumed = resume(site, 1, &mut chip).inspect_err(|error| {
        assert!(matches!(error, FlashError::Driver(_)) || chip.flash().changes.is_empty());
    });
    Ok(saved_form(resumed?.expect("a state is taken for an empty region"), site.net.now()))
}

/// Cuts the first and last word of each write and erase, in appends that fill a page and in
/// snapshots of one tier and of both. The device then boots twice, and `readings` say whether weak
/// words read as done each time. In the first boot it takes on a message, or loses power again.
fn survives(mut flash: Flash<8, 1024>, tears: &[Tear], readings: &[[bool; 2]]) {
    let mut site = pair();
    let board = Board::with(&mut site, 1, flash);
    exchange(&mut site, b"first");
    flash = board.flash();
    board.polls.take();
    exchange(&mut site, &[1; 600]);
    site.add_member("newcomer").unwrap();
    site.net.run_for(5 * MINUTE);
    let now = site.net.now();
    let mut dice = rng(1);
    let mut lost = 0;
    let mut tried = 0;
    for change in board.polls.take().iter().flat_map(|poll| &poll.changes) {
        let words = BTreeSet::from([0, change.len() / 8 - 1]);
        let cuts = words.iter().flat_map(|word| tears.iter().map(move |tear| (*word, *tear)));
        for (after_words, tear) in cuts {
            let mut torn = flash.clone();
            torn.cut_power(Cut { after_words, tear });
            assert!(!change.make(&mut torn));
            for (reading, is_cut_again) in readings.iter().flat_map(|it| [(it, false), (it, true)])
            {
                let mut flash = torn.clone();
                flash.power_on_reading(|_| reading[0]);
                if is_cut_again {
                    let after_words = dice.next_u32() as usize % 400;
                    flash.cut_power(Cut { after_words, tear });
                }
                let mut first = chip(flash);
                let taken_on = resume(&site, 1, &mut first).and_then(|endpoint| {
                    let mut endpoint = endpoint.unwrap();
                    let id = endpoint.send_confirmed(To::Only(&[user("d0")]), b"next", DAY, now)?;
                    first.poll(&mut endpoint, now).map(|_| (id, user("d0")))
                });
                let mut flash = first.into_flash().flash;
                flash.power_on_reading(|_| reading[1]);
                let is_kept = resume(&site, 1, &mut chip(flash)).is_ok_and(|endpoint| {
                    let waiting = endpoint.unwrap().status().unconfirmed;
                    taken_on.map_or(is_cut_again, |message| waiting.contains(&message))
                });
                lost += usize::from(!is_kept);
                tried += 1;
            }
        }
        assert!(change.make(&mut flash));
    }
    assert!(lost == 0 && tried > 200, "the state is lost in {lost} of {tried}");
}

#[test]
fn a_torn_word_that_ecc_cannot_read_loses_nothing() {
    survives(Flash::new(136, 1).with_ecc(), &[Tear::Word, Tear::Whole], &[[true; 2]]);
}

#[test]
fn a_torn_word_that_reads_differently_at_a_later_boot_loses_nothing() {
    let readings = [[false, true], [true, false]];
    survives(Flash::new(136, 1).with_ecc(), &[Tear::WeakWord, Tear::WeakWhole], &readings);
}

/// With no code to fail, a write over such a word reads back well, and may not at the next boot.
#[test]
fn a_torn_word_that_reads_as_blank_spoils_no_later_write_without_ecc_either() {
    survives(Flash::new(136, 1), &[Tear::WeakWord], &[[false, true]]);
}

/// A snapshot's last word loses power. One boot goes by the old state, and loses power as it starts
/// to erase the new. The next boot finds the new one whole, and the last finds it erased.
#[test]
fn a_state_that_an_earlier_boot_began_to_erase_is_not_built_on() {
    let mut site = pair();
    let board = Board::<8, 1024>::with(&mut site, 1, Flash::new(136, 1));
    let mut flash = board.flash();
    board.polls.take();
    site.add_member("newcomer").unwrap();
    site.net.run_for(5 * MINUTE);
    let polls = board.polls.take();
    let mut changes = polls.iter().flat_map(|poll| &poll.changes).peekable();
    let is_whole_mark =
        |it: &&Change| matches!(it, Change::Write(_, bytes) if bytes == b"nicbe/4w");
    while let Some(change) = changes.next_if(|change| !is_whole_mark(change)) {
        assert!(change.make(&mut flash));
    }
    let cut = Cut { after_words: 0, tear: Tear::WeakWhole };
    flash.cut_power(cut);
    assert!(!changes.next().unwrap().make(&mut flash));

    let now = site.net.now();
    let boot = |flash| {
        let mut chip = chip(flash);
        let taken_on = resume(&site, 1, &mut chip).and_then(|endpoint| {
            let mut endpoint = endpoint.unwrap();
            let id = endpoint.send_confirmed(To::Only(&[user("d0")]), b"next", DAY, now)?;
            chip.poll(&mut endpoint, now).map(|_| id)
        });
        (chip.into_flash().flash, taken_on)
    };
    flash.power_on_reading(|_| false);
    flash.cut_power(cut);
    let (mut flash, taken_on) = boot(flash);
    assert!(taken_on.is_err());
    flash.power_on_reading(|cut| cut == 0);
    let (mut flash, taken_on) = boot(flash);
    flash.power_on_reading(|_| true);
    let waiting = resume(&site, 1, &mut chip(flash)).unwrap().unwrap().status().unconfirmed;
    assert_eq!(waiting, [(taken_on.unwrap(), user("d0"))]);
}

#[test]
fn reads_that_fail_for_a_while_are_never_taken_for_a_torn_word() {
    let mut site = pair();
    let board = Board::<4, 8192>::fit(&mut site, 1);
    exchange(&mut site, b"open");
    let good = state_in(&site, board.flash()).unwrap();
    let mut refused = 0;
    for (first, count) in (0..200).flat_map(|first| [1, 2, 40, 9999].map(|count| (first, count))) {
        let mut flash = board.flash();
        flash.fail_reads(first..first + count);
        match state_in(&site, flash) {
            Ok(state) => assert!(state == good, "{count} from read {first}"),
            Err(FlashError::Driver(_)) if count > 2 => refused += 1,
            Err(error) => panic!("{count} from read {first}: {error:?}"),
        }
    }
    assert!(refused > 100, "{refused}");
}

/// The hourly file's last page, until the pages have gone round.
fn last_used(image: &[u8], page_len: usize) -> usize {
    image.chunks(page_len).rposition(|page| page[8..].iter().any(|byte| *byte != 0xff)).unwrap()
}

/// The defect is in a page that is in use, and then in a spare one.
fn is_retired(defect: Defect) {
    for ahead in [0, 3] {
        let mut site = pair();
        let board = Board::with(&mut site, 1, Flash::<8, 8192>::new(20, 1));
        let page = last_used(&board.load(), 8192) + ahead;
        board.chip.borrow_mut().flash().flash.wear_out(page, defect);
        for turn in 0..100u8 {
            site.net.command(0, &[1], &[turn; 4000]).unwrap();
            site.expect_confirmed();
            if turn % 3 == 0 {
                site.net.restart(1).unwrap();
            }
        }
        // The other pages have gone round several times.
        let flash = board.flash();
        let erases = flash.erase_counts();
        assert!(erases[10] >= 4, "{erases:?}");
        assert_eq!(board.chip.borrow().retired_pages(), 1);
        if !matches!(defect, Defect::Frozen { .. }) {
            let contents = &flash.contents()[page * 8192..][..8192];
            let left = contents.iter().filter(|byte| ![0, 0xff].contains(byte)).count();
            assert!(erases[page] <= 3 && left <= 1, "page {page} has {left} bytes: {erases:?}");
        }

        // It does not make each start a snapshot.
        site.net.restart(1).unwrap();
        site.net.poll(1);
        assert_eq!(board.flash().erase_counts(), erases);
    }
}

#[test]
fn a_page_that_will_not_erase_is_wiped_and_retired() {
    is_retired(Defect::NoErase { is_reported: true });
    is_retired(Defect::NoErase { is_reported: false });
}

#[test]
fn a_page_that_takes_neither_erases_nor_writes_is_retired() {
    is_retired(Defect::Frozen { is_reported: true });
    is_retired(Defect::Frozen { is_reported: false });
}

#[test]
fn a_page_with_stuck_bits_is_retired() {
    is_retired(Defect::Stuck { offset: 900, mask: 0x10, value: 0 });
    is_retired(Defect::Stuck { offset: 900, mask: 0xff, value: 0xff });
}

#[test]
fn a_bit_that_is_stuck_anywhere_in_a_pages_head_or_journal_loses_nothing() {
    let mut site = pair();
    for offset in (0..64).step_by(4).chain((64..1024).step_by(97)) {
        let mut flash = Flash::<4, 1024>::new(136, 1);
        for page in (0..24).step_by(3) {
            flash.wear_out(page, Defect::Stuck { offset, mask: 0x21, value: 0xff });
        }
        Board::with(&mut site, 1, flash);
        for turn in 0..2 {
            exchange(&mut site, &[[offset as u8, (offset >> 8) as u8, turn]; 200].concat());
            site.net.restart(1).unwrap();
        }
    }
}

#[test]
fn a_driver_that_is_busy_for_a_while_gives_its_error_and_costs_no_page() {
    let mut site = pair();
    let mut chip = chip(Flash::<4, 8192>::new(20, 1));
    let (endpoint, now) = site.net.endpoint(1);
    drain(&mut chip, endpoint, now);
    for (defect, error) in [
        (Defect::Frozen { is_reported: true }, FlashError::Driver(NorFlashErrorKind::Other)),
        (Defect::Frozen { is_reported: false }, FlashError::WornOut),
    ] {
        assert_eq!(chip.retired_pages(), 0);
        (0..20).for_each(|page| chip.flash().flash.wear_out(page, defect));
        endpoint.send_confirmed(To::Everyone, b"open", DAY, now).unwrap();
        assert_eq!(chip.poll(endpoint, now).err(), Some(error));
        chip.flash().flash.heal();
        _ = chip.poll(endpoint, now);
    }
    assert_eq!(resume(&site, 1, &mut chip).unwrap().unwrap().status().unconfirmed.len(), 1);
}

#[test]
fn flash_that_erases_to_zeros_is_refused_by_the_first_poll_and_not_worn_by_later_ones() {
    let mut site = pair();
    let mut chip = FlashStore::new(Flash::<4, 256>::new(700, 1).erasing_to_zeros(), 0..700 * 256);
    let chip = chip.as_mut().unwrap();
    let (endpoint, now) = site.net.endpoint(1);
    for _ in 0..3 {
        let refusal = Error::OutOfRange("flash that erases to ff");
        assert_eq!(chip.poll(endpoint, now).err(), Some(refusal.into()));
    }
    assert_eq!(chip.flash().erase_counts().iter().max(), Some(&1));
}

fn loses_each_page<const WORD: usize, const PAGE: usize>() {
    let mut site = pair();
    let board = Board::<WORD, PAGE>::fit(&mut site, 1);
    (0..9).for_each(|turn| exchange(&mut site, &[turn; 1500]));
    let image = board.load();
    let pages = image.len() / PAGE;
    let good = state_in(&site, board.flash()).unwrap();
    let mut refused = 0;
    let mut check = |image: &[u8], what: String| {
        let flash = Flash::<WORD, PAGE>::holding(image, image.len() / PAGE);
        match state_in(&site, flash) {
            Ok(state) => assert!(state == good, "{what} gives an older state"),
            Err(_) => refused += 1,
        }
    };
    for page in 0..pages {
        let mut noise = vec![0; PAGE];
        rng(1).fill_bytes(&mut noise);
        for fill in [vec![0xff; PAGE], vec![0; PAGE], noise] {
            let mut image = image.clone();
            image[page * PAGE..][..PAGE].copy_from_slice(&fill);
            check(&image, format!("the loss of page {page}"));
        }
        if page >= 2 {
            check(&image[..page * PAGE], format!("a region that ends at page {page}"));
            check(&image[(pages - page) * PAGE..], format!("a region of the last {page} pages"));
        }
    }
    assert!((6..5 * pages - 4).contains(&refused), "{refused}");
}

#[test]
fn a_lost_page_or_a_smaller_region_is_an_error_unless_nothing_was_lost() {
    loses_each_page::<4, 2048>();
    loses_each_page::<32, { 128 * 1024 }>();
}

#[test]
fn zeros_over_the_journals_end_are_an_error_however_far_they_reach() {
    let mut site = pair();
    let board = Board::<4, 8192>::fit(&mut site, 1);
    (0..4).for_each(|turn| exchange(&mut site, &[turn; 4]));
    let image = board.load();
    let good = state_in(&site, board.flash()).unwrap();
    let page = last_used(&image, 8192) * 8192;
    let end = page + image[page..][..8192].iter().rposition(|byte| *byte != 0xff).unwrap() + 1;
    assert!(end > page + 1200);
    for start in (end - 1200..end).step_by(3) {
        let mut image = image.clone();
        image[start..end].fill(0);
        let state = state_in(&site, Flash::<4, 8192>::holding(&image, image.len() / 8192));
        assert!(state.ok().is_none_or(|state| state == good), "the last {} bytes", end - start);
    }
}

#[test]
fn a_journal_leaves_the_last_good_pages_for_the_next_snapshot() {
    let mut site = pair();
    let (endpoint, now) = site.net.endpoint(1);
    let with_good_pages = |good| {
        let mut flash = Flash::<8, 1024>::new(136, 1);
        (good..136).for_each(|page| flash.wear_out(page, Defect::Frozen { is_reported: true }));
        chip(flash)
    };
    let fewest = (1..136).find(|good| with_good_pages(*good).poll(endpoint, now).is_ok()).unwrap();
    let mut chip = with_good_pages(fewest + 3);
    for _ in 0..100 {
        endpoint.send_once(To::Everyone, b"reading", now).unwrap();
        drain(&mut chip, endpoint, now);
    }
    assert!(chip.flash().flash.erase_counts()[..fewest].iter().any(|count| *count > 1));
}
