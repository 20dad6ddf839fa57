//! A member, as its saved state gives it.

use std::collections::BTreeMap;

use super::closed::{Identity, Name};
use super::fields::require_ascending;
use super::periods::Own;
use super::view::View;
use crate::channel::Channel;
use crate::keys::Cert;
use crate::primitives::{Digest, G2, Result, require};
use crate::wire::Reader;

#[derive(Clone)]
pub struct OpenChannel {
    pub channel: Channel,
    /// The signer of its opening, if that was a parcel.
    pub parcel_signer: Option<Identity>,
}

#[derive(Clone)]
pub struct Device {
    pub view: View,
    pub i: u16,
    /// Its former keys, and then the current one.
    pub own: Vec<Own>,
    /// K_li, by the fingerprint of l's key.
    pub shares: BTreeMap<Digest, G2>,
    pub past: Vec<Identity>,
    pub former: Vec<Identity>,
    pub archive: Vec<Identity>,
    pub channels: Vec<OpenChannel>,
    pub earliest: Option<u32>,
    pub now: Option<u64>,
    pub is_strict: bool,
}

impl Device {
    pub fn new(view: View, own: Own) -> Result<Self> {
        own.check(&view.params)?;
        Ok(Self {
            view,
            i: own.cert.slot,
            earliest: own.earliest(),
            own: vec![own],
            shares: [].into(),
            past: vec![],
            former: vec![],
            archive: vec![],
            channels: vec![],
            now: None,
            is_strict: false,
        })
    }

    pub fn load(object: &[u8]) -> Result<Self> {
        let (mut reader, version) = Reader::up_to_version_4(object, 0x07)?;
        let is_v2 = version >= 2;
        let reader = &mut reader;
        let view = View::read_in_version(reader, version)?;
        let name = view.name;
        let n = view.params.n.into();
        let read_own = |reader: &mut Reader| {
            let cert = name.read_gcert(reader)?.cert.unwrap();
            Own::read_secrets(reader, cert, is_v2)
        };
        let mut device = Self::new(view.clone(), read_own(reader)?)?;
        let i = device.i;
        for holder in view.holders.values().filter(|key| key.cert.is_some() && key.party != i) {
            device.read_share(reader, holder)?;
        }

        let window = reader.u16()?.into();
        let keeps_every_key = version == 4 && window >= 32;
        let most_own = if keeps_every_key { usize::MAX } else { window };
        device.own.splice(..0, reader.list(most_own, read_own)?);
        require_ascending(device.own.iter().map(|own| own.cert.serial))?;
        let past = reader.list(window, |reader| {
            let _ = (reader.take(32)?, reader.set()?, reader.serial()?, reader.take(96)?);
            reader.list(n, |reader| Cert::read(reader, name.issuer).map(Identity::from))
        })?;
        device.past = past.concat();
        if is_v2 {
            device.former = reader.list(window, |reader| {
                let key = read_identity(reader, &name)?.ok_or("flag")?;
                device.read_share(reader, &key).map(|()| key)
            })?;
        }

        let has_archive = version == 4 && reader.flag()?;
        if has_archive {
            require(keeps_every_key, "flag")?;
            device.read_archive(reader)?;
        }

        let channels = reader.list(131_072, |reader| read_channel(reader, &name, is_v2))?;
        let channel_needs_v2 = channels.iter().any(|(_, needs_v2)| *needs_v2);
        device.channels = channels.into_iter().filter_map(|(channel, _)| channel).collect();
        device.earliest = if is_v2 { reader.opt(Reader::period)? } else { None };
        for period in device.own.iter().filter_map(Own::earliest) {
            require(device.earliest.is_some_and(|earliest| earliest >= period), "period")?;
        }
        let has_history = !device.former.is_empty() || device.earliest.is_some();
        let needs_v4 =
            !view.revoked_keys.is_empty() || has_archive || device.own.len() > window + 1;
        let needs_v2 = name.is_closed || has_history || channel_needs_v2;
        require(version == if needs_v4 { 4 } else { 1 + u8::from(needs_v2) }, "lowest version")?;
        require(reader.0.is_empty(), "length").map(|()| device)
    }

    /// Checks each key at once, and ignores the orders: this reader tries every combination.
    fn read_archive(&mut self, reader: &mut Reader) -> Result {
        let name = self.view.name;
        let n = self.view.params.n;
        let members = reader.list(usize::MAX, |reader| {
            let key = Identity::from(Cert::read(reader, name.issuer)?);
            require(key.party <= n, "slot")?;
            self.read_share(reader, &key).map(|()| key)
        })?;
        require_ascending(members.iter().map(|key| (key.party, key.serial, key.fingerprint)))?;
        let senders = reader.list(usize::MAX, |reader| name.read_tagged_credential(reader))?;
        require_ascending(senders.iter().map(|key| (key.serial, key.party)))?;
        self.archive = [members, senders].concat();
        let mut count = self.archive.len();
        for _ in ["seen", "listed"] {
            let departure = |reader: &mut Reader| {
                require(reader.slot()? <= n, "slot")?;
                reader.serial()
            };
            count += reader.list(usize::MAX, departure)?.len();
        }
        require(count > 0, "count")
    }

    fn read_share(&mut self, reader: &mut Reader, key: &Identity) -> Result {
        reader.opt(Reader::g2)?.map_or(Ok(()), |share| self.add_share(key, share))
    }

    pub fn add_share(&mut self, key: &Identity, share: G2) -> Result {
        let cert = key.cert.as_ref().filter(|cert| cert.slot != self.i).ok_or("flag")?;
        require(self.view.params.is_good(cert.row, self.i, share), "share")?;
        self.shares.insert(key.fingerprint, share);
        Ok(())
    }

    /// Every key that is seated or remembered.
    pub fn known(&self) -> impl Iterator<Item = &Identity> {
        self.view.holders.values().chain(&self.former).chain(&self.past).chain(&self.archive)
    }

    /// Refuses a signer that is out, or whose expiry cannot be judged.
    pub fn require_standing(&self, key: &Identity) -> Result {
        self.view.require_not_replaced(key)?;
        let is_key = |other: &Identity| other.fingerprint == key.fingerprint;
        let is_seated = self.view.holders.values().any(is_key);
        require(is_seated || !self.past.iter().any(is_key), "superseded")?;
        match (key.expires, self.now) {
            (None, _) => Ok(()),
            (Some(_), None) => Err("time"),
            (Some(expires), Some(now)) => require(now < expires, "expired"),
        }
    }

    /// Gives the payload. Replays are not recorded here.
    pub fn open_packet(&self, packet: &[u8]) -> Result<Vec<u8>> {
        let prefix = Reader::object(packet, 0x21)?.take(4)?;
        let open = self.channels.iter().find(|open| open.channel.id.starts_with(prefix));
        let OpenChannel { channel, parcel_signer } = open.ok_or("channel")?;
        if let Some(signer) = parcel_signer {
            self.require_standing(signer)?;
        }
        channel.open(packet).map(|(_, payload)| payload)
    }
}

/// Reads `00`, or an `identity`.
fn read_identity(reader: &mut Reader, name: &Name) -> Result<Option<Identity>> {
    match reader.u8()? {
        0 => Ok(None),
        1 => Ok(Some(Cert::read(reader, name.issuer)?.into())),
        2 => name.read_tagged_credential(reader).map(Some),
        _ => Err("flag"),
    }
}

/// Gives the channel unless it is closed, and whether it calls for version 2.
fn read_channel(
    reader: &mut Reader,
    name: &Name,
    is_v2: bool,
) -> Result<(Option<OpenChannel>, bool)> {
    let id = reader.array()?;
    let _serial = reader.serial()?;
    let mut from_parcel = false;
    let live = reader.opt(|reader| {
        let key = reader.array()?;
        let opener = read_identity(reader, name)?;
        let packets_signed = reader.flag()?;
        let _verified = reader.flag()?;
        let _floor = reader.u32()?;
        reader.list(256, |reader| reader.take(8))?;
        from_parcel = is_v2 && reader.flag()?;
        require(
            opener.as_ref().map_or(!packets_signed, |key| key.cert.is_some() || from_parcel),
            "flag",
        )?;
        let packet_signer = opener.as_ref().filter(|_| packets_signed).map(|opener| opener.key);
        let parcel_signer = opener.filter(|_| from_parcel);
        Ok(OpenChannel { channel: Channel { id, key, packet_signer }, parcel_signer })
    })?;
    let in_members_room = is_v2 && reader.flag()?;
    let is_dated = is_v2 && reader.opt(Reader::period)?.is_some();
    Ok((live, from_parcel || in_members_room || is_dated))
}
