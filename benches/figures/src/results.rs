//! Criterion's saved samples.

use std::path::{Path, PathBuf};
use std::{fs, io};

use serde_json::Value;

use crate::Result;

/// One run of a benchmark suite.
pub struct Baseline {
    directory: PathBuf,
    name: &'static str,
    /// What makes the results, for error messages.
    command: &'static str,
}

/// Where criterion keeps the results of the last run, whatever its back end.
const LATEST: &str = "new";

impl Baseline {
    /// The back ends' baselines that have a result for `probe`, or else the latest run.
    pub fn find(directory: &Path, probe: &str, command: &'static str) -> Result<Vec<Self>> {
        let named = |name| Self { directory: directory.into(), name, command };
        let mut found = Vec::from(["default", "blst"].map(named));
        found.retain(|baseline| baseline.passes(probe).next().is_some());
        if found.is_empty() {
            found.push(named(LATEST));
            found[0].require(probe)?;
        }
        Ok(found)
    }

    pub fn label(&self) -> &'static str {
        if self.name == LATEST { "latest" } else { self.name }
    }

    pub fn is_blst(&self) -> bool {
        self.name == "blst"
    }

    /// The results beside these that were saved as `name`.
    pub fn sibling(&self, name: &'static str) -> Self {
        Self { directory: self.directory.clone(), name, ..*self }
    }

    /// The samples of `id`: those saved as `NAME`, or as `NAME-` and any suffix.
    fn passes(&self, id: &str) -> impl Iterator<Item = PathBuf> {
        let folders = fs::read_dir(self.directory.join(id)).into_iter().flatten().flatten();
        let is_pass = |folder: &fs::DirEntry| {
            folder.file_name().to_string_lossy().split('-').next() == Some(self.name)
        };
        folders.filter(is_pass).map(|folder| folder.path().join("sample.json"))
    }

    /// Milliseconds for one iteration of the fastest sample, if `id` was run. Other load on the
    /// machine only ever adds time, so this varies less between runs than the mean does.
    pub fn time(&self, id: &str) -> Result<Option<f64>> {
        let mut times = Vec::new();
        for path in self.passes(id) {
            let Some(samples) = read_json(&path)? else { continue };
            let column =
                |key| samples[key].as_array().into_iter().flatten().filter_map(Value::as_f64);
            let each = column("times").zip(column("iters")).map(|(time, count)| time / count / 1e6);
            let fastest = each.reduce(f64::min).filter(|time| *time > 0.0);
            times.push(fastest.ok_or(format!("{} has no samples", path.display()))?);
        }
        Ok(times.into_iter().reduce(f64::min))
    }

    pub fn require(&self, id: &str) -> Result<f64> {
        self.time(id)?.ok_or_else(|| {
            let flags = match self.name {
                "blst" => " --features blst -- --save-baseline blst",
                "default" => " -- --save-baseline default",
                _ => "",
            };
            let (label, directory) = (self.label(), self.directory.display());
            format!("no {label} result for {id} in {directory}: run `{}{flags}`", self.command)
        })
    }
}

/// `None` if there is no such file.
pub fn read_json(path: &Path) -> Result<Option<Value>> {
    match fs::read(path).and_then(|bytes| Ok(serde_json::from_slice(&bytes)?)) {
        Ok(value) => Ok(Some(value)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(format!("cannot read {}: {error}", path.display())),
    }
}
