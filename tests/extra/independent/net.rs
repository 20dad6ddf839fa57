//! Section 6: Join pieces and checkpoints.

use std::collections::BTreeMap;

use crate::group::Group;
use crate::keys::{Cert, PublicKey};
use crate::primitives::{Result, hash, require, verify};
use crate::wire::Reader;

/// Verifies a Join in form `01` or `04`, and gives as much of the key as it carries.
pub fn verify_join(group: &Group, piece: &[u8]) -> Result<PublicKey> {
    let mut reader = Reader::object(piece, 0x30)?;
    group.read_tag(&mut reader)?;
    let form = reader.u8()?;
    require(matches!(form, 0x01 | 0x04), "form")?;
    let cert = Cert::read(&mut reader, group.issuer)?;
    let statement = [&[0x01][..], &cert.bytes].concat();
    verify(&cert.signer, hash("announcement", &[&group.digest, &statement]), &reader.array()?)?;

    let mut shares = BTreeMap::new();
    if form == 0x04 {
        let j = reader.slot()?;
        let share = reader.g2()?;
        require(j != cert.slot && j <= group.params.n, "column")?;
        require(group.params.is_good(cert.row, j, share), "share")?;
        shares.insert(j, share);
    }
    reader.end()?;
    Ok(PublicKey { cert, shares })
}

/// Gives a valid checkpoint's number, expiry and roster.
pub fn verify_checkpoint(group: &Group, checkpoint: &[u8]) -> Result<(u64, u64, Vec<u8>)> {
    let mut reader = Reader::object(checkpoint, 0x34)?;
    group.read_tag(&mut reader)?;
    let number = reader.array()?;
    let expires = reader.array()?;
    let ((_, _, s), roster) = reader.spanned(|r| Ok((r.row()?, r.take(32)?, r.set()?)))?;
    let digest = hash("checkpoint", &[&group.digest, &number, &expires, roster]);
    verify(&group.issuer.authority, digest, &reader.array()?)?;
    reader.end()?;
    require(s.iter().all(|&slot| slot <= group.params.n), "slot")?;
    Ok((u64::from_be_bytes(number), u64::from_be_bytes(expires), roster.to_vec()))
}
