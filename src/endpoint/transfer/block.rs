//! Sealing a block, and rebuilding one from its shards.
//!
//! ```text
//! m      = MAC(transfer key; id, index, data)
//! sealed = data ⊕ ChaCha20(KDF(transfer key; signature)) ‖ the sender's signature on m ‖ zeros
//! ```
//!
//! As in a packet, the keystream depends on the data. So a block is the same bytes after a restart,
//! and one whose data has changed repeats no keystream.

use alloc::vec::Vec;

use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher};

use crate::crypto::{Plaintext, Signature, SigningKey, VerifyingKey};
use crate::encoding::{Hasher, Kind};
use crate::endpoint::types::TransferId;
use crate::endpoint::wire::{BlockIndex, Description, Layout, Shard, TransferKey, erasure};
use crate::error::{Error, Result};
use crate::keys::Identity;
use crate::names::GroupDigest;

/// What a transfer's sender and its readers all hold.
#[derive(Clone)]
pub(crate) struct TransferTerms {
    pub(super) id: TransferId,
    pub(super) description: Description,
    pub(super) key: TransferKey,
}

crate::encoding::fields!(TransferTerms { id, description, key });

impl TransferTerms {
    /// The id covers the sender, so no reader can pass an offer on as its own under the same id.
    pub(super) fn new(
        group: GroupDigest,
        sender: &Identity,
        description: Description,
        key: TransferKey,
    ) -> Self {
        let id =
            Hasher::new("transfer").field(&group).field(&sender.fingerprint()).field(&description);
        Self { id: TransferId(u64::from_be_bytes(id.short())), description, key }
    }

    pub(super) fn layout(&self) -> Layout {
        self.description.layout
    }

    fn signed(&self, block: BlockIndex, data: &[u8]) -> Hasher {
        let covered = Hasher::new("block").field(&self.id).field(&block).field(data);
        Hasher::new("signed block").field(&*covered.derive::<32>(&*self.key.0))
    }

    fn apply_keystream(&self, signature: &Signature, bytes: &mut [u8]) {
        let key = Hasher::new("block key").field(signature).derive::<32>(&*self.key.0);
        ChaCha20::new((&*key).into(), &[0; 12].into()).apply_keystream(bytes);
    }

    /// The sources of a block's shards, end to end.
    pub(super) fn seal(&self, block: BlockIndex, data: &[u8], signer: &SigningKey) -> Vec<u8> {
        let signature = signer.sign(self.signed(block, data));
        let len = self.layout().shards(block) * self.layout().shard_len();
        let mut sealed = Vec::with_capacity(len);
        sealed.extend(data);
        self.apply_keystream(&signature, &mut sealed);
        sealed.extend(signature.0);
        sealed.resize(len, 0);
        sealed
    }
}

/// The shards of one block that have arrived. It is rebuilt and decrypted where they lie.
pub(super) struct Gathered {
    block: BlockIndex,
    indices: Vec<u8>,
    bytes: Plaintext,
}

impl Gathered {
    pub(super) fn new(block: BlockIndex) -> Self {
        Self { block, indices: Vec::new(), bytes: Plaintext::default() }
    }

    pub(super) fn block(&self) -> BlockIndex {
        self.block
    }

    pub(super) fn lacking(&self, layout: Layout) -> usize {
        layout.shards(self.block) - self.indices.len()
    }

    /// Keeps a shard if it is of this block, and says whether it was.
    pub(super) fn add(&mut self, shard: &Shard<'_>, terms: &TransferTerms) -> bool {
        let len = terms.layout().shard_len();
        let lacking = self.lacking(terms.layout());
        let is_of_block = shard.data.len() == len && shard.is_of(&terms.key, self.block);
        if is_of_block && lacking > 0 && !self.indices.contains(&shard.index) {
            self.bytes.reserve_exact(lacking * len);
            self.bytes.extend(shard.data);
            self.indices.push(shard.index);
        }
        is_of_block
    }

    /// The block's data, once no shard is lacking. It gives nothing that `sender` has not signed.
    pub(super) fn open(mut self, terms: &TransferTerms, sender: VerifyingKey) -> Result<Plaintext> {
        let layout = terms.layout();
        let refusal = Error::BadSignature(Kind::Packet);
        erasure::recover_in_place(&mut self.indices, &mut self.bytes, layout.shard_len());
        let len = layout.range(self.block).len();
        let signature = self.bytes.get(len..).and_then(<[u8]>::first_chunk);
        let signature = Signature(*signature.ok_or(refusal.clone())?);
        self.bytes.truncate(len);
        terms.apply_keystream(&signature, &mut self.bytes);
        let is_signed = sender.verifies(terms.signed(self.block, &self.bytes), &signature);
        is_signed.then_some(self.bytes).ok_or(refusal)
    }
}
