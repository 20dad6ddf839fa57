//! Section 5: addresses.

use crate::group::Group;
use crate::primitives::{Result, require};
use crate::wire::{Reader, Set, set_bytes};

pub fn write(group: &Group, recipients: &Set) -> Vec<u8> {
    [&group.digest[..4], &group.roster_id()[..6], &selection(&group.occupied(), recipients)]
        .concat()
}

/// Gives U. Only the current roster is known here.
pub fn read(group: &Group, reader: &mut Reader) -> Result<Set> {
    group.read_tag(reader)?;
    require(reader.take(6)? == &group.roster_id()[..6], "roster tag")?;
    let s = group.occupied();
    let (u, sent) = reader.spanned(|reader| match reader.0.first().ok_or("length")? {
        0x00 => reader.u8().map(|_| s.clone()),
        0x01..=0x80 => Ok(&s & &reader.set()?),
        0x81..=0xbf => Ok(&s & &read_list(reader, 0x80)?),
        0xc0.. => Ok(&s - &read_list(reader, 0xc0)?),
    })?;
    // This also refuses `c0`, and lists that do not ascend.
    require(!u.is_empty() && selection(&s, &u) == sent, "selection")?;
    Ok(u)
}

fn selection(s: &Set, u: &Set) -> Vec<u8> {
    let x = s - u;
    let b = set_bytes(u).len() - 1;
    if x.is_empty() {
        vec![0]
    } else if b <= 2 * u.len().min(x.len()) {
        set_bytes(u)
    } else if u.len() <= x.len() {
        list(0x80, u)
    } else {
        list(0xc0, &x)
    }
}

fn list(base: u8, slots: &Set) -> Vec<u8> {
    let listed = slots.iter().flat_map(|slot| slot.to_be_bytes());
    [base + slots.len() as u8].into_iter().chain(listed).collect()
}

fn read_list(reader: &mut Reader, base: u8) -> Result<Set> {
    (base..reader.u8()?).map(|_| reader.slot()).collect()
}
