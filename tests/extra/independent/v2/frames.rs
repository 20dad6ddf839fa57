//! Endpoints: fragments, and the segments of a message.

use std::collections::BTreeMap;

use crate::primitives::{Digest, Result, hash, require};
use crate::wire::Reader;

/// The product in GF(2⁸).
fn times(mut a: u8, b: u8) -> u8 {
    let mut product = 0;
    for bit in 0..8 {
        product ^= a * ((b >> bit) & 1);
        a = (a << 1) ^ (0x1d * (a >> 7));
    }
    product
}

fn inverse(a: u8) -> u8 {
    (1..=255).find(|&b| times(a, b) == 1).unwrap()
}

/// What the fragment with this index takes of each source.
fn weights(k: u8, index: u8) -> Vec<u8> {
    (0..k).map(|j| if index < k { (index == j).into() } else { inverse(index ^ j) }).collect()
}

fn add_multiple(sum: &mut [u8], factor: u8, row: &[u8]) {
    sum.iter_mut().zip(row).for_each(|(sum, &byte)| *sum ^= times(factor, byte));
}

pub fn name(group: &Digest, object: &[u8]) -> [u8; 3] {
    *hash("fragment name", &[group, object]).first_chunk().unwrap()
}

/// The `data` of one fragment of an object that is cut into k.
pub fn coded(object: &[u8], k: u8, index: u8) -> Vec<u8> {
    combined(&[object, &[0x80]].concat(), k, index)
}

/// The fragment with this index of k sources, which are `padded` and then zeros.
pub fn combined(padded: &[u8], k: u8, index: u8) -> Vec<u8> {
    let mut data = vec![0; padded.len().div_ceil(k.into())];
    for (source, weight) in padded.chunks(data.len()).zip(weights(k, index)) {
        add_multiple(&mut data, weight, source);
    }
    data
}

/// One of the fragments of an object that is cut into k, for anyone.
pub fn fragment(group: &Digest, object: &[u8], k: u8, index: u8) -> Vec<u8> {
    [&[0x80 + k, index, 0][..], &name(group, object), &coded(object, k, index)].concat()
}

/// What precedes the last `80`, which only `00` may follow.
pub fn unpadded(bytes: &[u8]) -> Option<&[u8]> {
    bytes[..=bytes.iter().rposition(|&byte| byte != 0)?].strip_suffix(&[0x80])
}

/// Gives each object that these frames complete, in order.
pub fn reassemble<'a>(
    group: &Digest,
    frames: impl IntoIterator<Item = &'a Vec<u8>>,
) -> Result<Vec<Vec<u8>>> {
    let (mut objects, mut waiting) = (Vec::new(), BTreeMap::<_, BTreeMap<u8, &[u8]>>::new());
    for frame in frames {
        let mut reader = Reader(frame);
        let Some(k) = reader.u8()?.checked_sub(0x80) else {
            objects.push(frame.clone());
            continue;
        };
        let ([index, _addressee], sent_name) = (reader.array()?, reader.array()?);
        let m = reader.0.len();
        require((2..=64).contains(&k) && m >= 1 && m * usize::from(k - 1) <= 2879, "fragment")?;
        let fragments = waiting.entry((sent_name, k, m)).or_default();
        fragments.insert(index, reader.0);
        if fragments.len() == usize::from(k) {
            let sources = solve(k, std::mem::take(fragments));
            let object = unpadded(&sources).filter(|object| name(group, object) == sent_name);
            objects.push(object.ok_or("name")?.to_vec());
        }
    }
    Ok(objects)
}

/// Gives the sources, by Gauss-Jordan elimination.
pub fn solve(k: u8, fragments: BTreeMap<u8, impl AsRef<[u8]>>) -> Vec<u8> {
    let rows = fragments.iter().map(|(&index, data)| [&weights(k, index), data.as_ref()].concat());
    let (mut rows, k) = (Vec::from_iter(rows), usize::from(k));
    for column in 0..k {
        let found = (column..k).find(|&row| rows[row][column] != 0).unwrap();
        rows.swap(column, found);
        let scale = inverse(rows[column][column]);
        let pivot = Vec::from_iter(rows[column].iter().map(|&byte| times(byte, scale)));
        for row in &mut rows {
            let factor = row[column];
            add_multiple(row, factor, &pivot);
        }
        rows[column] = pivot;
    }
    rows.iter().flat_map(|row| &row[k..]).copied().collect()
}

/// The payloads that carry a message which is to be confirmed.
pub fn segments(id: u64, message: &[u8]) -> Vec<Vec<u8>> {
    let count = message.len().div_ceil(2048) as u8;
    let segment = |(index, data): (u8, &[u8])| {
        let index = Vec::from_iter((count > 1).then_some(index));
        [&id.to_be_bytes()[..], &[0x80 + count], &index, data].concat()
    };
    (0..).zip(message.chunks(2048)).map(segment).collect()
}

pub struct Segment {
    pub id: u64,
    pub is_to_be_confirmed: bool,
    pub index: u8,
    pub data: Vec<u8>,
}

impl Segment {
    pub fn read(payload: &[u8]) -> Result<Self> {
        let mut reader = Reader(payload);
        let (id, byte) = (u64::from_be_bytes(reader.array()?), reader.u8()?);
        let count = byte & 0x7f;
        let index = if count > 1 { reader.u8()? } else { 0 };
        require((1..=32).contains(&count) && index < count, "count")?;
        let least = if index + 1 < count { 2048 } else { (count > 1).into() };
        require((least..=2048).contains(&reader.0.len()), "length")?;
        Ok(Self { id, is_to_be_confirmed: byte >= 0x80, index, data: reader.0.to_vec() })
    }
}
