//! Criterion's saved samples.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

use serde_json::Value;

use super::Result;

/// Where criterion keeps each benchmark's last result, whatever its back end.
const LATEST: &str = "new";

/// The folder `name` in Cargo's target directory.
pub fn in_target(name: &str) -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name(name)
}

/// Where criterion saves.
pub fn home() -> PathBuf {
    env::var_os("CRITERION_HOME").map_or_else(|| in_target("criterion"), PathBuf::from)
}

/// The results of one build.
pub struct Baseline {
    directory: PathBuf,
    /// What criterion saved them as.
    name: &'static str,
    label: &'static str,
}

impl Baseline {
    /// What `--save-baseline NAME` saved.
    pub fn saved(directory: &Path, name: &'static str) -> Self {
        Self { directory: directory.into(), name, label: name }
    }

    /// The saved baseline of each back end that has a result for `probe`.
    pub fn back_ends(directory: &Path, probe: &str) -> Vec<Self> {
        let both = ["default", "blst"].map(|name| Self::saved(directory, name));
        both.into_iter().filter(|baseline| baseline.passes(probe).next().is_some()).collect()
    }

    /// What this process goes on to measure of `ids`. Their last results are removed, so that a
    /// point that a filter skips does not show the time of older code or of the other back end.
    pub fn starting_now(
        label: &'static str,
        ids: impl IntoIterator<Item = String>,
    ) -> Result<Self> {
        let baseline = Self { directory: home(), name: LATEST, label };
        for path in ids.into_iter().flat_map(|id| baseline.passes(&id)) {
            fs::remove_dir_all(&path)
                .map_err(|error| format!("cannot remove {}: {error}", path.display()))?;
        }
        Ok(baseline)
    }

    pub fn label(&self) -> &'static str {
        self.label
    }

    /// The folders of `id`'s results: those saved as `NAME`, or as `NAME-` and any suffix.
    fn passes(&self, id: &str) -> impl Iterator<Item = PathBuf> + use<> {
        let folders = fs::read_dir(self.directory.join(id)).into_iter().flatten().flatten();
        let name = self.name;
        let is_pass = move |folder: &fs::DirEntry| {
            folder.file_name().to_string_lossy().split('-').next() == Some(name)
        };
        folders.filter(is_pass).map(|folder| folder.path())
    }

    /// Milliseconds for one iteration of the fastest sample, if `id` was run. Other load on the
    /// machine only ever adds time, so this varies less between runs than the mean does.
    pub fn time(&self, id: &str) -> Result<Option<f64>> {
        let mut times = Vec::new();
        for path in self.passes(id).map(|folder| folder.join("sample.json")) {
            let Some(samples) = read_json(&path)? else { continue };
            let column =
                |key| samples[key].as_array().into_iter().flatten().filter_map(Value::as_f64);
            let each = column("times").zip(column("iters")).map(|(time, count)| time / count / 1e6);
            let fastest = each.reduce(f64::min).filter(|time| *time > 0.0);
            times.push(fastest.ok_or(format!("{} has no samples", path.display()))?);
        }
        Ok(times.into_iter().reduce(f64::min))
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
