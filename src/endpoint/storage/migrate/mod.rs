//! Reading the states that earlier releases saved. `docs/spec/saved-state.md` has their layouts.
//!
//! Both formats can hold traffic of version 2 of the link protocol, which is not spoken any more.
//! Its channels are dropped. The record of delivered ids is kept, and its waiting messages go on
//! under their old ids, so none is delivered twice.

pub(super) mod format_2;
pub(super) mod format_3;
pub(super) mod journal;
mod transfers;

use crate::crypto::SigningKey;
use crate::encoding::Hasher;
use crate::endpoint::outbox::{OutgoingMessage, SentPacket};
use crate::endpoint::wire::Receipt;

/// Makes a waiting message of version 2 fit to be sent today.
fn adopt(mut message: OutgoingMessage, key: &SigningKey) -> OutgoingMessage {
    // The segments of a long one need a name. That is sent in the clear, so it must be keyed.
    if message.segment_count() > 1 {
        let name = Hasher::new("migrated message name").field(key).field(&message.metadata.id);
        message.metadata.receipt = Receipt(name.field(&message.plaintext).short());
    }
    // It may have left already, with version 2's receipt of zeros. So its readers are asked first.
    if message.sent.is_empty() {
        message.sent.push(SentPacket::default());
    }
    message
}
