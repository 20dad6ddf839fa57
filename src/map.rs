//! An ordered map and set, each in one vector. To add an entry moves those after it.
//!
//! Each kind of `BTreeMap` takes about 3 KB of a microcontroller's flash, and an endpoint has 25
//! kinds. `litemap` has no set, so that is ours. Its methods mean what those of `BTreeSet` do.

use alloc::vec::Vec;
use core::ops::Deref;

pub(crate) type SortedMap<K, V> = litemap::LiteMap<K, V>;

/// As `collect`, which like `extend` would bring in 3 KB of sorting code for each kind of map.
pub(crate) fn map_of<K: Ord, V>(entries: impl IntoIterator<Item = (K, V)>) -> SortedMap<K, V> {
    let mut map = SortedMap::new();
    for (key, value) in entries {
        map.insert(key, value);
    }
    map
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SortedSet<T>(Vec<T>);

impl<T> Default for SortedSet<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> SortedSet<T> {
    pub(crate) const fn new() -> Self {
        Self(Vec::new())
    }

    pub(crate) fn pop_last(&mut self) -> Option<T> {
        self.0.pop()
    }
}

impl<T: Ord> SortedSet<T> {
    pub(crate) fn contains(&self, item: &T) -> bool {
        self.0.binary_search(item).is_ok()
    }

    pub(crate) fn insert(&mut self, item: T) -> bool {
        self.0.binary_search(&item).map_err(|place| self.0.insert(place, item)).is_err()
    }

    pub(crate) fn remove(&mut self, item: &T) -> bool {
        self.0.binary_search(item).map(|place| self.0.remove(place)).is_ok()
    }
}

impl<T> Deref for SortedSet<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T: Ord> FromIterator<T> for SortedSet<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut set = Self::new();
        // A microcontroller has room for few items, and none for 3 KB of sorting code for each
        // kind.
        if cfg!(target_os = "none") {
            for item in items {
                set.insert(item);
            }
        } else {
            set.0.extend(items);
            set.0.sort();
            set.0.dedup();
        }
        set
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_is_in_order_and_has_each_item_once() {
        let mut set: SortedSet<u8> = [5, 1, 5, 3].into_iter().collect();
        assert_eq!(
            [set.insert(4), set.insert(3), set.remove(&1), set.remove(&2)],
            [true, false, true, false]
        );
        assert!(*set == [3, 4, 5] && set.contains(&4) && !set.contains(&1));
    }
}
