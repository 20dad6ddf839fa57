//! Wiping for curve values, which are `Copy` and not all `Zeroize`.

use alloc::boxed::Box;
use core::ops::Deref;

use zeroize::{DefaultIsZeroes, Zeroizing};

use super::{G1, G1Affine, G2, G2Affine, SAVE_MEMORY, Scalar};

/// How much stack to wipe. The caller's later values are built in the part nearest to it, so that
/// part matters most.
const WIPED_STACK_LEN: usize = if SAVE_MEMORY { 2 * 1024 } else { 16 * 1024 };

/// Runs `work`, and then wipes the top of the stack that it used.
///
/// Use it for keys that must be forgotten. A later value's padding holds whatever was on the stack
/// where it was built. If that value is boxed, a key in its padding reaches the heap and stays.
pub(crate) fn wiping_stack<T>(work: impl FnOnce() -> T) -> T {
    #[inline(never)]
    fn in_own_frame<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    let result = in_own_frame(work);
    zeroize::zeroize_stack::<WIPED_STACK_LEN>();
    result
}

/// A type with a public value to overwrite secrets with.
pub(crate) trait Blank: Copy {
    fn blank() -> Self;
}

macro_rules! blank {
    ($($type:ty = $value:expr;)+) => {$(
        impl Blank for $type {
            fn blank() -> Self {
                $value
            }
        }
    )+};
}

blank! {
    [u8; 32] = [0; 32];
    Scalar = Self::from(0);
    G1Affine = Self::default();
    G2Affine = Self::default();
    G1 = G1Affine::default().into();
    G2 = G2Affine::default().into();
}

#[derive(Clone, Copy)]
struct Wipeable<T>(T);

impl<T: Blank> Default for Wipeable<T> {
    fn default() -> Self {
        Self(T::blank())
    }
}

impl<T: Blank> DefaultIsZeroes for Wipeable<T> {}

/// A value that is overwritten when dropped. It is boxed so that a move leaves no copy behind.
#[derive(Clone)]
pub(crate) struct Secret<T: Blank>(Box<Zeroizing<Wipeable<T>>>);

impl<T: Blank> Secret<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Box::new(Zeroizing::new(Wipeable(value))))
    }
}

impl<T: Blank> Deref for Secret<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.0
    }
}
