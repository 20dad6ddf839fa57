//! The confirmed messages that offer and cancel a transfer.

use super::{Layout, TransferKey};
use crate::crypto::Plaintext;
use crate::encoding::{self, Decode, Decoded, Encode, Kind, Reader, Writer, fields, forms};
use crate::endpoint::types::{Payload, Transfer, TransferId};
use crate::error::{Error, Result};

/// The form of an offer with no hash, which is refused as a version that is not supported.
const UNHASHED_OFFER: u8 = 1;

/// The plain SHA-256 of a whole object.
pub(crate) type ObjectHash = [u8; 32];

/// What is known of a transfer before its object has been read. Its id is a hash of this.
#[derive(Clone)]
pub(crate) struct Description {
    pub(crate) salt: [u8; 8],
    pub(crate) layout: Layout,
    pub(crate) label: Payload,
}

impl Encode for Description {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.salt).put(&self.layout).put(&self.label);
    }
}

impl Decode for Description {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let it = Self { salt: input.get()?, layout: input.get()?, label: input.get()? };
        input.require(it.label.0.len() <= Transfer::MAX_LABEL_LEN, "label").map(|()| it)
    }
}

pub(crate) struct Offer {
    pub(crate) description: Description,
    pub(crate) hash: ObjectHash,
    pub(crate) key: TransferKey,
    /// How long the transfer has left.
    pub(crate) seconds: u32,
}

fields!(Offer { description, hash, key, seconds });

/// The plaintext of a confirmed message about a transfer.
pub(crate) enum Notice {
    Cancel(TransferId),
    Offer(Offer),
}

forms!(Notice { 2 => Cancel(id), 3 => Offer(offer) });

impl Notice {
    pub(crate) fn from_plaintext(plaintext: &[u8]) -> Result<Self> {
        if plaintext.first() == Some(&UNHASHED_OFFER) {
            return Err(Error::UnsupportedVersion(Kind::Packet));
        }
        Reader::new(Kind::Packet, plaintext).finish(Reader::get)
    }

    pub(crate) fn to_plaintext(&self) -> Plaintext {
        let mut plaintext = Plaintext::default();
        encoding::append_authenticated(&mut plaintext, self, 0);
        plaintext
    }
}
