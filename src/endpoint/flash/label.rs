//! What a page says about the file that it is in.

use super::geometry::LABEL_LEN;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct FileName {
    /// Each file's is higher than the last one's.
    pub(super) number: u32,
    /// The number of an hourly file's lasting file, and 0 in a lasting file.
    pub(super) lasting: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Label {
    pub(super) name: FileName,
    /// The page's place in its file.
    pub(super) index: u32,
}

impl Label {
    /// It ends with its count of zero bits. An unfinished write or erase leaves fewer of those, or
    /// a higher count.
    pub(super) fn to_bytes(self) -> [u8; LABEL_LEN] {
        let [number, lasting, index] = [self.name.number, self.name.lasting, self.index];
        let zeros = number.count_zeros() + lasting.count_zeros() + index.count_zeros();
        let fields = [number, lasting, index, zeros].map(u32::to_be_bytes);
        core::array::from_fn(|at| fields.as_flattened()[at])
    }

    pub(super) fn from_bytes(bytes: &[u8; LABEL_LEN]) -> Option<Self> {
        Some(Self::unchecked(bytes)).filter(|label| label.to_bytes() == *bytes)
    }

    /// The fields in the first 12 of `bytes`.
    pub(super) fn unchecked(bytes: &[u8]) -> Self {
        let field = |place: usize| u32::from_be_bytes(bytes.as_chunks().0[place]);
        Self { name: FileName { number: field(0), lasting: field(1) }, index: field(2) }
    }
}
