//! Parcels: repairs and the requests for them.

use super::device::Device;
use super::fields::{name_bytes, require_ascending, varint_bytes};
use super::head::Head;
use super::opening::Opened;
use super::part::{Part, Serials};
use super::wrap::{Wrapping, wrap_len};
use crate::primitives::{Result, require};
use crate::wire::Reader;

/// The body of a `RepairRequest`, without its flag.
fn subject(head: &Head, group_tag: &[u8], slot: u16) -> Vec<u8> {
    [group_tag, &head.commitment[..4], &slot.to_be_bytes()].concat()
}

pub fn request(head: &Head, device: &Device, needs_signer: bool) -> Vec<u8> {
    let subject = subject(head, device.view.name.tag(), device.i);
    [&[2, 0x42], &subject[..], &[needs_signer.into()]].concat()
}

pub fn answer(helper: &Device, opened: &Opened, request: &[u8]) -> Result<Vec<u8>> {
    let view = &helper.view;
    let Head { period, commitment, .. } = opened.head.clone();
    let mut reader = Reader::version_2(request, 0x42)?;
    view.name.read_tag(&mut reader)?;
    require(reader.take(4)? == &commitment[..4], "repair")?;
    let slot = reader.slot()?;
    let needs_signer = reader.flag()?;
    reader.end()?;
    let serial = *opened.serials.get(&slot).ok_or("recipient")?;
    let key = view.cert(slot).filter(|key| key.serial == serial).ok_or("superseded")?;

    let wrapping = Wrapping { view, keys: &[key], period, commitment };
    let wrap = wrapping.make(opened.bound.content_key)?;
    let mut repair = [&[2, 0x41], &request[2..], &[period.is_some().into()], &wrap].concat();
    let offsets = &opened.head.parts[&opened.place].offsets;
    let outliers =
        opened.serials.iter().filter(|&(&slot, &serial)| offsets.serial(slot) != Some(serial));
    repair.extend(varint_bytes(outliers.clone().count()));
    repair.extend(outliers.flat_map(|(&slot, &serial)| name_bytes(slot, serial)));
    if needs_signer {
        let attached = opened.signer.as_ref().ok_or("repair")?.attached();
        repair.extend([varint_bytes(attached.len()), attached].concat());
    }
    Ok(repair)
}

pub struct Repair {
    subject: [u8; 10],
    is_dated: bool,
    pub wrap: Vec<u8>,
    outliers: Vec<(u16, u32)>,
    pub signer: Option<Vec<u8>>,
}

impl Repair {
    pub fn load(object: &[u8]) -> Result<Self> {
        let mut reader = Reader::version_2(object, 0x41)?;
        let subject = reader.array()?;
        let has_signer = reader.flag()?;
        let is_dated = reader.flag()?;
        let wrap = reader.take(wrap_len(is_dated))?.to_vec();
        let count = reader.varint()?;
        require(count <= 1024, "count")?;
        let outliers = (0..count).map(|_| Ok((reader.slot()?, reader.serial()?)));
        let outliers = outliers.collect::<Result<Vec<_>>>()?;
        require_ascending(outliers.iter().map(|(slot, _)| slot))?;
        let signer = has_signer.then(|| reader.attachment()).transpose()?;
        reader.end().map(|()| Self { subject, is_dated, wrap, outliers, signer })
    }

    /// U's serials, if this repair is for that part and the reader in slot `i`.
    pub fn serials(&self, head: &Head, part: &Part, i: u16) -> Result<Serials> {
        require(subject(head, &part.group_tag, i) == self.subject, "repair")?;
        require(self.is_dated == head.period.is_some(), "repair")?;
        let mut serials = Serials::new();
        for &slot in part.offsets.by_slot.keys() {
            serials.insert(slot, part.offsets.serial(slot).ok_or("serial")?);
        }
        for &(slot, serial) in &self.outliers {
            require(serials.insert(slot, serial).is_some_and(|given| given != serial), "repair")?;
        }
        Ok(serials)
    }
}
