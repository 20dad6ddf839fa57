//! Whose messages and parcels the plain calls open, and that the others still read the rest.

use nicbe::net::Relay;
use nicbe::*;

use crate::support::site::{COMMAND, Site, closed, out, seal};
use crate::support::*;

fn sealed_by(key: &SecretKey, view: &Group) -> Sealed {
    view.everyone().unwrap().seal_signed(key, COMMAND, context(), &mut rng(1)).unwrap()
}

/// Why both plain calls refuse `sealed`, and the standing that reading it anyway reports.
#[track_caller]
fn refusal(reader: &Member, sealed: &Sealed) -> (Error, Option<Standing>) {
    let error = reader.open(sealed, context()).unwrap_err();
    assert_eq!(reader.open_with_hints(sealed, context(), &[]).unwrap_err(), error);
    let opened = reader.open_from_any_signer(sealed, context(), &[]).unwrap();
    assert_eq!(opened.plaintext(), COMMAND);
    (error, opened.sender().standing())
}

#[test]
fn a_closed_group_refuses_what_is_unsigned() {
    let site = Site::new();
    let pump = site.pump.member();
    let sealed = pump.group().everyone().unwrap().seal(COMMAND, context(), &mut rng(1)).unwrap();
    assert_eq!(refusal(pump, &sealed), (Error::Unsigned, None));

    let parcel = seal(&site.draft());
    assert_eq!(pump.open_parcel(&parcel, context()).unwrap_err(), Error::Unsigned);
    assert_eq!(pump.unwrap_parcel(parcel.head(), context(), None).unwrap_err(), Error::Unsigned);
    assert_eq!(site.read_anyway(&parcel), Sender::Anonymous);
}

#[test]
fn a_closed_group_refuses_a_revoked_key_under_the_old_roster_and_the_new() {
    let mut site = Site::new();
    let before = sealed_by(&site.valve_keys.secret, site.pump.group());
    assert_eq!(site.pump.member().open(&before, context()).unwrap().plaintext(), COMMAND);

    let revocation = site.world.ban("valve");
    site.spread(&revocation);
    site.restart_pump();
    for sealed in [before, sealed_by(&site.valve_keys.secret, site.pump.group())] {
        let (error, standing) = refusal(site.pump.member(), &sealed);
        assert_eq!(out::<()>(Err(error)), Standing::Revoked);
        assert_eq!(standing, Some(Standing::Revoked));
    }
}

#[test]
fn a_closed_group_refuses_a_key_that_was_never_granted() {
    let mut site = Site::new();
    let stranger = site.world.register("stranger");
    let sealed = sealed_by(&stranger.secret, site.pump.group());
    let expected = (Error::NoGrant(user("stranger")), Some(Standing::Unknown));
    assert_eq!(refusal(site.pump.member(), &sealed), expected);
}

#[test]
fn a_hint_does_not_vouch_for_a_signer_in_a_closed_group() {
    let mut world = World::new(2, 1);
    let keys = ["pump", "valve"].map(|name| world.admit(name));
    let mut relay = Relay::new(&world.params, world.authority.key(), closed()).unwrap();
    let [mut pump, valve] = keys.each_ref().map(|keys| {
        let node = world.node_in(&closed(), keys).unwrap();
        relay.add_key(&keys.public, &mut rng(1)).unwrap();
        relay.apply(&node.join_piece()).unwrap();
        node
    });
    let sealed = sealed_by(&keys[1].secret, relay.group());
    let Err(Error::UnknownRoster(request)) = pump.member().open(&sealed, context()) else {
        panic!()
    };
    let hints = relay.hints(&request).unwrap();
    let hinted = pump.member().open_with_hints(&sealed, context(), &hints);
    assert!(matches!(hinted, Err(Error::UnknownSigner(_))), "{hinted:?}");
    pump.member().open_from_any_signer(&sealed, context(), &hints).unwrap();

    pump.apply(&valve.join_piece_for(keys[0].slot()).unwrap()).unwrap();
    assert_eq!(pump.member().open(&sealed, context()).unwrap().plaintext(), COMMAND);
}

#[test]
fn an_open_group_takes_anyone_but_a_signer_that_is_out() {
    let mut plant = Plant::pair_and_outsider(1);
    let unsigned = plant.seal(COMMAND);
    let from_outsider = sealed_by(&plant.outsiders[0].secret, &plant.group);
    let from_valve = sealed_by(&plant.keys[VALVE].secret, &plant.group);
    plant.rotate_valve();

    for sealed in [unsigned, from_outsider] {
        assert_eq!(plant.pump.open(&sealed, context()).unwrap().plaintext(), COMMAND);
    }
    let (error, standing) = refusal(&plant.pump, &from_valve);
    assert_eq!(out::<()>(Err(error)), Standing::Superseded);
    assert_eq!(standing, Some(Standing::Superseded));
}
