//! Parcels: the head, its tree, and cutting.

use std::collections::BTreeMap;

use super::fields::{period_bytes, require_ascending, varint_bytes};
use super::part::Part;
use crate::primitives::{Digest, Result, hash, require};
use crate::wire::Reader;

pub const PARCEL: u8 = 0x40;

/// The node over the places from a up to b.
type Span = (usize, usize);

#[derive(Clone)]
pub struct Head {
    pub kind: u8,
    pub is_signed: bool,
    pub period: Option<u32>,
    pub commitment: Digest,
    /// T.
    pub total: usize,
    /// By place.
    pub parts: BTreeMap<usize, Part>,
    /// The leaves and gaps that are known.
    pub hashes: BTreeMap<Span, Digest>,
}

fn children((a, b): Span) -> [Span; 2] {
    let c = a + (b - a).div_ceil(2);
    [(a, c), (c, b)]
}

impl Head {
    /// Gives the head and the body.
    pub fn load(object: &[u8], kind: u8) -> Result<(Self, &[u8])> {
        let mut outer = match object {
            [4, PARCEL, rest @ ..] if kind == PARCEL => Reader(rest),
            _ => Reader::version_2(object, kind)?,
        };
        let length = outer.varint()?;
        require(object.len() - outer.0.len() + length <= 4 << 20, "limit")?;
        let mut reader = Reader(outer.take(length)?);

        let flags = reader.u8()?;
        require(flags <= 7, "flag")?;
        let is_signed = flags & 1 != 0;
        let is_several = flags & 4 != 0;
        let period = (flags & 2 != 0).then(|| reader.period()).transpose()?;
        let commitment = reader.array()?;
        let (total, m) = if is_several { (reader.varint()?, reader.varint()?) } else { (1, 1) };
        require(!is_several || ((2..=4096).contains(&total) && (1..=total).contains(&m)), "count")?;

        let parts = BTreeMap::new();
        let hashes = BTreeMap::new();
        let mut head = Self { kind, is_signed, period, commitment, total, parts, hashes };
        for index in 0..m {
            let place = if m < total { reader.varint()? } else { index };
            require_ascending(head.parts.keys().chain([&place, &total]))?;
            head.parts.insert(place, Part::read(&mut reader, is_signed, period.is_some())?);
            if m > 1 {
                head.hashes.insert((place, place + 1), reader.array()?);
            }
        }
        for gap in head.gaps((0, total)) {
            head.hashes.insert(gap, reader.array()?);
        }
        reader.end()?;
        require(object[0] == head.version(), "lowest version")?;
        require(outer.0.len() >= if is_signed { 80 } else { 16 }, "length")?;
        Ok((head, outer.0))
    }

    /// The object up to its body.
    pub fn bytes(&self) -> Vec<u8> {
        let total = self.total;
        let m = self.parts.len();
        let flags = [self.is_signed, self.period.is_some(), total > 1].map(u8::from);
        let mut head = vec![flags[0] + 2 * flags[1] + 4 * flags[2]];
        head.extend(self.period.into_iter().flat_map(period_bytes).chain(self.commitment));
        if total > 1 {
            head.extend([total, m].into_iter().flat_map(varint_bytes));
        }
        for (&place, part) in &self.parts {
            if m < total {
                head.extend(varint_bytes(place));
            }
            head.extend(part.bytes());
            if m > 1 {
                head.extend(self.node((place, place + 1)));
            }
        }
        head.extend(self.gaps((0, total)).into_iter().flat_map(|gap| self.node(gap)));
        [vec![self.version(), self.kind], varint_bytes(head.len()), head].concat()
    }

    fn version(&self) -> u8 {
        if self.parts.values().any(|part| part.offsets.is_wide()) { 4 } else { 2 }
    }

    fn gaps(&self, span @ (a, b): Span) -> Vec<Span> {
        match self.parts.range(a..b).next() {
            None => vec![span],
            Some(_) if b == a + 1 => vec![],
            Some(_) => children(span).into_iter().flat_map(|child| self.gaps(child)).collect(),
        }
    }

    fn node(&self, span @ (a, b): Span) -> Digest {
        if b == a + 1 || self.hashes.contains_key(&span) {
            return self.hashes[&span];
        }
        let [left, right] = children(span).map(|child| self.node(child));
        hash("parcel node", &[&left, &right])
    }

    /// Needs the leaf of every part, which a head with one part does not carry.
    pub fn root(&self) -> Digest {
        hash("parcel root", &[&(self.total as u16).to_be_bytes(), &self.node((0, self.total))])
    }
}

pub fn cut(object: &[u8], kind: u8, group_tag: &[u8]) -> Result<Vec<u8>> {
    let (mut head, body) = Head::load(object, kind)?;
    head.parts.retain(|_, part| part.group_tag == group_tag);
    require(!head.parts.is_empty(), "group tag")?;
    Ok([&head.bytes(), body].concat())
}
