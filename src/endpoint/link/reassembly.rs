//! Putting objects together from their fragments.

use alloc::vec::Vec;
use core::mem;
use core::time::Duration;

use crate::endpoint::clock::Steady;
use crate::endpoint::timing::FRAGMENT_PATIENCE;
use crate::endpoint::wire::{
    self, Fragment, MAX_OBJECT_LEN, ObjectName, Shape, Shortfall, erasure,
};
use crate::error::{Error, Result};
use crate::map::SortedMap;
use crate::names::{Capacity, GroupDigest};

struct Partial {
    shape: Shape,
    is_for_everyone: bool,
    /// Empty once the object is whole. The entry then absorbs the fragments that were sent to spare.
    fragments: SortedMap<u8, Vec<u8>>,
    expires: Steady,
}

impl Partial {
    fn lacking(&self) -> Option<Shortfall> {
        (!self.fragments.is_empty())
            .then(|| Shortfall((self.shape.count - self.fragments.len()) as u8))
    }

    fn bytes(&self) -> usize {
        self.fragments.len() * self.shape.len
    }
}

/// The objects that have partly arrived, least recently added to first.
pub(in crate::endpoint) struct Reassembly {
    group: GroupDigest,
    partials: Vec<Partial>,
    max_objects: usize,
    max_bytes: usize,
}

impl Reassembly {
    /// Room for a Join and a share of every member, and for a few segments.
    pub(in crate::endpoint) fn new(group: GroupDigest, capacity: Capacity) -> Self {
        let (max_objects, max_bytes) = (16 + 2 * capacity.len(), 8192 + 256 * capacity.len());
        Self { group, partials: Vec::new(), max_objects, max_bytes }
    }

    /// Adds a fragment, and gives the object if that completes it. For `linger` after that,
    /// further fragments of it are ignored.
    pub(in crate::endpoint) fn add(
        &mut self,
        fragment: &Fragment<'_>,
        now: Steady,
        linger: Duration,
    ) -> Result<Option<Vec<u8>>> {
        self.partials.retain(|partial| partial.expires > now);
        let (shape, is_for_everyone) = (fragment.shape, fragment.is_for_everyone());
        let place = self.partials.iter().position(|partial| partial.shape == shape);
        if place.is_some_and(|place| self.partials[place].fragments.is_empty()) {
            return Ok(None);
        }
        let held = place.map(|place| self.partials.remove(place));
        let mut fragments = held.map(|partial| partial.fragments).unwrap_or_default();
        fragments.insert(fragment.index, fragment.data.to_vec());

        let (mut object, mut expires) = (None, now.after(FRAGMENT_PATIENCE));
        if fragments.len() == shape.count {
            // The fragments are gone, so a forged one has spoiled this try and no later one.
            let padded = erasure::recover(&mem::take(&mut fragments), shape.len);
            let is_named = |bytes: &&[u8]| {
                bytes.len() <= MAX_OBJECT_LEN
                    && ObjectName::new(shape.version, self.group, bytes) == shape.name
            };
            let bytes =
                wire::before_end_mark(&padded).filter(is_named).ok_or(Error::NotAnObject)?;
            (object, expires) = (Some(bytes.to_vec()), now.after(linger));
        }
        self.partials.push(Partial { shape, is_for_everyone, fragments, expires });
        while self.partials.len() > self.max_objects
            || self.partials.iter().map(Partial::bytes).sum::<usize>() > self.max_bytes
        {
            self.partials.remove(0);
        }
        Ok(object)
    }

    /// The most fragments that one of the last few objects lacks.
    pub(in crate::endpoint) fn shortfall(&self) -> Shortfall {
        let recent = self.partials.iter().rev().filter_map(Partial::lacking).take(4);
        recent.max().unwrap_or(Shortfall::EVERYTHING)
    }

    /// The fewest fragments that an object for this party alone lacks. Many shares arrive at once,
    /// most lack just one, and asking again costs less than a spare.
    pub(in crate::endpoint) fn share_shortfall(&self) -> Shortfall {
        let own = self.partials.iter().filter(|partial| !partial.is_for_everyone);
        own.filter_map(Partial::lacking).min().unwrap_or(Shortfall::EVERYTHING)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::endpoint::wire::{Cut, Version};

    const GROUP: GroupDigest = GroupDigest([7; 32]);

    fn add(room: &mut Reassembly, frame: &[u8]) -> Result<Option<Vec<u8>>> {
        room.add(&Fragment::parse(frame)?.unwrap(), Steady::default(), Duration::from_secs(1))
    }

    fn room() -> Reassembly {
        Reassembly::new(GROUP, Capacity::new(2).unwrap())
    }

    #[test]
    fn any_fragments_rebuild_an_object_once_and_it_knows_how_many_it_lacks() {
        for version in [Version::Two, Version::Three] {
            let (object, mut room) = ([0; 200].to_vec(), room());
            let cut = Cut::new(version, GROUP, object.clone(), None, 51);
            assert_eq!(room.shortfall(), Shortfall::EVERYTHING);
            for index in [0, 100, 7, 7, 3] {
                assert_eq!(add(&mut room, &cut.frame(index, 0)), Ok(None));
            }
            assert_eq!(room.shortfall(), Shortfall(1));
            assert_eq!(add(&mut room, &cut.frame(9, 0)), Ok(Some(object)));
            assert!((0..9).all(|index| add(&mut room, &cut.frame(index, 0)) == Ok(None)));
        }
    }

    #[test]
    fn another_groups_object_is_refused_and_a_flood_is_bounded() {
        let mut room = room();
        let cut = Cut::new(Version::Three, GroupDigest([8; 32]), [1; 60].to_vec(), None, 51);
        assert_eq!(add(&mut room, &cut.frame(0, 1)), Ok(None));
        assert_eq!(add(&mut room, &cut.frame(1, 0)), Err(Error::NotAnObject));
        for number in 0..200 {
            add(
                &mut room,
                &Cut::new(Version::Two, GROUP, [number; 2000].to_vec(), None, 1200).frame(0, 0),
            )
            .unwrap();
        }
        assert!(room.partials.iter().map(Partial::bytes).sum::<usize>() <= room.max_bytes);
    }
}
