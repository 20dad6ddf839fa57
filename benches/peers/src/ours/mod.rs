//! nicbe, in a group that fills 80% of its capacity.

mod recovery;

use std::cell::{LazyCell, RefCell};
use std::time::{Duration, Instant};

use criterion::Bencher;
use nicbe::net::{Piece, Timestamp};
use nicbe::{Authority, Context, Group, KeyUpdate, Member, PublicKey, Sealed, SecretKey, UserId};
use rand_chacha::ChaCha20Rng;

use crate::fixture::{Fixture, rng};
use crate::harness::{Harness, total_len};
use crate::stateless::{self, Stateless};
use crate::{Operation, PAYLOAD};

/// A sender outside the group, and the first member as the reader.
struct Parties<'a> {
    group: Group,
    users: Vec<&'a UserId>,
    reader: &'a RefCell<Member>,
    signer: Option<&'a SecretKey>,
}

impl Stateless for Parties<'_> {
    fn seal(&self, recipients: usize, payload: &[u8], rng: &mut ChaCha20Rng) -> Vec<u8> {
        let recipients = if recipients == self.users.len() {
            self.group.everyone().unwrap()
        } else {
            self.group.only(self.users[..recipients].iter().copied()).unwrap()
        };
        let sealed = match self.signer {
            Some(signer) => recipients.seal_signed(signer, payload, Context::default(), rng),
            None => recipients.seal(payload, Context::default(), rng),
        };
        sealed.unwrap().to_bytes()
    }

    fn open(&self, _: usize, message: &[u8]) -> Vec<u8> {
        open(&self.reader.borrow(), message)
    }
}

fn open(reader: &Member, message: &[u8]) -> Vec<u8> {
    let opened = reader.open(&Sealed::from_bytes(message).unwrap(), Context::default());
    opened.unwrap().plaintext().to_vec()
}

fn seal_to_everyone(group: &Group) -> Vec<u8> {
    group.everyone().unwrap().seal(PAYLOAD, Context::default(), &mut rng()).unwrap().to_bytes()
}

pub fn run(harness: &mut Harness, members: usize) {
    let fixture = LazyCell::new(|| Fixture::new(u16::try_from(members * 5 / 4).unwrap()));
    let reader = LazyCell::new(|| RefCell::new(fixture.member()));
    let parties = |signed: bool| Parties {
        group: fixture.group(),
        users: fixture.public_keys().map(|key| key.certificate().user()).collect(),
        reader: &reader,
        signer: signed.then(|| &fixture.keys[1].1),
    };
    let unsigned = LazyCell::new(|| parties(false));
    let signed = LazyCell::new(|| parties(true));
    stateless::run(&mut harness.rows("nicbe_signed", members), members, &signed);

    let mut rows = harness.rows("nicbe", members);
    let sent = stateless::run(&mut rows, members, &unsigned);
    let visit = LazyCell::new(|| Visit::new(&fixture, &mut reader.borrow_mut()));
    for (step, operation) in [Operation::ADD, Operation::REMOVE].into_iter().enumerate() {
        let visit = &visit;
        let reader = &reader;
        rows.time(operation, || {
            (visit.0[step].len(), move |b: &mut Bencher| {
                let mut reader = reader.borrow_mut();
                b.iter_custom(|count| (0..count).map(|_| visit.follow(&mut reader)[step]).sum());
            })
        });
    }
    rows.time(Operation::MEMBER_KEYS, || {
        let provisions = fixture.provisions();
        let bytes = provisions.params.len() + total_len(&provisions.keys);
        (bytes, move |b: &mut Bencher| b.iter(|| provisions.derive()))
    });
    if sent {
        rows.size(Operation::PUBLISH, fixture.newcomer.0.to_bytes().len());
        rows.size(Operation::SENDER_KEYS, unsigned.group.to_bytes().len());
        let bytes = follower_bytes(&fixture, &unsigned.group);
        harness.rows("nicbe_checkpoint", members).size(Operation::SENDER_KEYS, bytes);
    }
    recovery::run(harness, members, &fixture);
}

/// A copy, since checkpoints and revocations change the authority.
fn authority(fixture: &Fixture) -> Authority {
    Authority::from_secret_bytes(&fixture.authority.to_secret_bytes()).unwrap()
}

/// All that a [`Follower`](nicbe::net::Follower) is given.
fn follower_bytes(fixture: &Fixture, group: &Group) -> usize {
    let checkpoint = authority(fixture).checkpoint(group, Timestamp::from_secs(1)).unwrap();
    fixture.params.sender_part().to_bytes().len() + checkpoint.to_bytes().len()
}

/// What a member receives when the newcomer joins, and when it is removed again.
struct Visit([Vec<u8>; 2]);

impl Visit {
    fn new(fixture: &Fixture, reader: &mut Member) -> Self {
        let key = fixture.newcomer.0.member_part(reader.slot()).unwrap();
        let mut group = reader.group().clone();
        let seat = key.certificate();
        let mut change = |update| {
            group.key_update(update).unwrap();
            reader.key_update(update).unwrap();
            assert_eq!(open(reader, &seal_to_everyone(&group)), PAYLOAD);
            group.clone()
        };
        let joined = change(KeyUpdate::Join(&key));
        change(KeyUpdate::Leave(seat.slot()));
        let revocation = authority(fixture).revoke(&joined, seat.user()).unwrap().remove(0);
        Self([key.to_bytes(), revocation.to_bytes()])
    }

    /// Times both steps, and leaves the group as it was.
    fn follow(&self, reader: &mut Member) -> [Duration; 2] {
        let [key, revocation] = &self.0;
        let start = Instant::now();
        reader.key_update(KeyUpdate::Join(&PublicKey::from_bytes(key).unwrap())).unwrap();
        let joined = Instant::now();
        reader.key_update(KeyUpdate::Leave(Piece::from_bytes(revocation).unwrap().slot())).unwrap();
        [joined - start, joined.elapsed()]
    }
}
