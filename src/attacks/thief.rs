//! What a thief can do with a captured device's saved bytes and a record of its traffic.
//!
//! It reads the points out of the bytes and runs the equations itself, so no refusal of the API
//! stands in its way. `capture.rs` sets it on a true device, and on devices that each break one
//! rule.

use alloc::vec::Vec;

use crate::curve::traits::*;
use crate::curve::{self, G1Affine, G2, G2Affine, GtBytes, Scalar};
use crate::encoding::{self, Hasher, Kind, Reader};
use crate::parcel::wrap::Commitment;
use crate::parcel::{Wrap, WrapTarget};
use crate::scheme::period::period_point;
use crate::scheme::{Generators, check};
use crate::*;

/// One dated header that was sent to the device, with the public values that go with it.
pub(super) struct Recorded {
    pub(super) period: Period,
    pub(super) wrap: Wrap,
    pub(super) commitment: Commitment,
    /// The device's key comes first.
    pub(super) recipients: Vec<Certificate>,
    /// Σ K_li.
    pub(super) public_part: G2,
    /// Used only to tell whether the thief has succeeded.
    pub(super) content_key: [u8; 32],
}

impl Recorded {
    pub(super) fn opens_with(&self, group: &Group, k: &GtBytes) -> bool {
        let keys: Vec<_> = self.recipients.iter().collect();
        *self.wrap.unwrap_key(self.target(group, &keys), k).0 == self.content_key
    }

    pub(super) fn target<'a>(&self, group: &'a Group, keys: &'a [&Certificate]) -> WrapTarget<'a> {
        let period = Some(self.period);
        let commitment = self.commitment;
        WrapTarget { scope: group.scope(), keys, period, commitment }
    }

    /// k = e(C1, a0 + Σ K_li) / ( e(C2, h_i) · e(a1, C3) )
    fn equation(&self, generators: &Generators, (a0, a1): (G2, G1Affine)) -> GtBytes {
        let (header, c3) = self.wrap.points(Kind::Parcel).unwrap();
        let d_hat = (a0 + self.public_part).to_affine().into();
        let h = generators.h(self.recipients[0].slot()).into();
        let c3 = c3.unwrap().into();
        curve::pairings(&[(header.0.a, &d_hat), (-header.0.b, &h), (-a1, &c3)])
    }
}

/// The first period and the height of each subtree that together hold `earliest` and all after it.
pub(super) fn cover(earliest: u64) -> Vec<(u64, usize)> {
    let mut subtrees = Vec::new();
    let mut first = earliest;
    while first <= Period::MAX.get() {
        let height = (first | 1 << Period::BITS).trailing_zeros() as usize;
        subtrees.push((first, height));
        first += 1 << height;
    }
    subtrees
}

struct Node {
    first: u64,
    a0: G2Affine,
    a1: G1Affine,
    /// r·f_j, from a period's lowest bit up.
    terms: Vec<G2Affine>,
}

fn read_nodes(bytes: &[u8]) -> Result<Vec<Node>> {
    Reader::new(Kind::Member, bytes).run(|input| {
        let (is_dated, earliest): (bool, Period) = input.get()?;
        input.require(is_dated, "flag")?;
        let node = |(first, height)| {
            let (a0, a1) = input.get()?;
            let mut terms = input.repeat(height, 96)?;
            terms.reverse();
            Ok(Node { first, a0, a1, terms })
        };
        cover(earliest.get()).into_iter().map(node).collect()
    })
}

/// Whether the flags and the top byte of each coordinate allow it. Decoding every run would be
/// slow.
fn may_be_point(bytes: &&[u8]) -> bool {
    matches!(bytes[0] & !0x20, 0x80..=0x9a) && bytes[48] <= 0x1a
}

/// All that the saved bytes give for one of the device's keys.
struct Loot {
    owner: Certificate,
    nodes: Vec<Node>,
    diagonal: Option<G2>,
}

impl Loot {
    fn new(group: &Group, saved: &[u8], message: &Recorded, draws: &[Hasher]) -> Self {
        let owner = message.recipients[0].clone();
        let generators = group.params().generators();
        // A key's secrets follow its certificate.
        let body = encoding::bare(owner.body());
        let ends = (body.len()..saved.len()).filter(|end| saved[..*end].ends_with(&body));
        let nodes: Vec<_> =
            ends.filter_map(|end| read_nodes(&saved[end..]).ok()).flatten().collect();

        // Any point may be SK_i, or the d_i that opens undated headers.
        let points = saved
            .windows(96)
            .filter(may_be_point)
            .filter_map(|bytes| Reader::new(Kind::Member, bytes).get::<G2Affine>().ok());
        let points = points.filter(|point| nodes.iter().all(|node| !node.terms.contains(point)));
        let loose =
            points.flat_map(|point| [point.to_curve(), point.to_curve() - message.public_part]);
        // A node whose r can be worked out again gives SK_i = a0 − r·F(w).
        let unblinded = nodes.iter().filter_map(|node| {
            let guesses = draws.iter().map(|draw| *draw.clone().field(&node.first).scalar());
            let is_r = |r: &Scalar| curve::g_multiples().mul_secret(r).to_affine() == node.a1;
            let r = guesses.into_iter().find(is_r)?;
            Some(node.a0.to_curve() - period_point(generators, node.first) * r)
        });
        let is_diagonal =
            |point: &G2| check::one(generators, owner.row(), owner.slot(), point.to_affine());
        let diagonal = loose.chain(unblinded).find(is_diagonal);
        Self { owner, nodes, diagonal }
    }

    /// SK_i if it was found, and each node moved as near to `period` as the terms with its r allow.
    fn keys_for(&self, period: u64) -> impl Iterator<Item = (G2, G1Affine)> {
        let moved = self.nodes.iter().map(move |node| {
            let same_r = self.nodes.iter().filter(|other| other.a1 == node.a1);
            let terms = same_r.map(|other| &other.terms).max_by_key(|terms| terms.len()).unwrap();
            let step = |a0: G2, (bit, term): (usize, &G2Affine)| match (
                node.first >> bit & 1,
                period >> bit & 1,
            ) {
                (0, 1) => a0 + term,
                (1, 0) => a0 - term,
                _ => a0,
            };
            (terms.iter().enumerate().fold(node.a0.to_curve(), step), node.a1)
        });
        self.diagonal.map(|key| (key, G1Affine::identity())).into_iter().chain(moved)
    }
}

/// The periods of the `traffic` that the thief reads. `draws` are what the device hashed from its
/// generator or its stored secrets, as far as the thief can work them out again.
pub(super) fn read(
    group: &Group,
    saved: &[u8],
    draws: &[Hasher],
    traffic: &[Recorded],
) -> Vec<u64> {
    let generators = group.params().generators();
    let mut loot = Vec::<Loot>::new();
    let mut found = Vec::new();
    for message in traffic {
        let owner = &message.recipients[0];
        if loot.iter().all(|loot| loot.owner != *owner) {
            loot.push(Loot::new(group, saved, message, draws));
        }
        let keys =
            loot.iter().find(|loot| loot.owner == *owner).unwrap().keys_for(message.period.get());
        found.extend(
            keys.map(|key| message.equation(generators, key))
                .find(|k| message.opens_with(group, k)),
        );
    }
    // Each k is tried on every message, in case one ρ was used twice.
    let read = traffic.iter().filter(|message| found.iter().any(|k| message.opens_with(group, k)));
    read.map(|message| message.period.get()).collect()
}
