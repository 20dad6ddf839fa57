//! An allocator that copies each block as it is freed, and keeps a list of those that are live.
//!
//! The copies are searched afterwards, since a secret is known only once the call that makes it has
//! returned.

use std::alloc::{GlobalAlloc, Layout, System};
use std::collections::BTreeSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

use bls12_381::{G1Affine, G2Affine, Scalar};

use crate::support::{CHECKSUM_LEN, World};

/// A secret counts as found if any one of its pieces of this length is.
const PIECE_LEN: usize = 16;

/// Neither list ever grows.
struct Record {
    freed: Vec<u8>,
    /// The address and length of each block that was made during the watch and is not yet freed.
    live: Vec<(usize, usize)>,
}

static RECORD: Mutex<Option<Record>> = Mutex::new(None);

fn record() -> MutexGuard<'static, Option<Record>> {
    RECORD.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Record {
    /// # Safety
    ///
    /// The block must not have been freed.
    unsafe fn copy(&mut self, address: usize, len: usize) {
        let block = std::ptr::with_exposed_provenance::<u8>(address);
        let len = len.min(self.freed.capacity() - self.freed.len());
        // Volatile, because padding is among what must be searched.
        self.freed.extend((0..len).map(|at| unsafe { block.add(at).read_volatile() }));
    }
}

struct Recorder;

#[global_allocator]
static ALLOCATOR: Recorder = Recorder;

// SAFETY: every block comes from `System` and goes back to it. The provided `realloc` moves a block
// by way of these two methods, so growth is recorded too.
unsafe impl GlobalAlloc for Recorder {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // Zeroed, so that a block holds only what its owner wrote.
        let block = unsafe { System.alloc_zeroed(layout) };
        if let Some(Record { live, .. }) = record().as_mut()
            && live.len() < live.capacity()
            && !block.is_null()
        {
            live.push((block.expose_provenance(), layout.size()));
        }
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if let Some(record) = record().as_mut() {
            let address = block.expose_provenance();
            if let Some(place) = record.live.iter().rposition(|live| live.0 == address) {
                record.live.swap_remove(place);
            }
            unsafe { record.copy(address, layout.size()) };
        }
        unsafe { System.dealloc(block, layout) }
    }
}

/// What to search for. It has room enough never to move, and so never to leak by itself.
pub struct Secrets(Vec<(&'static str, [u8; PIECE_LEN])>);

impl Secrets {
    pub fn add(&mut self, name: &'static str, secret: &[u8]) {
        assert!(self.0.len() + secret.len() / PIECE_LEN <= self.0.capacity());
        self.0.extend(secret.as_chunks().0.iter().map(|piece| (name, *piece)));
    }

    /// A saved secret key or pending key ends with the point, the seed and the checksum.
    pub fn add_key(&mut self, saved: &[u8]) {
        let (point, seed) = point_and_seed(saved);
        self.add("signing seed", seed);
        self.add_point(point);
    }

    /// Adds a compressed point of G1 or G2. Its uncompressed form starts with the same coordinate.
    pub fn add_point(&mut self, point: &[u8]) {
        self.add("compressed point", point);
        // On a stack of its own, or padding in the scenario's blocks could carry this copy away.
        std::thread::scope(|scope| drop(scope.spawn(|| self.add_coordinates(point))));
    }

    fn add_coordinates(&mut self, point: &[u8]) {
        let mut add = |coordinates: &[u8]| {
            for coordinate in coordinates.chunks(48) {
                self.add("point in memory", limbs(coordinate).map(u64::to_ne_bytes).as_flattened());
            }
        };
        if let Ok(point) = point.try_into() {
            add(&G1Affine::from_compressed(point).unwrap().to_uncompressed());
        } else {
            add(&G2Affine::from_compressed(point.try_into().unwrap()).unwrap().to_uncompressed());
        }
    }

    /// Adds the scalar that this hash output reduces to, in Montgomery form, and gives it.
    pub fn add_scalar(&mut self, name: &'static str, mut wide: [u8; 64]) -> Scalar {
        wide.reverse();
        let scalar = Scalar::from_bytes_wide(&wide);
        self.add(name, &(scalar * Scalar::from(2).pow_vartime(&[256, 0, 0, 0])).to_bytes());
        scalar
    }

    /// The names of those that are in `bytes`.
    pub fn found_in(&self, bytes: &[u8]) -> Vec<&'static str> {
        let start = |piece: &[u8]| usize::from(u16::from_le_bytes([piece[0], piece[1]]));
        let mut is_start = vec![false; 1 << 16];
        self.0.iter().for_each(|(_, piece)| is_start[start(piece)] = true);
        let mut found = BTreeSet::new();
        for window in bytes.windows(PIECE_LEN).filter(|window| is_start[start(window)]) {
            found.extend(self.0.iter().filter(|(_, piece)| piece == window).map(|(name, _)| *name));
        }
        found.into_iter().collect()
    }
}

/// A coordinate as both back ends keep it: times 2³⁸⁴, lowest limb first. This uses no heap, where
/// it would leave the secret itself.
fn limbs(coordinate: &[u8]) -> [u64; 6] {
    const MODULUS: [u64; 6] = [
        0x1a01_11ea_397f_e69a,
        0x4b1b_a7b6_434b_acd7,
        0x6477_4b84_f385_12bf,
        0x6730_d2a0_f6b0_f624,
        0x1eab_fffe_b153_ffff,
        0xb9fe_ffff_ffff_aaab,
    ];
    let mut x: [u64; 6] =
        std::array::from_fn(|at| u64::from_be_bytes(coordinate.as_chunks().0[at]));
    for _ in 0..384 {
        x = std::array::from_fn(|at| x[at] << 1 | x.get(at + 1).map_or(0, |low| low >> 63));
        if x >= MODULUS {
            let mut borrow = 0;
            for (limb, digit) in x.iter_mut().zip(MODULUS).rev() {
                let difference = i128::from(*limb) - i128::from(digit) + borrow;
                (*limb, borrow) = (difference as u64, difference >> 64);
            }
        }
    }
    x.reverse();
    x
}

pub fn point_and_seed(saved: &[u8]) -> (&[u8], &[u8]) {
    saved[saved.len() - CHECKSUM_LEN - 128..][..128].split_at(96)
}

/// The names of those of its secrets that `scenario` leaves in freed memory, or in live memory
/// while what it returns is still there.
pub fn leaks<T>(scenario: impl FnOnce(&mut World, &mut Secrets) -> T) -> Vec<&'static str> {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);

    let mut secrets = Secrets(Vec::with_capacity(1 << 14));
    let empty = Record { freed: Vec::with_capacity(64 << 20), live: Vec::with_capacity(1 << 16) };
    // A scenario that panicked has left its record, which is too large to be copied into this one.
    let unfinished = record().take();
    drop(unfinished);
    *record() = Some(empty);
    let kept = scenario(&mut World::new(3, 1), &mut secrets);

    let mut guard = record();
    let mut ended = guard.take().unwrap();
    for place in 0..ended.live.len() {
        let (address, len) = ended.live[place];
        // SAFETY: a block leaves the list before it is freed, and none is freed under this lock.
        unsafe { ended.copy(address, len) };
    }
    drop(guard);
    drop(kept);
    let is_whole = ended.freed.len() < ended.freed.capacity() && ended.live.len() < 1 << 15;
    assert!(is_whole, "some blocks were not recorded");
    secrets.found_in(&ended.freed)
}

#[track_caller]
pub fn assert_wiped<T>(scenario: impl FnOnce(&mut World, &mut Secrets) -> T) {
    assert_eq!(leaks(scenario), [""; 0]);
}
