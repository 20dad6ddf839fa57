//! The `files` example, driven across processes as a user would.

#![cfg(all(unix, feature = "std"))]

mod forgetting;
mod packing;
mod released;
mod sealing;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use tempfile::TempDir;

const PLAINTEXT: &[u8] = b"not text: \xff\x00\r\n";

/// The example, built as this test was. `cargo test --test groups` would leave it missing or stale.
static FILES: LazyLock<PathBuf> = LazyLock::new(|| {
    let features = [
        ("default", cfg!(feature = "default")),
        ("std", true),
        ("blst", cfg!(feature = "blst")),
        ("blst-native", cfg!(feature = "blst-native")),
        ("file", cfg!(feature = "file")),
        ("flash", cfg!(feature = "flash")),
        ("parallel", cfg!(feature = "parallel")),
        ("serde", cfg!(feature = "serde")),
    ];
    let output = Command::new(env!("CARGO"))
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .args(["build", "--offline", "--example=files", "--no-default-features"])
        .arg("--message-format=json-render-diagnostics")
        .args(features.iter().filter(|(_, on)| *on).map(|(name, _)| format!("--features={name}")))
        .args((!cfg!(debug_assertions)).then_some("--release"))
        .arg("--target-dir")
        .arg(Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter();
    let mut messages = messages.map(Result::<serde_json::Value, _>::unwrap);
    messages.find_map(|message| message["executable"].as_str().map(PathBuf::from)).unwrap()
});

/// A working folder, with the state in `dir` and a plaintext in `input`.
struct Desk(TempDir);

impl Desk {
    /// Four slots. alice, bob and carol are the group, and `early` is sealed to them all.
    fn new() -> Self {
        let desk = Self(TempDir::new().unwrap());
        fs::write(desk.path("input"), PLAINTEXT).unwrap();
        desk.run("setup dir --capacity 4; register dir alice; register dir bob");
        desk.run("register dir carol --slot 4; derive dir alice bob carol; seal dir input early");
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(&*FILES);
        command.current_dir(&self.0).args(line.split_whitespace());
        command
    }

    /// Runs each `;`-separated command, and gives what they printed.
    #[track_caller]
    fn run(&self, script: &str) -> String {
        let mut printed = String::new();
        for line in script.split(';') {
            let output = self.command(line).output().unwrap();
            assert!(output.status.success() && output.stderr.is_empty(), "{line}: {output:?}");
            printed += str::from_utf8(&output.stdout).unwrap();
        }
        printed
    }

    /// The command exits 1 with one harmless line that has `cause`, and no file changes.
    #[track_caller]
    fn check_failure(&self, command: &mut Command, cause: &str) {
        let before = tree(self.0.path());
        let output = command.output().unwrap();
        assert_eq!(output.status.code(), Some(1), "{command:?}: {output:?}");
        let line = str::from_utf8(&output.stderr).unwrap().strip_suffix('\n').unwrap();
        assert!(line.contains(cause) && !line.contains(char::is_control), "{command:?}: {line:?}");
        assert!(tree(self.0.path()) == before, "{command:?} changed a file");
    }

    #[track_caller]
    fn fails(&self, line: &str, cause: &str) {
        self.check_failure(&mut self.command(line), cause);
    }

    /// Runs `check` with the text `files` as each of several editors would save them.
    fn in_each_text_form(&self, files: &[&str], check: impl Fn()) {
        let clean = files.iter().map(|file| String::from_utf8(self.read(file)).unwrap());
        let clean: Vec<_> = clean.collect();
        let forms: [fn(&str) -> Vec<u8>; 5] = [
            |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
            |text| text.replace('\n', "\r").trim_end().to_uppercase().into(),
            |text| text.replace(' ', " \t\u{a0}").replace('\n', " \n\n ").into(),
            |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ];
        for form in forms {
            for (file, text) in files.iter().zip(&clean) {
                fs::write(self.path(file), form(text)).unwrap();
            }
            check();
        }
    }

    #[track_caller]
    fn unpacks(&self, name: &str, parcel: &str) {
        self.run(&format!("unpack dir {name} {parcel} unpacked"));
        assert!(self.read("unpacked") == self.read("input"));
        fs::remove_file(self.path("unpacked")).unwrap();
    }

    #[track_caller]
    fn opens(&self, name: &str, message: &str) {
        self.run(&format!("open dir {name} {message} opened"));
        assert_eq!(self.read("opened"), self.read("input"));
        fs::remove_file(self.path("opened")).unwrap();
    }
}

/// Everything under `folder` but its locks, with each file's contents.
fn tree(folder: &Path) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
    let mut found = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.ends_with("lock") {
            continue;
        }
        if path.is_dir() {
            found.extend(tree(&path));
        }
        found.insert(path.clone(), fs::read(path).ok());
    }
    found
}
