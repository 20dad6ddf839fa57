//! Section 5: Encrypt and Decrypt.

use ark_ff::Zero;

use crate::address;
use crate::group::{Group, Member};
use crate::primitives::{Digest, G2, Gt, Result, Scalar, e, g, gt_bytes, hash, kdf, require};
use crate::wire::{Reader, Set, point_bytes, set_bytes};

pub struct Session<'a> {
    group: &'a Group<'a>,
    recipients: Set,
    pub header: Vec<u8>,
    pub k: Gt,
}

impl<'a> Session<'a> {
    pub fn encrypt(group: &'a Group, recipients: &Set, rho: Scalar) -> Result<Self> {
        let params = group.params;
        let left_out = &group.occupied() - recipients;
        let y = left_out.iter().fold(group.omega(), |sum, l| sum + params.rows[l]);
        require(!y.a.is_zero() && !y.b.is_zero(), "identity")?;
        let header = [point_bytes(g() * rho), point_bytes(y.a * rho)].concat();
        Ok(Self { group, recipients: recipients.clone(), header, k: e(y.b * rho, params.u) })
    }

    /// Reads `Address ‖ Header`.
    pub fn decrypt(member: &Member<'a>, reader: &mut Reader) -> Result<Self> {
        let &Member { group, i, d } = member;
        let recipients = address::read(group, reader)?;
        let ((c1, c2), header) = reader.spanned(|reader| Ok((reader.g1()?, reader.g1()?)))?;
        require(recipients.contains(&i), "recipient")?;
        let params = group.params;
        let left_out = &group.occupied() - &recipients;
        let d = d + left_out.iter().map(|&l| params.shares[&(l, i)]).sum::<G2>();
        let k = e(c1, d) * e(-c2, params.h[&i]);
        Ok(Self { group, recipients, header: header.to_vec(), k })
    }

    pub fn address(&self) -> Vec<u8> {
        address::write(self.group, &self.recipients)
    }

    /// H(label; session, more…).
    pub fn hash(&self, label: &str, more: &[&[u8]]) -> Digest {
        let roster_id = self.group.roster_id();
        let u = set_bytes(&self.recipients);
        hash(label, &[&[&self.group.digest[..], &roster_id, &u, &self.header], more].concat())
    }

    /// KDF(k, H(label; session, more…), L).
    pub fn derive<const L: usize>(&self, label: &str, more: &[&[u8]]) -> [u8; L] {
        kdf(&gt_bytes(self.k), self.hash(label, more))
    }

    pub fn key(&self) -> [u8; 32] {
        self.derive("session key", &[])
    }
}
