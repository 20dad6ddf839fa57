//! A directory, the kits that it makes, and an invitation.

use std::collections::BTreeMap;

use ed25519_dalek::VerifyingKey;

use super::closed::{Identity, Name};
use super::ledger::Announcement;
use crate::params::Params;
use crate::primitives::{Digest, Result, hash, require, verify};
use crate::wire::Reader;

pub struct Entry {
    pub announcement: Announcement,
    /// A Join's shares, by slot.
    pub shares: BTreeMap<u16, Vec<u8>>,
}

impl Entry {
    fn read(reader: &mut Reader, name: &Name, n: u16) -> Result<Self> {
        let form = reader.u8()?;
        require(form != 2, "Leave")?;
        let announcement = Announcement::read(reader, name, form)?;
        let mut shares = BTreeMap::new();
        for slot in (1..=n).filter(|slot| form == 1 && *slot != announcement.party) {
            shares.insert(slot, reader.take(96)?.to_vec());
        }
        Ok(Self { announcement, shares })
    }

    fn rank(&self) -> (u32, bool) {
        (self.announcement.serial, self.announcement.joiner.is_none())
    }

    /// The body of its piece, in the kit of the member in `slot`.
    fn piece(&self, name: &Name, slot: Option<u16>) -> Vec<u8> {
        let bytes = &self.announcement.bytes;
        match slot.and_then(|slot| Some((slot, self.shares.get(&slot)?))) {
            Some((slot, share)) => {
                [name.tag(), &[4], &bytes[1..], &slot.to_be_bytes(), share].concat()
            }
            None => [name.tag(), bytes].concat(),
        }
    }
}

pub struct Directory {
    pub name: Name,
    pub is_dated: bool,
    pub restores: u32,
    /// The last head's hash.
    pub hash: Digest,
    places: BTreeMap<u16, Entry>,
    departed: Vec<Entry>,
}

impl Directory {
    pub fn load(object: &[u8], authority: VerifyingKey) -> Result<Self> {
        let mut reader = Reader(object.strip_prefix(&[4, 0x53]).ok_or("version and kind")?);
        let (params, bytes) = reader.spanned(Params::read)?;
        require(bytes[34 + 96 * usize::from(params.n)..].starts_with(&[0xff, 0xff]), "part")?;
        let name = Name::read(&mut reader, params.id, true)?;
        require(name.issuer.authority == authority && name.is_closed, "group")?;
        let is_dated = reader.flag()?;
        let first = hash("directory", &[&object[..object.len() - reader.0.len()]]);
        let mut directory =
            Self { name, is_dated, restores: 0, hash: first, places: [].into(), departed: vec![] };
        loop {
            let len = reader.u32()?;
            require(reader.u32()? == u32::MAX - len, "length")?;
            let body = reader.take(len as usize)?;
            let sig = reader.array()?;
            directory.hash = hash("directory block", &[&directory.hash, body]);
            let length = ((object.len() - reader.0.len()) as u64).to_be_bytes();
            let head = [&name.digest[..], &[is_dated.into()], &length, &directory.hash];
            verify(&authority, hash("directory head", &head), &sig)?;
            directory.read_body(Reader(body), params.n)?;
            if reader.0.is_empty() {
                return Ok(directory);
            }
        }
    }

    fn read_body(&mut self, mut body: Reader, n: u16) -> Result {
        let restores = body.u32()?;
        require(restores >= self.restores, "restores")?;
        self.restores = restores;
        for entry in body.list(usize::MAX, |reader| Entry::read(reader, &self.name, n))? {
            let party = entry.announcement.party;
            let is_higher = self.places.get(&party).is_none_or(|held| entry.rank() > held.rank());
            let out = if is_higher { self.places.insert(party, entry) } else { Some(entry) };
            self.departed.extend(out.filter(|entry| entry.announcement.joiner.is_some()));
        }
        body.end()
    }

    pub fn holders(&self) -> impl Iterator<Item = &Identity> {
        self.places.values().filter_map(|entry| entry.announcement.joiner.as_ref())
    }

    /// All that follows `founder` in the version 4 kit of `user`, without the checksum.
    pub fn end_of_kit(&self, user: &Identity) -> Vec<u8> {
        let slot = user.cert.as_ref().map(|cert| cert.slot);
        let pieces = list(self.places.values().map(|entry| entry.piece(&self.name, slot)));
        let Some(slot) = slot else {
            let sender = [&[1, user.user.len() as u8], &user.user[..]].concat();
            return [pieces, vec![self.is_dated.into()], sender, vec![0; 4]].concat();
        };
        let departed = self.departed.iter().map(|entry| {
            let key = entry.announcement.joiner.as_ref().unwrap();
            match (&key.cert, entry.shares.get(&slot)) {
                (Some(_), Some(share)) => [&[0], &key.bytes[..], &[1], share].concat(),
                (Some(_), None) => [&[0], &key.bytes[..], &[0]].concat(),
                (None, _) => [&[1], &key.bytes[..]].concat(),
            }
        });
        [pieces, vec![self.is_dated.into(), 0], list(departed)].concat()
    }
}

fn list(items: impl ExactSizeIterator<Item = Vec<u8>>) -> Vec<u8> {
    (items.len() as u32).to_be_bytes().into_iter().chain(items.flatten()).collect()
}

/// The slot and the user of an `Invitation`.
pub fn load_invitation(object: &[u8]) -> Result<(u16, &[u8])> {
    let (mut reader, version) = Reader::up_to_version_4(object, 0x55)?;
    require(version == 4, "version and kind")?;
    let (params, bytes) = reader.spanned(Params::read)?;
    require(bytes[34 + 96 * usize::from(params.n)..] == [0, 0], "part")?;
    reader.edkey()?;
    let slot = reader.slot()?;
    require(slot <= params.n, "slot")?;
    let user = reader.id()?;
    reader.end().map(|()| (slot, user))
}
