//! Signing a block and packing it, and the reverse.
//!
//! ```text
//! body   = (data ‖ zeros) ⊕ ChaCha20(KDF(signature))
//! packed = body ‖ signature ⊕ KDF(H(body))
//! ```
//!
//! This is an all-or-nothing transform: it takes no key, and undoing it takes every byte. So a
//! reader can keep some shards of a block after it has forgotten the hour that they came in.

use crate::crypto::{Plaintext, Signature, SigningKey, VerifyingKey};
use crate::encoding::{Hasher, Kind};
use crate::endpoint::types::TransferId;
use crate::endpoint::wire::{BlockIndex, Description, Layout, ObjectHash, apply_keystream};
use crate::error::{Error, Result};
use crate::keys::Identity;
use crate::names::GroupDigest;

/// The id covers the sender, so no reader can pass an offer on as its own under the same id.
pub(super) fn transfer_id(
    group: GroupDigest,
    sender: &Identity,
    description: &Description,
) -> TransferId {
    let id = Hasher::new("transfer").field(&group).field(&sender.fingerprint()).field(description);
    TransferId(u64::from_be_bytes(id.short()))
}

/// Which block of which object. Its signature covers all of this.
#[derive(Clone, Copy)]
pub(super) struct BlockName {
    pub(super) id: TransferId,
    pub(super) hash: ObjectHash,
    pub(super) index: BlockIndex,
}

fn scramble(body: &mut [u8], signature: &Signature) {
    apply_keystream(&Hasher::new("block key").derive(&signature.0), body);
}

fn masked(signature: Signature, body: &[u8]) -> Signature {
    let mask = Hasher::new("block mask").field(body).derive::<{ Signature::LEN }>(&[]);
    Signature(core::array::from_fn(|at| signature.0[at] ^ mask[at]))
}

impl BlockName {
    fn signed(&self, data: &[u8]) -> Hasher {
        Hasher::new("object block").field(&self.id).field(&self.hash).field(&self.index).field(data)
    }

    /// The sources of the block's shards, end to end.
    pub(super) fn pack(&self, data: &[u8], layout: Layout, signer: &SigningKey) -> Plaintext {
        let signature = signer.sign(self.signed(data));
        let len = layout.shards(self.index) * layout.shard_len();
        let mut packed = Plaintext::default();
        packed.reserve_exact(len);
        packed.extend(data);
        packed.resize(len - Signature::LEN, 0);
        scramble(&mut packed, &signature);
        let tail = masked(signature, &packed);
        packed.extend(tail.0);
        packed
    }

    /// The block's data, in the same buffer. It gives nothing that `sender` has not signed.
    pub(super) fn unpack(
        &self,
        mut packed: Plaintext,
        layout: Layout,
        sender: VerifyingKey,
    ) -> Result<Plaintext> {
        const REFUSAL: Error = Error::BadSignature(Kind::Packet);
        let (body, tail) = packed.split_last_chunk().ok_or(REFUSAL)?;
        let signature = masked(Signature(*tail), body);
        packed.truncate(layout.range(self.index).len());
        scramble(&mut packed, &signature);
        sender.verifies(self.signed(&packed), &signature).then_some(packed).ok_or(REFUSAL)
    }
}
