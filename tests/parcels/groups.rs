//! One parcel to several groups, and cutting it down to one.

use nicbe::parcel::{Draft, Parcel};
use nicbe::*;

use super::fixture::*;
use crate::support::*;

/// Five closed groups: two under one authority, one that has moved to another, and two with
/// parameters of their own. One sender has a credential in each.
fn fleet(key: &SenderKey) -> Vec<Closed> {
    let mut first = World::new(2, 1);
    let mut moved = World::with_params(&first.params, 2);
    let mut sites = vec![
        Closed::new(&mut first, "plant", key),
        Closed::new(&mut first, "yard", key),
        Closed::new(&mut moved, "plant", key),
        Closed::new(&mut World::new(3, 3), "plant", key),
        Closed::new(&mut World::new(2, 4), "depot", key),
    ];
    for site in &mut sites {
        [PUMP, VALVE].into_iter().for_each(|member| site.admit_sender(member));
    }
    sites
}

fn to_each_pump(sites: &[Closed]) -> Draft<'_> {
    let first = to(&sites[0].group, &[1]);
    sites[1..].iter().fold(first, |draft, site| draft.and_to(only(&site.group, &[1])))
}

#[test]
fn one_signed_parcel_opens_in_each_group_whole_and_cut() {
    let key = SenderKey::new(&mut rng(1));
    let sites = fleet(&key);
    for count in 1..=sites.len() {
        let (addressed, others) = sites.split_at(count);
        let whole = seal(to_each_pump(addressed).signed_by_sender(&key));
        assert!(whole.head().groups().eq(addressed.iter().map(|site| site.group.tag())));
        for site in others {
            assert_eq!(open(&site.members[PUMP], &whole).unwrap_err(), Error::WrongGroup);
            assert_eq!(whole.cut(site.group.tag()), Err(Error::WrongGroup));
        }

        for (site, tag) in addressed.iter().map(|site| (site, site.group.tag())) {
            let cut = Parcel::from_bytes(whole.cut(tag).unwrap().as_bytes()).unwrap();
            assert!(cut.head().groups().eq([tag]));
            assert_eq!(cut.cut(tag).unwrap(), cut);
            assert_eq!(cut.as_bytes().len() < whole.as_bytes().len(), count > 1);
            for parcel in [&whole, &cut] {
                let manifest = open(&site.members[PUMP], parcel).unwrap().manifest().clone();
                assert_eq!(manifest.sender().user(), Some(&user("cloud")));
                assert_eq!(manifest.sender().standing(), Some(Standing::Sender));
                assert_eq!((manifest.group_count(), manifest.recipients().len()), (count, 1));
                assert_eq!(open(&site.members[VALVE], parcel).unwrap_err(), Error::NotARecipient);
            }
            for other in addressed.iter().filter(|other| other.group.tag() != tag) {
                assert_eq!(open(&other.members[PUMP], &cut).unwrap_err(), Error::WrongGroup);
            }
        }
    }
}

#[test]
fn a_gateway_can_change_no_byte_of_a_cut_copy() {
    let key = SenderKey::new(&mut rng(1));
    let sites = fleet(&key);
    let cut = seal(to_each_pump(&sites).signed_by_sender(&key)).cut(sites[1].group.tag()).unwrap();
    for place in 0..cut.head().as_bytes().len() {
        let mut bytes = cut.to_bytes();
        bytes[place] ^= 1 << (place % 2);
        let opened = Parcel::from_bytes(&bytes).and_then(|cut| open(&sites[1].members[PUMP], &cut));
        assert!(opened.is_err(), "byte {place}");
    }
}

#[test]
fn a_repair_from_the_whole_opens_a_cut_copy_and_stays_in_its_group() {
    let key = SenderKey::new(&mut rng(1));
    let mut world = World::new(2, 1);
    let [mut plant, mut yard] = ["plant", "yard"].map(|name| Closed::new(&mut world, name, &key));
    plant.admit_sender(PUMP);
    yard.admit_sender(PUMP);
    let draft = to(&plant.group, &[1, 2]).and_to(only(&yard.group, &[1, 2]));
    let whole = seal(draft.signed_by_sender(&key));
    let cut = whole.cut(yard.group.tag()).unwrap();

    let request = missing(&yard.members[VALVE], &cut).1;
    assert_eq!(repair(&plant.members[PUMP], &whole, &request), Err(Error::WrongGroup));
    let repair = repair(&yard.members[PUMP], &whole, &request).unwrap();
    open_repaired(&yard.members[VALVE], &cut, &repair).unwrap();
}

#[test]
fn every_group_must_be_named_once_and_know_the_signer() {
    let key = SenderKey::new(&mut rng(1));
    let stranger = SenderKey::new(&mut rng(2));
    let sites = fleet(&key);
    let refusal = |draft: Draft<'_>| draft.seal(TEXT, context(), &mut rng(1)).unwrap_err();
    let twice = to_each_pump(&sites).and_to(only(&sites[2].group, &[2]));
    assert_eq!(refusal(twice), Error::RepeatedGroup);
    assert_eq!(refusal(to_each_pump(&sites).signed_by_sender(&stranger)), Error::NoCredential);

    let signed_to = |other: usize| {
        let draft = to(&sites[0].group, &[1]).and_to(only(&sites[other].group, &[1]));
        draft.signed_by(sites[0].members[VALVE].secret_key())
    };
    assert_eq!(refusal(signed_to(1)), Error::NoGrant(user("valve")));
    assert_eq!(refusal(signed_to(2)), Error::ForeignAuthority);
    assert_eq!(refusal(signed_to(3)), Error::ForeignParams);
}
