//! Whatever the history, updating step by step ends where deriving afresh does.

use std::collections::BTreeMap;

use nicbe::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::*;

/// What happens to a slot. Each is a Join if the slot is vacant.
#[derive(Clone, Copy, Debug)]
enum Change {
    /// A rotation if this user holds the slot, and a reassignment if another does.
    Give(&'static str),
    Rotate,
    Leave,
}

use Change::*;

/// A group whose every party, former members included, applies every change.
struct Run {
    world: World,
    outside: Group,
    seated: BTreeMap<Slot, (Keys, Member)>,
    former: Vec<Member>,
}

impl Run {
    /// Plays `history`, with all checks after each change, and then derives every member afresh.
    fn play(capacity: u16, seed: u64, history: &[(u16, Change)]) -> Self {
        let world = World::new(capacity, seed);
        let outside = world.group([]);
        let mut run = Self { world, outside, seated: BTreeMap::new(), former: Vec::new() };
        for (number, change) in history {
            run.apply(slot(*number), *change);
            run.check_views();
            run.check_random_recipients();
        }
        run.check_states();
        run
    }

    fn apply(&mut self, slot: Slot, change: Change) {
        let old = self.seated.remove(&slot);
        let holder = old.as_ref().map(|(keys, _)| keys.user().to_string());
        let name = match (change, &holder) {
            (Give(name), _) => name,
            (Rotate, Some(holder)) => holder,
            (Leave, Some(_)) => {
                self.former.extend(old.map(|(_, member)| member));
                return self.announce(KeyUpdate::Leave(slot));
            }
            (Rotate | Leave, None) => "newcomer",
        };
        if self.world.authority.holder(slot).is_some_and(|holder| *holder != user(name)) {
            self.world.authority.release(slot).unwrap();
        }
        let keys = self.world.register_at(slot, name);
        let member = match old {
            Some((_, mut member)) if holder.as_deref() == Some(name) => {
                self.announce(KeyUpdate::Replace(&keys.public));
                member.rotate(&keys.secret).unwrap();
                member
            }
            Some((_, replaced)) => {
                self.former.push(replaced);
                self.announce(KeyUpdate::Replace(&keys.public));
                self.newcomer(&keys)
            }
            None => {
                let member = self.newcomer(&keys);
                self.announce(KeyUpdate::Join(&keys.public));
                member
            }
        };
        self.seated.insert(slot, (keys, member));
    }

    fn newcomer(&mut self, own: &Keys) -> Member {
        let World { params, rng, .. } = &mut self.world;
        let keys = self.seated.values().map(|(keys, _)| &keys.public);
        Member::join(params, &self.outside, &own.secret, keys, rng).unwrap()
    }

    fn announce(&mut self, update: KeyUpdate<'_>) {
        self.outside.key_update(update).unwrap();
        for member in self.seated.values_mut().map(|(_, member)| member).chain(&mut self.former) {
            member.key_update(update).unwrap();
        }
    }

    fn parties(&self) -> impl Iterator<Item = (&Member, bool)> {
        let seated = self.seated.values().map(|(_, member)| (member, true));
        seated.chain(self.former.iter().map(|member| (member, false)))
    }

    fn check_views(&self) {
        let afresh = self.world.group(self.seated.values().map(|(keys, _)| keys));
        let view = |group: &Group| (group.key(), group.roster_id(), group.to_bytes());
        assert_eq!(view(&self.outside), view(&afresh));
        for (member, is_seated) in self.parties() {
            assert_eq!(view(member.group()), view(&afresh));
            assert_eq!(member.is_ready(), is_seated);
        }
    }

    fn check_random_recipients(&mut self) {
        if self.seated.is_empty() {
            return assert_eq!(self.outside.everyone().unwrap_err(), Error::NoRecipients);
        }
        let subsets = (1 << self.seated.len()) - 1;
        let mask = rand_core::Rng::next_u32(&mut self.world.rng) % subsets + 1;
        let places = self.seated.keys().enumerate().filter(|(place, _)| mask >> place & 1 == 1);
        let chosen: Vec<_> = places.map(|(_, slot)| *slot).collect();
        let recipients = self.outside.everyone().unwrap().only_slots(chosen.clone()).unwrap();
        self.check_readers(&recipients, &chosen);
    }

    fn check_readers(&self, recipients: &Recipients<'_>, readers: &[Slot]) {
        let (header, key) = recipients.encrypt(&mut self.world.rng.clone()).unwrap();
        for (member, is_seated) in self.parties() {
            let reads = is_seated && readers.contains(&member.slot());
            let expected = if reads { Ok(&key) } else { Err(&Error::NotARecipient) };
            assert_eq!(member.decrypt(&recipients.address(), &header).as_ref(), expected);
        }
    }

    fn check_states(&mut self) {
        for (_, member) in self.seated.values_mut() {
            // A member that was derived afresh has no past.
            member.set_window(Window::MIN);
            member.set_window(Window::default());
        }
        for (own, member) in self.seated.values() {
            let afresh = self.world.member(own, self.seated.values().map(|(keys, _)| keys));
            assert_eq!(member.to_secret_bytes(), afresh.to_secret_bytes());
        }
    }

    fn roster(&self) -> Vec<String> {
        let line = |c: &Certificate| format!("{} {} #{}", c.slot(), c.user(), c.serial());
        self.outside.members().map(line).collect()
    }
}

fn histories() -> impl Strategy<Value = (u16, Vec<(u16, Change)>)> {
    let change = prop_oneof![
        prop::sample::select(&["pump", "valve", "meter"][..]).prop_map(Give),
        Just(Rotate),
        Just(Leave),
    ];
    (2..=5u16).prop_flat_map(move |capacity| {
        (Just(capacity), prop::collection::vec((1..=capacity, change.clone()), 5..10))
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 12,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 64,
        ..ProptestConfig::default()
    })]

    #[test]
    fn random_histories((capacity, history) in histories(), seed in any::<u64>()) {
        Run::play(capacity, seed, &history);
    }
}

#[test]
fn capacity_one() {
    let history = [Give("pump"), Rotate, Give("valve"), Leave, Give("meter")];
    assert_eq!(Run::play(1, 1, &history.map(|change| (1, change))).roster(), ["1 meter #4"]);
}

#[test]
fn a_full_group_reaches_every_subset() {
    let run = Run::play(3, 2, &[(3, Give("meter")), (1, Give("pump")), (2, Give("valve"))]);
    for mask in 1..8 {
        let readers: Vec<_> = (1..=3).filter(|i| mask >> (i - 1) & 1 == 1).map(slot).collect();
        let recipients = run.outside.everyone().unwrap().only_slots(readers.clone()).unwrap();
        run.check_readers(&recipients, &readers);
    }
}

#[test]
fn holes_at_both_ends_and_in_the_middle() {
    let history = [(4, Give("pump")), (3, Give("valve")), (2, Give("meter")), (3, Leave)];
    assert_eq!(Run::play(5, 3, &history).roster(), ["2 meter #1", "4 pump #1"]);
}

#[test]
fn a_reused_slot_is_closed_to_its_previous_owner() {
    let run =
        Run::play(2, 4, &[(1, Give("pump")), (2, Give("valve")), (2, Leave), (2, Give("meter"))]);
    assert_eq!(run.roster(), ["1 pump #1", "2 meter #2"]);
    run.check_readers(&run.outside.everyone().unwrap(), &[slot(1), slot(2)]);
}

#[test]
fn an_id_stands_for_all_its_slots() {
    let run = Run::play(3, 5, &[(1, Give("pump")), (2, Give("valve")), (3, Give("pump"))]);
    let pump = user("pump");
    assert!(run.outside.slots_of(&pump).eq([slot(1), slot(3)]));
    run.check_readers(&run.outside.only([&pump]).unwrap(), &[slot(1), slot(3)]);
    run.check_readers(&run.outside.except([&pump]).unwrap(), &[slot(2)]);
}
