//! A back end and ten devices, on tokio and UDP. Kill either process at any time and start it
//! again: no report or command that was accepted is lost, and none is given twice.
//!
//! ```text
//! cargo run --example udp -- provision fleet
//! cargo run --example udp -- backend fleet 127.0.0.1:4700
//! cargo run --example udp -- devices fleet 127.0.0.1:4700
//! ```
//!
//! Each device sends `backend` a confirmed report every second, and the back end answers each with
//! a confirmed command. A datagram is one frame. Both sides print a line for each step:
//! `NAME sent|got|maybe|confirmed|unconfirmed PEER ID [TEXT]`.

#[allow(dead_code, reason = "this example shows no progress")]
#[path = "../console/mod.rs"]
mod console;
mod folder;
mod node;

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use nicbe::endpoint::{Config, Link};
use nicbe::{Party, UserId};
use tokio::net::UdpSocket;
use tokio::runtime::Runtime;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout, timeout_at};

use folder::BACKEND;
use node::Node;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const USAGE: &str =
    "usage: udp provision FOLDER | backend FOLDER ADDRESS | devices FOLDER ADDRESS [NAME...]";
const FRAME_LEN: usize = 1200;
const BATCH: usize = 256;
const INTERVAL: Duration = Duration::from_secs(1);

fn main() -> ExitCode {
    console::run("udp", |args| run(args).map_err(|error| error as _))
}

fn run(args: &[&str]) -> Result {
    let address = |text: &str| text.parse().map_err(|_| format!("{text:?} is not an IP:PORT"));
    match *args {
        ["provision", folder] => folder::provision(folder.as_ref()),
        ["backend", folder, at] => Runtime::new()?.block_on(backend(folder.as_ref(), address(at)?)),
        ["devices", folder, at, ref names @ ..] => {
            let mut names = Vec::from_iter(names.iter().map(|name| name.to_string()));
            if names.is_empty() {
                names = folder::devices();
            }
            Runtime::new()?.block_on(devices(folder.as_ref(), names, address(at)?))
        }
        _ => Err(USAGE.into()),
    }
}

async fn backend(folder: &Path, address: SocketAddr) -> Result {
    let config = Config::for_link(Link::broker(FRAME_LEN)?).batch(BATCH);
    let mut node = Node::start(folder, BACKEND, config)?;
    let socket = UdpSocket::bind(address).await?;
    node.say(format!("listens on {}", socket.local_addr()?))?;
    // Where each device was last heard from. A restart, or its NAT, gives it a new port.
    let mut addresses = BTreeMap::<Party, SocketAddr>::new();
    let mut buffer = [0; FRAME_LEN];
    loop {
        let frames = node.poll(|node, report| node.send(report.user(), "carry on"))?;
        for (frame, to) in frames {
            let wanted = addresses.iter().filter(|(party, _)| to.is_empty() || to.contains(party));
            for (_, address) in wanted {
                // A datagram that cannot be sent is one more that is lost.
                socket.send_to(&frame, address).await.ok();
            }
        }
        // Wait for one frame, and take all that are behind it, so that they share a write.
        timeout(node.idle_time(), socket.readable()).await.ok();
        for _ in 0..BATCH {
            let Ok((len, source)) = socket.try_recv_from(&mut buffer) else { break };
            if let Some(party) = node.handle_frame(&buffer[..len]) {
                addresses.insert(party, source);
            }
        }
    }
}

async fn devices(folder: &Path, names: Vec<String>, backend: SocketAddr) -> Result {
    let mut tasks = JoinSet::new();
    for name in names {
        let config = Config::for_link(Link::broker(FRAME_LEN)?);
        tasks.spawn(device(Node::start(folder, &name, config)?, backend));
    }
    // A device ends only with an error.
    tasks.join_next().await.ok_or(USAGE)??
}

async fn device(mut node: Node, backend: SocketAddr) -> Result {
    let socket = match backend {
        SocketAddr::V4(_) => UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)).await?,
        SocketAddr::V6(_) => UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)).await?,
    };
    socket.connect(backend).await?;
    let mut report_at = Instant::now();
    let mut buffer = [0; FRAME_LEN];
    loop {
        if report_at <= Instant::now() {
            node.send(&UserId::new(BACKEND)?, "21 degrees")?;
            report_at = Instant::now() + INTERVAL;
        }
        // The socket's errors say only that the back end is down, and the endpoint will try again.
        for (frame, _) in node.poll(|_, _| Ok(()))? {
            socket.send(&frame).await.ok();
        }
        let wake = report_at.min(Instant::now() + node.idle_time());
        if let Ok(Ok(len)) = timeout_at(wake, socket.recv(&mut buffer)).await {
            node.handle_frame(&buffer[..len]);
        }
    }
}
