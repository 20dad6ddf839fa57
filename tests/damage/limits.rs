//! Lengths and counts past their limits.

use nicbe::*;

use crate::support::*;

#[test]
fn a_plaintext_past_the_limit_is_neither_sealed_nor_read() {
    let mut world = World::new(1, 1);
    let pump = world.register("pump");
    let group = world.group([&pump]);
    let everyone = group.everyone().unwrap();
    let empty = everyone.seal(b"", context(), &mut rng(1)).unwrap().to_bytes();

    // Zeroed pages cost nothing until they are read.
    let mut huge = vec![0; empty.len() + Sealed::MAX_PLAINTEXT_LEN + 1];
    let plaintext = &huge[empty.len()..];
    let too_long = Err(Error::TooLong(Kind::Sealed));
    assert_eq!(everyone.seal(plaintext, context(), &mut rng(1)), too_long);
    assert_eq!(everyone.seal_signed(&pump.secret, plaintext, context(), &mut rng(1)), too_long);

    huge[..empty.len()].copy_from_slice(&empty);
    let damaged = Error::Damaged { kind: Kind::Sealed, flaw: Flaw::TooLong };
    assert_eq!(Sealed::from_bytes(&huge), Err(damaged));
}

#[test]
fn a_claimed_capacity_must_be_in_range_and_backed_by_bytes() {
    let params = World::new(2, 2).params.to_bytes();
    let claiming = |capacity: u16| {
        let bytes = edited(&params, |body| body[2..4].copy_from_slice(&capacity.to_be_bytes()));
        Params::from_bytes(&bytes).err()
    };
    let damaged = |flaw| Some(Error::Damaged { kind: Kind::Params, flaw });
    assert_eq!(claiming(2), None);
    assert_eq!(claiming(1024), damaged(Flaw::Truncated));
    for capacity in [0, 1025, u16::MAX] {
        assert_eq!(claiming(capacity), damaged(Flaw::Field("Capacity")));
    }
}

#[test]
fn a_claimed_count_of_members_must_fit_the_capacity_and_be_backed_by_bytes() {
    let group = World::new(2, 3).group([]);
    let claiming = |count: u32| {
        // An empty group ends with its count.
        let bytes =
            edited(&group.to_bytes(), |body| *body.last_chunk_mut().unwrap() = count.to_be_bytes());
        Group::from_bytes(&bytes, group.authority()).err()
    };
    let damaged = |flaw| Some(Error::Damaged { kind: Kind::Group, flaw });
    assert_eq!(claiming(0), None);
    assert_eq!(claiming(2), damaged(Flaw::Truncated));
    for count in [3, u32::MAX] {
        assert_eq!(claiming(count), damaged(Flaw::Field("count")));
    }
}

#[test]
fn an_address_must_be_the_shortest_form_of_some_members() {
    let mut world = World::new(3, 4);
    let [pump, valve] = ["pump", "valve"].map(|name| world.register(name));
    let member = world.member(&pump, [&valve]);
    let recipients = member.group().only([pump.user()]).unwrap();
    let (header, _) = recipients.encrypt(&mut rng(1)).unwrap();
    let address = recipients.address().to_bytes();
    let selecting = |selection: &[u8]| {
        let address = Address::from_bytes(&[&address[..12], selection].concat());
        address.and_then(|address| member.decrypt(&address, &header)).err()
    };

    assert_eq!(selecting(&[1, 0b001]), None);
    for (selection, field) in [
        (&[2, 0b001, 0][..], "bitmap"),
        // Everyone, a vacant slot, and a slot past the capacity.
        (&[1, 0b011], "recipients"),
        (&[1, 0b101], "recipients"),
        (&[1, 0b1001], "recipients"),
        // Lists where a bitmap is shorter, and ones that are empty, repeated or out of range.
        (&[0x81, 0, 1], "recipients"),
        (&[0xc1, 0, 2], "recipients"),
        (&[0xc0], "recipients"),
        (&[0x82, 0, 1, 0, 1], "recipients"),
        (&[0x81, 4, 1], "Slot"),
    ] {
        let damaged = Error::Damaged { kind: Kind::Address, flaw: Flaw::Field(field) };
        assert_eq!(selecting(selection), Some(damaged), "{selection:?}");
    }
}
