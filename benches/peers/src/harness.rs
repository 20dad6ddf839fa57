//! Times a row with criterion, and keeps its size beside the result.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs};

use criterion::{Bencher, BenchmarkId, Criterion, SamplingMode};

use crate::Operation;
use crate::operation::{BYTES_FILE, SWEEP};

pub struct Harness {
    criterion: Criterion,
    directory: PathBuf,
    bytes: BTreeMap<String, usize>,
}

impl Harness {
    /// Short runs, so that over a hundred rows end in minutes. Flags override them.
    pub fn new() -> Self {
        let beside_tmp = || Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("criterion");
        let directory = env::var_os("CRITERION_HOME").map_or_else(beside_tmp, PathBuf::from);
        let criterion = Criterion::default()
            .output_directory(&directory)
            .sample_size(10)
            .nresamples(2_000)
            .warm_up_time(Duration::from_millis(50))
            .measurement_time(Duration::from_millis(300))
            .configure_from_args();
        Self { criterion, directory, bytes: BTreeMap::new() }
    }

    pub fn rows<'a>(&'a mut self, scheme: &'a str, members: usize) -> Rows<'a> {
        Rows { harness: self, scheme, members }
    }

    /// Sizes from earlier runs are kept, as criterion keeps the times of rows that a filter skips.
    pub fn finish(mut self) {
        self.criterion.final_summary();
        let path = self.directory.join(BYTES_FILE);
        let earlier = fs::read(&path).ok().and_then(|json| serde_json::from_slice(&json).ok());
        let mut bytes: BTreeMap<_, _> = earlier.unwrap_or_default();
        bytes.append(&mut self.bytes);
        fs::create_dir_all(&self.directory).unwrap();
        fs::write(path, serde_json::to_vec_pretty(&bytes).unwrap()).unwrap();
    }
}

/// One scheme's rows at one size of group.
pub struct Rows<'a> {
    harness: &'a mut Harness,
    scheme: &'a str,
    members: usize,
}

impl Rows<'_> {
    /// Times one row, and says whether the filter let it run.
    ///
    /// `prepare` runs once, and only then: it builds what the row needs, checks that the operation
    /// works, and gives the row's bytes and its routine.
    pub fn time<R: FnMut(&mut Bencher)>(
        &mut self,
        operation: Operation,
        mut prepare: impl FnMut() -> (usize, R),
    ) -> bool {
        let mut prepared = None;
        let mut group = self.harness.criterion.benchmark_group(operation.name);
        group.sampling_mode(SamplingMode::Flat);
        group.bench_function(BenchmarkId::new(self.scheme, self.members), |b| {
            prepared.get_or_insert_with(&mut prepare).1(b);
        });
        group.finish();
        prepared.map(|(bytes, _)| self.size(operation, bytes)).is_some()
    }

    pub fn size(&mut self, operation: Operation, bytes: usize) {
        self.record(operation.name, self.members, bytes);
    }

    pub fn sweep(&mut self, recipients: usize, bytes: usize) {
        self.record(SWEEP, recipients, bytes);
    }

    fn record(&mut self, name: &str, parameter: usize, bytes: usize) {
        self.harness.bytes.insert(format!("{name}/{}/{parameter}", self.scheme), bytes);
    }
}

pub fn total_len(messages: &[Vec<u8>]) -> usize {
    messages.iter().map(Vec::len).sum()
}
