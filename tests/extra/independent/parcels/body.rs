//! Parcels: the binding, the keys that come from it, and the body.

use ed25519_dalek::{SigningKey, VerifyingKey};

use super::fields::{opt_bytes, period_bytes};
use super::head::Head;
use crate::channel::Channel;
use crate::primitives::{
    Digest, Result, hash, kdf, open_with_nonce, seal_with_nonce, sign, verify,
};
use crate::wire::Reader;

pub const CHUNK_LEN: usize = 65_536;

pub struct Bound {
    pub binding: Digest,
    pub content_key: [u8; 32],
    signer: Option<VerifyingKey>,
}

fn nonce(number: u64, is_last: bool) -> [u8; 12] {
    [&[0; 3][..], &number.to_be_bytes(), &[is_last.into()]].concat().try_into().unwrap()
}

impl Bound {
    pub fn new(
        head: &Head,
        context: &[u8],
        signer: Option<VerifyingKey>,
        content_key: [u8; 32],
    ) -> Self {
        let key = opt_bytes(signer);
        let period = opt_bytes(head.period.map(period_bytes));
        let binding = hash("parcel binding", &[&[head.kind], &head.root(), context, &key, &period]);
        Self { binding, content_key, signer }
    }

    pub fn derive(&self, label: &str) -> [u8; 32] {
        kdf(&self.content_key, hash(label, &[&self.binding]))
    }

    pub fn commitment(&self) -> Digest {
        self.derive("parcel commitment")
    }

    fn to_sign(&self, nonce: [u8; 12], sealed: &[u8]) -> Digest {
        hash("parcel signature", &[&self.binding, &self.commitment(), &nonce, sealed])
    }

    pub fn seal_body(&self, plaintext: &[u8], key: Option<&SigningKey>) -> Vec<u8> {
        let chunks = plaintext.chunks_exact(CHUNK_LEN);
        let last = chunks.remainder();
        let mut body = Vec::new();
        for (number, chunk) in (0..).zip(chunks.chain([last])) {
            let nonce = nonce(number, chunk.len() < CHUNK_LEN);
            let sealed = seal_with_nonce(self.derive("parcel body"), nonce, &[], chunk);
            body.extend(&sealed);
            body.extend(key.into_iter().flat_map(|key| sign(key, self.to_sign(nonce, &sealed))));
        }
        body
    }

    pub fn open_body(&self, body: &[u8]) -> Result<Vec<u8>> {
        let full = CHUNK_LEN + if self.signer.is_some() { 80 } else { 16 };
        let chunks = body.chunks_exact(full);
        let last = chunks.remainder();
        let mut plaintext = Vec::new();
        for (number, chunk) in (0..).zip(chunks.chain([last])) {
            let nonce = nonce(number, chunk.len() < full);
            let mut reader = Reader(chunk);
            if let Some(signer) = &self.signer {
                let sig = reader.last()?;
                verify(signer, self.to_sign(nonce, reader.0), &sig)?;
            }
            plaintext.extend(open_with_nonce(self.derive("parcel body"), nonce, &[], reader.0)?);
        }
        Ok(plaintext)
    }

    /// The channel of an opening with this plaintext.
    pub fn channel(&self, context: &[u8], plaintext: &[u8]) -> Result<Channel> {
        let packet_signer = match (plaintext, self.signer) {
            ([0], _) => None,
            ([1], Some(signer)) => Some(signer),
            _ => return Err("opening"),
        };
        let id = hash("parcel channel", &[&self.commitment(), context]);
        let key = kdf(&self.derive("parcel export"), hash("channel key", &[&id]));
        Ok(Channel { id, key, packet_signer })
    }
}
