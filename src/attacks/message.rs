//! A dishonest sender, and a dishonest recipient. Each has a message's keys.

use alloc::vec::Vec;

use num_bigint::BigUint;
use rand_chacha::ChaCha20Rng;
use rand_core::{Rng, SeedableRng};

use crate::attacks::{Keys, Lab, rng, slot};
use crate::curve::traits::*;
use crate::curve::{self, GtBytes};
use crate::message::envelope::{Author, Envelope, EnvelopeHead};
use crate::message::keys::{Binding, MessageKeys};
use crate::paper::encrypt::Session;
use crate::scheme::Row;
use crate::*;

const CONTEXT: Context<'static> = Context(b"commands");

/// What `reader` works out on its way to opening a message with this head.
fn inside(reader: &Member, head: &EnvelopeHead) -> (Session, GtBytes) {
    let roster_key = reader.roster_key(&head.address, &[]).unwrap();
    let session = reader.session(&roster_key, &head.address, head.header, Kind::Sealed).unwrap();
    let k = reader.decapsulate(&roster_key, &session.recipients, &head.header).unwrap();
    (session, k)
}

fn bind(session: &Session, signer: Option<&Certificate>) -> Binding<'static> {
    Binding::new(session.clone(), Kind::Sealed, CONTEXT, signer)
}

fn open(reader: &Member, bytes: &[u8]) -> Result<Vec<u8>> {
    Ok(reader.open(&Sealed::from_bytes(bytes)?, CONTEXT)?.plaintext().to_vec())
}

/// A ciphertext of two blocks, with a tag that is right under both keys.
fn collide(keys: [&MessageKeys; 2], associated: &[u8]) -> Vec<u8> {
    let [(r1, s1), (r2, s2)] = keys.map(|keys| {
        // With a zero nonce, the one-time key is the start of plain ChaCha20's stream.
        let mut stream = ChaCha20Rng::from_seed(*keys.cipher.0);
        let mut half = || u128::from(stream.next_u64()) | u128::from(stream.next_u64()) << 64;
        (BigUint::from(half() & 0x0fff_fffc_0fff_fffc_0fff_fffc_0fff_ffff), BigUint::from(half()))
    });
    let p = &((BigUint::from(1u8) << 130u8) - 5u8);
    let low = |x: BigUint| [(x % p).to_bytes_le(), [0; 16].into()].concat()[..16].to_vec();
    let mac = |r: &BigUint, s: &BigUint, ciphertext: &[u8]| {
        let mut input = associated.to_vec();
        input.resize(input.len().next_multiple_of(16), 0);
        input.extend(ciphertext);
        input.extend([associated.len(), 32].iter().flat_map(|len| (*len as u64).to_le_bytes()));
        let blocks = input.chunks(16).map(|b| BigUint::from_bytes_le(&[b, &[1]].concat()));
        (blocks.fold(BigUint::ZERO, |sum, block| (sum + block) * r) + s) % p
    };
    let inverse = (&r1 * &r1 + p * p - &r2 * &r2).modinv(p).unwrap();

    // The second block is solved for. About one solution in four fits in 16 bytes.
    let mut attempts = (0..200u128).map(|first| {
        let mut sealed = [first.to_le_bytes(), [0; 16]].concat();
        let gap = mac(&r2, &s2, &sealed) + p - mac(&r1, &s1, &sealed);
        sealed[16..].copy_from_slice(&low(gap * &inverse));
        sealed.extend(low(mac(&r1, &s1, &sealed)));
        sealed
    });
    let opens = |keys: &MessageKeys, sealed: &[u8]| {
        keys.cipher.open(Kind::Sealed, 0, associated, sealed).is_ok()
    };
    attempts.find(|sealed| keys.iter().all(|keys| opens(keys, sealed))).unwrap()
}

#[test]
fn a_header_with_a_key_for_each_recipient_never_gives_two_plaintexts() {
    let mut lab = Lab::new(2);
    let [pump, valve] = ["pump", "valve"].map(|name| lab.register(name));
    let readers = [&pump, &valve].map(|own| lab.member(own, &[&pump, &valve]));
    let group = lab.group(&[&pump, &valve]);

    // With C1 = g and C2 = Y1 + g, slot i gets e(Y2, u) / e(g, h_i), which the sender can compute.
    let omega = group.roster().omega;
    let generators = lab.params.generators();
    let header = Header(Row { a: curve::g(), b: (omega.a.to_curve() + curve::g()).to_affine() });
    let address = group.everyone().unwrap().address();
    let head = EnvelopeHead { address, header, author: Author::Nobody, commitment: [0; 16] };
    let keys = readers.each_ref().map(|reader| {
        let h = generators.h(reader.slot()).into();
        let k = curve::pairings(&[(omega.b, generators.u_prepared()), (-curve::g(), &h)]);
        bind(&inside(reader, &head).0, None).keys(&k)
    });

    for (favoured, other) in [(0, 1), (1, 0)] {
        let head = EnvelopeHead { commitment: keys[favoured].commitment, ..head.clone() };
        let associated = encoding::write(Kind::Sealed, &head);
        let sealed = collide(keys.each_ref(), &associated);
        let plaintexts =
            keys.each_ref().map(|k| k.cipher.open(Kind::Sealed, 0, &associated, &sealed).unwrap());
        assert_ne!(plaintexts[0], plaintexts[1], "the cipher alone accepts two plaintexts");

        let message = [associated, sealed].concat();
        assert_eq!(open(&readers[favoured], &message).unwrap(), *plaintexts[favoured]);
        assert_eq!(open(&readers[other], &message), Err(Kind::Sealed.damaged(Flaw::Commitment)));
    }
}

/// The pump signs a message to the valve and the meter. The valve is dishonest.
struct Signed {
    group: Group,
    pump: Keys,
    valve: Member,
    meter: Member,
    original: Envelope,
}

impl Signed {
    fn new() -> Self {
        let mut lab = Lab::new(3);
        let [pump, valve, meter] = ["pump", "valve", "meter"].map(|name| lab.register(name));
        let members = [&pump, &valve, &meter];
        let [valve, meter] = [&valve, &meter].map(|own| lab.member(own, &members));
        let group = lab.group(&members);
        let recipients = group.everyone().unwrap().except_slots([slot(1)]).unwrap();
        let original = recipients.seal_signed(&pump.1, b"open", CONTEXT, &mut lab.rng).unwrap().0;
        Self { group, pump, valve, meter, original }
    }

    /// A message up to its tag, under the keys that the valve derives for the pump as signer.
    fn rebuild(&self, head: EnvelopeHead, plaintext: &[u8]) -> Vec<u8> {
        let (session, k) = inside(&self.valve, &head);
        let keys = bind(&session, Some(self.pump.0.certificate())).keys(&k);
        let mut bytes =
            encoding::write(Kind::Sealed, &EnvelopeHead { commitment: keys.commitment, ..head });
        keys.cipher.seal(Kind::Sealed, 0, plaintext, &mut bytes).unwrap();
        bytes
    }

    fn with_original_signature(&self, bytes: Vec<u8>) -> Result<Vec<u8>> {
        open(&self.meter, &[&bytes[..], &self.original.signed().1.unwrap().0].concat())
    }
}

#[test]
fn a_recipient_cannot_change_or_redirect_what_was_signed() {
    let signed = Signed::new();
    let head = signed.original.head.clone();
    let offer = |head, plaintext| signed.with_original_signature(signed.rebuild(head, plaintext));
    let refusal = Err(Error::BadSignature(Kind::Sealed));
    assert_eq!(offer(head.clone(), b"open").unwrap(), b"open");
    assert_eq!(offer(head.clone(), b"shut"), refusal);

    let everyone = signed.group.everyone().unwrap();
    let header = everyone.encrypt(&mut rng(1)).unwrap().0;
    assert_eq!(
        offer(EnvelopeHead { address: everyone.address(), header, ..head }, b"open"),
        refusal
    );
}

#[test]
fn a_recipient_cannot_strip_the_signature_or_put_its_own() {
    let signed = Signed::new();
    let head = signed.original.head.clone();
    let own = signed.valve.secret_key();
    let refusal = Err(Kind::Sealed.damaged(Flaw::Commitment));

    let stripped = signed.rebuild(EnvelopeHead { author: Author::Nobody, ..head.clone() }, b"open");
    assert_eq!(open(&signed.meter, &stripped), refusal);

    let (session, _) = inside(&signed.valve, &head);
    let author = Author::Member(signed.valve.slot(), own.certificate().serial());
    let mut bytes = signed.rebuild(EnvelopeHead { author, ..head }, b"open");
    bytes
        .extend(own.secrets.signing.sign(bind(&session, Some(own.certificate())).signed(&bytes)).0);
    assert_eq!(open(&signed.meter, &bytes), refusal);
}

#[test]
fn keys_and_signatures_are_bound_to_all_that_is_public() {
    let Signed { group, pump, valve, original, .. } = Signed::new();
    let (session, k) = inside(&valve, &original.head);
    let digest = |params, authority, id| {
        Group::new(params, authority, GroupId::new(id).unwrap(), []).unwrap().scope().digest
    };
    let other_params = Lab::new(1).params;
    let stranger = Authority::new(group.params(), &mut rng(9));
    // The same tag, so that only the whole hash tells the rosters apart.
    let mut roster = *session.roster.as_bytes();
    roster[31] ^= 1;

    let sessions = [
        session.clone(),
        Session { group: digest(&other_params, group.authority(), "plant"), ..session.clone() },
        Session { group: digest(group.params(), stranger.key(), "plant"), ..session.clone() },
        Session { group: digest(group.params(), group.authority(), "mill"), ..session.clone() },
        Session { roster: roster.into(), ..session.clone() },
        Session { recipients: group.roster().occupied, ..session.clone() },
        Session { header: Header(group.roster().omega), ..session.clone() },
    ];
    let mut values: Vec<Vec<u8>> =
        sessions.iter().map(|s| s.key(&k).expose_secret().into()).collect();
    let bindings = sessions.iter().map(|session| bind(session, None)).chain([
        bind(&session, Some(pump.0.certificate())),
        bind(&session, Some(valve.secret_key().certificate())),
        Binding { context: Context::default(), ..bind(&session, None) },
        Binding { kind: Kind::Opening, ..bind(&session, None) },
    ]);
    for binding in bindings {
        let MessageKeys { cipher, commitment } = binding.keys(&k);
        let export = binding.export(&k);
        let signed = binding.signed(b"").digest();
        values.extend([&cipher.0[..], &commitment, &export[..], &signed].map(<[u8]>::to_vec));
    }
    for (place, value) in values.iter().enumerate() {
        assert!(values[..place].iter().all(|earlier| earlier[..16] != value[..16]), "{place}");
        assert!(k.windows(16).all(|part| *part != value[..16]), "k leaks into {place}");
    }
}
