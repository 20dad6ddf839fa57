//! A packet: a head of 6 bytes, any extension, and then the ciphertext and its tag.

use alloc::vec::Vec;

use super::bits::{self, PLACE};
use super::{Content, Counter, Deadline, Metadata, Position, Receipt, Segment};
use crate::crypto::Plaintext;
use crate::encoding::{Decode, Decoded, Encode, Kind, Reader, Writer};
use crate::endpoint::types::MessageId;
use crate::error::Result;
use crate::names::{GroupDigest, Party, Period, Slot, SlotSet};

const PERIOD_BITS: u32 = 3;
const GROUP_BITS: u32 = 5;
const ID_BITS: u32 = 14;
/// More than the longest message takes in the shortest segments.
const MAX_SEGMENTS: u16 = 1024;
/// No varint holds an offset from here on, so it follows a zero, in full. A sender's ids can
/// jump that far after a restore.
const LONG_OFFSET: u64 = 1 << 35;

// The extension's flags.
const WHOLE_ID: u8 = 1;
const SEGMENT: u8 = 2;
const DEADLINE: u8 = 4;
const SALT: u8 = 8;
const PIECE: u8 = 0x10;
const TRANSFER: u8 = 0x20;
const SERIES: u8 = 0x40;
const MORE_FLAGS: u8 = 0x80;
// The one flag of that second byte.
const AWAITED: u8 = 1;

/// A channel's short name: its one reader, or else the low bits of its number. It only looks things
/// up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ChannelAddress(u16);

impl ChannelAddress {
    /// How many there are for channels with several readers. Those for one reader follow them.
    pub(crate) const SHARED: u16 = 1024;

    pub(crate) fn new(number: Counter, readers: &SlotSet) -> Self {
        Self(match readers.only() {
            Some(reader) => Self::SHARED + reader.index() as u16,
            None => (number.0 % u64::from(Self::SHARED)) as u16,
        })
    }

    pub(crate) fn reader(self) -> Option<Slot> {
        Slot::new(self.0.checked_sub(Self::SHARED)? + 1).ok()
    }
}

impl Encode for ChannelAddress {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.0);
    }
}

impl Decode for ChannelAddress {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let address = input.get()?;
        input.require(address < 2 * Self::SHARED, "address").map(|()| Self(address))
    }
}

/// The head and the extension, which are sent in the clear and which the tag covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PacketHead {
    pub(crate) from: Party,
    pub(crate) address: ChannelAddress,
    pub(crate) wants_confirmation: bool,
    period: u64,
    group: u64,
    short_id: u64,
    whole_id: Option<MessageId>,
    segment: Option<(Receipt, Position)>,
    deadline: Option<Deadline>,
    salt: Option<[u8; 4]>,
    /// How far its series' first id is below its own.
    series_offset: Option<u64>,
    /// The same for the oldest message that its sender awaits.
    awaited_offset: Option<u64>,
    content: Content,
}

fn group_bits(group: GroupDigest) -> u64 {
    (group.0[0] >> (8 - GROUP_BITS)).into()
}

impl PacketHead {
    pub(crate) const LEN: usize = 6;

    /// `anchor` is an id that the channel's readers are likely to have seen.
    pub(crate) fn new(
        group: GroupDigest,
        from: Party,
        address: ChannelAddress,
        period: Option<Period>,
        anchor: MessageId,
        Segment { metadata, position, awaited, .. }: &Segment,
    ) -> Self {
        Self {
            from,
            address,
            wants_confirmation: metadata.wants_confirmation,
            period: bits::low(period.map_or(0, Period::get), PERIOD_BITS),
            group: group_bits(group),
            short_id: bits::low(metadata.id.get(), ID_BITS),
            whole_id: (!Self::is_near(metadata.id, anchor)).then_some(metadata.id),
            segment: (position.count > 1).then_some((metadata.receipt, *position)),
            deadline: metadata.deadline,
            salt: metadata.salt,
            series_offset: metadata.series.map(|first| metadata.id.0.saturating_sub(first.0)),
            awaited_offset: awaited.map(|oldest| metadata.id.0.saturating_sub(oldest.0)),
            content: metadata.content,
        }
    }

    /// Whether the head's 14 bits are enough for `id`. Ids come in blocks of 2¹², and the first
    /// packet of a block has its whole id. A reader that misses that one still guesses right.
    pub(crate) fn is_near(id: MessageId, anchor: MessageId) -> bool {
        id.get() >> (ID_BITS - 2) == anchor.get() >> (ID_BITS - 2)
    }

    /// This spares the work and the requests that most other groups on the frequency would cause.
    pub(crate) fn may_be_in(&self, group: GroupDigest) -> bool {
        self.group == group_bits(group)
    }

    pub(crate) fn may_be_dated(&self, period: Option<Period>) -> bool {
        self.period == bits::low(period.map_or(0, Period::get), PERIOD_BITS)
    }

    /// The whole id, or the one nearest to `anchor` that ends in the head's bits.
    pub(crate) fn id_near(&self, anchor: MessageId) -> MessageId {
        let lowest = anchor.get().saturating_sub(1 << (ID_BITS - 1));
        let step = bits::low(self.short_id.wrapping_sub(lowest), ID_BITS);
        self.whole_id.unwrap_or(MessageId(lowest.wrapping_add(step)))
    }

    /// The segment that has this whole `id` and `data`, and whose packet has the `receipt`.
    pub(crate) fn segment(&self, id: MessageId, receipt: Receipt, data: Plaintext) -> Segment {
        let (receipt, position) = self.segment.unwrap_or((receipt, Position::WHOLE));
        let Self { wants_confirmation, content, deadline, salt, .. } = *self;
        let below = |offset| MessageId(id.0.saturating_sub(offset));
        let series = self.series_offset.map(below);
        let metadata =
            Metadata { id, wants_confirmation, content, deadline, receipt, salt, series };
        Segment { metadata, position, awaited: self.awaited_offset.map(below), data }
    }
}

impl Encode for PacketHead {
    fn encode(&self, out: &mut Writer<'_>) {
        let flags = u8::from(self.whole_id.is_some()) * WHOLE_ID
            + u8::from(self.segment.is_some()) * SEGMENT
            + u8::from(self.deadline.is_some()) * DEADLINE
            + u8::from(self.salt.is_some()) * SALT
            + u8::from(self.content == Content::Piece) * PIECE
            + u8::from(self.content == Content::Transfer) * TRANSFER
            + u8::from(self.series_offset.is_some()) * SERIES
            + u8::from(self.awaited_offset.is_some()) * MORE_FLAGS;
        out.put(&bits::pack::<{ Self::LEN }>(&[
            (1, 2),
            (self.wants_confirmation.into(), 1),
            ((flags != 0).into(), 1),
            (bits::place(self.from), PLACE),
            (self.address.0.into(), PLACE),
            (self.period, PERIOD_BITS),
            (self.group, GROUP_BITS),
            (self.short_id, ID_BITS),
        ]));
        out.each((flags != 0).then_some(flags))
            .each(self.awaited_offset.map(|_| AWAITED))
            .each(self.whole_id)
            .each(self.segment)
            .each(self.deadline)
            .each(self.salt);
        for offset in [self.series_offset, self.awaited_offset].into_iter().flatten() {
            match offset {
                1..LONG_OFFSET => out.varint(offset),
                _ => out.varint(0).put(&offset),
            };
        }
    }
}

fn offset(input: &mut Reader<'_>, field: &'static str) -> Decoded<u64> {
    match input.varint()? {
        0 => {
            let offset = input.get()?;
            input.require(offset >= LONG_OFFSET, field).map(|()| offset)
        }
        offset => Ok(offset),
    }
}

impl Decode for PacketHead {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let [_, confirm, extended, from, address, period, group, short_id] =
            bits::unpack(input, [2, 1, 1, PLACE, PLACE, PERIOD_BITS, GROUP_BITS, ID_BITS])?;
        let flags: u8 = if extended == 1 { input.get()? } else { 0 };
        let has_more = flags & MORE_FLAGS != 0;
        let is_known = !has_more || input.get::<u8>()? == AWAITED;
        input.require(is_known && (flags != 0) == (extended == 1), "flag")?;
        let head = Self {
            from: bits::party(input, from)?,
            address: ChannelAddress(address as u16),
            wants_confirmation: confirm == 1,
            period,
            group,
            short_id,
            whole_id: (flags & WHOLE_ID != 0).then(|| input.get()).transpose()?,
            segment: (flags & SEGMENT != 0).then(|| input.get()).transpose()?,
            deadline: (flags & DEADLINE != 0).then(|| input.get()).transpose()?,
            salt: (flags & SALT != 0).then(|| input.get()).transpose()?,
            series_offset: (flags & SERIES != 0).then(|| offset(input, "series")).transpose()?,
            awaited_offset: has_more.then(|| offset(input, "awaited")).transpose()?,
            content: match flags & (PIECE | TRANSFER) {
                0 => Content::Application,
                PIECE => Content::Piece,
                TRANSFER => Content::Transfer,
                _ => return Err(input.invalid("flag")),
            },
        };
        let is_in_range =
            |(_, Position { index, count })| (2..=MAX_SEGMENTS).contains(&count) && index < count;
        input.require(
            head.whole_id.is_none_or(|id| bits::low(id.get(), ID_BITS) == short_id),
            "id",
        )?;
        input.require(head.segment.is_none_or(is_in_range), "segment").map(|()| head)
    }
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Packet {
    pub(crate) head: PacketHead,
    /// The ciphertext and the tag. Only the channel says where one ends and the other starts.
    pub(crate) sealed: Vec<u8>,
}

impl Packet {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        Reader::new(Kind::Packet, bytes).finish(|input| {
            let head = input.get()?;
            input.expect(size_of::<Receipt>())?;
            Ok(Self { head, sealed: input.rest().to_vec() })
        })
    }
}

impl Encode for Packet {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&self.head).put(&self.sealed[..]);
    }
}
