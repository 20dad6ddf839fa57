//! Format versions.

/// An object's first byte. An object is written in the lowest version that can hold it, so that
/// earlier releases go on reading whatever uses nothing new.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Version {
    One = 1,
    Two = 2,
    /// Version 3 changed only an endpoint's frames and storage, and no object starts with it.
    Four = 4,
}

impl Version {
    pub(super) fn from_byte(byte: u8) -> Option<Self> {
        [Self::One, Self::Two, Self::Four].into_iter().find(|version| *version as u8 == byte)
    }

    /// The version of an object that does, or does not, use anything that version 1 lacks.
    pub(crate) fn two_if(is_needed: bool) -> Self {
        if is_needed { Self::Two } else { Self::One }
    }
}
