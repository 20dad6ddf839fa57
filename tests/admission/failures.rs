//! Four things that go wrong when a cloud service commands an open group, each beside the closed
//! group that stops it.

use nicbe::net::{Event, Observer};
use nicbe::*;

use crate::support::site::{COMMAND, Site, closed, out, refused, seal};
use crate::support::{context, plant, user};

fn open_observer(site: &Site) -> Observer {
    Observer::new(&site.world.params, site.world.authority.key(), plant()).unwrap()
}

#[test]
fn a_certificate_alone_neither_joins_nor_reads() {
    let mut site = Site::new();
    let stranger = site.world.register("stranger");
    let mut open = open_observer(&site);
    let node = site.world.node(&stranger);
    open.apply(&node.join_piece()).unwrap();
    let parcel = seal(&parcel::Draft::to(open.group().everyone().unwrap()));
    assert_eq!(node.member().open_parcel(&parcel, context()).unwrap().plaintext(), COMMAND);

    let no_grant = Error::NoGrant(user("stranger"));
    assert_eq!(site.world.node_in(&closed(), &stranger).unwrap_err(), no_grant);
    let mut join = node.join_piece().to_bytes();
    assert_eq!(site.refusal(&join), Error::WrongGroup);
    join[2..6].copy_from_slice(site.pump.group().tag().as_bytes());
    assert_eq!(site.refusal(&join), no_grant);
    assert_eq!(
        node.member().open_parcel(&site.command(), context()).unwrap_err(),
        Error::WrongGroup
    );
}

#[test]
fn a_revoked_device_does_not_come_back_with_its_next_routine_key() {
    let mut site = Site::new();
    let mut open = open_observer(&site);
    let old_join = site.valve.join_piece();
    let revocation = site.world.ban("valve");
    let in_open = site.world.authority.revoke(open.group(), &user("valve")).unwrap();
    open.apply(&in_open[0]).unwrap();
    let old = site.valve_keys.public.certificate().clone();
    assert_eq!(site.spread(&revocation), [Event::Revoked(old.clone())]);

    let next = site.world.register_at(old.slot(), "valve");
    let join = site.world.node(&next).join_piece();
    assert_eq!(open.apply(&join).unwrap(), [Event::Joined(next.public.certificate().clone())]);

    assert_eq!(site.valve.rotate(&next.public, &next.secret), Err(Error::NoGrant(user("valve"))));
    let why = (user("valve"), Party::Member(old.slot()), Standing::Revoked);
    assert_eq!(refused(&site.spread(&old_join)), why);
    assert_eq!(site.world.authority.grant(&closed(), &old), Err(Error::Revoked(old.slot())));
    let command = site.command();
    assert_eq!(
        site.valve.member().open_parcel(&command, context()).unwrap_err(),
        Error::NotARecipient
    );

    // The ban lasts until the authority decides otherwise.
    let next = site.world.granted(&closed(), &next);
    site.valve.rotate(&next.public, &next.secret).unwrap();
    assert!(matches!(site.spread(&site.valve.join_piece())[..], [Event::Joined(_)]));
    assert!(site.valve.member().open_parcel(&site.command(), context()).is_ok());
}

#[test]
fn the_cloud_signs_for_70_bytes_and_takes_no_slot() {
    let mut site = Site::new();
    assert_eq!(
        (site.pump.group().members().count(), site.world.authority.free_slot()),
        (2, Slot::new(3))
    );
    let unsigned = seal(&site.draft());
    let signed = site.command();
    assert_eq!(signed.as_bytes().len() - unsigned.as_bytes().len(), 70);
    assert_eq!(site.obey(&signed), Ok(Standing::Sender));
    assert_eq!(site.read_anyway(&signed).user(), Some(&user("cloud")));

    let with_a_slot = site.world.register("cloud");
    let everyone = site.cloud.group().everyone().unwrap();
    let sealed = everyone.seal_signed(&with_a_slot.secret, COMMAND, context(), &mut site.world.rng);
    assert!(sealed.unwrap().to_bytes().len() > signed.as_bytes().len() + 200);
}

#[test]
fn a_revoked_cloud_is_not_obeyed() {
    let mut site = Site::new();
    let named = site.command();
    let attached = seal(&site.draft().signed_by_sender(&site.cloud_key).attaching_signer());
    let before = site.read_anyway(&named);

    let revocation = site.world.ban("cloud");
    let [Event::SenderRevoked { credential, .. }] = &site.spread(&revocation)[..] else { panic!() };
    assert_eq!(credential.as_ref(), Some(&site.credential));
    for _ in ["running", "restarted"] {
        for parcel in [&named, &attached] {
            assert_eq!(out(site.obey(parcel)), Standing::Revoked);
            let after = site.read_anyway(parcel);
            assert_eq!(after.standing(), Some(Standing::Revoked));
            assert_ne!(after, before);
        }
        site.restart_pump();
    }
    let why = (user("cloud"), Party::Sender(site.credential.slot()), Standing::Revoked);
    assert_eq!(refused(&site.spread(&(&site.credential).into())), why);
}
