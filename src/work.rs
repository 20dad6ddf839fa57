//! Long work: spreading it over cores, and telling the caller how far it has come.

use alloc::vec::Vec;

use crate::error::Result;

#[cfg(feature = "parallel")]
use rayon::prelude::*;

/// How far a long call has come. Callbacks receive it on the caller's own thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    done: usize,
    total: usize,
}

impl Progress {
    /// The steps finished. It only grows, and the last report of a successful call has `total`.
    #[must_use]
    pub fn done(self) -> usize {
        self.done
    }

    /// The steps in the whole call.
    #[must_use]
    pub fn total(self) -> usize {
        self.total
    }
}

/// `task` of each item, in order. Tasks draw no randomness, so threads cannot change the result.
pub(crate) fn map<T: Sync, U: Send>(items: &[T], task: impl Fn(&T) -> U + Sync + Send) -> Vec<U> {
    #[cfg(feature = "parallel")]
    let items = items.par_iter();
    #[cfg(not(feature = "parallel"))]
    let items = items.iter();
    items.map(task).collect()
}

/// Like [`map`], and gives the first item's error whichever thread met one first.
pub(crate) fn try_map<T: Sync, U: Send>(
    items: &[T],
    task: impl Fn(&T) -> Result<U> + Sync + Send,
) -> Result<Vec<U>> {
    if cfg!(feature = "parallel") {
        return map(items, task).into_iter().collect();
    }
    let mut results = Vec::with_capacity(items.len());
    for item in items {
        results.push(task(item)?);
    }
    Ok(results)
}

/// How many tasks can run at once.
pub(crate) fn threads() -> usize {
    #[cfg(feature = "parallel")]
    return rayon::current_num_threads();
    #[cfg(not(feature = "parallel"))]
    1
}

/// Counts steps for a caller's callback.
pub(crate) struct ProgressCounter<'a> {
    progress: Progress,
    report: &'a mut dyn FnMut(Progress),
}

impl<'a> ProgressCounter<'a> {
    pub(crate) fn new(total: usize, report: &'a mut dyn FnMut(Progress)) -> Self {
        Self { progress: Progress { done: 0, total }, report }
    }

    pub(crate) fn advance(&mut self, steps: usize) {
        self.progress.done += steps;
        (self.report)(self.progress);
    }

    /// [`map`] in batches, as the iterator is driven, with one step for each item.
    pub(crate) fn map<T: Sync, U: Send>(
        &mut self,
        items: &[T],
        task: impl Fn(&T) -> U + Sync + Send,
    ) -> impl Iterator<Item = U> {
        // Several items a thread, so that few cores idle at the end of a batch.
        let batch = match threads() {
            1 => 1,
            threads => 8 * threads,
        };
        items.chunks(batch).flat_map(move |items| {
            let results = map(items, &task);
            self.advance(items.len());
            results
        })
    }
}
