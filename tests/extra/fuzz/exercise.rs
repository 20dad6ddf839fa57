//! Uses each object that has decoded. Decoding is not enough: many points are checked only at first
//! use, and a state can be well formed yet inconsistent. Any call may fail, but none may panic, and
//! a state must load again after it has been used.

use nicbe::ceremony::Transcript;
use nicbe::device::{KeyRequest, PendingKey};
use nicbe::net::{Checkpoint, Follower, Hint, HintRequest, Node, Observer, Piece, Relay, Summary};
use nicbe::*;

use crate::history::{HISTORY, LATER, NOW};
use crate::party::Party;
use crate::support::{context, plant, rng, slot, user};
use crate::{exercise_closed, vectors};

/// Above this, making keys or checking a table would only slow the search.
const MOST_SLOTS: u16 = 6;

fn pump() -> &'static Member {
    HISTORY.nodes[0].member()
}

fn message(index: usize) -> Sealed {
    Sealed::from_bytes(&HISTORY.messages[index].bytes).unwrap()
}

fn send(recipients: Result<Recipients<'_>>) -> Result<Sealed> {
    let everyone = recipients?;
    let last = everyone.slots().last().filter(|last| *last != Slot::MIN);
    let narrowed = everyone.clone().except_slots(last).unwrap_or(everyone);
    narrowed.seal(b"probe", context(), &mut rng(0))
}

pub fn params(params: Params) {
    if params.capacity().get() <= MOST_SLOTS {
        let mut authority = Authority::new(&params, &mut rng(0));
        let (_, key) = authority.key_regis(user("pump"), &mut rng(0)).unwrap();
        _ = Relay::new(&params, authority.key(), plant());
        if let Ok(member) = key_derive(&params, plant(), &key, [], &mut rng(0)) {
            member.open(&send(member.group().everyone()).unwrap(), context()).unwrap();
        }
    }
}

pub fn certificate(certificate: Certificate) {
    _ = HISTORY.pending.finish(&certificate);
    _ = exercise_closed::group().clone().key_update(KeyUpdate::Join(&certificate.clone().into()));
    _ = pump().group().clone().key_update(KeyUpdate::Replace(&certificate.into()));
}

pub fn public_key(key: PublicKey) {
    _ = key.member_part(Slot::MAX);
    _ = HISTORY.member(1).key_update(KeyUpdate::Replace(&key));
    let mut relay = Relay::new(&HISTORY.world.params, pump().group().authority(), plant()).unwrap();
    _ = relay.add_key(&key, &mut rng(0));
}

pub fn secret_key(mut key: SecretKey) {
    exercise_closed::secret_key(&mut key);
    _ = key_derive(&HISTORY.world.params, plant(), &key, [], &mut rng(0));
}

pub fn authority(mut authority: Authority) {
    _ = authority.revoke(pump().group(), &user("pump"));
    _ = authority.revoke(pump().group(), &user("meter"));
    _ = authority.checkpoint(pump().group(), LATER);
    _ = authority.release(slot(2));
    _ = authority.key_regis(user("fan"), &mut rng(0));
    _ = authority.revoke(pump().group(), &user("valve"));
    exercise_closed::authority(&mut authority);
    Authority::from_secret_bytes(&authority.to_secret_bytes()).unwrap();
}

pub fn group(mut group: Group) {
    _ = send(group.everyone());
    _ = group.key_update(KeyUpdate::Join(&HISTORY.keys[5].public));
    _ = group.key_update(KeyUpdate::Leave(slot(2)));
    assert_eq!(Group::from_bytes(&group.to_bytes(), group.authority()), Ok(group));
}

pub fn member(mut member: Member) {
    for index in [1, 7] {
        if let Ok(opened) = member.open(&message(index), context()) {
            assert_eq!(opened.plaintext(), HISTORY.messages[index].plaintext);
        }
    }
    exercise_closed::member(&mut member);
    _ = member.key_update(KeyUpdate::Leave(slot(2)));
    _ = member.rotate(&HISTORY.keys[4].secret);
    Member::from_secret_bytes(&member.to_secret_bytes()).unwrap();
}

pub fn address(address: Address) {
    _ = pump().decrypt(&address, &HISTORY.header.1);
}

pub fn header(header: Header) {
    pump().decrypt(&HISTORY.header.0, &header).unwrap();
}

pub fn sealed(sealed: Sealed) {
    _ = pump().open(&sealed, context());
}

pub fn key_request(request: KeyRequest) {
    let saved = HISTORY.world.authority.to_secret_bytes();
    let mut authority = Authority::from_secret_bytes(&saved).unwrap();
    match authority.certify(&request, &mut rng(0)) {
        Ok(_) => assert_eq!(request, HISTORY.request),
        Err(_) => assert_eq!(authority.to_secret_bytes(), saved),
    }
}

pub fn pending_key(pending: PendingKey) {
    let saved = HISTORY.world.authority.to_secret_bytes();
    let certified = Authority::from_secret_bytes(&saved)
        .and_then(|mut authority| authority.certify(pending.request(), &mut rng(0)));
    if let Ok((_, key)) = certified.and_then(|key| pending.finish(key.certificate())) {
        secret_key(key);
    }
}

pub fn transcript(transcript: Transcript) {
    if let Ok(verified) = transcript.verify(&mut rng(0), |_| {}) {
        verified.contribute(&mut rng(0), |_| {}).unwrap();
    }
}

pub fn piece(piece: Piece) {
    _ = HISTORY.observer.clone().apply(&piece);
    _ = vectors::observer().apply(&piece);
}

pub fn summary(page: Summary) {
    let answers = [
        HISTORY.nodes[0].answer(&page),
        HISTORY.observer.answer(&page),
        HISTORY.relay.answer(&page),
        vectors::observer().answer(&page),
    ];
    for piece in answers.into_iter().flatten().flatten() {
        assert_eq!(Piece::from_bytes(&piece.to_bytes()), Ok(piece));
    }
}

pub fn hint_request(request: HintRequest) {
    _ = HISTORY.relay.hints(&request);
}

pub fn hint(hint: Hint) {
    _ = HISTORY.nodes[2].member().open_with_hints(&message(4), context(), &[hint]);
}

pub fn checkpoint(checkpoint: Checkpoint) {
    let mut follower = Follower::new(&HISTORY.world.params, pump().group().authority(), plant());
    if follower.accept(&checkpoint, NOW).is_ok() {
        assert_eq!(checkpoint, HISTORY.checkpoint);
    }
}

pub fn follower(mut follower: Follower) {
    _ = send(follower.everyone(NOW));
    _ = follower.accept(&HISTORY.checkpoint, NOW);
}

fn party(mut party: Party) {
    for page in HISTORY.summaries.iter().chain(&party.summary(&mut rng(0))) {
        assert_eq!(Summary::from_bytes(&page.to_bytes()).as_ref(), Ok(page));
        _ = party.answer(page);
    }
    for piece in HISTORY.news.iter().chain(&*exercise_closed::PIECES) {
        _ = party.apply(piece);
    }
    _ = send(party.group().everyone());
    party.restart();
}

pub fn observer(observer: Observer) {
    party(Party::Observer(observer));
}

pub fn node(mut node: Node) {
    _ = node.join_piece_for(slot(2));
    _ = node.member().open(&message(1), context());
    _ = node.leave();
    _ = node.rotate(&HISTORY.keys[4].public, &HISTORY.keys[4].secret);
    party(Party::Node(node.into()));
}

pub fn relay(mut relay: Relay) {
    for index in [4, 7] {
        if let Err(Error::UnknownRoster(request)) =
            HISTORY.nodes[2].member().open(&message(index), context())
        {
            _ = relay.hints(&request);
        }
    }
    _ = relay.learn_roster(&HISTORY.summaries[1..2]);
    party(Party::Relay(relay));
}
