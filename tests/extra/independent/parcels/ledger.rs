//! An observer of a closed group: its pieces, and the page of a summary that is about senders.

use std::collections::BTreeMap;

use ed25519_dalek::SigningKey;

use super::closed::{Certificate, Identity, Name};
use super::fields::{SENDERS, varint_bytes};
use super::view::{Bar, View};
use crate::keys::PublicKey;
use crate::params::Params;
use crate::primitives::{G2, Result, hash, require, sign, verify};
use crate::wire::Reader;

/// A serial and whether it has left, which order as ranks do.
type Rank = (u32, bool);
const UNSEEN: Rank = (0, false);

/// A verified `announcement`.
pub struct Announcement {
    pub party: u16,
    pub serial: u32,
    pub joiner: Option<Identity>,
    is_revocation: bool,
    pub bytes: Vec<u8>,
}

impl Announcement {
    /// Reads what follows the byte `form`.
    pub fn read(reader: &mut Reader, name: &Name, form: u8) -> Result<Self> {
        let (key, body) = reader.spanned(|reader| match form {
            1 | 2 => name.read_gcert(reader).map(Some),
            3 => reader.take(6).map(|_| None),
            5 => name.read_credential(reader).map(Some),
            _ => Err("form"),
        })?;
        let (party, serial) = match &key {
            Some(key) => (key.party, key.serial),
            None => (Reader(body).party()?, Reader(&body[2..]).serial()?),
        };
        let mut bytes = [&[form], body].concat();
        if form != 5 {
            let digest = hash("announcement", &[&name.digest, &bytes]);
            let sig = reader.array()?;
            let by_key = key.as_ref().is_some_and(|key| verify(&key.key, digest, &sig).is_ok());
            let by_authority = form != 2 && verify(&name.issuer.authority, digest, &sig).is_ok();
            require(by_key || by_authority, "signature")?;
            bytes.extend(sig);
        }
        let joiner = key.filter(|_| form != 2);
        Ok(Self { party, serial, joiner, is_revocation: form == 3, bytes })
    }
}

/// Signs a `change`, and makes a `Piece` of it.
pub fn piece(name: &Name, version: u8, change: &[u8], key: &SigningKey) -> Vec<u8> {
    let sig = sign(key, hash("announcement", &[&name.digest, change]));
    [&[version, 0x30], name.tag(), change, &sig].concat()
}

#[derive(Clone)]
pub struct Observer {
    pub view: View,
    /// Each place's announcements: one, or two for a conflict.
    evidence: BTreeMap<u16, Vec<Vec<u8>>>,
}

impl Observer {
    /// Plays the ledger into an empty group, which must then be the stored one.
    pub fn load(object: &[u8]) -> Result<Self> {
        let (mut reader, is_v2) = Reader::either_checksummed(object, 0x38)?;
        let stored = View::read(&mut reader, is_v2)?;
        require(stored.name.is_closed, "open group")?;
        let view = View { holders: [].into(), bars: [].into(), ..stored.clone() };
        let mut observer = Self { view, evidence: [].into() };
        for party in stored.places() {
            for announcement in read_evidence(&mut reader, &stored, party)? {
                require(announcement.party == party, "place")?;
                observer.merge(announcement);
            }
        }
        require(observer.view.bars == stored.bars, "bar")?;
        reader.end().map(|()| observer)
    }

    pub fn apply(&mut self, piece: &[u8]) -> Result {
        let (mut reader, is_v2) = Reader::either(piece, 0x30)?;
        self.view.name.read_tag(&mut reader)?;
        let form = reader.u8()?;
        if form == 0 {
            // An observer ignores every share.
            require(!is_v2, "lowest version")?;
            return reader.take(2 + 4 + 2 + 96).and_then(|_| reader.end());
        }
        require(is_v2 || form == 3, "lowest version")?;
        let signed_form = if form == 4 { 1 } else { form };
        let announcement = Announcement::read(&mut reader, &self.view.name, signed_form)?;
        require(form != 3 || is_v2 == (announcement.party > SENDERS), "lowest version")?;
        if form == 4 {
            require(reader.slot()? != announcement.party, "column")?;
            reader.take(96)?;
        }
        reader.end()?;
        self.view.require_place(announcement.party)?;
        self.merge(announcement);
        Ok(())
    }

    fn rank(&self, party: u16) -> Rank {
        let present = self.view.holders.get(&party).map(|holder| (holder.serial, false));
        present.or(self.view.bars.get(&party).map(|bar| (bar.serial, true))).unwrap_or(UNSEEN)
    }

    fn merge(&mut self, announcement: Announcement) {
        let Announcement { party, serial, joiner, is_revocation, bytes } = announcement;
        let rank = (serial, joiner.is_none());
        if rank > self.rank(party) {
            self.evidence.insert(party, vec![bytes]);
            match joiner {
                Some(joiner) => self.view.seat(joiner),
                None => self.view.vacate(party, Bar { serial, is_revoked: is_revocation }),
            }
        } else if let Some(joiner) = joiner
            && rank == self.rank(party)
            && joiner.fingerprint != self.view.holders[&party].fingerprint
        {
            self.evidence.entry(party).or_default().push(bytes);
            self.view.vacate(party, Bar { serial, is_revoked: false });
        }
    }

    fn check(&self, salt: &[u8], party: u16) -> Option<u8> {
        Some(hash("summary check", &[salt, &self.view.holders.get(&party)?.fingerprint])[0])
    }

    pub fn senders_page(&self, salt: &[u8]) -> Vec<u8> {
        let count = (1..=32).rfind(|slot| self.rank(SENDERS + slot) != UNSEEN).unwrap_or(1);
        let mut page = [&[2, 0x31], self.view.name.tag(), &[0, 0], salt, &[0, 1]].concat();
        page.push(count as u8);
        for party in SENDERS + 1..=SENDERS + count {
            let (serial, has_left) = self.rank(party);
            page.extend(varint_bytes(4 * serial as usize + 2 * usize::from(has_left)));
            page.extend(self.check(salt, party));
        }
        page
    }

    /// Answers a page about senders, with each piece beside its sender slot.
    pub fn answer(&self, page: &[u8]) -> Result<Vec<(u16, Vec<u8>)>> {
        let mut reader = Reader::version_2(page, 0x31)?;
        self.view.name.read_tag(&mut reader)?;
        let part = reader.u16()?;
        let salt = reader.take(4)?;
        let first = reader.u16()?;
        require(part == 0 && first == 1, "part")?;
        let count = reader.u8()?;
        require((1..=32).contains(&count), "count")?;
        let mut entries =
            (0..count).map(|_| read_entry(&mut reader)).collect::<Result<Vec<_>>>()?;
        reader.end()?;
        require(count == 1 || entries.last() != Some(&(UNSEEN, None)), "count")?;
        entries.resize(32, (UNSEEN, None));

        let mut pieces = Vec::new();
        for (party, (rank, check)) in (SENDERS + 1..).zip(entries) {
            let own = self.rank(party);
            if own > rank || (own == rank && check != self.check(salt, party)) {
                pieces.extend(self.evidence[&party].iter().map(|announcement| {
                    (party - SENDERS, [&[2, 0x30], self.view.name.tag(), announcement].concat())
                }));
            }
        }
        Ok(pieces)
    }
}

/// What an endpoint starts from.
pub struct Kit {
    pub observer: Observer,
    pub is_dated: bool,
    pub own: Option<Certificate>,
    /// Each other member's share for this one, by slot.
    pub shares: Vec<(u16, G2)>,
}

impl Kit {
    pub fn load(object: &[u8]) -> Result<Self> {
        let (mut reader, version) = Reader::up_to_version_4(object, 0x50)?;
        let params = Params::read(&mut reader)?;
        let name = Name::read(&mut reader, params.id, version >= 2)?;
        let limit = 2 * params.n + 32;
        let has_guard = reader.opt(|reader| reader.take(8))?.is_some();
        let own = reader.opt(|reader| {
            let certificate = Certificate::read(reader, true)?;
            PublicKey::read_shares(reader, certificate.cert.clone()).map(|_| certificate)
        })?;
        let _founder = reader.flag()?;

        let view = View { params, name, holders: [].into(), bars: [].into(), revoked_keys: vec![] };
        let mut observer = Observer { view, evidence: [].into() };
        let mut shares = Vec::new();
        reader.list(limit.into(), |reader| {
            name.read_tag(reader)?;
            let form = reader.u8()?;
            let announcement = Announcement::read(reader, &name, if form == 4 { 1 } else { form })?;
            if form == 4 {
                reader.slot()?;
                shares.push((announcement.party, reader.g2()?));
            }
            observer.merge(announcement);
            Ok(())
        })?;
        let mut is_dated = has_guard;
        if version == 4 {
            is_dated = reader.flag()?;
            let sender = reader.opt(Reader::id)?;
            let departed = reader.list(usize::MAX, |reader| read_departed(reader, &name))?;
            require(is_dated || !has_guard, "guard")?;
            require(if own.is_some() { sender.is_none() } else { departed.is_empty() }, "role")?;
            let is_needed = is_dated != has_guard || sender.is_some() || !departed.is_empty();
            require(is_needed, "lowest version")?;
        }
        reader.end().map(|()| Self { observer, is_dated, own, shares })
    }
}

fn read_departed(reader: &mut Reader, name: &Name) -> Result<Identity> {
    if reader.flag()? {
        return name.read_tagged_credential(reader);
    }
    let key = name.read_gcert(reader)?;
    reader.opt(Reader::g2).map(|_| key)
}

fn read_entry(reader: &mut Reader) -> Result<(Rank, Option<u8>)> {
    let code = reader.varint()?;
    match (u32::try_from(code / 4), code % 4) {
        (Ok(0), 0) => Ok((UNSEEN, None)),
        (Ok(serial @ 1..), 0) => Ok(((serial, false), Some(reader.u8()?))),
        (Ok(serial @ 1..), 2) => Ok(((serial, true), None)),
        _ => Err("entry"),
    }
}

fn read_evidence(reader: &mut Reader, view: &View, party: u16) -> Result<Vec<Announcement>> {
    let name = &view.name;
    if let Some(holder) = view.holders.get(&party) {
        let sig = reader.take(64)?;
        let announcement = if party < SENDERS {
            Announcement::read(&mut Reader(&[&holder.bytes, sig].concat()), name, 1)
        } else {
            require(holder.bytes.ends_with(sig), "signature")?;
            Announcement::read(&mut Reader(&holder.bytes[4..]), name, 5)
        };
        return Ok(vec![announcement?]);
    }
    let first = match reader.u8()? {
        0 => return Ok(vec![]),
        form => Announcement::read(reader, name, form)?,
    };
    let Some(joiner) = &first.joiner else { return Ok(vec![first]) };
    let form = reader.u8()?;
    let second = Announcement::read(reader, name, form)?;
    let is_rival =
        |key: &Identity| key.serial == joiner.serial && key.fingerprint != joiner.fingerprint;
    require(second.joiner.as_ref().is_some_and(is_rival), "conflict")?;
    Ok(vec![first, second])
}
