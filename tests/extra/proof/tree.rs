//! The tree of periods.

/// The path from the root to a node. Bit j of the proof is at index j − 1.
pub type Prefix = Vec<bool>;

/// The path to `period`, highest bit first.
pub fn leaf(period: u32, depth: usize) -> Prefix {
    (0..depth).rev().map(|shift| period >> shift & 1 == 1).collect()
}

/// The fewest nodes whose leaves are `earliest` and every later period, earliest first.
pub fn cover(earliest: u32, depth: usize) -> Vec<Prefix> {
    let mut nodes = Vec::new();
    let mut next = earliest;
    while next < 1 << depth {
        // The largest subtree that starts at `next` has a level for each of its trailing zeros.
        let height = depth.min(next.trailing_zeros() as usize);
        nodes.push(leaf(next >> height, depth - height));
        next += 1 << height;
    }
    nodes
}

#[test]
fn a_cover_has_one_ancestor_of_each_kept_period_and_none_of_a_forgotten_one() {
    const DEPTH: usize = 5;
    for earliest in 0..1 << DEPTH {
        let nodes = cover(earliest, DEPTH);
        assert!(nodes.len() <= DEPTH);
        for period in 0..1 << DEPTH {
            let path = leaf(period, DEPTH);
            let ancestors = nodes.iter().filter(|node| path.starts_with(node)).count();
            assert_eq!(ancestors, usize::from(period >= earliest), "{period} from {earliest}");
        }
    }
}
