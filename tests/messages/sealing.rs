//! Sizes, contexts, and the reasons why a message does not open.

use super::*;

const TO_EVERYONE: usize = 142;
const OTHER_KEY: Error = Error::Damaged { kind: Kind::Sealed, flaw: Flaw::Commitment };

#[test]
fn overhead_is_exact_and_bounded_for_every_form_of_address() {
    // Past 16 slots a bitmap can take three bytes, so a list of one slot is shorter.
    let mut world = World::new(17, 1);
    let keys = [1, 2, 9, 17].map(|number| world.register_at(slot(number), "pump"));
    let readers = [&keys[0], &keys[3]].map(|own| world.member(own, &keys));
    let group = world.group(&keys);

    let cases: [(&[u16], usize); 7] = [
        (&[1, 2, 9, 17], 0),
        // Bitmaps, which end at the last recipient.
        (&[1], 1),
        (&[1, 9], 2),
        (&[1, 17], 3),
        // One slot named.
        (&[17], 2),
        // One slot left out.
        (&[1, 9, 17], 2),
        (&[2, 9, 17], 2),
    ];
    for (numbers, extra) in cases {
        let slots = numbers.iter().copied().map(slot);
        let recipients = group.everyone().unwrap().only_slots(slots).unwrap();
        assert_eq!(recipients.overhead(None), TO_EVERYONE + extra, "{numbers:?}");
        assert!(recipients.overhead(None) <= 144 + 17usize.div_ceil(8));
        assert_eq!(recipients.address().to_bytes().len(), 13 + extra);
        assert_eq!(recipients.encrypt(&mut world.rng).unwrap().0.to_bytes().len(), 96);

        let sealed = recipients.seal(TEXT, context(), &mut world.rng).unwrap();
        assert_eq!(sealed.as_bytes().len(), TEXT.len() + recipients.overhead(None));
        for reader in &readers {
            let refusal = (!numbers.contains(&reader.slot().get())).then_some(Error::NotARecipient);
            assert_eq!(open(reader, &sealed).err(), refusal, "{numbers:?}");
        }
    }
}

#[test]
fn plaintexts_of_any_length_open_from_the_empty_one_up() {
    let Plant { mut world, pump, valve, .. } = Plant::pair_and_outsider(2);
    let everyone = valve.group().everyone().unwrap();
    for len in [0, 1, 63, 64, 65, 100_000] {
        let plaintext: Vec<_> = (0..=250).cycle().take(len).collect();
        let bytes = everyone.seal(&plaintext, context(), &mut world.rng).unwrap().to_bytes();
        assert_eq!(bytes.len(), len + TO_EVERYONE);
        let opened = pump.open(&Sealed::from_bytes(&bytes).unwrap(), context()).unwrap();
        assert_eq!(opened.plaintext(), plaintext);
        assert_eq!((opened.sender(), opened.audience()), (&Sender::Anonymous, Audience::Verified));
    }
}

#[test]
fn a_message_opens_only_under_its_own_context() {
    let Plant { mut world, pump, .. } = Plant::pair_and_outsider(3);
    let everyone = pump.group().everyone().unwrap();
    let contexts = [Context::default(), context(), Context::new("commands\0")];
    for sent in contexts {
        let sealed = everyone.seal(TEXT, sent, &mut world.rng).unwrap();
        assert_eq!(sealed.as_bytes().len(), TEXT.len() + TO_EVERYONE, "the context is not sent");
        for tried in contexts {
            assert_eq!(pump.open(&sealed, tried).err(), (tried != sent).then_some(OTHER_KEY));
        }
    }
}

#[test]
fn the_four_reasons_not_to_open_are_different_errors() {
    let Plant { mut world, pump, mut valve, outsiders, .. } = Plant::pair_and_outsider(4);
    let meter = &outsiders[0];
    let mut seal = |to: Result<Recipients<'_>>| to?.seal(TEXT, context(), &mut world.rng);

    let to_valve = seal(valve.group().only([&user("valve")])).unwrap();
    assert_eq!(open(&pump, &to_valve).unwrap_err(), Error::NotARecipient);

    let params = pump.group().params();
    let id = GroupId::new("office").unwrap();
    let keys: Vec<PublicKey> = pump.group().members().map(|c| c.clone().into()).collect();
    let office = Group::new(params, pump.group().authority(), id, &keys).unwrap();
    assert_eq!(open(&pump, &seal(office.everyone()).unwrap()).unwrap_err(), Error::WrongGroup);

    let mut bytes = seal(valve.group().everyone()).unwrap().to_bytes();
    *bytes.last_mut().unwrap() ^= 1;
    let damaged = Error::Damaged { kind: Kind::Sealed, flaw: Flaw::Authentication };
    assert_eq!(open(&pump, &Sealed::from_bytes(&bytes).unwrap()).unwrap_err(), damaged);

    valve.key_update(KeyUpdate::Join(&meter.public)).unwrap();
    assert!(is_roster_unknown(&pump, &seal(valve.group().everyone()).unwrap()));
}

#[test]
fn a_generator_that_repeats_still_gives_different_messages_different_headers() {
    let Plant { pump, valve, .. } = Plant::pair_and_outsider(5);
    let everyone = pump.group().everyone().unwrap();
    let alone = pump.group().only([&user("pump")]).unwrap();
    // C1 = ρ·g is the first half of the header, which follows the address.
    let c1 = |to: &Recipients<'_>, sealed: Result<Sealed>| {
        sealed.unwrap().as_bytes()[to.address().to_bytes().len()..][..48].to_vec()
    };
    let first = c1(&everyone, everyone.seal(TEXT, context(), &mut rng(0)));
    assert_eq!(first, c1(&everyone, everyone.seal(TEXT, context(), &mut rng(0))));
    for other in [
        c1(&everyone, everyone.seal(b"close", context(), &mut rng(0))),
        c1(&everyone, everyone.seal(TEXT, Context::default(), &mut rng(0))),
        c1(&everyone, everyone.seal_signed(valve.secret_key(), TEXT, context(), &mut rng(0))),
        c1(&alone, alone.seal(TEXT, context(), &mut rng(0))),
    ] {
        assert_ne!(other, first);
    }
}
