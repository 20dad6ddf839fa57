//! Text forms of short public values. They print in lower case, so case never carries meaning.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use crate::error::{Error, Result};

/// More than any value's text form, so that longer input is refused unread.
const MAX_TEXT_LEN: usize = 1024;

/// Drops surrounding white space, and the byte-order mark that some editors save.
pub(crate) fn trim<'a>(text: &'a str, what: &'static str) -> Result<&'a str> {
    if text.len() > MAX_TEXT_LEN {
        return Err(Error::InvalidText(what));
    }
    Ok(text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}'))
}

pub(crate) fn write_hex(bytes: &[u8], f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.pad(&hex::encode(bytes))
}

/// A character that takes no room when shown, and so is pasted unseen.
pub(crate) fn is_invisible(c: char) -> bool {
    matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
}

/// The digits of hex text as people paste it: quoted, wrapped, in groups, or with `0x` before each.
pub(crate) fn hex_digits(text: &str) -> Result<String> {
    let is_quote =
        |c| matches!(c, '"' | '\'' | '`' | '\u{2018}' | '\u{2019}' | '\u{201c}' | '\u{201d}');
    let is_separator = |c: char| {
        c.is_whitespace() || is_invisible(c) || is_quote(c) || matches!(c, ':' | '-' | ',')
    };
    let mut digits = String::new();
    for group in text.split(is_separator) {
        let group = group.strip_prefix("0x").or(group.strip_prefix("0X")).unwrap_or(group);
        if let Some(stray) = group.chars().find(|c| !c.is_ascii_hexdigit()) {
            return Err(Error::HexDigit(stray));
        }
        digits.push_str(group);
    }
    Ok(digits)
}

pub(crate) fn parse_hex<const N: usize>(text: &str, what: &'static str) -> Result<[u8; N]> {
    let digits = hex_digits(trim(text, what)?)?;
    let mut bytes = [0; N];
    let wrong_length = Error::HexLength { expected: 2 * N, found: digits.len() };
    hex::decode_to_slice(digits, &mut bytes).map_err(|_| wrong_length)?;
    Ok(bytes)
}

/// Spells arbitrary bytes so that they are safe on a terminal and as one file name.
pub(crate) fn escape(bytes: &[u8]) -> String {
    let mut text = String::new();
    for (index, byte) in bytes.iter().enumerate() {
        match byte {
            b'a'..=b'z' | b'0'..=b'9' | b'_' | b'@' => text.push(char::from(*byte)),
            // At either end these could make `..`, a hidden file or a command-line flag.
            b'.' | b'-' if index > 0 && index + 1 < bytes.len() => text.push(char::from(*byte)),
            _ => text.extend(["%", &hex::encode([*byte])]),
        }
    }
    text
}

/// Reads `%xx` as one byte and any other printable character as its lower case in UTF-8.
pub(crate) fn parse_escaped(text: &str, what: &'static str) -> Result<Vec<u8>> {
    let text = trim(text, what)?.to_lowercase();
    if text.contains(char::is_control) {
        return Err(Error::InvalidText(what));
    }
    let mut runs = text.split('%').map(str::as_bytes);
    let mut bytes = runs.next().unwrap_or_default().to_vec();
    for run in runs {
        let (digits, plain) = run.split_at_checked(2).ok_or(Error::InvalidText(what))?;
        bytes.extend(hex::decode(digits).map_err(|_| Error::InvalidText(what))?);
        bytes.extend(plain);
    }
    Ok(bytes)
}

/// Completes a type that has `Display` and `FromStr` with `Debug` and, with the feature, serde.
macro_rules! text_value {
    ($type:ident) => {
        impl core::fmt::Debug for $type {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                write!(f, "{}({self})", stringify!($type))
            }
        }

        #[cfg(feature = "serde")]
        $crate::encoding::serde::as_text!($type);
    };
}

/// Declares a public hash value that prints as hex.
macro_rules! hex_value {
    ($(#[$doc:meta])+ $type:ident, $len:literal, $what:literal) => {
        $(#[$doc])+
        ///
        /// It prints as hex, and parses back in either case, with any quotes, separators or `0x`.
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $type(pub(crate) [u8; $len]);

        impl $type {
            /// The raw bytes.
            #[must_use]
            pub fn as_bytes(&self) -> &[u8; $len] {
                &self.0
            }
        }

        impl From<[u8; $len]> for $type {
            fn from(bytes: [u8; $len]) -> Self {
                Self(bytes)
            }
        }

        impl core::fmt::Display for $type {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                $crate::encoding::text::write_hex(&self.0, f)
            }
        }

        impl core::str::FromStr for $type {
            type Err = $crate::error::Error;

            fn from_str(text: &str) -> $crate::error::Result<Self> {
                $crate::encoding::text::parse_hex(text, $what).map(Self)
            }
        }

        $crate::encoding::text::text_value!($type);
        $crate::encoding::fields!($type { 0 });
    };
}

pub(crate) use {hex_value, text_value};
