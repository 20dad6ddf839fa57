//! What each object in `v2` is for, among the others.

pub mod channels;
pub mod endpoint;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::LazyLock;

use nicbe::migrate::StoredChannel;
use nicbe::net::*;
use nicbe::parcel::{Parcel, Repair, RepairRequest};
use nicbe::*;

use crate::{context, define_loaders, rng, stored, user};
use channels::{read_packet, with_channels_of};

type Table = BTreeMap<String, String>;

pub static OBJECTS: LazyLock<Table> = LazyLock::new(|| {
    merged([
        include_str!("../../../vectors/v2/objects.json"),
        include_str!("../../../vectors/v2/endpoint/objects.json"),
    ])
});
pub static VALUES: LazyLock<Table> = LazyLock::new(|| {
    merged([
        include_str!("../../../vectors/v2/values.json"),
        include_str!("../../../vectors/v2/endpoint/values.json"),
    ])
});

pub const TEXT: &[u8] = b"open 30%";
pub const NOW: Timestamp = Timestamp::from_secs(1000);
pub const STORAGE_KEY: [u8; 32] = [7; 32];

fn merged(files: [&str; 2]) -> Table {
    files.into_iter().flat_map(|file| serde_json::from_str::<Table>(file).unwrap()).collect()
}

pub fn object(name: &str) -> Vec<u8> {
    hex::decode(OBJECTS.get(name).expect(name)).unwrap()
}

pub fn closed_plant() -> GroupId {
    GroupId::closed("plant").unwrap()
}

pub fn storage_key() -> StorageKey {
    StorageKey::from_secret_bytes(&STORAGE_KEY)
}

/// One full chunk, and 8 bytes more.
pub fn long_text() -> Vec<u8> {
    (0..parcel::CHUNK_LEN + 8).map(|index| (index % 251) as u8).collect()
}

/// Loads `bytes` in place of the object called `name`, and uses them. Gives them as written back.
/// It panics if they are accepted and mean anything else.
pub fn first_use(name: &str, bytes: &[u8]) -> Result<Vec<u8>> {
    define_loaders!(name, bytes);
    if VALUES.contains_key(&format!("{name}.script")) {
        return endpoint::first_use(name, bytes);
    }
    match Kind::of(&object(name))? {
        Kind::Params => public!(Params, |_, params: &Params| is("params_id", params.id())),
        Kind::Grant => public!(Grant, grant),
        Kind::Certificate => {
            public!(Certificate, |name, key: &Certificate| public_key(name, &key.clone().into()))
        }
        Kind::PublicKey => public!(PublicKey, public_key),
        Kind::SecretKey => secret!(SecretKey, secret_key),
        Kind::SenderKey => {
            secret!(SenderKey, |_, key: SenderKey| is("sender_public_key", key.public_key()))
        }
        Kind::Credential => public!(Credential, credential),
        Kind::Authority => secret!(Authority, authority),
        Kind::Group => {
            let group = Group::from_bytes(bytes, authority_key())?;
            is("roster_id", group.roster_id())?;
            is("group_tag", group.tag())?;
            has_holders(name, &group).map(|()| group.to_bytes())
        }
        Kind::Member => secret!(Member, |name, member: Member| has_holders(name, member.group()))
            .map(|written| with_channels_of(bytes, written)),
        Kind::Node => secret!(Node, |name, node: Node| has_holders(name, node.group()))
            .map(|written| with_channels_of(bytes, written)),
        Kind::Observer => pinned!(Observer, |name, it: &Observer| has_holders(name, it.group())),
        Kind::Relay => pinned!(Relay, |name, relay: &Relay| has_holders(name, relay.group())),
        Kind::Follower => {
            pinned!(Follower, |_, it: &Follower| is("roster_id", it.roster_id().unwrap()))
        }
        // A state has many encrypted forms, so it is the plain one that is compared.
        Kind::EncryptedState => encrypted(name, bytes).map(|()| bytes.to_vec()),
        Kind::Piece => public!(Piece, piece),
        Kind::Summary => public!(Summary, summary),
        Kind::Parcel => public!(Parcel, parcel),
        Kind::RepairRequest => public!(RepairRequest, repair_request),
        Kind::Repair => public!(Repair, repair),
        Kind::Opening => opening(name, bytes).map(|()| bytes.to_vec()),
        Kind::Packet => packet(name, bytes).map(|()| bytes.to_vec()),
        kind => panic!("the {kind} has no use here"),
    }
}

pub fn authority_key() -> AuthorityKey {
    VALUES["authority_key"].parse().unwrap()
}

#[track_caller]
fn is(name: &str, value: impl Display) -> Result<()> {
    assert_eq!(&value.to_string(), VALUES.get(name).expect(name), "{name}");
    Ok(())
}

fn words(items: impl Iterator<Item: ToString>) -> String {
    items.map(|item| item.to_string()).collect::<Vec<_>>().join(" ")
}

fn has_holders(name: &str, group: &Group) -> Result<()> {
    let users = group.members().map(Certificate::user).chain(group.senders().map(Credential::user));
    is(&format!("{name}.holders"), words(users))
}

/// A copy of a saved member. Each is checked once, and then copied by the quicker encrypted form.
pub fn member(name: &str) -> Member {
    static SAVED: LazyLock<BTreeMap<&str, Vec<u8>>> = LazyLock::new(|| {
        let names = OBJECTS.keys().filter(|name| Kind::of(&object(name)) == Ok(Kind::Member));
        let save = |name| {
            let member = Member::from_secret_bytes(&object(name)).unwrap();
            member.to_encrypted_bytes(&storage_key(), &mut rng(1)).unwrap()
        };
        names.map(|name| (&name[..], save(name))).collect()
    });
    let mut member = Member::from_encrypted_bytes(&SAVED[name], &storage_key()).unwrap();
    member.set_time(NOW);
    member
}

fn readers(name: &str) -> impl Iterator<Item = Member> {
    VALUES[&format!("{name}.readers")].split(' ').map(member)
}

fn grant(_: &str, grant: &Grant) -> Result<()> {
    public_key("", &stored!(PublicKey, "public_key_ungranted").with_grant(grant)?)
}

fn public_key(name: &str, key: &PublicKey) -> Result<()> {
    let mut group = member("member").group().clone();
    match name {
        "public_key_valve" => assert!(group.members().any(|held| held == key.certificate())),
        "public_key_ungranted" => is("door.fingerprint", key.certificate().fingerprint())?,
        _ => {
            group.key_update(KeyUpdate::Join(key))?;
            is("roster_id_with_door", group.roster_id())?;
        }
    }
    Ok(())
}

fn secret_key(_: &str, key: SecretKey) -> Result<()> {
    let keys = [stored!(PublicKey, "public_key_valve")];
    let params = stored!(Params, "params");
    let mut member = key_derive(&params, closed_plant(), &key, &keys, &mut rng(1))?;
    member.key_update(KeyUpdate::AdmitSender(&stored!(Credential, "credential")))?;
    let parcel = stored!(Parcel, "parcel_dated");
    let contents =
        member.unwrap_legacy_parcel(parcel.head(), context(), None)?.open_all(&parcel)?;
    assert_eq!(contents.plaintext(), TEXT);
    Ok(())
}

fn credential(name: &str, credential: &Credential) -> Result<()> {
    let mut group = member("member_waiting").group().clone();
    group.key_update(KeyUpdate::AdmitSender(credential))?;
    has_holders(name, &group)
}

fn authority(name: &str, mut authority: Authority) -> Result<()> {
    is("authority_key", authority.key())?;
    is(&format!("{name}.admitted"), words(authority.admitted(&closed_plant()).map(|it| it.1)))?;
    let key = VALUES["sender_public_key"].parse()?;
    let next = authority.credential(&closed_plant(), user("cloud"), key, None)?;
    is(&format!("{name}.next_credential"), next.serial())
}

fn encrypted(name: &str, bytes: &[u8]) -> Result<()> {
    let plain = object(name.strip_prefix("encrypted_").unwrap());
    let loaded = match Kind::of(&plain)? {
        Kind::Node => Node::from_encrypted_bytes(bytes, &storage_key())?.to_secret_bytes(),
        _ => Member::from_encrypted_bytes(bytes, &storage_key())?.to_secret_bytes(),
    };
    assert!(with_channels_of(&plain, loaded.to_vec()) == plain, "{name} holds another state");
    Ok(())
}

pub fn observer() -> Observer {
    static OBSERVER: LazyLock<Observer> = LazyLock::new(|| {
        Observer::from_bytes_pinned(&object("observer"), authority_key()).unwrap()
    });
    OBSERVER.clone()
}

fn piece(name: &str, piece: &Piece) -> Result<()> {
    let mut observer = observer();
    observer.apply(piece)?;
    has_holders(name, observer.group())
}

fn summary(name: &str, page: &Summary) -> Result<()> {
    let answer = observer().answer(page)?;
    is(&format!("{name}.answer"), words(answer.iter().map(Piece::slot)))
}

fn is_signed_by(name: &str, sender: &Sender) -> Result<()> {
    let signer = sender.user().map_or("nobody".into(), UserId::to_string);
    is(&format!("{name}.signer"), signer)
}

fn open(name: &str, reader: &Member, parcel: &Parcel, repair: Option<&Repair>) -> Result<()> {
    let contents =
        reader.unwrap_legacy_parcel(parcel.head(), context(), repair)?.open_all(parcel)?;
    // The migration reads from a signer that is out, which the plain call must refuse.
    if contents.manifest().sender().standing().is_some_and(Standing::is_out) {
        reader.unwrap_parcel(parcel.head(), context(), repair)?;
    }
    let text = if name == "parcel_long" { long_text() } else { TEXT.into() };
    assert!(contents.plaintext() == text, "{name} has another plaintext");
    let recipients = contents.manifest().recipients().iter();
    let recipients = recipients.map(|key| format!("{}:{}", key.slot(), key.serial()));
    is(&format!("{name}.recipients"), words(recipients))?;
    is_signed_by(name, contents.manifest().sender())
}

fn parcel(name: &str, parcel: &Parcel) -> Result<()> {
    readers(name).try_for_each(|reader| open(name, &reader, parcel, None))?;
    if name == "parcel_several" {
        let cut = parcel.cut(VALUES["group_tag"].parse()?)?;
        assert!(cut.to_bytes() == object("parcel_cut"), "it is cut differently");
    }
    Ok(())
}

fn repair_request(_: &str, request: &RepairRequest) -> Result<()> {
    let helper = member("member");
    let parcel = stored!(Parcel, "parcel_from_sender");
    let opener = helper.unwrap_legacy_parcel(parcel.head(), context(), None)?;
    repair("repair_with_signer", &helper.repair_parcel(&opener, request)?)
}

fn repair(name: &str, repair: &Repair) -> Result<()> {
    let name = &VALUES[&format!("{name}.parcel")];
    open(name, &member("member_waiting"), &stored!(Parcel, name), Some(repair))
}

fn channel(reader: &Member, opening: &[u8]) -> Result<StoredChannel> {
    StoredChannel::from_opening(reader, opening, context(), &[], None)
}

fn opening(name: &str, opening: &[u8]) -> Result<()> {
    readers(name).try_for_each(|reader| {
        let channel = channel(&reader, opening)?;
        is(&format!("{name}.channel_id"), hex::encode(channel.id()))?;
        is_signed_by(name, channel.opener())
    })
}

fn packet(name: &str, packet: &[u8]) -> Result<()> {
    VALUES[&format!("{name}.readers")].split(' ').try_for_each(|reader| {
        let mut channels = StoredChannel::from_secret_bytes(&object(reader))?;
        if let Some(opening) = VALUES.get(&format!("{name}.opening")) {
            channels.push(channel(&member(reader), &object(opening))?);
        }
        assert_eq!(read_packet(&channels, packet)?.plaintext(), TEXT);
        Ok(())
    })
}
