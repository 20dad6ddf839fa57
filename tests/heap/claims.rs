//! A claimed length or count is refused before memory is set aside for it.
//!
//! An object with a false length may take at most 2 KiB more heap than the true object does.

use std::collections::BTreeMap;

use nicbe::ceremony::{self, Transcript};
use nicbe::device::{self, KeyRequest, PendingKey};
use nicbe::net::{Checkpoint, Follower, Node, Observer, Relay, Summary, Timestamp};
use nicbe::parcel::{Head, Parcel, Repair};
use nicbe::*;
use sha2::{Digest, Sha256};

use super::{alone, peak_heap};
use crate::support::{CHECKSUM_LEN, World, context, plant, slot, user};

const CAPACITY: u16 = 3;
const POINT_LEN: usize = 96;
/// How much more a lie may cost than the truth. One pointer for each of 1,024 slots is over it.
const SLACK: usize = 2048;

type Decoder = Box<dyn Fn(&[u8]) -> Result<()>>;

struct Object {
    /// All but the checksum.
    body: Vec<u8>,
    has_checksum: bool,
    decode: Decoder,
}

impl Object {
    fn new<T>(bytes: &[u8], decode: impl Fn(&[u8]) -> Result<T> + 'static) -> Self {
        let body = &bytes[..bytes.len().saturating_sub(CHECKSUM_LEN)];
        let has_checksum = with_checksum(body) == bytes;
        let body = if has_checksum { body } else { bytes }.to_vec();
        Self { body, has_checksum, decode: Box::new(move |bytes| decode(bytes).map(drop)) }
    }

    fn pinned<T: 'static>(
        bytes: &[u8],
        authority: AuthorityKey,
        decode: fn(&[u8], AuthorityKey) -> Result<T>,
    ) -> Self {
        Self::new(bytes, move |bytes| decode(bytes, authority))
    }

    /// The outcome of decoding `body`, and the most heap that it took.
    fn measure(&self, body: &[u8]) -> (Result<()>, usize) {
        let bytes = if self.has_checksum { with_checksum(body) } else { body.to_vec() };
        peak_heap(|| (self.decode)(&bytes))
    }

    /// Puts each lie in place of the `truth` at `place`, which counts from the end if negative.
    #[track_caller]
    fn refuses<const N: usize>(&self, place: isize, truth: [u8; N], lies: &[[u8; N]]) {
        let start = place.rem_euclid(self.body.len().cast_signed()).cast_unsigned();
        assert_eq!(self.body[start..][..N], truth, "the field is not there");
        let (outcome, honest) = self.measure(&self.body);
        assert_eq!(outcome, Ok(()));
        for lie in lies {
            let mut body = self.body.clone();
            body[start..][..N].copy_from_slice(lie);
            let (outcome, peak) = self.measure(&body);
            let past_checksum = |flaw| flaw != Flaw::Checksum;
            let is_damaged =
                matches!(outcome, Err(Error::Damaged { flaw, .. }) if past_checksum(flaw));
            assert!(is_damaged, "{lie:?} gave {outcome:?}");
            assert!(peak <= honest + SLACK, "{lie:?} took {peak} bytes, and the truth {honest}");
        }
    }

    /// The place of the first copy of `field`.
    fn find(&self, field: &[u8]) -> isize {
        self.body.windows(field.len()).position(|window| window == field).unwrap().cast_signed()
    }

    #[track_caller]
    fn refuses_capacity(&self, place: isize) {
        self.refuses(place, CAPACITY.to_be_bytes(), &[1024, u16::MAX].map(u16::to_be_bytes));
    }

    /// The largest `allowed` count is the harder case, as no range check stops it.
    #[track_caller]
    fn refuses_count(&self, place: isize, truth: u32, allowed: u32) {
        self.refuses(place, truth.to_be_bytes(), &[allowed, u32::MAX].map(u32::to_be_bytes));
    }
}

fn with_checksum(body: &[u8]) -> Vec<u8> {
    let framed = [b"nicbe/1", &b"checksum"[..], body]
        .map(|field| [&(field.len() as u64).to_be_bytes(), field].concat());
    [body, &Sha256::digest(framed.concat())[..CHECKSUM_LEN]].concat()
}

/// One test, because the count is the whole process's.
#[test]
fn huge_claims_are_refused_without_a_large_allocation() {
    alone(refuse_huge_claims);
}

fn refuse_huge_claims() {
    // With several workers, two peaks can differ by more than the slack, as allocations overlap or
    // not.
    #[cfg(feature = "parallel")]
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global().unwrap();
    let mut world = World::new(CAPACITY, 1);
    the_measure_sees_a_reservation();
    parameters_and_the_authority(&mut world);
    a_table_that_is_claimed_but_absent(&world);
    keys(&mut world);
    members(&mut world);
    parties(&mut world);
    messages(&mut world);
    closed_group_states();
    period_keys_and_encrypted_states();
    parcels_and_repairs();
}

fn the_measure_sees_a_reservation() {
    let trusting = |bytes: &[u8]| Ok(std::hint::black_box(vec![0u64; usize::from(bytes[0]) << 8]));
    assert!(Object::new(&[0], trusting).measure(&[4]).1 > SLACK);
}

fn parameters_and_the_authority(world: &mut World) {
    let params = Object::new(&world.params.to_bytes(), Params::from_bytes);
    params.refuses_capacity(2);

    let authority = Object::new(&world.authority.to_secret_bytes(), Authority::from_secret_bytes);
    authority.refuses_capacity(2);
    authority.refuses_count(-4, 0, 60_000);

    let (transcript, _) = ceremony::start(world.params.capacity(), &mut world.rng, |_| {});
    let transcript = Object::new(&transcript.to_bytes(), Transcript::from_bytes);
    transcript.refuses_capacity(2);
    transcript.refuses_count(params.body.len().cast_signed(), 1, 1000);
}

/// Rows are read lazily, so 96 KiB of zeros pass for 1,024 of them. The table would be 96 MiB.
fn a_table_that_is_claimed_but_absent(world: &World) {
    let rows = vec![0; 32 + 1024 * POINT_LEN];
    let body = [&world.params.to_bytes()[..2], &1024u16.to_be_bytes(), &rows, &[0, 0]].concat();
    let whole = [0xff, 0xff];
    let one_column = [0, 1];
    Object::new(&with_checksum(&body), Params::from_bytes).refuses(
        -2,
        [0, 0],
        &[whole, one_column],
    );
}

fn keys(world: &mut World) {
    let before_shares = -2 - (usize::from(CAPACITY - 1) * POINT_LEN).cast_signed();
    let public = world.register_at(slot(3), "gate").public;
    Object::new(&public.to_bytes(), PublicKey::from_bytes).refuses_capacity(before_shares);
    // The id's length follows the prefix, issuer, serial and slot.
    let certificate = Object::new(&public.certificate().to_bytes(), Certificate::from_bytes);
    certificate.refuses(2 + 64 + 4 + 2, [4], &[[64], [255]]);

    let params = &world.params;
    let authority = world.authority.key();
    let (request, pending) =
        device::request_key(params, authority, slot(3), user("gate"), &mut world.rng).unwrap();
    Object::new(&request.to_bytes(), KeyRequest::from_bytes).refuses_capacity(before_shares);
    Object::new(&pending.to_secret_bytes(), PendingKey::from_secret_bytes)
        .refuses_capacity(before_shares - 128);
}

fn members(world: &mut World) {
    let pump = world.register_at(slot(1), "pump");
    let valve = world.register_at(slot(2), "valve");
    let saved = |member: &Member| Object::new(&member.to_secret_bytes(), Member::from_secret_bytes);
    let mut node = world.node(&pump);
    node.set_window(Window::MAX);

    // A node starts with its member, which ends with its former keys, past rosters and channels.
    let end = saved(node.member()).body.len().cast_signed();
    let whole = Object::new(&node.to_secret_bytes(), Node::from_secret_bytes);
    for object in [saved(node.member()), whole] {
        object.refuses_capacity(2);
        object.refuses_count(end - 12, 0, 4096);
        object.refuses_count(end - 8, 0, 4096);
        object.refuses_count(end - 4, 0, 65_536);
    }

    let mut member = world.member(&pump, []);
    member.key_update(KeyUpdate::Join(&valve.public)).unwrap();
    // The certificates that left the last past roster.
    saved(&member).refuses_count(-8, 0, CAPACITY.into());
}

fn parties(world: &mut World) {
    let params = &world.params;
    let authority = world.authority.key();
    let mut relay = Relay::new(params, authority, plant()).unwrap();
    relay.set_window(Window::MAX);
    let observer = Observer::new(params, authority, plant()).unwrap();
    let page = &observer.summary(&mut world.rng)[0];
    Object::new(&page.to_bytes(), Summary::from_bytes).refuses(-4, [3], &[[255]]);

    let group = world.group([]).to_bytes();
    let group = Object::pinned(&group, authority, Group::from_bytes);
    let observer = Object::pinned(&observer.to_bytes(), authority, Observer::from_bytes_pinned);
    let relay = Object::pinned(&relay.to_bytes(), authority, Relay::from_bytes_pinned);
    // After the count of members come a byte a slot for the ledger, and a relay's stock.
    for (object, members) in [(&group, -4), (&observer, -7), (&relay, -17)] {
        object.refuses_capacity(2);
        object.refuses_count(members, 0, CAPACITY.into());
    }
    relay.refuses_count(-8, 0, 4096);
    relay.refuses_count(-4, 0, 4096);

    let follower = Follower::new(params, authority, plant());
    Object::pinned(&follower.to_bytes(), authority, Follower::from_bytes_pinned)
        .refuses_capacity(2);
}

fn messages(world: &mut World) {
    let pump = world.register_at(slot(1), "pump");
    let group = world.group([&pump]);
    let everyone = group.everyone().unwrap();
    let rng = &mut world.rng;
    let sealed = everyone.seal(b"", context(), rng).unwrap();
    for object in [
        Object::new(&everyone.address().to_bytes(), Address::from_bytes),
        Object::new(sealed.as_bytes(), Sealed::from_bytes),
    ] {
        // The longest bitmap, and the longest list of either sort.
        object.refuses(12, [0], &[[0x80], [0xbf], [0xff]]);
    }

    let checkpoint = world.authority.checkpoint(&group, Timestamp::from_secs(1)).unwrap();
    // The roster's bitmap, before the signature.
    Object::new(&checkpoint.to_bytes(), Checkpoint::from_bytes).refuses(-66, [1], &[[128], [255]]);
}

fn vector(name: &str) -> Vec<u8> {
    let objects: BTreeMap<&str, &str> =
        serde_json::from_str(include_str!("../vectors/v2/objects.json")).unwrap();
    hex::decode(objects[name]).unwrap()
}

fn closed_group_states() {
    let credential = Object::new(&vector("credential"), Credential::from_bytes);
    credential.refuses(12, [5], &[[64], [255]]);

    let key = Authority::from_secret_bytes(&vector("authority")).unwrap().key();
    let observer = Object::pinned(&vector("observer"), key, Observer::from_bytes_pinned);
    let group = Object::pinned(&vector("group"), key, Group::from_bytes);
    for object in [&group, &observer] {
        object.refuses(object.find(b"\x85plant"), [0x85], &[[0xc0], [0xff]]);
        object.refuses_count(object.find(&credential.body[2..]) - 4, 2, 32);
        // A group ends with its three bars.
        object.refuses_count(group.body.len().cast_signed() - 3 * 7 - 4, 3, 6 + 32);
    }

    // The grants start with the pump's first key, and the senders with the cloud.
    let authority = Object::new(&vector("authority"), Authority::from_secret_bytes);
    let first_grant = [&vector("grant")[2..34], &[0, 1, 0, 0, 0, 1]].concat();
    authority.refuses_count(authority.find(&first_grant) - 4, 6, 1 << 20);
    authority.refuses_count(authority.find(&credential.body[2..]) - 35 - 4, 4, 1 << 20);

    // It ends with no former key, no channel and no earliest period.
    let mut member = Member::from_secret_bytes(&vector("member_waiting")).unwrap();
    member.set_window(Window::MAX);
    let member = Object::new(&member.to_secret_bytes(), Member::from_secret_bytes);
    member.refuses_count(-9, 0, 4096);
    member.refuses_count(-5, 0, 131_072);

    // It ends with its keys, and the rosters that it passed through and was told of.
    let params = Params::from_bytes(&vector("params")).unwrap();
    let mut relay = Relay::new(&params, key, GroupId::closed("plant").unwrap()).unwrap();
    relay.set_window(Window::MAX);
    let relay = Object::pinned(&relay.to_bytes(), key, Relay::from_bytes_pinned);
    relay.refuses_count(-12, 0, 65_535);
    relay.refuses_count(-4, 0, 4096);

    let page = Object::new(&vector("summary_no_senders"), Summary::from_bytes);
    page.refuses(-2, [1], &[[32], [255]]);
}

fn period_keys_and_encrypted_states() {
    // The period says how many keys follow it, and period 1 has the most.
    let key = Object::new(&vector("secret_key_dated"), SecretKey::from_secret_bytes);
    let earliest = [0x0f, 0xff, 0xb5];
    key.refuses(key.find(&earliest), earliest, &[[0, 0, 0], [0, 0, 1], [0xff; 3]]);

    let key = StorageKey::from_secret_bytes(&[7; 32]);
    let bytes = vector("encrypted_member_waiting");
    let state = Object::new(&bytes, move |bytes| Member::from_encrypted_bytes(bytes, &key));
    state.refuses_count(43, (bytes.len() - 47 - 16).try_into().unwrap(), 1 << 30);
}

/// A greater varint is longer too, so each lie here also covers the bytes after its field.
fn parcels_and_repairs() {
    let cut = vector("parcel_cut");
    let head = Parcel::from_bytes(&cut).unwrap().head().as_bytes().to_vec();
    for object in [Object::new(&cut, Parcel::from_bytes), Object::new(&head, Head::from_bytes)] {
        // The head's length, as nearly 4 MiB and as 256 MiB.
        let length = *object.body[2..].first_chunk().unwrap();
        object.refuses(2, length, &[[0xf0, 0xff, 0xff, 0x01], [0xff, 0xff, 0xff, 0x7f]]);
        // T and m, as 4,096 of 4,096 parts, as 4,095 of them, and as more than there can be.
        let counts = [5, 1, 2, object.body[40]];
        object.refuses(
            37,
            counts,
            &[[0x80, 0x20, 0x80, 0x20], [0x80, 0x20, 0xff, 0x1f], [0xff; 4]],
        );
    }

    // The length of the slots, in a parcel that is too short to hold 256 bytes of them.
    let short = Object::new(&vector("parcel"), Parcel::from_bytes);
    short.refuses(43, [1, 1], &[[0x80, 0x02], [0xff, 0x7f]]);

    let attached = Object::new(&vector("parcel_attached_certificate"), Parcel::from_bytes);
    let length = *attached.body[49..].first_chunk().unwrap();
    attached.refuses(49, length, &[[0x80, 0x04], [0xff, 0x7f]]);

    let repair = Object::new(&vector("repair_with_outlier"), Repair::from_bytes);
    repair.refuses(142, [1, 0], &[[0x80, 0x08], [0xff, 0x7f]]);
    let repair = Object::new(&vector("repair_with_signer"), Repair::from_bytes);
    let length = *repair.body[143..].first_chunk().unwrap();
    repair.refuses(143, length, &[[0x80, 0x04], [0xff, 0x7f]]);
}
