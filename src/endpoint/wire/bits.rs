//! Fields that are not whole bytes, for the heads of frames.

use crate::encoding::{Decoded, Reader};
use crate::names::{Capacity, Party, Slot};

/// The width of a party's place.
pub(super) const PLACE: u32 = 11;
const EVERYONE: u64 = (1 << PLACE) - 1;

/// Packs the low bits of each value, in the given widths and highest first, into `N` bytes.
pub(super) fn pack<const N: usize>(fields: &[(u64, u32)]) -> [u8; N] {
    let word = fields.iter().fold(0, |word, (value, width)| word << width | low(*value, *width));
    core::array::from_fn(|index| (word >> (8 * (N - 1 - index))) as u8)
}

/// Reads fields of these widths, which fill a whole number of bytes.
pub(super) fn unpack<const N: usize>(
    input: &mut Reader<'_>,
    widths: [u32; N],
) -> Decoded<[u64; N]> {
    let mut left: u32 = widths.iter().sum();
    let bytes = input.bytes(left as usize / 8)?;
    let word = bytes.iter().fold(0, |word, byte| word << 8 | u64::from(*byte));
    Ok(widths.map(|width| {
        left -= width;
        low(word >> left, width)
    }))
}

pub(super) fn low(value: u64, width: u32) -> u64 {
    value & ((1 << width) - 1)
}

/// The place of a party, or of everyone.
pub(super) fn place(party: impl Into<Option<Party>>) -> u64 {
    match party.into() {
        Some(Party::Member(slot)) => slot.index() as u64,
        Some(Party::Sender(slot)) => (Capacity::MAX.len() + slot.index()) as u64,
        None => EVERYONE,
    }
}

pub(super) fn party(input: &Reader<'_>, place: u64) -> Decoded<Party> {
    let slot = |index: usize| Slot::new(index as u16 + 1).ok();
    let party = match (place as usize).checked_sub(Capacity::MAX.len()) {
        None => slot(place as usize).map(Party::Member),
        Some(index) => slot(index).filter(|_| index < Party::MAX_SENDERS).map(Party::Sender),
    };
    party.ok_or_else(|| input.invalid("party"))
}

pub(super) fn party_or_everyone(input: &Reader<'_>, place: u64) -> Decoded<Option<Party>> {
    (place != EVERYONE).then(|| party(input, place)).transpose()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::encoding::Kind;

    #[test]
    fn fields_are_packed_highest_first() {
        let bytes: [u8; 2] = pack(&[(0b101, 3), (0xffff_f001, 13)]);
        assert_eq!(bytes, [0b1011_0000, 1]);
        assert_eq!(unpack(&mut Reader::new(Kind::Control, &bytes), [3, 13]), Ok([5, 0x1001]));
    }

    #[test]
    fn every_party_has_one_place() {
        let input = Reader::new(Kind::Control, &[]);
        let valid = (0..=0xffff).filter_map(|at| Some((at, party_or_everyone(&input, at).ok()?)));
        assert_eq!(valid.inspect(|(at, party)| assert_eq!(place(*party), *at)).count(), 1057);
    }
}
