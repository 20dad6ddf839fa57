//! A systematic Reed-Solomon code on a Cauchy matrix over GF(2⁸): any k of 256 fragments give back
//! the k that an object was cut into, so one extra frame mends a different loss at each listener.
//!
//! Fragment i is source i if i < k, and otherwise Σ source_j / (i ⊕ j). It makes any one fragment
//! on demand with 766 bytes of tables, which suits a microcontroller. It sees only public bytes.

use alloc::collections::BTreeMap;
use alloc::vec;
use alloc::vec::Vec;

/// The powers of x modulo x⁸ + x⁴ + x³ + x² + 1, twice over, and their logarithms.
static TABLES: ([u8; 510], [u8; 256]) = {
    let (mut powers, mut logs) = ([0; 510], [0; 256]);
    let (mut exponent, mut value) = (0, 1u8);
    while exponent < 255 {
        (powers[exponent], powers[exponent + 255], logs[value as usize]) =
            (value, value, exponent as u8);
        value = value << 1 ^ if value & 0x80 == 0 { 0 } else { 0x1d };
        exponent += 1;
    }
    (powers, logs)
};

fn log(value: u8) -> usize {
    TABLES.1[usize::from(value)].into()
}

fn multiply(a: u8, b: u8) -> u8 {
    if a == 0 || b == 0 { 0 } else { TABLES.0[log(a) + log(b)] }
}

/// `value` is not zero.
fn invert(value: u8) -> u8 {
    TABLES.0[255 - log(value)]
}

fn add_multiple(sum: &mut [u8], factor: u8, term: &[u8]) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum ^= multiply(factor, *term));
}

/// Fragment `index` of `sources`, which lie end to end and have `len` bytes each.
pub(in crate::endpoint) fn fragment(sources: &[u8], len: usize, index: u8) -> Vec<u8> {
    if let Some(source) = sources.chunks(len).nth(index.into()) {
        return source.to_vec();
    }
    let mut sum = vec![0; len];
    for (source, j) in sources.chunks(len).zip(0..) {
        add_multiple(&mut sum, invert(index ^ j), source);
    }
    sum
}

/// The sources, from as many `fragments`, which have different indices and `len` bytes each.
pub(in crate::endpoint) fn recover(fragments: &BTreeMap<u8, Vec<u8>>, len: usize) -> Vec<u8> {
    let count = fragments.len() as u8;
    let lost: Vec<u8> = (0..count).filter(|j| !fragments.contains_key(j)).collect();
    // An equation is its coefficients for the lost sources, and then what those add up to.
    let equation = |(index, fragment): (&u8, &Vec<u8>)| {
        let mut row: Vec<u8> =
            lost.iter().map(|j| invert(index ^ j)).chain(fragment.iter().copied()).collect();
        for (j, source) in fragments.range(..count) {
            add_multiple(&mut row[lost.len()..], invert(index ^ j), source);
        }
        row
    };
    let mut rows: Vec<_> = fragments.range(count..).map(equation).collect();
    // Every square part of a Cauchy matrix has an inverse, so no pivot is zero.
    for place in 0..rows.len() {
        let scale = invert(rows[place][place]);
        let pivot: Vec<_> = rows[place].iter().map(|value| multiply(scale, *value)).collect();
        for row in &mut rows {
            let factor = row[place];
            add_multiple(row, factor, &pivot);
        }
        rows[place] = pivot;
    }

    let mut sources = vec![0; fragments.len() * len];
    let held = fragments.range(..count).map(|(j, source)| (*j, &source[..]));
    for (j, source) in held.chain(lost.iter().zip(&rows).map(|(j, row)| (*j, &row[lost.len()..]))) {
        sources[usize::from(j) * len..][..len].copy_from_slice(source);
    }
    sources
}

#[cfg(test)]
mod tests {
    use rand_core::Rng;

    use super::*;

    #[test]
    fn any_k_fragments_give_the_sources_back() {
        let mut rng = crate::attacks::rng(1);
        for (count, range) in (1..=64).flat_map(|count| [(count, count + 3), (count, 256)]) {
            let mut sources = vec![0; count * 5];
            rng.fill_bytes(&mut sources);
            let mut fragments = BTreeMap::new();
            while fragments.len() < count {
                let index = (rng.next_u32() as usize % range) as u8;
                fragments.insert(index, fragment(&sources, 5, index));
            }
            assert_eq!(recover(&fragments, 5), sources);
        }
    }
}
