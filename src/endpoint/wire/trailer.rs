//! The bytes that some links need at the end of each frame.

use alloc::vec::Vec;

use crate::endpoint::types::Link;
use crate::error::{Error, Result};

/// The whole of an uplink that is sent only to open a window.
pub(crate) const EMPTY_UPLINK: u8 = 0;

/// Adds what `link` needs: whether `more` waits, on a downlink; the frame's `number`; and a mark.
pub(crate) fn add_trailer(frame: &mut Vec<u8>, link: &Link, has_more: bool, number: u8) {
    frame.extend(link.is_back_end().then_some(u8::from(has_more)));
    frame.extend(link.is_numbered().then_some(number));
    if link.is_padded() {
        super::mark_end(frame);
    }
}

/// What comes before the trailer, and whether that says that more downlinks wait.
pub(crate) fn split_trailer<'a>(frame: &'a [u8], link: &Link) -> Result<(&'a [u8], bool)> {
    let marked = if link.is_padded() { super::before_end_mark(frame) } else { Some(frame) };
    let unnumbered =
        marked.and_then(|it| it.get(..it.len().checked_sub(link.is_numbered().into())?));
    match unnumbered.ok_or(Error::NotAnObject)? {
        frame if !link.is_class_a_device() => Ok((frame, false)),
        [frame @ .., more @ (0 | 1)] => Ok((frame, *more == 1)),
        _ => Err(Error::NotAnObject),
    }
}
