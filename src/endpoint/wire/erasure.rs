//! A systematic Reed-Solomon code on a Cauchy matrix over GF(2⁸): any k of 256 fragments give back
//! the k that an object was cut into, so one extra frame mends a different loss at each listener.
//!
//! Fragment i is source i if i < k, and otherwise Σ source_j / (i ⊕ j). It makes any one fragment
//! on demand with 766 bytes of tables, which suits a microcontroller. Its lookups depend on the
//! bytes, which are public, or in a transfer of no use unless all of a block's are known.

use alloc::vec;
use alloc::vec::Vec;

use crate::map::SortedMap;

/// The powers of x modulo x⁸ + x⁴ + x³ + x² + 1, twice over, and their logarithms.
static TABLES: ([u8; 510], [u8; 256]) = {
    let mut powers = [0; 510];
    let mut logs = [0; 256];
    let mut exponent = 0;
    let mut value = 1u8;
    while exponent < 255 {
        powers[exponent] = value;
        powers[exponent + 255] = value;
        logs[value as usize] = exponent as u8;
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

fn divide(a: u8, b: u8) -> u8 {
    multiply(a, invert(b))
}

fn add_multiple(sum: &mut [u8], factor: u8, term: &[u8]) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum ^= multiply(factor, *term));
}

/// Fragment `index` of `sources`, which lie end to end and have `len` bytes each.
pub(crate) fn fragment(sources: &[u8], len: usize, index: u8) -> Vec<u8> {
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
pub(crate) fn recover(fragments: &SortedMap<u8, Vec<u8>>, len: usize) -> Vec<u8> {
    let mut indices: Vec<u8> = fragments.keys().copied().collect();
    let mut bytes = Vec::with_capacity(indices.len() * len);
    fragments.values().for_each(|fragment| bytes.extend(fragment));
    recover_in_place(&mut indices, &mut bytes, len);
    bytes
}

/// Turns fragments with these different `indices`, which lie end to end, into as many sources.
///
/// Taking one unknown out of a Cauchy system leaves another, in which unknown j has been multiplied
/// by (j ⊕ p) / (j ⊕ x), for the pivot p and its equation's index x. So no matrix is kept.
pub(crate) fn recover_in_place(indices: &mut [u8], bytes: &mut [u8], len: usize) {
    let count = indices.len() as u8;
    let mut rows: Vec<_> = bytes.chunks_mut(len).collect();
    for place in 0..indices.len() {
        while indices[place] < count && usize::from(indices[place]) != place {
            let home = indices[place].into();
            indices.swap(place, home);
            if let Ok([one, other]) = rows.get_disjoint_mut([place, home]) {
                one.swap_with_slice(other);
            }
        }
    }
    // Each lost source's place now holds a coded fragment, with the index `x`.
    let x = |j: u8| indices[usize::from(j)];
    let (lost, held): (Vec<u8>, Vec<u8>) = (0..count).partition(|j| x(*j) != *j);
    let add = |rows: &mut [&mut [u8]], sum: u8, factor: u8, term: u8| {
        if let Ok([sum, term]) = rows.get_disjoint_mut([usize::from(sum), term.into()]) {
            add_multiple(sum, factor, term);
        }
    };
    let scale = |rows: &mut [&mut [u8]], row: u8, factor: u8| {
        rows[usize::from(row)].iter_mut().for_each(|byte| *byte = multiply(factor, *byte));
    };
    for (done, &i) in lost.iter().enumerate() {
        held.iter().for_each(|&j| add(&mut rows, i, invert(x(i) ^ j), j));
        for &p in &lost[..done] {
            scale(&mut rows, i, divide(x(i) ^ p, x(i) ^ x(p)));
            add(&mut rows, i, divide(x(p) ^ p, x(i) ^ x(p)), p);
        }
    }
    for (done, &p) in lost.iter().enumerate().rev() {
        for &j in &lost[done + 1..] {
            add(&mut rows, p, invert(j ^ p), j);
            scale(&mut rows, j, divide(j ^ x(p), j ^ p));
        }
        scale(&mut rows, p, x(p) ^ p);
    }
}

#[cfg(test)]
mod tests {
    use rand_core::Rng;

    use super::*;

    #[test]
    fn any_k_fragments_give_the_sources_back() {
        let mut rng = crate::attacks::rng(1);
        for (count, range) in (1..=128).flat_map(|count| [(count, count + 3), (count, 256)]) {
            let mut sources = vec![0; count * 5];
            rng.fill_bytes(&mut sources);
            let mut fragments = SortedMap::new();
            while fragments.len() < count {
                let index = (rng.next_u32() as usize % range) as u8;
                fragments.insert(index, fragment(&sources, 5, index));
            }
            assert_eq!(recover(&fragments, 5), sources);
        }
    }
}
