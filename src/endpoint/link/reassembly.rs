//! Putting objects together from their fragments.

use alloc::vec::Vec;
use core::mem;
use core::time::Duration;

use crate::endpoint::timing::{FRAGMENT_PATIENCE, Instant};
use crate::endpoint::wire::{
    self, Fragment, MAX_OBJECT_LEN, ObjectName, Shape, Shortfall, erasure,
};
use crate::error::{Error, Result};
use crate::map::SortedMap;
use crate::names::{Capacity, GroupDigest};

struct PartialObject {
    shape: Shape,
    is_for_everyone: bool,
    /// Empty once the object is whole. The entry then absorbs the fragments that were sent to
    /// spare.
    fragments: SortedMap<u8, Vec<u8>>,
    expires: Instant,
}

impl PartialObject {
    fn lacking(&self) -> Option<Shortfall> {
        (!self.fragments.is_empty())
            .then(|| Shortfall((self.shape.count - self.fragments.len()) as u8))
    }

    fn bytes(&self) -> usize {
        self.fragments.len() * self.shape.len
    }
}

/// The objects that have partly arrived, least recently added to first.
pub(crate) struct Reassembly {
    group: GroupDigest,
    partials: Vec<PartialObject>,
    max_objects: usize,
    max_bytes: usize,
}

impl Reassembly {
    /// Room for a Join and a share of every member, and for a few segments.
    pub(crate) fn new(group: GroupDigest, capacity: Capacity) -> Self {
        let max_objects = 16 + 2 * capacity.len();
        let max_bytes = 8192 + 256 * capacity.len();
        Self { group, partials: Vec::new(), max_objects, max_bytes }
    }

    /// Adds a fragment, and gives the object if that completes it. For `linger` after that,
    /// further fragments of it are ignored.
    pub(crate) fn add(
        &mut self,
        fragment: &Fragment<'_>,
        now: Instant,
        linger: Duration,
    ) -> Result<Option<Vec<u8>>> {
        self.partials.retain(|partial| partial.expires > now);
        let shape = fragment.shape;
        let place = self.partials.iter().position(|partial| partial.shape == shape);
        if place.is_some_and(|place| self.partials[place].fragments.is_empty()) {
            return Ok(None);
        }
        let held = place.map(|place| self.partials.remove(place));
        let mut fragments = held.map(|partial| partial.fragments).unwrap_or_default();
        fragments.insert(fragment.index, fragment.data.to_vec());

        let mut object = None;
        let mut expires = now.after(FRAGMENT_PATIENCE);
        if fragments.len() == shape.count {
            // They are all dropped here, so a forged one spoils only this try.
            let padded = erasure::recover(&mem::take(&mut fragments), shape.len);
            let is_named = |bytes: &&[u8]| {
                bytes.len() <= MAX_OBJECT_LEN && ObjectName::new(self.group, bytes) == shape.name
            };
            let bytes =
                wire::before_end_mark(&padded).filter(is_named).ok_or(Error::NotAnObject)?;
            object = Some(bytes.to_vec());
            expires = now.after(linger);
        }
        let is_for_everyone = fragment.to.is_none();
        self.partials.push(PartialObject { shape, is_for_everyone, fragments, expires });
        while self.partials.len() > self.max_objects
            || self.partials.iter().map(PartialObject::bytes).sum::<usize>() > self.max_bytes
        {
            self.partials.remove(0);
        }
        Ok(object)
    }

    /// The most fragments that one of the last few objects lacks.
    pub(crate) fn shortfall(&self) -> Shortfall {
        let recent = self.partials.iter().rev().filter_map(PartialObject::lacking).take(4);
        recent.max().unwrap_or(Shortfall::EVERYTHING)
    }

    /// The fewest fragments that an object for this party alone lacks. Many shares arrive at once,
    /// most lack just one, and asking again costs less than a spare.
    pub(crate) fn share_shortfall(&self) -> Shortfall {
        let own = self.partials.iter().filter(|partial| !partial.is_for_everyone);
        own.filter_map(PartialObject::lacking).min().unwrap_or(Shortfall::EVERYTHING)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::endpoint::wire::Fragmenter;

    const GROUP: GroupDigest = GroupDigest([7; 32]);

    fn add(room: &mut Reassembly, frame: &[u8]) -> Result<Option<Vec<u8>>> {
        room.add(&Fragment::parse(frame)?.unwrap(), Instant::default(), Duration::from_secs(1))
    }

    fn room() -> Reassembly {
        Reassembly::new(GROUP, Capacity::new(2).unwrap())
    }

    #[test]
    fn any_fragments_rebuild_an_object_once_and_it_knows_how_many_it_lacks() {
        let object = [0; 200].to_vec();
        let mut room = room();
        let cut = Fragmenter::new(GROUP, object.clone(), None, 51);
        assert_eq!(room.shortfall(), Shortfall::EVERYTHING);
        for index in [0, 100, 7, 7, 3] {
            assert_eq!(add(&mut room, &cut.frame(index, 0)), Ok(None));
        }
        assert_eq!(room.shortfall(), Shortfall(1));
        assert_eq!(add(&mut room, &cut.frame(9, 0)), Ok(Some(object)));
        assert!((0..9).all(|index| add(&mut room, &cut.frame(index, 0)) == Ok(None)));
    }

    #[test]
    fn another_groups_object_is_refused_and_a_flood_is_bounded() {
        let mut room = room();
        let cut = Fragmenter::new(GroupDigest([8; 32]), [1; 60].to_vec(), None, 51);
        assert_eq!(add(&mut room, &cut.frame(0, 1)), Ok(None));
        assert_eq!(add(&mut room, &cut.frame(1, 0)), Err(Error::NotAnObject));
        for number in 0..200 {
            add(
                &mut room,
                &Fragmenter::new(GROUP, [number; 2000].to_vec(), None, 1200).frame(0, 0),
            )
            .unwrap();
        }
        assert!(room.partials.iter().map(PartialObject::bytes).sum::<usize>() <= room.max_bytes);
    }
}
