//! Power cuts. A device's busy day is recorded, and each of its writes and erases is then made
//! again with a cut in it. `NICBE_EVERY_WORD=1` cuts at every word, in place of a sample.

use nicbe::endpoint::To;
use nicbe::rand_core::Rng;

use super::*;

const DEVICE: usize = 1;
/// About how many cuts make a sample.
const SAMPLE: usize = 100;

struct Day {
    site: Site,
    polls: Vec<Poll>,
    /// The other devices' frames, with the time by which each had been sent.
    heard: Vec<(Time, Vec<u8>)>,
}

/// Commands and reports every 20 minutes, a long message, a Join, a revocation and restarts.
fn busy_day<const WORD: usize, const PAGE: usize>() -> (Day, Flash<WORD, PAGE>) {
    let config = wired().forget_after(10 * MINUTE);
    let mut site = Site::new(3, Start::Dated, config, 0.0, WORD as u64);
    let board = Board::<WORD, PAGE>::fit(&mut site, DEVICE);
    let first = board.flash();
    let mut heard = Vec::new();
    board.polls.take();
    for turn in 0..72 {
        site.net.recording = Some(Vec::new());
        let text = |what: &str| format!("{what} {turn}").repeat(if turn == 7 { 300 } else { 1 });
        let readers = if turn % 2 == 0 && turn < 40 { &[1, 2][..] } else { &[1] };
        site.net.command(0, readers, text("command").as_bytes()).unwrap();
        site.net.command(DEVICE, &[0], text("report").as_bytes()).unwrap();
        site.expect_confirmed();
        match turn {
            20 => drop(site.add_member("newcomer").unwrap()),
            40 => site.revoke(2, 0).unwrap(),
            10 | 30 | 50 => site.net.restart(DEVICE).unwrap(),
            _ => {}
        }
        let others = site.net.recording.take().unwrap().into_iter().filter(|it| it.0 != DEVICE);
        heard.extend(others.map(|(_, frame)| (START + turn * 20 * MINUTE, frame)));
        site.net.run_for((START + (turn + 1) * 20 * MINUTE).since(site.net.now()));
    }
    assert!(knows_is_out(&site.net, DEVICE, 2));
    (Day { site, polls: board.polls.take(), heard }, first)
}

impl Day {
    fn resume<const WORD: usize, const PAGE: usize>(
        &self,
        chip: &mut Chip<WORD, PAGE>,
        grace: Duration,
        now: Time,
    ) -> Outcome<Endpoint> {
        let device = &self.site.net.devices[DEVICE];
        let config = device.config.clone().forget_after(grace);
        chip.resume(config, &device.storage_key, now, &mut rng(1)).map(Option::unwrap)
    }

    /// Starts from `flash` as far as the first output, with a second cut on the way, and starts
    /// again. Gives the flash, its state in a form that can be compared, and whether the second cut
    /// came.
    fn recover<const WORD: usize, const PAGE: usize>(
        &self,
        mut flash: Flash<WORD, PAGE>,
        cut: Cut,
        now: Time,
    ) -> (Flash<WORD, PAGE>, Vec<u8>, bool) {
        // To forget an hour takes far longer than all else here, so that is left to the check.
        flash.power_on();
        flash.cut_power(cut);
        let mut first = chip(flash);
        let polled = self.resume(&mut first, DAY, now).and_then(|mut it| first.poll(&mut it, now));
        assert!(matches!(polled, Ok(_) | Err(FlashError::Driver(_))), "{polled:?}");

        let mut flash = first.into_flash().flash;
        flash.power_on();
        let mut second = chip(flash.clone());
        let state = saved_form(self.resume(&mut second, DAY, now).unwrap(), now);

        // What it then builds on that flash holds, however the torn words read later.
        let mut endpoint = self.resume(&mut second, DAY, now).unwrap();
        endpoint.confirm_clock(now);
        second.poll(&mut endpoint, now).unwrap();
        reader::files(second.flash().flash.contents(), WORD, PAGE);
        let later = [false, true].map(|is_done| {
            second.flash().flash.power_on_reading(|_| is_done);
            self.resume(&mut second, DAY, now).unwrap().status().unconfirmed
        });
        assert_eq!(later[0], later[1]);
        (flash, state, polled.is_err())
    }

    /// The power failed in poll number `place`, and has left `flash`.
    fn check<const WORD: usize, const PAGE: usize>(&self, place: usize, flash: Flash<WORD, PAGE>) {
        let Poll { now, told: due, .. } = &self.polls[place];
        let earlier = &self.polls[..place];
        let mut chip = chip(flash);
        let mut endpoint = self.resume(&mut chip, 10 * MINUTE, *now).unwrap();
        let mut told = drain(&mut chip, &mut endpoint, *now);

        // What it had taken on to send is still under way, or has its outcome.
        let had = |it: &Told| earlier.iter().any(|poll| poll.told.as_ref() == Some(it));
        let unconfirmed = endpoint.status().unconfirmed;
        for waiting in earlier.last().map_or(&[][..], |poll| &poll.unconfirmed) {
            let is_reported = told.contains(&Told::Outcome(waiting.0, waiting.1.clone()));
            assert!(is_reported || unconfirmed.contains(waiting), "{waiting:?} is lost");
        }
        let id = endpoint.send_once(To::Only(&[user("d0")]), b"", *now).unwrap();
        assert!(earlier.iter().flat_map(|poll| &poll.unconfirmed).all(|(used, _)| *used < id));
        endpoint.cancel(id, *now);

        // It hears the last hour again. That brings what it was about to be given, and nothing that
        // it had.
        for (_, frame) in self.heard.iter().filter(|(at, _)| at <= now && *at + HOUR > *now) {
            endpoint.handle_frame(frame, *now);
            told.extend(drain(&mut chip, &mut endpoint, *now));
        }
        let repeat = told.iter().find(|it| matches!(it, Told::Message(_)) && had(it));
        assert_eq!(repeat, None, "a message is repeated");
        if let Some(Told::Message(text)) = due {
            let forms = [Told::Message(text.clone()), Told::MaybeDelivered(text.clone())];
            assert_eq!(told.iter().filter(|it| forms.contains(it)).count(), 1, "one is lost");
        }
        let key = &self.site.net.devices[DEVICE].storage_key;
        reader::plaintexts(chip.flash().flash.contents(), WORD, PAGE, key);
    }
}

/// Every cut that `change` can have, or else one of them for one change in `rarity`.
pub fn cuts_in<const WORD: usize>(
    change: &Change,
    roll: &mut impl FnMut(usize) -> usize,
    rarity: usize,
) -> Vec<Cut> {
    let words = change.len() / WORD;
    if setting("NICBE_EVERY_WORD", 0) == 0 {
        let cut = Cut { after_words: roll(words), tear: Tear::WITH_WEAK[roll(5)] };
        return Vec::from_iter((roll(rarity.max(1)) == 0).then_some(cut));
    }
    let places = |tear| if matches!(tear, Tear::Whole | Tear::WeakWhole) { 0..1 } else { 0..words };
    let cuts = |tear| places(tear).map(move |after_words| Cut { after_words, tear });
    Tear::WITH_WEAK.into_iter().flat_map(cuts).collect()
}

fn cut_a_day<const WORD: usize, const PAGE: usize>(has_ecc: bool) {
    let (day, flash) = busy_day::<WORD, PAGE>();
    let mut flash = if has_ecc { flash.with_ecc() } else { flash };
    let mut dice = rng(WORD as u64);
    let mut roll = |sides: usize| dice.next_u32() as usize % sides;

    let changes: usize = day.polls.iter().map(|poll| poll.changes.len()).sum();
    let mut cuts = 0;
    let mut second_cuts = 0;
    let mut cut_erases = 0;
    for (place, poll) in day.polls.iter().enumerate() {
        let mut checked = BTreeSet::new();
        for change in &poll.changes {
            let is_erase = matches!(change, Change::Erase(..));
            let rarity = changes / SAMPLE / if is_erase { 4 } else { 1 };
            for cut in cuts_in::<WORD>(change, &mut roll, rarity) {
                let mut torn = flash.clone();
                torn.cut_power(cut);
                assert!(!change.make(&mut torn));
                // A recovery writes from a few words to several pages.
                let span = (2 * PAGE / WORD) >> roll(6);
                let second = Cut { after_words: roll(span.max(1)), tear: Tear::WITH_WEAK[roll(5)] };
                let (recovered, state, was_cut) = day.recover(torn, second, poll.now);
                if checked.insert(state) {
                    day.check(place, recovered);
                }
                cuts += 1;
                second_cuts += usize::from(was_cut);
                cut_erases += usize::from(is_erase);
            }
            assert!(change.make(&mut flash));
        }
    }
    println!("{cuts} cuts in {changes} writes and erases, and {second_cuts} more in recovery");
    assert!(cuts > SAMPLE / 2 && second_cuts > cuts / 4 && cut_erases > 0);
}

#[test]
fn a_cut_in_words_of_1_and_pages_of_256_loses_and_repeats_nothing() {
    cut_a_day::<1, 256>(false);
}

#[test]
fn a_cut_in_words_of_4_and_pages_of_4096_loses_and_repeats_nothing() {
    cut_a_day::<4, 4096>(false);
}

#[test]
fn a_cut_in_words_of_32_and_pages_of_2048_loses_and_repeats_nothing() {
    cut_a_day::<32, 2048>(false);
}

#[test]
fn a_cut_in_words_of_8_with_ecc_loses_and_repeats_nothing() {
    cut_a_day::<8, 2048>(true);
}

#[test]
fn cuts_on_a_lossy_link_break_no_promise() {
    for seed in seeds(2) {
        let mut site = Site::new(2, Start::Dated, broker(200), 0.1, seed);
        let boards = [0, 1].map(|device| Board::<16, 8192>::fit(&mut site, device));
        let mut dice = rng(seed);
        let mut cuts = 0;
        for turn in 0..60u8 {
            let victim = dice.next_u32() as usize % 2;
            let tear = Tear::WITH_WEAK[usize::from(turn) % 5];
            boards[victim].cut_power(Cut { after_words: dice.next_u32() as usize % 40, tear });
            site.net.command(0, &[1], &[turn]).unwrap();
            cuts += usize::from(
                site.net.run_until(10 * MINUTE, |net| !net.devices[victim].is_running()),
            );
            site.net.restart(victim).unwrap();
            site.expect_confirmed();
        }
        assert!(cuts > 20, "{cuts}");
    }
}
