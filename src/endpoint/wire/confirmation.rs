//! A confirmation: 12 bytes, and 8 more for each further message.

use alloc::vec::Vec;

use subtle::ConstantTimeEq;

use super::bits::{self, PLACE};
use super::control::MAC_LEN;
use super::{LinkKey, Receipt, ViewHash};
use crate::encoding::{Hasher, Kind, Reader, fields};
use crate::endpoint::types::MessageId;
use crate::error::Result;
use crate::names::Party;

const HEAD_LEN: usize = 4;

/// A message that a reader has delivered.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Delivered {
    pub(crate) id: MessageId,
    pub(crate) receipt: Receipt,
}

fields!(Delivered { id, receipt });

impl Delivered {
    /// How many of a sender's confirmed messages a reader remembers without being
    /// [told](super::Segment::awaited).
    pub(crate) const KEPT: usize = 64;
    /// How many it remembers when it is told, unless its store is small.
    pub(crate) const ROOM: usize = 1024;
}

pub(crate) struct Confirmation<'a> {
    pub(crate) from: Party,
    pub(crate) to: Party,
    /// Its writer has a message waiting for `to`, or has had a higher id from it than any here.
    pub(crate) has_more: bool,
    view: u64,
    head: &'a [u8],
    macs: &'a [[u8; MAC_LEN]],
}

/// Six bits of the writer's view, so that parties who talk need no beacons to see that they agree.
fn view_bits(view: ViewHash, Delivered { id, receipt }: Delivered) -> u64 {
    (Hasher::new("confirmed view").field(&view.0).field(&id).field(&receipt).digest()[0] >> 2)
        .into()
}

/// It covers the receipt, so it cannot vouch for another message under the same id. It must not
/// cover the plaintext: link keys never change, so a later thief could test guesses against it.
fn mac(key: &LinkKey, head: &[u8], Delivered { id, receipt }: Delivered) -> [u8; MAC_LEN] {
    key.mac(Hasher::new("confirmation").field(head).field(&id).field(&receipt))
}

impl<'a> Confirmation<'a> {
    /// As many as fit the shortest frame.
    pub(crate) const MAX_MESSAGES: usize = 5;
    /// With one message.
    pub(crate) const LEN: usize = HEAD_LEN + MAC_LEN;

    pub(crate) fn write(
        key: &LinkKey,
        from: Party,
        to: Party,
        view: ViewHash,
        has_more: bool,
        messages: &[Delivered],
    ) -> Vec<u8> {
        let head: [u8; HEAD_LEN] = bits::pack(&[
            (1, 3),
            (has_more.into(), 1),
            (messages.first().map_or(0, |first| view_bits(view, *first)), 6),
            (bits::place(from), PLACE),
            (bits::place(to), PLACE),
        ]);
        let macs = messages.iter().flat_map(|message| mac(key, &head, *message));
        head.into_iter().chain(macs).collect()
    }

    pub(super) fn parse(bytes: &'a [u8]) -> Result<Self> {
        Reader::new(Kind::Control, bytes).finish(|input| {
            let [_, more, view, from, to] = bits::unpack(input, [3, 1, 6, PLACE, PLACE])?;
            let from = bits::party(input, from)?;
            let to = bits::party(input, to)?;
            let (macs, rest) = input.rest().as_chunks();
            input.require(
                rest.is_empty() && (1..=Self::MAX_MESSAGES).contains(&macs.len()),
                "count",
            )?;
            Ok(Self { from, to, has_more: more == 1, view, head: &bytes[..HEAD_LEN], macs })
        })
    }

    pub(crate) fn message_count(&self) -> usize {
        self.macs.len()
    }

    /// Where among its messages this one is, if it is confirmed.
    pub(crate) fn position(&self, key: &LinkKey, message: Delivered) -> Option<usize> {
        let expected = mac(key, self.head, message);
        self.macs.iter().position(|claimed| claimed.ct_eq(&expected).into())
    }

    /// Whether its writer may have this `view`, given its `first` message.
    pub(crate) fn agrees(&self, view: ViewHash, first: Delivered) -> bool {
        self.view == view_bits(view, first)
    }
}
