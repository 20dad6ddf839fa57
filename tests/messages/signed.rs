//! What a reader learns of who wrote a message.

use super::*;

fn signed(group: &Group, signer: &SecretKey) -> Sealed {
    let everyone = group.everyone().unwrap();
    let sealed = everyone.seal_signed(signer, TEXT, context(), &mut rng(1)).unwrap();
    assert_eq!(sealed.as_bytes().len(), TEXT.len() + everyone.overhead(Some(signer.certificate())));
    sealed
}

/// The verified signer, and whether it is a member now. Only one that is out is refused by `open`.
fn signer(reader: &Member, sealed: &Sealed) -> (Certificate, bool) {
    let opened = reader.open_from_any_signer(sealed, context(), &[]).unwrap();
    let signer = opened.sender().signer().unwrap();
    let is_refused = matches!(open(reader, sealed), Err(Error::SignerOut { .. }));
    assert_eq!(is_refused, signer.standing().is_out());
    (signer.certificate().clone(), signer.is_member())
}

#[test]
fn a_member_signs_for_70_bytes_even_when_it_is_not_a_recipient() {
    let Plant { pump, valve, .. } = Plant::pair_and_outsider(1);
    let key = valve.secret_key();
    for recipients in [valve.group().everyone(), valve.group().except([&user("valve")])] {
        let recipients = recipients.unwrap();
        let sealed = recipients.seal_signed(key, TEXT, context(), &mut rng(1)).unwrap();
        assert_eq!(sealed.as_bytes().len(), TEXT.len() + recipients.overhead(None) + 70);
        assert_eq!(signer(&pump, &sealed), (key.certificate().clone(), true));
        let elsewhere = pump.open(&sealed, Context::default());
        assert_eq!(elsewhere.unwrap_err(), Error::BadSignature(Kind::Sealed));
    }
}

#[test]
fn an_outsider_signs_and_counts_as_a_member_once_it_joins() {
    let Plant { mut pump, outsiders, .. } = Plant::pair_and_outsider(2);
    let meter = &outsiders[0];
    let sealed = signed(pump.group(), &meter.secret);
    let certificate = meter.public.certificate();
    assert_eq!(signer(&pump, &sealed), (certificate.clone(), false));
    pump.key_update(KeyUpdate::Join(&meter.public)).unwrap();
    assert_eq!(signer(&pump, &sealed), (certificate.clone(), true));
}

#[test]
fn a_signer_that_has_left_is_still_named_but_is_no_member() {
    let Plant { mut pump, valve, .. } = Plant::pair_and_outsider(3);
    let before = signed(pump.group(), valve.secret_key());
    pump.key_update(KeyUpdate::Leave(valve.slot())).unwrap();
    let after = signed(pump.group(), valve.secret_key());

    let pump = restarted(&pump);
    for sealed in [before, after] {
        assert_eq!(signer(&pump, &sealed), (valve.secret_key().certificate().clone(), false));
    }
}

#[test]
fn a_key_that_was_rotated_out_is_no_member_though_its_owner_is() {
    let mut plant = Plant::pair_and_outsider(4);
    let old = plant.rotate_valve();
    let before = signed(plant.pump.group(), &old.secret);
    let new = plant.rotate_valve();

    let Plant { pump, valve, .. } = &plant;
    for sealed in [before, signed(pump.group(), &old.secret)] {
        assert_eq!(signer(pump, &sealed), (old.public.certificate().clone(), false));
    }
    let sealed = signed(valve.group(), valve.secret_key());
    assert_eq!(signer(pump, &sealed), (new.public.certificate().clone(), true));
}

#[test]
fn a_signer_that_left_after_later_changes_is_known_while_its_roster_is() {
    let Plant { mut pump, valve, outsiders, .. } = Plant::pair_and_outsider(5);
    let meter = &outsiders[0];
    let sealed = signed(pump.group(), valve.secret_key());
    pump.set_window(Window::new(2).unwrap());
    pump.key_update(KeyUpdate::Join(&meter.public)).unwrap();
    pump.key_update(KeyUpdate::Leave(valve.slot())).unwrap();
    assert_eq!(signer(&pump, &sealed), (valve.secret_key().certificate().clone(), false));
    pump.key_update(KeyUpdate::Leave(meter.slot())).unwrap();
    let from_any_signer = pump.open_from_any_signer(&sealed, context(), &[]);
    assert!(matches!(from_any_signer, Err(Error::UnknownRoster(_))));
    assert!(matches!(open(&pump, &sealed), Err(Error::SignerOut { .. })));
}
