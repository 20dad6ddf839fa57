//! Reading the stored packets of a channel, which formats 1 to 3 could write.

use ed25519_dalek::VerifyingKey;

use crate::group::Member;
use crate::primitives::{Digest, Result, aead_open, hash, kdf, require, verify};
use crate::sealed::{self, OPENING};
use crate::wire::Reader;

#[derive(Clone)]
pub struct Channel {
    pub id: Digest,
    pub key: [u8; 32],
    pub packet_signer: Option<VerifyingKey>,
}

impl Channel {
    pub fn accept(member: &Member, opening: &[u8], context: &[u8]) -> Result<Self> {
        let opened = sealed::open(member, OPENING, opening, context)?;
        let packet_signer = match (&opened.plaintext[..], opened.signer) {
            ([0], _) => None,
            ([1], Some(cert)) => Some(cert.signer),
            _ => return Err("opening"),
        };
        let id = hash("channel", &[opening, context]);
        Ok(Self { id, key: kdf(&opened.export, hash("channel key", &[&id])), packet_signer })
    }

    /// Gives the packet's number and payload.
    pub fn open(&self, packet: &[u8]) -> Result<(u32, Vec<u8>)> {
        let mut reader = Reader::object(packet, 0x21)?;
        require(reader.take(4)? == &self.id[..4], "channel")?;
        let number = u32::from_be_bytes(reader.array()?);
        if let Some(signer) = &self.packet_signer {
            let sig = reader.last()?;
            let digest = hash("packet signature", &[&self.id, &packet[..packet.len() - 64]]);
            verify(signer, digest, &sig)?;
        }
        Ok((number, aead_open(self.key, number, &packet[..10], reader.0)?))
    }
}
