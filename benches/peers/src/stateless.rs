//! The rows shared by every scheme in which a message changes nobody's state.

use std::cell::LazyCell;
use std::hint::black_box;
use std::ops::Deref;

use criterion::Bencher;
use rand_chacha::ChaCha20Rng;

use crate::fixture::rng;
use crate::harness::Rows;
use crate::{Operation, PAYLOAD, SWEPT_MEMBERS};

pub trait Stateless {
    /// How many messages to take the median length of.
    const LENGTH_SAMPLES: usize = 1;

    /// Seals `payload` to the first `recipients` members.
    fn seal(&self, recipients: usize, payload: &[u8], rng: &mut ChaCha20Rng) -> Vec<u8>;

    /// Opens a message as one of the first `recipients` members.
    fn open(&self, recipients: usize, message: &[u8]) -> Vec<u8>;
}

/// A message of typical length, which is known to open.
fn sample<S: Stateless>(scheme: &S, recipients: usize) -> Vec<u8> {
    let seal = |_| scheme.seal(recipients, PAYLOAD, &mut rng());
    let mut messages: Vec<_> = (0..S::LENGTH_SAMPLES).map(seal).collect();
    messages.sort_by_key(Vec::len);
    let message = messages.swap_remove(S::LENGTH_SAMPLES / 2);
    assert_eq!(scheme.open(recipients, &message), PAYLOAD);
    message
}

/// Says whether the filter let sending to everyone run, which is when untimed sizes are taken.
pub fn run(
    rows: &mut Rows,
    members: usize,
    scheme: &impl Deref<Target: Stateless + Sized>,
) -> bool {
    let audiences = [
        (Operation::SEND_ALL, Operation::OPEN_ALL, members),
        (Operation::SEND_HALF, Operation::OPEN_HALF, members / 2),
    ];
    let [ran, _] = audiences.map(|(send, open, recipients)| {
        let message = LazyCell::new(|| sample(&**scheme, recipients));
        let ran = rows.time(send, || {
            let mut rng = rng();
            (message.len(), move |b: &mut Bencher| {
                b.iter(|| scheme.seal(recipients, black_box(PAYLOAD), &mut rng));
            })
        });
        rows.time(open, || {
            (message.len(), |b: &mut Bencher| b.iter(|| scheme.open(recipients, &message)))
        });
        ran
    });
    if ran && members == SWEPT_MEMBERS {
        for recipients in 1..=members {
            rows.sweep(recipients, sample(&**scheme, recipients).len());
        }
    }
    ran
}
