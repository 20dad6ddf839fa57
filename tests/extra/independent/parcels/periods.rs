//! Periods, period keys, and the `secrets` that hold them.

use ed25519_dalek::SigningKey;

use super::closed::Certificate;
use crate::keys::Cert;
use crate::params::Params;
use crate::primitives::{G1, G2, Result, e, g, require};
use crate::wire::Reader;

/// t_j, counted from the highest bit.
fn bit(period: u32, j: usize) -> bool {
    (period >> (20 - j)) & 1 == 1
}

/// F(t).
pub fn period_point(params: &Params, period: u32) -> G2 {
    (0..=20).filter(|&j| j == 0 || bit(period, j)).map(|j| params.f()[j]).sum()
}

/// Each node's first period and height.
pub fn cover(earliest: u32) -> impl Iterator<Item = (u32, usize)> {
    let node =
        |start: u32| (start < 1 << 20).then(|| (start, start.trailing_zeros().min(20) as usize));
    std::iter::successors(node(earliest), move |&(start, height)| node(start + (1 << height)))
}

#[derive(Clone)]
pub struct Node {
    start: u32,
    a0: G2,
    a1: G1,
    /// The b_j, which are lazy, for j ascending to 20.
    b: Vec<[u8; 96]>,
}

#[derive(Clone)]
pub enum Secret {
    Whole(Box<G2>),
    Periods(Vec<Node>),
}

/// One of a member's own keys.
#[derive(Clone)]
pub struct Own {
    pub cert: Cert,
    pub secret: Secret,
    pub signing: SigningKey,
}

impl Own {
    pub fn load(object: &[u8]) -> Result<(Certificate, Self)> {
        let (mut reader, is_v2) = Reader::either_checksummed(object, 0x04)?;
        let certificate = Certificate::read(&mut reader, is_v2)?;
        let own = Self::read_secrets(&mut reader, certificate.cert.clone(), is_v2)?;
        let needs_v2 = certificate.grant.is_some() || own.earliest().is_some();
        require(is_v2 == needs_v2, "lowest version")?;
        reader.end().map(|()| (certificate, own))
    }

    pub fn read_secrets(reader: &mut Reader, cert: Cert, is_v2: bool) -> Result<Self> {
        let secret = if is_v2 && reader.flag()? {
            let nodes = cover(reader.period()?).map(|(start, height)| {
                let a0 = reader.g2()?;
                let a1 = reader.g1()?;
                let b = (0..height).map(|_| reader.array()).collect::<Result<_>>()?;
                Ok(Node { start, a0, a1, b })
            });
            Secret::Periods(nodes.collect::<Result<_>>()?)
        } else {
            Secret::Whole(reader.g2()?.into())
        };
        let signing = SigningKey::from_bytes(&reader.array()?);
        require(signing.verifying_key() == cert.signer, "seed")?;
        Ok(Self { cert, secret, signing })
    }

    /// E.
    pub fn earliest(&self) -> Option<u32> {
        match &self.secret {
            Secret::Whole(_) => None,
            Secret::Periods(nodes) => Some(nodes[0].start),
        }
    }

    /// (a0, a1). SK is the key of every period with r = 0, so its a1 is the identity.
    pub fn key_for(&self, period: Option<u32>) -> Result<(G2, G1)> {
        let nodes = match &self.secret {
            Secret::Whole(sk) => return Ok((**sk, G1::default())),
            Secret::Periods(nodes) => nodes,
        };
        let period = period.ok_or("undated")?;
        let node = nodes.iter().rfind(|node| node.start <= period).ok_or("forgotten")?;
        let mut a0 = node.a0;
        for (_, b) in (21 - node.b.len()..).zip(&node.b).filter(|&(j, _)| bit(period, j)) {
            a0 += Reader(b).g2()?;
        }
        Ok((a0, node.a1))
    }

    /// The own key check, or the period key check for E.
    pub fn check(&self, params: &Params) -> Result {
        let (a0, a1) = self.key_for(self.earliest())?;
        let Cert { row, slot, .. } = &self.cert;
        let f = self.earliest().map_or(G2::default(), |period| period_point(params, period));
        require(e(g(), a0) == e(row.a, params.h[slot]) * e(row.b, params.u) * e(a1, f), "key check")
    }
}
