//! UDP on loopback, made to lose, repeat, reorder and partition.
//!
//! Each datagram is received before the next is sent, so the seed alone decides a run.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::net::{Ipv4Addr, UdpSocket};
use std::time::Duration;

use nicbe::rand_core::Rng;
use nicbe::{Kind, Slot};
use rand_chacha::ChaCha20Rng;

use super::Result;

const DUPLICATED: f64 = 0.1;
/// The share of datagrams that miss their round, and are overtaken by the next one's.
const LATE: f64 = 0.1;
/// Anything longer would arrive cut, and fail to decode.
const FRAME: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Party {
    Authority,
    Relay,
    Node(Slot),
}

impl Party {
    /// A partition cuts the even slots, in the east, off from everyone else.
    pub fn is_east(self) -> bool {
        matches!(self, Self::Node(slot) if slot.get() % 2 == 0)
    }
}

#[derive(Clone)]
pub struct Datagram {
    pub from: Party,
    pub to: Party,
    pub bytes: Vec<u8>,
}

#[derive(Default)]
struct Traffic {
    datagrams: usize,
    bytes: usize,
    largest: usize,
}

pub struct Link {
    pub partitioned: bool,
    loss: f64,
    rng: ChaCha20Rng,
    sockets: BTreeMap<Party, UdpSocket>,
    in_flight: Vec<Datagram>,
    late: Vec<Datagram>,
    traffic: BTreeMap<Kind, Traffic>,
}

impl Link {
    /// Binds one socket for each party, on a port that the system chooses.
    pub fn new(parties: impl Iterator<Item = Party>, loss: f64, rng: ChaCha20Rng) -> Result<Self> {
        let bind = |party| {
            let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
            socket.set_read_timeout(Some(Duration::from_secs(5)))?;
            Ok((party, socket))
        };
        let sockets = parties.map(bind).collect::<io::Result<_>>();
        let sockets = sockets.map_err(|error| format!("cannot bind UDP on 127.0.0.1: {error}"))?;

        Ok(Self {
            partitioned: false,
            loss,
            rng,
            sockets,
            in_flight: Vec::new(),
            late: Vec::new(),
            traffic: BTreeMap::new(),
        })
    }

    pub fn send(&mut self, datagram: Datagram) -> Result {
        let traffic = self.traffic.entry(Kind::of(&datagram.bytes)?).or_default();
        traffic.datagrams += 1;
        traffic.bytes += datagram.bytes.len();
        traffic.largest = traffic.largest.max(datagram.bytes.len());

        if !self.chance(self.loss) {
            if self.chance(DUPLICATED) {
                self.in_flight.push(datagram.clone());
            }
            self.in_flight.push(datagram);
        }
        Ok(())
    }

    /// Delivers one of the datagrams in flight, in no order. `None` ends the round.
    pub fn receive(&mut self) -> Result<Option<Datagram>> {
        while !self.in_flight.is_empty() {
            let place = self.rng.next_u32() as usize % self.in_flight.len();
            let datagram = self.in_flight.swap_remove(place);
            if self.chance(LATE) {
                self.late.push(datagram);
            } else if !self.partitioned || datagram.from.is_east() == datagram.to.is_east() {
                let carried = self.carry(datagram);
                return Ok(Some(carried.map_err(|error| format!("loopback failed: {error}"))?));
            }
        }
        self.in_flight.append(&mut self.late);
        Ok(None)
    }

    fn carry(&self, datagram: Datagram) -> io::Result<Datagram> {
        let sender = &self.sockets[&datagram.from];
        let receiver = &self.sockets[&datagram.to];
        sender.send_to(&datagram.bytes, receiver.local_addr()?)?;
        let mut frame = [0; FRAME];
        loop {
            let (len, source) = receiver.recv_from(&mut frame)?;
            // Another program may hit the port by chance.
            if source == sender.local_addr()? {
                return Ok(Datagram { bytes: frame[..len].to_vec(), ..datagram });
            }
        }
    }

    fn chance(&mut self, probability: f64) -> bool {
        f64::from(self.rng.next_u32()) < probability * 2f64.powi(32)
    }

    /// Prints what was sent, lost datagrams included.
    pub fn report(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "\n{:<18}{:>10}{:>12}{:>9}", "sent", "datagrams", "bytes", "largest")?;
        for (kind, Traffic { datagrams, bytes, largest }) in &self.traffic {
            writeln!(out, "{kind:<18}{datagrams:>10}{bytes:>12}{largest:>9}")?;
        }
        writeln!(out)
    }
}
