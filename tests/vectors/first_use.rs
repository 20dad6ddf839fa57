//! What each frozen object is for, among the other frozen objects.

use std::fmt::Display;

use nicbe::ceremony::Transcript;
use nicbe::device::{KeyRequest, PendingKey};
use nicbe::migrate::StoredChannel;
use nicbe::net::*;
use nicbe::*;

use super::version_2::first_use::channels::{read_packet, with_channels_of};
use super::{VALUES, object};
use crate::support::{context, define_loaders, plant, rng, slot, stored, user};

const TEXT: &[u8] = b"open 30%";
const NOW: Timestamp = Timestamp::from_secs(1000);

/// Loads `bytes` in place of the object called `name`, and uses them. Gives them as written back.
pub fn first_use(name: &str, bytes: &[u8]) -> Result<Vec<u8>> {
    define_loaders!(name, bytes);
    match Kind::of(&object(name)).unwrap_or(Kind::Header) {
        Kind::Transcript => public!(Transcript, transcript),
        Kind::Params => public!(Params, params),
        Kind::Certificate => public!(Certificate, certificate),
        Kind::PublicKey => public!(PublicKey, public_key),
        Kind::SecretKey => secret!(SecretKey, secret_key),
        Kind::KeyRequest => public!(KeyRequest, key_request),
        Kind::PendingKey => secret!(PendingKey, pending_key),
        Kind::Authority => secret!(Authority, authority),
        Kind::Group => {
            let group = Group::from_bytes(bytes, authority_key())?;
            is("group_key", group.key())?;
            is("roster_id", group.roster_id()).map(|()| group.to_bytes())
        }
        Kind::Member => secret!(Member, member).map(|written| with_channels_of(bytes, written)),
        Kind::Address => {
            public!(Address, |_, address| decrypt(address, &stored!(Header, "header")))
        }
        Kind::Header => public!(Header, |_, header| decrypt(&stored!(Address, "address"), header)),
        Kind::Sealed => public!(Sealed, sealed),
        Kind::Opening => {
            is("channel_id", hex::encode(channel(bytes)?.id())).map(|()| bytes.to_vec())
        }
        Kind::Packet => packet(name, bytes).map(|()| bytes.to_vec()),
        Kind::Piece => public!(Piece, piece),
        Kind::Summary => public!(Summary, summary),
        Kind::HintRequest => public!(HintRequest, hint_request),
        Kind::Hint => public!(Hint, hint),
        Kind::Checkpoint => public!(Checkpoint, checkpoint),
        Kind::Observer => pinned!(Observer, observer),
        Kind::Node => secret!(Node, node).map(|written| with_channels_of(bytes, written)),
        Kind::Relay => pinned!(Relay, relay),
        Kind::Follower => pinned!(Follower, follower),
        kind => panic!("version 1 has no {kind}"),
    }
}

fn authority_key() -> AuthorityKey {
    VALUES["authority_key"].parse().unwrap()
}

#[track_caller]
fn is(name: &str, value: impl Display) -> Result<()> {
    assert_eq!(value.to_string(), VALUES[name], "{name}");
    Ok(())
}

fn pump() -> Member {
    Member::from_secret_bytes(&object("member")).unwrap()
}

fn stored_relay() -> Relay {
    Relay::from_bytes_pinned(&object("relay"), authority_key()).unwrap()
}

fn stored_follower() -> Follower {
    Follower::from_bytes_pinned(&object("follower"), authority_key()).unwrap()
}

fn transcript(_: &str, transcript: &Transcript) -> Result<()> {
    let verified = transcript.verify(&mut rng(1), |_| {})?;
    assert_eq!(verified.params().to_bytes(), object("params_whole"));
    is("receipt_1", verified.receipts()[0])?;
    is("receipt_2", verified.receipts()[1])
}

fn params(name: &str, params: &Params) -> Result<()> {
    Group::new(params, authority_key(), plant(), [])?;
    if name != "params_sender" {
        key_derive(params, plant(), pump().secret_key(), [], &mut rng(1))?;
    }
    is("params_id", params.id())
}

fn certificate(_: &str, certificate: &Certificate) -> Result<()> {
    assert_eq!((certificate.user(), certificate.slot()), (&user("meter"), slot(3)));
    is("fingerprint", certificate.fingerprint())
}

fn public_key(name: &str, key: &PublicKey) -> Result<()> {
    let mut group = pump().group().clone();
    group.key_update(KeyUpdate::Join(key))?;
    if name != "public_key_sender" {
        pump().key_update(KeyUpdate::Join(key))?;
    }
    is("roster_id_with_meter", group.roster_id())
}

fn secret_key(_: &str, key: SecretKey) -> Result<()> {
    let member = key_derive(&stored!(Params, "params_whole"), plant(), &key, [], &mut rng(1))?;
    assert!(pump().group().members().any(|own| own == member.secret_key().certificate()));
    Ok(())
}

fn key_request(_: &str, request: &KeyRequest) -> Result<()> {
    let key = Authority::from_secret_bytes(&object("authority"))?.certify(request, &mut rng(1))?;
    assert_eq!(key.to_bytes(), object("public_key_whole"));
    Ok(())
}

fn pending_key(_: &str, pending: PendingKey) -> Result<()> {
    let (public, secret) = pending.finish(&stored!(Certificate, "certificate"))?;
    assert_eq!(public.to_bytes(), object("public_key_whole"));
    key_derive(&stored!(Params, "params_whole"), plant(), &secret, [], &mut rng(1)).map(drop)
}

fn authority(_: &str, mut authority: Authority) -> Result<()> {
    let (key, _) = authority.key_regis(user("heir"), &mut rng(1))?;
    assert_eq!((key.certificate().slot(), key.certificate().serial().get()), (slot(4), 2));
    // It remembers whom it has revoked, and its count of checkpoints.
    let mut group = pump().group().clone();
    let expires = Timestamp::from_secs(1001);
    assert_eq!(authority.checkpoint(&group, expires), Err(Error::Revoked(slot(2))));
    assert_eq!(authority.revoke(&group, &user("valve"))?, [stored!(Piece, "piece_revocation")]);
    group.key_update(KeyUpdate::Leave(slot(2)))?;
    stored_follower().accept(&authority.checkpoint(&group, expires)?, NOW)?;
    is("authority_key", authority.key())
}

/// The sealed messages, openings and packets show the rest of what a member holds.
fn member(_: &str, member: Member) -> Result<()> {
    let own = member.group().everyone()?.seal_signed(
        member.secret_key(),
        TEXT,
        context(),
        &mut rng(1),
    )?;
    assert_eq!(member.open(&own, context())?.plaintext(), TEXT);
    Ok(())
}

fn decrypt(address: &Address, header: &Header) -> Result<()> {
    is("session_key", hex::encode(pump().decrypt(address, header)?.expose_secret()))
}

fn sealed(name: &str, sealed: &Sealed) -> Result<()> {
    let (reader, signer, hints) = match name {
        "sealed_by_member" => ("member", Some(("valve", true)), vec![]),
        "sealed_by_outsider" => ("member", Some(("meter", false)), vec![]),
        "sealed_past" => ("member", Some(("gate", false)), vec![]),
        "sealed_for_hints" => ("member", Some(("meter", false)), hints().into()),
        "sealed_unsigned" => ("member", None, vec![]),
        _ => ("wide_member", None, vec![]),
    };
    let reader = Member::from_secret_bytes(&object(reader))?;
    let opened = match name {
        // Its signer has left.
        "sealed_past" => reader.open_from_any_signer(sealed, context(), &hints)?,
        _ => reader.open_with_hints(sealed, context(), &hints)?,
    };
    let found = opened.sender().signer().map(|s| (s.certificate().user().clone(), s.is_member()));
    assert_eq!(found, signer.map(|(name, is_member)| (user(name), is_member)), "{name}");
    assert_eq!(opened.plaintext(), TEXT);
    Ok(())
}

fn channel(opening: &[u8]) -> Result<StoredChannel> {
    StoredChannel::from_opening(&pump(), opening, context(), &[], None)
}

fn packet(name: &str, packet: &[u8]) -> Result<()> {
    let channels = match name {
        "packet_after_opening" => vec![channel(&object("opening"))?],
        _ => StoredChannel::from_secret_bytes(&object("member"))?,
    };
    let opened = read_packet(&channels, packet)?;
    assert_eq!(opened.plaintext(), TEXT);
    assert_eq!(opened.sender().user().is_some(), name == "packet_signed");
    Ok(())
}

fn piece(name: &str, piece: &Piece) -> Result<()> {
    let state = if name == "piece_share" { "node_waiting" } else { "node" };
    let events = Node::from_secret_bytes(&object(state))?.apply(piece)?;
    let meter = Event::Joined(stored!(Certificate, "certificate"));
    let valve = pump().group().member(slot(2)).unwrap().clone();
    let expected = match name {
        "piece_join" => vec![meter],
        "piece_join_with_share" => vec![meter, Event::ShareStored(slot(3))],
        "piece_share" => vec![Event::ShareStored(slot(3))],
        "piece_leave" => vec![Event::Left(valve)],
        _ => vec![Event::Revoked(valve)],
    };
    assert_eq!(events, expected);
    Ok(())
}

fn summary(name: &str, page: &Summary) -> Result<()> {
    let answer = stored_relay().answer(page)?;
    match name {
        "summary_node" => assert_eq!(answer, [stored!(Piece, "piece_share")]),
        "summary_observer" => assert!(answer.iter().map(Piece::slot).eq([1, 2, 3, 4].map(slot))),
        _ => assert_eq!(answer, []),
    }
    Ok(())
}

fn hints() -> [Hint; 2] {
    ["hint_roster", "hint_signer"].map(|name| stored!(Hint, name))
}

fn hint_request(_: &str, request: &HintRequest) -> Result<()> {
    assert_eq!(stored_relay().hints(request)?, hints());
    Ok(())
}

fn hint(name: &str, hint: &Hint) -> Result<()> {
    let mut hints = hints();
    hints[usize::from(name == "hint_signer")] = hint.clone();
    let opened = pump().open_with_hints(&stored!(Sealed, "sealed_for_hints"), context(), &hints)?;
    assert_eq!((opened.plaintext(), opened.audience()), (TEXT, Audience::Unverified));
    Ok(())
}

fn checkpoint(_: &str, checkpoint: &Checkpoint) -> Result<()> {
    let mut follower = stored_follower();
    follower.accept(checkpoint, NOW)?;
    is("roster_id_with_meter", follower.roster_id().unwrap())
}

/// A Leave, a revocation and a conflict each still keep their slot vacant.
fn observer(_: &str, observer: &Observer) -> Result<()> {
    let mut observer = observer.clone();
    for piece in stored_relay().answer(&stored!(Summary, "summary_observer"))? {
        assert_eq!(observer.apply(&piece)?, []);
    }
    assert!(observer.group().members().map(Certificate::slot).eq([slot(1)]));
    Ok(())
}

fn node(name: &str, node: Node) -> Result<()> {
    assert_eq!(node.member().is_ready(), name == "node");
    let past = stored!(Sealed, "sealed_past");
    assert_eq!(node.member().open_from_any_signer(&past, context(), &[])?.plaintext(), TEXT);
    stored_relay().apply(&node.join_piece_for(slot(2))?)?;
    is(if name == "node" { "roster_id" } else { "roster_id_with_meter" }, node.group().roster_id())
}

/// It still serves a past roster, to a pump that has only its key.
fn relay(_: &str, relay: &Relay) -> Result<()> {
    let params = stored!(Params, "params_member_1");
    let reader = key_derive(&params, plant(), pump().secret_key(), [], &mut rng(1))?;
    let sealed = stored!(Sealed, "sealed_unsigned");
    let Err(Error::UnknownRoster(request)) = reader.open(&sealed, context()) else { panic!() };
    assert_eq!(
        reader.open_with_hints(&sealed, context(), &relay.hints(&request)?)?.plaintext(),
        TEXT
    );
    is("roster_id_with_meter", relay.group().roster_id())
}

fn follower(name: &str, follower: &Follower) -> Result<()> {
    if name == "follower_new" {
        assert_eq!(follower.checkpoint(), None);
        return Ok(());
    }
    let sealed = follower.everyone(NOW)?.seal(TEXT, context(), &mut rng(1))?;
    assert_eq!(pump().open(&sealed, context())?.plaintext(), TEXT);
    Ok(())
}
