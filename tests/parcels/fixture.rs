//! Short ways to seal, open and repair, with everything passing through its bytes.

use nicbe::net::Node;
use nicbe::parcel::{Contents, Draft, Parcel, Repair, RepairRequest};
use nicbe::*;

use crate::support::*;

pub const TEXT: &[u8] = b"open 30%";

pub fn damaged(flaw: Flaw) -> Error {
    Error::Damaged { kind: Kind::Parcel, flaw }
}

pub fn only<'a>(group: &'a Group, slots: &[u16]) -> Recipients<'a> {
    group.everyone().unwrap().only_slots(slots.iter().copied().map(slot)).unwrap()
}

pub fn to<'a>(group: &'a Group, slots: &[u16]) -> Draft<'a> {
    Draft::to(only(group, slots))
}

pub fn seal(draft: Draft<'_>) -> Parcel {
    Parcel::from_bytes(draft.seal(TEXT, context(), &mut rng(1)).unwrap().as_bytes()).unwrap()
}

/// Opens a parcel from [`seal`], and checks its plaintext.
#[track_caller]
pub fn open(reader: &Member, parcel: &Parcel) -> Result<Contents> {
    let contents = reader.open_parcel(parcel, context())?;
    assert_eq!(contents.plaintext(), TEXT);
    Ok(contents)
}

#[track_caller]
pub fn open_repaired(reader: &Member, parcel: &Parcel, repair: &Repair) -> Result<Contents> {
    let contents =
        reader.unwrap_parcel(parcel.head(), context(), Some(repair))?.open_all(parcel)?;
    assert_eq!(contents.plaintext(), TEXT);
    Ok(contents)
}

/// The slots whose keys and whose shares a reader lacks, and the signer that it lacks.
pub type Lacking = (Vec<u16>, Vec<u16>, Option<Party>);

#[track_caller]
pub fn missing(reader: &Member, parcel: &Parcel) -> (Lacking, RepairRequest) {
    let numbers = |slots: SlotList| slots.into_iter().map(Slot::get).collect();
    match open(reader, parcel) {
        Err(Error::MissingKeys { keys, shares, signer, request, .. }) => {
            let request = RepairRequest::from_bytes(&request.to_bytes()).unwrap();
            ((numbers(keys), numbers(shares), signer), request)
        }
        other => panic!("nothing is missing: {other:?}"),
    }
}

pub fn repair(helper: &Member, parcel: &Parcel, request: &RepairRequest) -> Result<Repair> {
    let opener = helper.unwrap_parcel(parcel.head(), context(), None).unwrap();
    Repair::from_bytes(&helper.repair_parcel(&opener, request)?.to_bytes())
}

/// Nodes in slots 1 to `N` that have yet to hear of each other. One more slot is vacant.
pub fn strangers<const N: usize>() -> (World, [Node; N]) {
    let mut world = World::new(N as u16 + 1, 1);
    let nodes = std::array::from_fn(|index| {
        let keys = world.register(&format!("node-{}", index + 1));
        world.node(&keys)
    });
    (world, nodes)
}

/// Gives `listener` the Join of each of `others`, with its share.
pub fn hear(listener: &mut Node, others: &[&Node]) {
    for other in others {
        listener.apply(&other.join_piece_for(listener.member().slot()).unwrap()).unwrap();
    }
}

/// The key that the authority issues for a slot after `skipped` others.
pub fn later_key(world: &mut World, number: u16, name: &str, skipped: usize) -> Keys {
    std::iter::repeat_with(|| world.register_at(slot(number), name)).nth(skipped).unwrap()
}

/// A closed group of two members, and an outside sender with a credential for it.
pub struct Closed {
    pub members: [Member; 2],
    pub credential: Credential,
    /// The sender's view. Only this has the credential so far.
    pub group: Group,
}

impl Closed {
    pub fn new(world: &mut World, name: &str, sender: &SenderKey) -> Self {
        let id = GroupId::closed(name).unwrap();
        let keys = [(1, "pump"), (2, "valve")].map(|(number, name)| {
            let keys = world.register_at(slot(number), name);
            world.granted(&id, &keys)
        });
        let credential = world.authority.credential(&id, user("cloud"), sender.public_key(), None);
        let members = keys.each_ref().map(|own| world.member_in(&id, own, &keys));
        let credential = credential.unwrap();
        let mut group = members[0].group().clone();
        group.key_update(KeyUpdate::AdmitSender(&credential)).unwrap();
        Self { members, credential, group }
    }

    pub fn admit_sender(&mut self, member: usize) {
        self.members[member].key_update(KeyUpdate::AdmitSender(&self.credential)).unwrap();
    }
}
