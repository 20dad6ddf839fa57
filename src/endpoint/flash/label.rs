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

#[cfg(test)]
mod tests {
    use super::*;

    /// An unfinished write or erase leaves some of a label's zeros as ones.
    #[test]
    fn a_label_with_any_one_or_two_zeros_missing_is_no_label() {
        let label = Label { name: FileName { number: 6, lasting: 3 }, index: 1 };
        let whole = u128::from_be_bytes(label.to_bytes());
        assert!(Label::from_bytes(&label.to_bytes()) == Some(label));
        for (one, other) in (0..128).flat_map(|one| (0..=one).map(move |other| (one, other))) {
            let torn = whole | 1 << one | 1 << other;
            assert!(torn == whole || Label::from_bytes(&torn.to_be_bytes()).is_none());
        }
    }
}
