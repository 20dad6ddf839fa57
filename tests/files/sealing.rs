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
    desk.fails("open dir dave early out", "roster unknown");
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
    desk.fails("join dir bob", "slot went to erin");
    desk.run("join dir erin; seal dir input late");
    desk.opens("erin", "late");
    desk.opens("bob", "early");
    desk.fails("open dir bob late out", "not a recipient");
    desk.fails("open dir erin early out", "roster unknown");
}

#[test]
fn seal_and_open_need_only_their_own_folders() {
    let desk = Desk::new();
    desk.run("register dir dave; join dir dave");
    fs::rename(desk.path("dir"), desk.path("rest")).unwrap();
    fs::create_dir(desk.path("dir")).unwrap();
    fs::rename(desk.path("rest/public"), desk.path("dir/public")).unwrap();
    desk.run("leave dir bob; seal dir input late");

    fs::create_dir(desk.path("dir/members")).unwrap();
    fs::rename(desk.path("rest/members/alice"), desk.path("dir/members/alice")).unwrap();
    desk.opens("alice", "late");
}

#[test]
fn secrets_are_private_and_a_name_cannot_leave_its_folder() {
    let desk = Desk::new();
    desk.run("register dir ../../x; join dir ../../x; open dir alice early opened");
    assert!(desk.path("dir/members/%2e.%2f..%2fx/state").is_file());

    let folders = ["dir/members", "dir/authority"].map(|name| desk.path(name));
    let inside: Vec<_> = folders.iter().flat_map(|folder| tree(folder).into_keys()).collect();
    for path in inside.into_iter().chain(folders).chain([desk.path("opened")]) {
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
        ("derive dir alice", "already derived"),
        ("derive other zoe yan", "yan is not registered"),
        ("join other zoe", "run derive first"),
        ("join dir alice", "already a member"),
        ("join dir dave", "dave is not registered"),
        ("leave dir dave", "dave is not a member"),
        ("seal other input out", "run derive first"),
        ("seal dir input out --to alice,dave", "no member is called dave"),
        ("seal dir input out --to alice,", "bad name"),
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
    for file in ["early", "dir/members/alice/state", "dir/public/history"] {
        let good = fs::read(desk.path(file)).unwrap();
        fs::write(desk.path(file), &good[..good.len() - 4]).unwrap();
        let cause = if file.ends_with("history") { "ends early" } else { "damaged" };
        desk.fails("open dir alice early input", cause);
        fs::write(desk.path(file), good).unwrap();
    }
}

#[test]
fn a_command_killed_before_its_last_rename_has_not_happened() {
    let desk = Desk::new();
    let killed = |line| {
        let history = fs::read(desk.path("dir/public/history")).unwrap();
        desk.run(line);
        fs::write(desk.path("dir/public/history"), history).unwrap();
    };
    killed("register dir erin");
    assert_eq!(desk.run("register dir dave"), "dave has slot 3\n");
    killed("join dir dave");
    desk.run("leave dir bob; join dir dave; seal dir input late");
    desk.opens("dave", "late");
}

#[test]
fn the_next_command_cleans_up_after_a_killed_register() {
    let desk = Desk::new();
    let count = |prefix: &str| {
        let names = fs::read_dir(desk.path("dir")).unwrap().map(|entry| entry.unwrap().file_name());
        names.filter(|name| name.to_string_lossy().starts_with(prefix)).count()
    };
    for next in ["open dir alice early out", "register dir dave"] {
        // A full socket stops the command as it prints, with its five files staged.
        let (mut full, _peer) = UnixStream::pair().unwrap();
        full.set_nonblocking(true).unwrap();
        while std::io::Write::write(&mut full, &[0]).is_ok() {}
        full.set_nonblocking(false).unwrap();
        let mut child =
            desk.command("register dir dave").stdout(OwnedFd::from(full)).spawn().unwrap();
        while count(".") < 5 {
            assert_eq!(child.try_wait().unwrap(), None);
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        let busy = desk.command("leave dir bob").output().unwrap();
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(String::from_utf8_lossy(&busy.stderr).contains("another command"));
        assert_eq!((count("."), count("lock")), (5, 1));
        desk.run(next);
        assert_eq!((count("."), count("lock")), (0, 0));
    }
}

#[test]
fn text_files_read_the_same_however_they_were_saved() {
    let desk = Desk::new();
    let files = ["dir/public/history", "dir/public/authority"].map(|name| desk.path(name));
    let clean = files.each_ref().map(|path| fs::read_to_string(path).unwrap());
    let forms: [fn(&str) -> Vec<u8>; 5] = [
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text| text.replace('\n', "\r").trim_end().to_uppercase().into(),
        |text| text.replace(' ', " \t\u{a0}").replace('\n', " \n\n ").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for form in forms {
        for (path, text) in files.iter().zip(&clean) {
            fs::write(path, form(text)).unwrap();
        }
        assert_eq!(desk.run("seal dir input late"), "sealed 14 bytes to 3 of 3 members\n");
        desk.opens("carol", "late");
    }
}

#[test]
fn a_member_whose_state_is_lost_recovers_from_its_key() {
    let desk = Desk::new();
    desk.run(
        "register dir dave; leave dir bob; join dir dave; seal dir input late; leave dir carol",
    );
    for name in ["alice", "dave"] {
        fs::remove_file(desk.path(&format!("dir/members/{name}/state"))).unwrap();
        desk.opens(name, "late");
    }
    desk.opens("alice", "early");
    desk.fails("open dir dave early out", "roster unknown");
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
