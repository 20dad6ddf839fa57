//! Numbers with a range.

use core::fmt;
use core::str::FromStr;

use crate::encoding::text;
use crate::encoding::{Decode, Decoded, Encode, Reader, Writer};
use crate::error::{Error, Result};

macro_rules! number {
    ($(#[$doc:meta])+ $type:ident($int:ty), $min:literal..=$max:literal, $what:literal) => {
        $(#[$doc])+
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $type($int);

        impl $type {
            /// The least value.
            pub const MIN: Self = Self($min);
            /// The greatest value.
            pub const MAX: Self = Self($max);

            #[doc = concat!("Checks that `value` is ", $what, ".")]
            ///
            /// # Errors
            ///
            /// [`Error::OutOfRange`] if it is not.
            pub fn new(value: $int) -> Result<Self> {
                match value {
                    $min..=$max => Ok(Self(value)),
                    _ => Err(Error::OutOfRange($what)),
                }
            }

            /// The plain number.
            #[must_use]
            pub const fn get(self) -> $int {
                self.0
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        impl FromStr for $type {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                Self::new(text::trim(text, $what)?.parse().map_err(|_| Error::InvalidText($what))?)
            }
        }

        impl Encode for $type {
            fn encode(&self, out: &mut Writer<'_>) {
                out.put(&self.0);
            }
        }

        impl Decode for $type {
            fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
                Self::new(input.get()?).map_err(|_| input.invalid(stringify!($type)))
            }
        }

        #[cfg(feature = "serde")]
        crate::encoding::serde::as_number!($type);
    };
}

number! {
    /// The number of slots, the paper's n: 1 to 1,024. It is fixed at setup.
    Capacity(u16), 1..=1024, "a capacity from 1 to 1024"
}

number! {
    /// A place in a group. Slots count from 1, as in the paper.
    Slot(u16), 1..=1024, "a slot from 1 to 1024"
}

number! {
    /// A certificate's place among those issued for its slot, from 1. A higher one supersedes a
    /// lower.
    Serial(u32), 1..=0xffff_ffff, "a serial of at least 1"
}

number! {
    /// How many past rosters to remember: 0 to 4,096, and 32 by default.
    Window(u16), 0..=4096, "a window from 0 to 4096"
}

number! {
    /// A contribution's place in a ceremony: 1 to 1,000.
    Turn(u16), 1..=1000, "a turn from 1 to 1000"
}

impl Turn {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (1..=Self::MAX.0).map(Self)
    }
}

impl Capacity {
    /// Every slot, in order.
    pub fn slots(self) -> impl ExactSizeIterator<Item = Slot> + Clone {
        (1..self.0 + 1).map(Slot)
    }

    /// Every slot but one, in order.
    pub(crate) fn slots_except(self, skipped: Slot) -> impl Iterator<Item = Slot> + Clone {
        self.slots().filter(move |slot| *slot != skipped)
    }

    pub(crate) fn len(self) -> usize {
        self.0.into()
    }

    pub(crate) fn check(self, slot: Slot) -> Result<()> {
        if slot.0 > self.0 {
            return Err(Error::NoSuchSlot { slot, capacity: self });
        }
        Ok(())
    }
}

impl Slot {
    /// The slot's place in a list that counts from 0.
    pub(crate) fn index(self) -> usize {
        usize::from(self.0 - 1)
    }
}

impl Window {
    pub(crate) fn len(self) -> usize {
        self.0.into()
    }
}

impl Default for Window {
    fn default() -> Self {
        Self(32)
    }
}
