//! Devices and an outside sender, as separate processes that share an MQTT broker.
//!
//! ```text
//! cargo build --release --example mqtt && PATH=target/release/examples:$PATH
//! mosquitto -p 18830 &
//! mqtt provision plant --capacity 8 pump valve
//! mqtt device plant pump 127.0.0.1:18830 &
//! mqtt device plant valve 127.0.0.1:18830 &
//! mqtt send plant 127.0.0.1:18830 "open 30%" --to valve
//! mqtt send-file plant 127.0.0.1:18830 firmware.bin --to pump,valve
//!
//! mqtt add plant fan
//! mqtt device plant fan 127.0.0.1:18830 &
//! mqtt revoke plant pump
//! mqtt send plant 127.0.0.1:18830 stop
//! ```
//!
//! `device.rs` and `broker.rs` are the parts to copy, and `folder.rs` has the layout of the files.
//! Any process may be killed and run again. A device prints each `command` once. If it was killed
//! just then, it prints that command as a `maybe` when it next runs. If a killed `add` has taken
//! the name, `revoke` it first.
//!
//! `send` waits for every recipient to confirm, for 60 seconds by default, and fails if one does
//! not. It also takes revocations to the group, so a `revoke` has no effect before the next `send`.
//! `send-file` does the same for a file of up to 16 MiB, for an hour by default, and `files.rs`
//! receives it. If either is killed, `resume` finishes its work, and so does the next `send`.
//!
//! The group is dated, so the parties' clocks must agree to within an hour.
//! `migrate.rs` takes over a folder that has no registry, and leaves its group undated.
//!
//! The broker needs no secret and keeps nothing: each party publishes its frames at QoS 0 to
//! `nicbe/NAME`, and hears the others'. It sees those names, and can drop or delay what it carries.
//! A party reads each publish whole, so limit their size in the broker. A frame has at most 1 KiB.

mod authority;
mod broker;
#[allow(dead_code, reason = "this example shows no progress")]
#[path = "../console/mod.rs"]
mod console;
mod device;

mod files;
mod folder;
mod home;
mod migrate;
mod sender;

use std::num::{NonZeroU16, NonZeroU32};
use std::process::ExitCode;
use std::time::Duration;

use console::{Result, say};
use folder::Folder;
use nicbe::UserId;
use sender::Audience;

const USAGE: [&str; 7] = [
    "mqtt provision DIR --capacity N NAME...",
    "mqtt add DIR NAME",
    "mqtt revoke DIR NAME",
    "mqtt device DIR NAME HOST:PORT",
    "mqtt send DIR HOST:PORT TEXT [--to NAME,NAME] [--timeout SECONDS]",
    "mqtt send-file DIR HOST:PORT FILE [--to NAME,NAME] [--timeout SECONDS]",
    "mqtt resume DIR HOST:PORT",
];
const COMMAND_TIMEOUT: Duration = Duration::from_secs(60);
const FILE_TIMEOUT: Duration = Duration::from_secs(3600);

fn main() -> ExitCode {
    console::run("mqtt", |args| match args {
        ["--help" | "-h"] | [_, "--help"] => say(USAGE.join("\n")),
        [_, "", ..] => Err("DIR is empty; name a folder".into()),
        ["provision", dir, "--capacity", capacity, names @ ..] if !names.is_empty() => {
            let users = names.iter().copied().map(user).collect::<Result<Vec<_>>>()?;
            authority::provision(&Folder(dir.into()), capacity.parse()?, &users)
        }
        ["add", dir, name] => authority::add(&Folder(dir.into()), &user(name)?),
        ["revoke", dir, name] => authority::revoke(&Folder(dir.into()), &user(name)?),
        ["device", dir, name, broker] => {
            let user = user(name)?;
            let (host, port) = address(broker)?;
            device::run(&mut Folder(dir.into()).device(&user)?, &user, host, port)
        }
        ["send", dir, broker, text, flags @ ..] => {
            let broker = address(broker)?;
            let audience = audience("send", flags, COMMAND_TIMEOUT)?;
            sender::send(&Folder(dir.into()), broker, text, &audience)
        }
        ["send-file", dir, broker, path, flags @ ..] => {
            let broker = address(broker)?;
            let audience = audience("send-file", flags, FILE_TIMEOUT)?;
            sender::send_file(&Folder(dir.into()), broker, path.as_ref(), &audience)
        }
        ["resume", dir, broker] => sender::resume(&Folder(dir.into()), address(broker)?),
        _ => Err(usage(args.first().unwrap_or(&"")).into()),
    })
}

fn usage(command: &str) -> String {
    let line = USAGE.iter().find(|line| line.split(' ').nth(1) == Some(command));
    format!("usage: {}", line.unwrap_or(&"mqtt COMMAND; see --help"))
}

fn user(name: &str) -> Result<UserId> {
    if name.starts_with("--") {
        return Err(format!("{name:?} is a flag where a name belongs").into());
    }
    Ok(name.parse()?)
}

/// Neither part has a default, so nothing connects to a broker that it was not given.
fn address(text: &str) -> Result<(&str, u16)> {
    let (host, port) = text.trim().rsplit_once(':').unwrap_or_default();
    match port.parse::<NonZeroU16>() {
        Ok(port) if !host.is_empty() => Ok((host, port.get())),
        _ => Err(format!("{text:?} is not a broker's HOST:PORT").into()),
    }
}

/// Reads `--to` and `--timeout`, in either order and at most once each.
fn audience(command: &str, flags: &[&str], default_timeout: Duration) -> Result<Audience> {
    let mut to = None;
    let mut timeout = None;
    for flag in flags.chunks(2) {
        match flag {
            ["--to", names] if to.is_none() => {
                to = Some(names.split(',').map(user).collect::<Result<_>>()?);
            }
            ["--timeout", seconds] if timeout.is_none() => {
                let seconds = seconds.trim().parse::<NonZeroU32>();
                let seconds = seconds.map_err(|_| "--timeout takes whole seconds, from 1 up")?;
                timeout = Some(Duration::from_secs(seconds.get().into()));
            }
            _ => return Err(usage(command).into()),
        }
    }
    Ok(Audience { to, timeout: timeout.unwrap_or(default_timeout) })
}
