//! The erasure code, which fragments and transfers share, and the mark that ends a padded object.

use std::collections::BTreeMap;

/// The product in GF(2⁸).
fn times(mut a: u8, b: u8) -> u8 {
    let mut product = 0;
    for bit in 0..8 {
        product ^= a * ((b >> bit) & 1);
        a = (a << 1) ^ (0x1d * (a >> 7));
    }
    product
}

fn inverse(a: u8) -> u8 {
    (1..=255).find(|&b| times(a, b) == 1).unwrap()
}

/// The weight of each source in the part with this index.
fn weights(k: u8, index: u8) -> Vec<u8> {
    (0..k).map(|j| if index < k { (index == j).into() } else { inverse(index ^ j) }).collect()
}

fn add_multiple(sum: &mut [u8], factor: u8, row: &[u8]) {
    sum.iter_mut().zip(row).for_each(|(sum, &byte)| *sum ^= times(factor, byte));
}

/// The part with this index. The k sources are `padded`, filled out with zeros.
pub fn combined(padded: &[u8], k: u8, index: u8) -> Vec<u8> {
    let mut data = vec![0; padded.len().div_ceil(k.into())];
    for (source, weight) in padded.chunks(data.len()).zip(weights(k, index)) {
        add_multiple(&mut data, weight, source);
    }
    data
}

/// What precedes the last `80`, which only `00` may follow.
pub fn unpadded(bytes: &[u8]) -> Option<&[u8]> {
    bytes[..=bytes.iter().rposition(|&byte| byte != 0)?].strip_suffix(&[0x80])
}

/// Gives the sources, by Gauss-Jordan elimination.
pub fn solve(k: u8, fragments: BTreeMap<u8, impl AsRef<[u8]>>) -> Vec<u8> {
    let rows = fragments.iter().map(|(&index, data)| [&weights(k, index), data.as_ref()].concat());
    let mut rows = Vec::from_iter(rows);
    let k = usize::from(k);
    for column in 0..k {
        let found = (column..k).find(|&row| rows[row][column] != 0).unwrap();
        rows.swap(column, found);
        let scale = inverse(rows[column][column]);
        let pivot = Vec::from_iter(rows[column].iter().map(|&byte| times(byte, scale)));
        for row in &mut rows {
            let factor = row[column];
            add_multiple(row, factor, &pivot);
        }
        rows[column] = pivot;
    }
    rows.iter().flat_map(|row| &row[k..]).copied().collect()
}
