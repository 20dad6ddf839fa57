//! The folder, its members and sealed messages.

use std::ffi::OsStr;
use std::fs;
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::net::UnixStream;
use std::process::Stdio;

use super::{Desk, tree};

#[test]
fn only_those_named_can_open_whatever_the_case_or_spacing() {
    let desk = Desk::new();
    desk.run("seal dir input some --to Alice, CAROL");
    desk.opens("ALICE", "some");
    desk.opens("carol", "some");
    desk.fails("open dir bob some out", "not a recipient");
    desk.opens("bob", "early");
}

#[test]
fn messages_outlive_joins_and_leaves_and_a_leaver_can_return() {
    let desk = Desk::new();
    desk.run("register dir dave; join dir dave; leave dir bob; seal dir input away");
    desk.fails("open dir bob away out", "not a recipient");
    desk.fails("open dir dave early out", "not a recipient");
    desk.opens("bob", "early");

    desk.run("join dir bob; seal dir input back --to bob,dave; leave dir alice");
    desk.fails("open dir bob away out", "not a recipient");
    for (name, message) in [("bob", "back"), ("dave", "back"), ("dave", "away"), ("alice", "early")]
    {
        desk.opens(name, message);
    }
}

#[test]
fn a_message_outlives_more_changes_than_the_default_window() {
    let desk = Desk::new();
    for _ in 0..nicbe::Window::default().get() / 2 {
        desk.run("leave dir bob; join dir bob");
    }
    desk.run("leave dir carol; seal dir input late");
    desk.opens("carol", "early");
    desk.opens("bob", "late");
}

#[test]
fn a_leavers_slot_is_reused_only_on_request() {
    let desk = Desk::new();
    assert_eq!(desk.run("register dir dave"), "dave has slot 3\n");
    desk.run("leave dir bob");
    desk.fails("register dir erin", "all 4 slots are taken");
    desk.fails("register dir alice", "already registered");
    desk.fails("register dir erin --slot 3", "slot 3 is taken");

    desk.run("register dir erin --slot 2");
    desk.fails("join dir bob", "slot went to another");
    desk.run("join dir erin; seal dir input late");
    desk.opens("erin", "late");
    desk.opens("bob", "early");
    desk.fails("open dir bob late out", "not a recipient");
    desk.fails("open dir erin early out", "not a recipient");
}

#[test]
fn seal_and_open_need_only_their_own_folders() {
    let desk = Desk::new();
    desk.run("register dir dave; join dir dave; leave dir bob");
    fs::rename(desk.path("dir"), desk.path("rest")).unwrap();
    fs::create_dir(desk.path("dir")).unwrap();
    fs::rename(desk.path("rest/public"), desk.path("dir/public")).unwrap();
    desk.run("seal dir input late");
    desk.fails("leave dir carol", "storage-key");

    fs::create_dir(desk.path("dir/members")).unwrap();
    fs::rename(desk.path("rest/members/alice"), desk.path("dir/members/alice")).unwrap();
    desk.opens("alice", "late");
}

#[test]
fn secrets_are_private_and_a_name_cannot_leave_its_folder() {
    let desk = Desk::new();
    desk.run("register dir ../../x; join dir ../../x; open dir alice early opened");
    assert!(desk.path("dir/members/%2e.%2f..%2fx/key-3-1").is_file());

    let folders = ["dir/members", "dir/authority"].map(|name| desk.path(name));
    let inside: Vec<_> = folders.iter().flat_map(|folder| tree(folder).into_keys()).collect();
    for path in inside
        .into_iter()
        .chain(folders)
        .chain(["opened", "dir/storage-key"].map(|name| desk.path(name)))
    {
        let mode = path.metadata().unwrap().permissions().mode() & 0o777;
        assert_eq!(mode, if path.is_dir() { 0o700 } else { 0o600 }, "{path:?}");
    }
}

#[test]
fn a_mistake_is_named_and_changes_nothing() {
    let desk = Desk::new();
    desk.run("setup other --capacity 1; register other zoe");
    symlink("input", desk.path("link")).unwrap();
    for (line, cause) in [
        ("", "usage: files COMMAND"),
        ("seal dir input --to", "usage: files seal"),
        ("derive dir", "usage: files derive"),
        ("setup dir --capacity 4", "never overwrites"),
        ("setup new --capacity 1025", "capacity from 1 to 1024"),
        ("register nowhere dave", "run setup first"),
        ("register dir Alice", "already registered"),
        ("register dir dave --slot 0", "slot from 1"),
        ("register dir dave --slot 5", "no slot 5"),
        ("register dir dave --slot 1", "slot 1 is taken"),
        ("register dir \x1b[2J", "bad name"),
        ("derive dir alice", "already a member"),
        ("derive other zoe yan", "yan is not registered"),
        ("join dir alice", "already a member"),
        ("join dir dave", "dave is not registered"),
        ("leave dir dave", "dave is not a member"),
        ("seal other input out", "run derive first"),
        ("seal dir input out --to alice,dave", "no member is called dave"),
        ("seal dir input out --to alice,", "bad name"),
        ("seal dir input out --from dave", "dave has no current key"),
        ("seal dir \x1b[2J out", "cannot read"),
        ("seal dir input \x1b[2J/out", "cannot write"),
        ("seal dir input link", "not a regular file"),
        ("open dir dave early out", "never been a member"),
        ("open dir alice input out", "not a nicbe object"),
    ] {
        desk.fails(line, cause);
    }
    desk.check_failure(desk.command("join dir").arg(OsStr::from_bytes(b"\xff")), "not UTF-8");

    desk.run("derive other zoe; seal other input foreign; leave other zoe");
    desk.fails("open dir alice foreign out", "wrong group");
    desk.fails("seal other input out", "no recipients");
}

#[test]
fn a_closed_stdout_fails_before_anything_is_written() {
    let desk = Desk::new();
    for line in ["setup . --capacity 1", "register dir dave", "open dir bob early out"] {
        // Unlike a pipe's reading end, a shutdown cannot be undone by another test's fork.
        let (closed, _peer) = UnixStream::pair().unwrap();
        closed.shutdown(Shutdown::Write).unwrap();
        desk.check_failure(desk.command(line).stdout(OwnedFd::from(closed)), "cannot print");
    }
}

#[test]
fn damage_is_refused() {
    let desk = Desk::new();
    for file in ["early", "dir/members/alice/key-1-1", "dir/public/directory"] {
        let good = fs::read(desk.path(file)).unwrap();
        fs::write(desk.path(file), &good[..good.len() - 4]).unwrap();
        desk.fails("open dir alice early input", "damaged");
        fs::write(desk.path(file), good).unwrap();
    }
}

#[test]
fn a_change_that_is_killed_before_its_last_rename_is_mended_by_the_next() {
    let desk = Desk::new();
    let killed = |line| {
        let directory = desk.read("dir/public/directory");
        desk.run(line);
        fs::write(desk.path("dir/public/directory"), directory).unwrap();
    };
    desk.run("register dir dave");
    killed("join dir dave");
    assert!(desk.run("seal dir input late").contains("3 of 3"));
    desk.fails("open dir dave late out", "never been a member");
    assert!(desk.run("join dir dave; seal dir input late").contains("restored"));
    desk.opens("dave", "late");

    killed("leave dir bob");
    let again = desk.command("leave dir bob").output().unwrap();
    assert!(String::from_utf8_lossy(&again.stderr).contains("bob is not a member"));
    desk.run("seal dir input late");
    desk.fails("open dir bob late out", "not a recipient");
    desk.run("join dir bob");
    desk.opens("bob", "early");
}

#[test]
fn the_registry_needs_its_storage_key_and_goes_on_from_a_backup() {
    let desk = Desk::new();
    let backup = desk.read("dir/authority/registry");
    desk.run("register dir dave; join dir dave; leave dir bob");
    fs::write(desk.path("dir/authority/registry"), backup).unwrap();

    fs::rename(desk.path("dir/storage-key"), desk.path("vault")).unwrap();
    fs::write(desk.path("dir/storage-key"), [0; 32]).unwrap();
    desk.fails("leave dir carol", "storage key");
    fs::remove_file(desk.path("dir/storage-key")).unwrap();
    symlink("../vault", desk.path("dir/storage-key")).unwrap();

    assert!(desk.run("leave dir carol; seal dir input late").contains("2 of 2"));
    desk.opens("dave", "late");
    desk.fails("open dir bob late out", "not a recipient");
}

#[test]
fn a_reader_is_told_who_signed_even_after_they_have_left() {
    let desk = Desk::new();
    desk.run("seal dir input signed --from Bob");
    assert_eq!(desk.run("open dir alice early out"), "opened 14 bytes, unsigned\n");
    assert!(desk.run("open dir alice signed out").ends_with("signed by bob, who is a member\n"));
    desk.run("leave dir bob");
    assert!(desk.run("open dir alice signed out").ends_with("signed by bob, who is revoked\n"));
    desk.fails("seal dir input out --from bob", "no current key");
    desk.run("join dir bob; seal dir input signed --from bob");
    assert!(desk.run("open dir alice signed out").ends_with("who is a member\n"));
}

#[test]
fn a_second_command_is_turned_away_until_the_first_is_killed() {
    let desk = Desk::new();
    let before = tree(&desk.path("dir"));
    // A full socket stops the command as it prints, with the folder locked.
    let (mut full, _peer) = UnixStream::pair().unwrap();
    full.set_nonblocking(true).unwrap();
    while std::io::Write::write(&mut full, &[0]).is_ok() {}
    full.set_nonblocking(false).unwrap();
    // Once it has made this lock again, it holds the folder's.
    let lock = desk.path("dir/authority/lock");
    fs::remove_file(&lock).unwrap();
    let mut child = desk.command("register dir dave").stdout(OwnedFd::from(full)).spawn().unwrap();
    while !lock.exists() {
        assert_eq!(child.try_wait().unwrap(), None);
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    let busy = desk.command("leave dir bob").output().unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(String::from_utf8_lossy(&busy.stderr).contains("another command"));
    assert!(tree(&desk.path("dir")) == before);

    // These are what a kill in a write leaves, today and in earlier releases.
    let staged = ["dir/.staged", "dir/.files-staged-x"].map(|name| desk.path(name));
    staged.iter().for_each(|path| fs::write(path, "a key").unwrap());
    desk.run("forget dir alice --before 1; register dir dave");
    assert!(!staged.iter().any(|path| path.exists()));
}

#[test]
fn a_text_file_reads_the_same_however_it_was_saved() {
    let desk = Desk::new();
    desk.in_each_text_form(&["dir/public/authority-key"], || {
        assert_eq!(desk.run("seal dir input late"), "sealed 14 bytes to 3 of 3 members\n");
        desk.opens("carol", "late");
    });
}

#[test]
fn commands_run_at_once_lose_no_change() {
    let desk = Desk::new();
    let names = ["alice", "bob", "carol"];
    let start = |name| {
        let mut command = desk.command(&format!("leave dir {name}"));
        command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()
    };
    let outputs = names.map(start).map(|child| child.wait_with_output().unwrap());
    for (name, output) in names.iter().zip(outputs) {
        if !output.status.success() {
            assert!(String::from_utf8_lossy(&output.stderr).contains("another command"));
            desk.run(&format!("leave dir {name}"));
        }
    }
    desk.fails("seal dir input out", "no recipients");
}
