//! `pack` and `unpack`.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::net::UnixStream;
use std::process::Stdio;

use nicbe::parcel::CHUNK_LEN;

use super::Desk;

/// A chunk and its tag.
const SEALED_CHUNK_LEN: usize = CHUNK_LEN + 16;

fn write_input(desk: &Desk, len: usize) {
    fs::write(desk.path("input"), (0..len).map(|i| (i % 251) as u8).collect::<Vec<_>>()).unwrap();
}

#[test]
fn any_length_reaches_those_named_and_nobody_else() {
    let desk = Desk::new();
    for len in [0, 1, CHUNK_LEN, 2 * CHUNK_LEN + 7] {
        write_input(&desk, len);
        let printed = desk.run("pack dir input some --to Alice, CAROL");
        assert_eq!(printed, format!("packed {len} bytes to 2 of 3 members\n"));
        desk.unpacks("carol", "some");
        desk.fails("unpack dir bob some out", "not a recipient");
    }
    desk.run("unpack dir alice some some");
    assert!(desk.read("some") == desk.read("input"));
    assert_eq!(desk.path("some").metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn parcels_outlive_joins_leaves_and_reused_slots() {
    let desk = Desk::new();
    desk.run("pack dir input first; register dir dave; join dir dave; leave dir bob");
    desk.run("pack dir input second");
    let mut holder = "bob".to_string();
    // Serials are named modulo 3, so the fourth holder of a slot must not pass for the first.
    for heir in ["erin", "frank", "gina"] {
        if holder != "bob" {
            desk.run(&format!("leave dir {holder}"));
        }
        desk.run(&format!("register dir {heir} --slot 2; join dir {heir}; pack dir input {heir}"));
        holder = heir.into();
    }
    desk.run("leave dir alice");
    for parcel in ["first", "second", "erin", "frank", "gina"] {
        desk.unpacks("alice", parcel);
    }
    desk.unpacks("bob", "first");
    desk.unpacks("gina", "gina");
    for (name, parcel) in [("bob", "second"), ("bob", "gina"), ("gina", "first"), ("dave", "first")]
    {
        desk.fails(&format!("unpack dir {name} {parcel} out"), "not a recipient");
    }
}

#[test]
fn a_pipe_gives_output_before_its_input_ends() {
    let desk = Desk::new();
    let mut pack = desk.command("pack dir - - --hour 7 --to bob");
    let mut pack = pack.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut unpack = desk.command("unpack dir bob - -");
    let mut unpack =
        unpack.stdin(pack.stdout.take().unwrap()).stdout(Stdio::piped()).spawn().unwrap();

    let mut input = pack.stdin.take().unwrap();
    let mut output = unpack.stdout.take().unwrap();
    let writer =
        std::thread::spawn(move || input.write_all(&vec![7; 4 * CHUNK_LEN]).map(|()| input));
    let mut received = vec![0; CHUNK_LEN];
    output.read_exact(&mut received).unwrap();
    let reader = std::thread::spawn(move || output.read_to_end(&mut received).map(|_| received));
    drop(writer.join().unwrap().unwrap());

    assert!(reader.join().unwrap().unwrap() == vec![7; 4 * CHUNK_LEN]);
    assert!(pack.wait().unwrap().success() && unpack.wait().unwrap().success());
}

#[test]
fn a_damaged_parcel_leaves_no_output_and_spares_an_old_one() {
    let desk = Desk::new();
    write_input(&desk, 2 * CHUNK_LEN);
    desk.run("pack dir input good");
    let good = desk.read("good");
    let body = good.len() - 2 * SEALED_CHUNK_LEN - 16;
    let mut flipped = good.clone();
    let mut swapped = good.clone();
    flipped[body + SEALED_CHUNK_LEN] ^= 1;
    swapped[body..body + 2 * SEALED_CHUNK_LEN].rotate_left(SEALED_CHUNK_LEN);
    let cuts = [body - 1, body, body + SEALED_CHUNK_LEN, good.len() - 16, good.len() - 1];

    let whole = [flipped, swapped, [&good[..], &[0]].concat()];
    for bad in cuts.map(|len| good[..len].to_vec()).into_iter().chain(whole) {
        fs::write(desk.path("bad"), bad).unwrap();
        for output in ["out", "early", "-"] {
            desk.fails(&format!("unpack dir alice bad {output}"), "damaged");
        }
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_command_that_is_killed_half_way_leaves_no_file() {
    let desk = Desk::new();
    write_input(&desk, 40 * CHUNK_LEN);
    desk.run("pack dir input parcel");
    for (line, input) in [("unpack dir alice - out", "parcel"), ("pack dir - early", "input")] {
        let before = super::tree(&desk.path(""));
        let mut child = desk.command(line).stdin(Stdio::piped()).spawn().unwrap();
        // This is more than a pipe holds, so once it is taken, output has been written.
        let half = &desk.read(input)[..20 * CHUNK_LEN];
        child.stdin.as_mut().unwrap().write_all(half).unwrap();
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(super::tree(&desk.path("")) == before, "{line} left a file");
    }
}

#[test]
fn a_mistake_is_named_and_changes_nothing() {
    let desk = Desk::new();
    desk.run("pack dir input parcel; setup other --capacity 1; register other zoe");
    symlink("input", desk.path("link")).unwrap();
    for (line, cause) in [
        ("pack dir input", "usage: files pack"),
        ("pack dir input out --to", "usage: files pack"),
        ("pack dir input out --to --hour 1", "usage: files pack"),
        ("pack dir input out --to bob --to alice", "usage: files pack"),
        ("pack dir input out --hour 1 --hour 2", "usage: files pack"),
        ("pack dir input out --hour -1", "hours since 1970"),
        ("pack dir input out --hour 1800000000", "past the last period"),
        ("pack dir input out --to dave", "no member is called dave"),
        ("pack other input out", "run derive first"),
        ("pack dir \x1b[2J out", "cannot read"),
        ("pack dir dir out", "cannot read"),
        ("pack dir input nowhere/out", "cannot write"),
        ("pack dir input nowhere/", "not a regular file"),
        ("pack dir input link", "not a regular file"),
        ("unpack dir alice parcel", "usage: files unpack"),
        ("unpack dir dave parcel out", "never been a member"),
        ("unpack dir alice input out", "not a nicbe object"),
        ("unpack dir alice dir/members/bob/key-2-1 out", "but found"),
    ] {
        desk.fails(line, cause);
    }
    desk.run("derive other zoe; pack other input foreign");
    desk.fails("unpack dir alice foreign out", "wrong group");

    let folder = File::open(desk.path("dir")).unwrap();
    desk.check_failure(desk.command("pack dir - out").stdin(folder), "cannot read standard input");
}

#[test]
fn a_closed_stdout_is_a_failure() {
    let desk = Desk::new();
    desk.run("pack dir input parcel");
    for (line, cause) in [
        ("pack dir input -", "cannot write standard output"),
        ("unpack dir bob parcel -", "cannot write standard output"),
        ("unpack dir bob parcel out", "cannot print"),
        ("forget dir bob --before 1", "cannot print"),
    ] {
        let (closed, _peer) = UnixStream::pair().unwrap();
        closed.shutdown(Shutdown::Write).unwrap();
        desk.check_failure(desk.command(line).stdout(OwnedFd::from(closed)), cause);
    }
}
