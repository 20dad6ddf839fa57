//! Senders and recipients have the content key, and can wrap and encrypt whatever they like.

use super::*;

/// A one-part parcel that the meter seems to have signed, put together by a holder of `key`.
struct Forgery<'a> {
    group: &'a Group,
    keys: Vec<&'a Certificate>,
    key: ContentKey,
}

impl<'a> Forgery<'a> {
    fn new(group: &'a Group, slots: &[u16], key: &ContentKey) -> Self {
        let keys = slots.iter().map(|number| group.member(slot(*number)).unwrap()).collect();
        Self { group, keys, key: key.clone() }
    }

    fn serials(&self) -> Vec<(Slot, Serial)> {
        self.keys.iter().map(|key| (key.slot(), key.serial())).collect()
    }

    fn tag(&self) -> [u8; 4] {
        hash::prefix(&keys_digest(self.keys.iter().copied()))
    }

    fn signer(&self) -> Identity {
        Identity::Member(self.group.member(slot(3)).unwrap().clone())
    }

    /// The commitment that its readers will work out.
    fn commitment(&self) -> Commitment {
        let group = self.group.scope().digest;
        let signer = self.signer();
        let leaf = tree::leaf(group, &self.serials(), &self.addressees(), Some(&signer));
        let root = Hasher::new("parcel root").field(&1u16).field(&leaf).digest();
        let root = encoding::Reader::new(Kind::Parcel, &root).get().unwrap();
        let signer = Some(signer.verifying_key());
        ParcelBinding::new(Kind::Parcel, root, context(), signer, None).commit(&self.key)
    }

    fn addressees(&self) -> Addressees {
        Addressees::new(&self.serials(), self.tag(), Naming::Exact)
    }

    fn parcel(&self, commitment: Commitment, body: &[u8]) -> Parcel {
        let scope = self.group.scope();
        let signer = self.signer();
        let target = WrapTarget { scope, keys: &self.keys, period: None, commitment };
        let part = encoding::bare(&GroupPart {
            group: self.group.tag(),
            addressees: self.addressees(),
            signatory: Signatory::Named(signer.party(), signer.serial()),
            wrap: Wrap::new(target, &self.key).unwrap(),
        });
        let head = HeadFields {
            kind: Kind::Parcel,
            is_signed: true,
            period: None,
            commitment,
            total: 1,
            parts: vec![head::EncodedPart { place: 0, bytes: &part, leaf: None }],
            hashes: Vec::new(),
        };
        Parcel::from_bytes(&[head.finish().unwrap().as_bytes(), body].concat()).unwrap()
    }
}

fn open(reader: &Member, parcel: &Parcel) -> Result<Vec<u8>> {
    Ok(reader.open_parcel(parcel, context())?.plaintext().to_vec())
}

/// The meter's signed parcel to the pump alone, and the content key that the pump gets from it.
fn signed_to_pump(lab: &mut Lab, members: &[&Keys; 3]) -> (Parcel, ContentKey) {
    let group = lab.group(members);
    let parcel = to(&group, &[1]).signed_by(&members[2].1).seal(b"on", context(), &mut rng(0));
    let parcel = parcel.unwrap();
    let pump = lab.member(members[0], members);
    let key = pump.unwrap_parcel(parcel.head(), context(), None).unwrap().source.key;
    (parcel, key)
}

#[test]
fn a_sender_cannot_put_two_keys_under_one_commitment_or_change_any_of_its_32_bytes() {
    let (mut lab, [pump, valve, meter]) = three();
    let members = [&pump, &valve, &meter];
    let (parcel, key) = signed_to_pump(&mut lab, &members);
    let group = lab.group(&members);
    let pump = lab.member(&pump, &members);
    let unwrap = |key, commitment| {
        let forged = Forgery::new(&group, &[1], key).parcel(commitment, body(&parcel));
        pump.unwrap_parcel(forged.head(), context(), None).map(drop)
    };
    let commitment = parcel.head().commitment;
    let other_key = content_key(0);
    assert_eq!(unwrap(&key, commitment), Ok(()));
    assert_eq!(unwrap(&other_key, commitment), Err(WRONG_COMMITMENT));
    for place in 0..32 {
        let mut changed = commitment;
        changed.0[place] ^= 1;
        assert_eq!(unwrap(&key, changed), Err(WRONG_COMMITMENT));
    }
}

#[test]
fn a_recipient_cannot_wrap_a_signed_parcel_again_for_another_audience() {
    let (mut lab, [pump, valve, meter]) = three();
    let members = [&pump, &valve, &meter];
    let (parcel, key) = signed_to_pump(&mut lab, &members);
    let group = lab.group(&members);
    let yard = other_group(&lab, &members);
    let id = yard.id().clone();
    let public = members.map(|keys| &keys.0);
    let in_yard = key_derive(&lab.params, id, &pump.1, public, &mut lab.rng).unwrap();
    let [pump, valve] = [&pump, &valve].map(|own| lab.member(own, &members));

    // The signature does not cover the wrap, so a wrap made again for the same audience opens.
    let same = Forgery::new(&group, &[1], &key);
    assert_eq!(open(&pump, &same.parcel(same.commitment(), body(&parcel))).unwrap(), b"on");

    let cases: [(_, &[u16], _); 4] = [
        (&group, &[2], &valve),
        (&group, &[1, 2], &valve),
        (&group, &[1, 2], &pump),
        (&yard, &[1], &in_yard),
    ];
    for (group, slots, reader) in cases {
        let forgery = Forgery::new(group, slots, &key);
        let open_under = |commitment| open(reader, &forgery.parcel(commitment, body(&parcel)));
        assert_eq!(open_under(parcel.head().commitment), Err(WRONG_COMMITMENT));
        assert_eq!(open_under(forgery.commitment()), Err(BAD_SIGNATURE));
    }

    let rekeyed = Forgery::new(&group, &[1], &content_key(0));
    assert_eq!(
        open(&pump, &rekeyed.parcel(rekeyed.commitment(), body(&parcel))),
        Err(BAD_SIGNATURE)
    );
}

/// A part gives serials only modulo 3, so it fits the valve's key of serial 4 as it fits that of 1.
#[test]
fn a_recipient_cannot_repair_a_signed_parcel_for_a_key_whose_serial_is_3_higher() {
    let (mut lab, [pump, valve, _]) = three();
    let mut fourth_key = |number, name| {
        let user = UserId::new(name).unwrap();
        let mut next = || lab.authority.key_regis_at(slot(number), user.clone(), &mut lab.rng);
        core::iter::repeat_with(|| next().unwrap()).nth(2).unwrap()
    };
    let heir = fourth_key(2, "valve");
    let meter = fourth_key(3, "meter");
    let before = [&pump, &valve, &meter];
    let after = [&pump, &heir, &meter];
    let group = lab.group(&before);
    let parcel = seal_inexact(&to(&group, &[1, 2, 3]).signed_by(&meter.1), b"on", context());
    let mut pump = lab.member(&pump, &before);
    let valve = lab.member(&valve, &[&meter]);
    pump.key_update(KeyUpdate::Replace(&heir.0)).unwrap();
    let heir = lab.member(&heir, &after);

    let Err(Error::MissingKeys { request, .. }) = open(&heir, &parcel) else {
        panic!("the part should fit the later key")
    };
    let opener = pump.unwrap_parcel(parcel.head(), context(), None).unwrap();
    assert_eq!(pump.repair_parcel(&opener, &request), Err(Error::StaleKey(slot(2))));

    let open_with_forged_repair = |reader: &Member, outliers: &[u16]| {
        let keys = [reader.certificate()];
        let commitment = parcel.head().commitment;
        let target = WrapTarget { scope: group.scope(), keys: &keys, period: None, commitment };
        let repair = Repair {
            request,
            wrap: Wrap::new(target, &opener.source.key).unwrap(),
            outliers: outliers.iter().map(|n| (slot(*n), Serial::new(4).unwrap())).collect(),
            signer: None,
        };
        reader.unwrap_parcel(parcel.head(), context(), Some(&repair))?.open_all(&parcel).map(drop)
    };
    assert_eq!(open_with_forged_repair(&valve, &[3]), Ok(()));
    assert_eq!(open_with_forged_repair(&heir, &[3]), Err(Error::NotARecipient));
    assert_eq!(open_with_forged_repair(&heir, &[2, 3]), Err(WRONG_COMMITMENT));
    assert_eq!(open_with_forged_repair(&heir, &[2]), Err(WRONG_COMMITMENT));
}

#[test]
fn a_recipient_can_replace_a_chunk_of_an_unsigned_stream_and_none_of_a_signed_one() {
    let (mut lab, [pump, valve, meter]) = three();
    let members = [&pump, &valve, &meter];
    let group = lab.group(&members);
    let [forger, victim] = [&pump, &valve].map(|own| lab.member(own, &members));
    let truth = vec![1; 2 * CHUNK_LEN + 1];
    let lie = vec![2; 2 * CHUNK_LEN + 1];

    for draft in [to(&group, &[1, 2]), to(&group, &[1, 2]).signed_by(&meter.1)] {
        let parcel = draft.seal(&truth, context(), &mut rng(0)).unwrap();
        let unwrap =
            |member: &Member| member.unwrap_parcel(parcel.head(), context(), None).unwrap();
        let is_signed = parcel.head().is_signed;
        let len = unwrap(&victim).sealed_chunk_len();
        let sealer =
            Sealer::new(unwrap(&forger).keys, is_signed.then(|| pump.1.secrets.signing.clone()));
        let forged = sealer.seal_all(parcel.head().clone(), &lie).unwrap();

        let chunks = body(&forged).chunks(len).zip(body(&parcel).chunks(len));
        for (index, (forged, honest)) in (0..).zip(chunks) {
            let mut opener = unwrap(&victim);
            opener.seek(index);
            if !is_signed {
                assert_eq!(opener.open_chunk(forged).unwrap()[0], 2);
                continue;
            }
            let end = forged.len() - 64;
            let with_honest_signature = [&forged[..end], &honest[end..]].concat();
            for chunk in [forged, &with_honest_signature] {
                assert_eq!(opener.open_chunk(chunk), Err(BAD_SIGNATURE));
                assert_eq!(opener.manifest(), None);
            }
            assert_eq!(opener.open_chunk(honest).unwrap()[0], 1);
        }
    }
}
