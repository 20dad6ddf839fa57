//! Text files, as editors and shells save them.

use crate::console::Result;

/// Reads UTF-8, or UTF-16 with a byte order mark, and drops the mark.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let unit = match bytes {
        [0xff, 0xfe, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] => u16::from_be_bytes,
        _ => return Ok(str::from_utf8(bytes)?.trim_start_matches('\u{feff}').into()),
    };
    let (pairs, []) = bytes[2..].as_chunks() else { return Err("it ends early".into()) };
    Ok(String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<_>>())?)
}

/// Reads a file that holds one value.
pub fn parse<T: std::str::FromStr<Err = nicbe::Error>>(bytes: &[u8]) -> Result<T> {
    Ok(decode(bytes)?.parse()?)
}
