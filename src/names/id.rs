//! User and group ids.

use alloc::boxed::Box;
use core::cmp::Ordering;
use core::fmt;
use core::hash::Hash;
use core::str::FromStr;

use crate::encoding::text::{self, text_value};
use crate::encoding::{Decode, Decoded, Encode, Reader, Version, Writer};
use crate::error::{Error, Result};

const MAX_LEN: usize = 64;
const WHAT: &str = "an id of 1 to 64 bytes, with %xx for % and control characters";

/// It is not a valid escape, so no open group's text ends in it.
const CLOSED_SUFFIX: &str = "%closed";
/// Set in the length byte of a closed group's id.
const CLOSED_BIT: u8 = 0x80;

fn checked(bytes: &[u8]) -> Result<Box<[u8]>> {
    match bytes.len() {
        1..=MAX_LEN => Ok(bytes.into()),
        len => Err(Error::IdLength(len)),
    }
}

fn read_bytes(input: &mut Reader<'_>, len: u8) -> Decoded<Box<[u8]>> {
    let bytes = &mut [0; u8::MAX as usize][..len.into()];
    input.fill(bytes)?;
    checked(bytes).map_err(|_| input.invalid("id length"))
}

/// The name of a user. One user may hold several slots.
///
/// It is 1 to 64 opaque bytes. [`new`](Self::new) takes them exactly; `parse` is for what people
/// type, and ignores case and surrounding white space. It prints with `%xx` for capitals and
/// anything unusual, so its text is safe on a terminal and cannot climb out of a folder. Windows
/// reserves a few plain names, such as `nul`.
///
/// ```
/// use nicbe::UserId;
///
/// assert_eq!(" Pump-7\r\n".parse(), UserId::new("pump-7"));
/// assert_eq!(UserId::new("../Pump")?.to_string(), "%2e.%2f%50ump");
/// # Ok::<(), nicbe::Error>(())
/// ```
#[derive(Clone)]
pub struct UserId {
    bytes: Box<[u8]>,
    /// It was parsed from text other than its printed form, so its typist may have meant an id that
    /// is spelt otherwise. This takes no part in comparisons.
    is_loosely_typed: bool,
}

text_value!(UserId);

impl UserId {
    /// The most bytes an id may have.
    pub const MAX_LEN: usize = MAX_LEN;

    /// The id with exactly these bytes.
    ///
    /// # Errors
    ///
    /// [`Error::IdLength`] unless there are 1 to 64 of them.
    pub fn new(bytes: impl AsRef<[u8]>) -> Result<Self> {
        Ok(Self { bytes: checked(bytes.as_ref())?, is_loosely_typed: false })
    }

    /// The raw bytes.
    #[must_use]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn is_loosely_typed(&self) -> bool {
        self.is_loosely_typed
    }
}

impl PartialEq for UserId {
    fn eq(&self, other: &Self) -> bool {
        self.bytes == other.bytes
    }
}

impl Eq for UserId {}

impl PartialOrd for UserId {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for UserId {
    fn cmp(&self, other: &Self) -> Ordering {
        self.bytes.cmp(&other.bytes)
    }
}

impl Hash for UserId {
    fn hash<H: core::hash::Hasher>(&self, state: &mut H) {
        self.bytes.hash(state);
    }
}

impl fmt::Display for UserId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&text::escape(&self.bytes))
    }
}

impl FromStr for UserId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bytes = checked(&text::parse_escaped(text, WHAT)?)?;
        Ok(Self { is_loosely_typed: text::escape(&bytes) != text::trim(text, WHAT)?, bytes })
    }
}

impl Encode for UserId {
    fn encode(&self, out: &mut Writer<'_>) {
        out.put(&(self.bytes.len() as u8)).put(&*self.bytes);
    }
}

impl Decode for UserId {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let len = input.get()?;
        Ok(Self { bytes: read_bytes(input, len)?, is_loosely_typed: false })
    }
}

/// The name of a group, the paper's id_π. Groups with different names share no session key.
///
/// It is 1 to 64 opaque bytes. [`new`](Self::new) takes them exactly; `parse` is for what people
/// type, and ignores case and surrounding white space. It prints with `%xx` for capitals and
/// anything unusual, so its text is safe on a terminal and cannot climb out of a folder. Windows
/// reserves a few plain names, such as `nul`.
///
/// ```
/// use nicbe::GroupId;
///
/// assert_eq!(" Pump-7\r\n".parse(), GroupId::new("pump-7"));
/// assert_eq!(GroupId::new("../Pump")?.to_string(), "%2e.%2f%50ump");
/// # Ok::<(), nicbe::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GroupId {
    bytes: Box<[u8]>,
    is_closed: bool,
}

text_value!(GroupId);

impl GroupId {
    /// The most bytes an id may have.
    pub const MAX_LEN: usize = MAX_LEN;

    /// The id with exactly these bytes.
    ///
    /// # Errors
    ///
    /// [`Error::IdLength`] unless there are 1 to 64 of them.
    pub fn new(bytes: impl AsRef<[u8]>) -> Result<Self> {
        Ok(Self { bytes: checked(bytes.as_ref())?, is_closed: false })
    }

    /// The id of a *closed* group, which a key can join only with a [`Grant`](crate::Grant). The
    /// group of [`new`](Self::new) is open to every key of its authority.
    ///
    /// An open and a closed group with the same bytes are different groups. As text, the closed
    /// one ends in `%closed`.
    ///
    /// # Errors
    ///
    /// As [`new`](Self::new).
    pub fn closed(bytes: impl AsRef<[u8]>) -> Result<Self> {
        Ok(Self { is_closed: true, ..Self::new(bytes)? })
    }

    /// Whether the group is [closed](Self::closed).
    #[must_use]
    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    /// The raw bytes.
    #[must_use]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }
}

impl fmt::Display for GroupId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&(text::escape(&self.bytes) + if self.is_closed { CLOSED_SUFFIX } else { "" }))
    }
}

impl FromStr for GroupId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text::trim(text, WHAT)?.to_ascii_lowercase().strip_suffix(CLOSED_SUFFIX) {
            Some(name) => Self::closed(text::parse_escaped(name, WHAT)?),
            None => Self::new(text::parse_escaped(text, WHAT)?),
        }
    }
}

impl Encode for GroupId {
    fn encode(&self, out: &mut Writer<'_>) {
        let closed_bit = if self.is_closed { CLOSED_BIT } else { 0 };
        out.put(&(self.bytes.len() as u8 | closed_bit)).put(&*self.bytes);
    }

    fn version(&self) -> Version {
        Version::two_if(self.is_closed)
    }
}

impl Decode for GroupId {
    fn decode(input: &mut Reader<'_>) -> Decoded<Self> {
        let len: u8 = input.get()?;
        let is_closed = input.is_version_2() && len & CLOSED_BIT != 0;
        let len = if is_closed { len - CLOSED_BIT } else { len };
        Ok(Self { bytes: read_bytes(input, len)?, is_closed })
    }
}
