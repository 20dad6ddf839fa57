//! Real processes, which are killed or run out of room. Each is this test program, running
//! [`child`].

#![cfg(unix)]

use std::collections::BTreeSet;
use std::env;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use nicbe::endpoint::MessageId;
use nicbe::rand_core::Rng;

use super::*;

const FOLDER: &str = "NICBE_CHILD_FOLDER";
const RUN: &str = "NICBE_CHILD_RUN";
const NAMES: [&str; 2] = ["d0", "d1"];

/// Runs two endpoints from their folders, of which the first sends commands, and prints what
/// happens. Each run is two hours after the last. It ends at an error, or when 12 are confirmed.
#[test]
#[ignore = "the other tests here run it"]
fn child() {
    let Some(root) = env::var_os(FOLDER) else { return };
    let run = setting(RUN, 0);
    let mut now = START + 2 * run as u32 * HOUR;
    let say = |line: String| println!("\n> {line}");
    let mut sides = Vec::new();
    for name in NAMES {
        let mut store = match FileStore::open(Path::new(&root).join(name)) {
            Ok(store) => store,
            Err(error) => return say(format!("error {error}")),
        };
        let endpoint = store.resume(wired(), &saved::key(), now, &mut rng(run)).unwrap().unwrap();
        sides.push((store, endpoint));
    }
    let mut confirmed = 0;
    while confirmed < 12 {
        let mut sent = None::<MessageId>;
        if sides[0].1.status().unconfirmed.is_empty() {
            sent = sides[0].1.send_confirmed(To::Everyone, &[7; 2000], 20 * DAY, now).ok();
        }
        for own in [0, 1] {
            loop {
                let (store, endpoint) = &mut sides[own];
                let output = match store.poll(endpoint, now) {
                    Ok(output) => output,
                    Err(error) => return say(format!("error {error}")),
                };
                if let Some(id) = sent.take() {
                    say(format!("sent {id}"));
                }
                match output {
                    None => break,
                    Some(Output::Transmit { frame, .. }) => {
                        sides[1 - own].1.handle_frame(&frame, now)
                    }
                    Some(Output::Event(Event::Message(it))) => say(format!("message {}", it.id())),
                    Some(Output::Event(Event::MaybeDelivered(it))) => {
                        say(format!("maybe {}", it.id()))
                    }
                    Some(Output::Event(Event::Confirmed { id, .. })) => {
                        confirmed += 1;
                        say(format!("confirmed {id}"));
                    }
                    Some(_) => {}
                }
            }
        }
        now = now.max(sides[0].1.next_wake().min(sides[1].1.next_wake()));
    }
}

/// Two folders with endpoints that have been saved once.
fn provision() -> TempDir {
    let root = tempfile::tempdir().unwrap();
    let (mut factory, keys) = Factory::stocked(3, 2, "d", rng(1)).unwrap();
    factory.dated = Some(START);
    for ((name, public), key) in NAMES.iter().zip(&factory.members).zip(keys) {
        let kit = factory.kit(Some(public), &factory.members).unwrap();
        let endpoint = Endpoint::member(&kit, key, wired(), &saved::key(), START, &mut rng(1));
        let mut store = FileStore::open(root.path().join(name)).unwrap();
        store.poll(&mut endpoint.unwrap(), START).unwrap();
    }
    root
}

/// No file that it writes can be longer than this many `blocks` of 512 bytes.
fn spawn(root: &TempDir, run: u64, blocks: &str) -> Child {
    let script = r#"trap "" XFSZ; ulimit -f "$1"; exec "$0" --ignored --nocapture kills::child"#;
    let mut command = Command::new("sh");
    command.args(["-c", script]).arg(env::current_exe().unwrap()).arg(blocks);
    command.env(FOLDER, root.path()).env(RUN, run.to_string());
    command.stdout(Stdio::piped()).spawn().unwrap()
}

fn lines(child: &mut Child) -> impl Iterator<Item = String> + use<> {
    let all = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    all.filter_map(|line| line.strip_prefix("> ").map(String::from))
}

fn finish(mut child: Child) -> Vec<String> {
    let log = lines(&mut child).collect();
    assert!(child.wait().unwrap().success());
    log
}

/// Every command that was taken on has arrived and been confirmed, and none has arrived twice.
fn check(root: &TempDir, log: &[String]) {
    let ids = |word| log.iter().filter_map(move |line| line.strip_prefix(word));
    let delivered: BTreeSet<_> = ids("message ").collect();
    assert_eq!(delivered.len(), ids("message ").count(), "one is repeated");
    assert_eq!(ids("sent ").collect::<BTreeSet<_>>().len(), ids("sent ").count());
    let last = ids("sent ").next_back();
    for id in ids("sent ").filter(|id| Some(*id) != last) {
        assert!(delivered.contains(id) || ids("maybe ").any(|it| it == id), "{id} is lost");
        assert!(ids("confirmed ").any(|it| it == id), "{id} has no outcome");
    }
    for name in NAMES {
        assert!(files_in(&root.path().join(name)).keys().eq(["lasting", "state"]));
    }
}

#[test]
fn kills_lose_and_repeat_nothing() {
    let root = provision();
    let mut dice = rng(1);
    let mut log = Vec::new();
    let runs = 12 * setting("NICBE_SEEDS", 1).min(15);
    for run in 0..runs {
        let mut child = spawn(&root, run, "unlimited");
        let mut lines = lines(&mut child);
        log.extend(lines.by_ref().take(1 + dice.next_u32() as usize % 12));
        std::thread::sleep(Duration::from_micros(u64::from(dice.next_u32() % 3000)));
        child.kill().unwrap();
        log.extend(lines);
        assert_ne!(child.wait().unwrap().code(), Some(101), "it panicked");
    }
    log.extend(finish(spawn(&root, runs, "unlimited")));
    assert!(!log.iter().any(|line| line.starts_with("error")), "{log:?}");
    check(&root, &log);
}

#[test]
fn a_disk_that_fills_in_a_snapshot_or_an_append_is_an_error_and_loses_nothing() {
    let root = provision();
    let mut log = Vec::new();
    let limits = ["0", "1", "9", "14", "19", "24"];
    for (run, blocks) in (0..).zip(limits) {
        log.extend(finish(spawn(&root, run, blocks)));
        let error = log.last().unwrap();
        assert!(error.starts_with("error cannot use") && error.contains("too large"), "{error}");
    }
    for file in ["state.new\"", "state\""] {
        assert!(log.iter().any(|line| line.contains(file)), "no write to {file} failed: {log:?}");
    }
    log.extend(finish(spawn(&root, limits.len() as u64, "unlimited")));
    check(&root, &log);
}

#[test]
fn a_second_process_is_told_that_the_folder_is_in_use() {
    let root = provision();
    let store = FileStore::open(root.path().join("d0")).unwrap();
    let log = finish(spawn(&root, 0, "unlimited"));
    assert!(log.len() == 1 && log[0].contains("d0\" is in use"), "{log:?}");
    assert!(matches!(FileStore::open(store.folder()), Err(FileError::InUse { .. })));
    drop(store);
    FileStore::open(root.path().join("d0")).unwrap();
}
