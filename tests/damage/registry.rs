//! No damaged copy of a kit, an invitation, a directory or a registry's secret loads.

use nicbe::registry::Invitation;
use nicbe::*;

use super::sweep::{damaged_copies, refused_at_load};
use crate::support::site::closed;
use crate::support::vectors::registry::{object, storage_key};
use crate::support::{rng, user};

#[test]
fn no_damaged_kit_or_invitation_loads() {
    for name in ["kit_pump", "kit_cloud"] {
        refused_at_load(&Kit::from_bytes(&object(name)).unwrap());
    }
    refused_at_load(&Invitation::from_bytes(&object("invitation")).unwrap());
}

#[test]
fn a_damaged_directory_loads_only_if_it_is_cut_at_a_head() {
    let mut rng = rng(1);
    let params = globe_setup(Capacity::new(2).unwrap(), &mut rng);
    let mut registry = Registry::new(&params, closed(), &mut rng).unwrap();
    let first_head = registry.directory().to_bytes();
    registry.enrol(&user("pump"), &mut rng).unwrap();
    let authority = registry.directory().authority();
    let copies = damaged_copies(&registry.directory().to_bytes()).collect::<Vec<_>>();
    let loading = copies.iter().filter(|(copy, _)| Directory::from_bytes(copy, authority).is_ok());
    assert!(loading.map(|(copy, _)| copy).eq([&first_head]));
}

#[test]
fn no_damaged_secret_loads_or_restores() {
    let directory = object("directory");
    for (copy, damage) in damaged_copies(&object("registry")) {
        assert!(Registry::load(&copy, &directory, &storage_key()).is_err(), "{damage}");
        assert!(Registry::restore(&copy, &directory, &storage_key()).is_err(), "{damage}");
    }
    for (copy, damage) in damaged_copies(&object("authority_encrypted")) {
        assert!(Authority::from_encrypted_bytes(&copy, &storage_key()).is_err(), "{damage}");
    }
}
