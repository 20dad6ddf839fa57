//! Runs the parties in rounds, and judges them. It looks at their state only to keep score: all
//! that they learn from each other crosses the link.

use std::collections::BTreeMap;
use std::fmt;

use nicbe::net::Relay;
use nicbe::rand_core::Rng;
use nicbe::{Audience, Context, Error, Group, Slot};
use rand_chacha::ChaCha20Rng;

use super::Result;
use super::link::{Datagram, Link, Party};
use super::station::{self, CONTEXT, LinkKey, Mail, Outgoing, Station};

/// How long to wait for one scene. At 90% loss a request is answered once in 100 rounds.
pub const MAX_ROUNDS: usize = 5_000;

pub struct Mesh {
    pub link: Link,
    pub relay: Relay,
    pub stations: BTreeMap<Slot, Station>,
    pub link_keys: BTreeMap<Slot, LinkKey>,
    /// The groups that the story says each side should come to.
    pub west: Group,
    pub east: Group,
    rng: ChaCha20Rng,
    /// Sent again each round, until the mesh is whole and at rest. An application would use
    /// acknowledgements.
    repeated: Vec<Datagram>,
    messages: Vec<Message>,
}

struct Message {
    from: Slot,
    text: &'static str,
    sealed: Vec<u8>,
    intended: Vec<Slot>,
    /// Every node that was running, so that the unintended ones get their try.
    listeners: Vec<Slot>,
}

#[derive(Default)]
pub struct Score {
    converged: usize,
    honest: usize,
    opened: usize,
    intended: usize,
    wrong: usize,
    pub hinted: usize,
    pub shut_out: usize,
}

impl Mesh {
    pub fn new(link: Link, relay: Relay, expected: Group, rng: ChaCha20Rng) -> Self {
        Self {
            link,
            relay,
            stations: BTreeMap::new(),
            link_keys: BTreeMap::new(),
            west: expected.clone(),
            east: expected,
            rng,
            repeated: Vec::new(),
            messages: Vec::new(),
        }
    }

    pub fn station(&mut self, slot: Slot) -> &mut Station {
        self.stations.get_mut(&slot).expect("the story names only nodes that are running")
    }

    /// The relay and every running node but `party`.
    fn peers(&self, party: Party) -> Vec<Party> {
        let all = self.stations.keys().copied().map(Party::Node).chain([Party::Relay]);
        all.filter(|peer| *peer != party).collect()
    }

    fn send(&mut self, from: Party, outgoing: Outgoing) -> Result {
        outgoing
            .into_iter()
            .try_for_each(|(to, bytes)| self.link.send(Datagram { from, to, bytes }))
    }

    /// Sends a node's Join once. Summaries make up for the copies that are lost.
    pub fn announce(&mut self, slot: Slot) -> Result {
        let from = Party::Node(slot);
        self.send(from, self.stations[&slot].announce(&self.peers(from))?)
    }

    pub fn broadcast(&mut self, from: Party, bytes: &[u8]) -> Result {
        self.send(from, self.peers(from).into_iter().map(|to| (to, bytes.to_vec())).collect())
    }

    pub fn repeat(&mut self, from: Party, to: Party, bytes: Vec<u8>) {
        self.repeated.push(Datagram { from, to, bytes });
    }

    /// Has a node seal `text` to its group as it sees it, less `left_out`, for all to overhear.
    pub fn say(&mut self, from: Slot, left_out: &[Slot], text: &'static str) -> Result {
        let sender = Party::Node(from);
        let node = &self.stations[&from].node;
        let recipients = node.group().everyone()?.except_slots(left_out.iter().copied())?;
        let key = node.member().secret_key();
        let context = Context::new(CONTEXT);
        let sealed = recipients.seal_signed(key, text.as_bytes(), context, &mut self.rng)?;

        // The relay may never pass through this roster, so the summary of it goes with the message.
        for page in node.summary(&mut self.rng) {
            self.repeat(sender, Party::Relay, station::tagged(&page, &self.link_keys[&from]));
        }
        let listeners: Vec<_> = self.stations.keys().copied().filter(|to| *to != from).collect();
        for to in &listeners {
            self.repeat(sender, Party::Node(*to), sealed.to_bytes());
        }
        let members = self.expected(sender).members().map(|member| member.slot());
        let intended = members.filter(|slot| *slot != from && !left_out.contains(slot)).collect();
        self.messages.push(Message { from, text, sealed: sealed.to_bytes(), intended, listeners });
        Ok(())
    }

    /// Runs until all that can happen has, and gives the rounds that took, or `None` if it gave up.
    pub fn settle(&mut self) -> Result<Option<usize>> {
        for round in 1..=MAX_ROUNDS {
            self.round()?;
            if self.is_at_rest() {
                self.repeated.retain(|_| self.link.partitioned);
                return Ok(Some(round));
            }
        }
        Ok(None)
    }

    fn round(&mut self) -> Result {
        self.repeated.iter().try_for_each(|datagram| self.link.send(datagram.clone()))?;
        let slots: Vec<_> = self.stations.keys().copied().collect();
        for (place, slot) in slots.iter().enumerate() {
            let step = 1 + self.rng.next_u32() as usize % (slots.len() - 1);
            let neighbour = Party::Node(slots[(place + step) % slots.len()]);
            let station = self.stations.get_mut(slot).ok_or("a node vanished")?;
            let outgoing = station.tick(neighbour, &mut self.rng);
            self.send(Party::Node(*slot), outgoing)?;
        }
        for page in self.relay.summary(&mut self.rng) {
            self.broadcast(Party::Relay, &page.to_bytes())?;
        }

        while let Some(Datagram { from, to, bytes }) = self.link.receive()? {
            let replies = match to {
                Party::Node(slot) => self.station(slot).receive(&bytes),
                Party::Relay => {
                    let key = match from {
                        Party::Node(slot) => self.link_keys.get(&slot),
                        _ => None,
                    };
                    station::serve(&mut self.relay, key, &bytes)
                }
                Party::Authority => continue,
            };
            match replies {
                Ok(replies) => self.send(to, replies.into_iter().map(|r| (from, r)).collect())?,
                // A share ahead of its Join, or a hint that the relay cannot give, or not yet.
                Err(Error::ShareBeforeJoin(_) | Error::MissingShare { .. }) => {}
                Err(Error::NotHeld | Error::NotARecipient) => {}
                // This link never damages a datagram, so anything else is a fault.
                Err(error) => return Err(format!("{to:?} refused a datagram: {error}").into()),
            }
        }
        Ok(())
    }

    fn expected(&self, party: Party) -> &Group {
        if party.is_east() { &self.east } else { &self.west }
    }

    /// For each honest node, whether it has the right group and, if it is in it, can read.
    fn agreement(&self) -> impl Iterator<Item = bool> {
        self.stations.iter().filter(|(_, station)| !station.is_stolen).map(|(slot, station)| {
            let group = self.expected(Party::Node(*slot));
            let node = &station.node;
            node.group() == group && node.member().is_ready() == group.member(*slot).is_some()
        })
    }

    fn mail(&self, message: &Message, to: Slot) -> Option<&Mail> {
        self.stations[&to].mail(&message.sealed)
    }

    fn is_at_rest(&self) -> bool {
        let is_done = |message: &Message| {
            let side = |slot| self.link.partitioned && Party::Node(slot).is_east();
            let mut reached =
                message.listeners.iter().filter(|to| side(**to) == side(message.from));
            reached.all(|to| match self.mail(message, *to) {
                Some(Mail::Waiting(_)) => !message.intended.contains(to),
                mail => mail.is_some(),
            })
        };
        *self.relay.group() == self.west
            && self.agreement().all(|agrees| agrees)
            && self.messages.iter().all(is_done)
    }

    pub fn score(&mut self) -> Score {
        // What has just arrived gets its try, so that no unintended reader goes unnoticed.
        for station in self.stations.values_mut() {
            station.tick(Party::Relay, &mut self.rng);
        }
        let mut score = Score {
            converged: self.agreement().filter(|agrees| *agrees).count(),
            honest: self.agreement().count(),
            ..Score::default()
        };
        for message in &self.messages {
            score.intended += message.intended.len();
            for to in self.stations.keys() {
                match (self.mail(message, *to), message.intended.contains(to)) {
                    (Some(Mail::Opened(opened)), true)
                        if opened.plaintext() == message.text.as_bytes()
                            && (opened.sender().signer())
                                .is_some_and(|by| by.certificate().slot() == message.from) =>
                    {
                        score.opened += 1;
                        score.hinted += usize::from(opened.audience() == Audience::Unverified);
                    }
                    (Some(Mail::Opened(_)), _) => score.wrong += 1,
                    (Some(_), false) => score.shut_out += 1,
                    _ => {}
                }
            }
        }
        score
    }
}

impl Score {
    pub fn is_perfect(&self) -> bool {
        self.converged == self.honest && self.opened == self.intended && self.wrong == 0
    }
}

impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { converged, honest, opened, intended, wrong, .. } = self;
        write!(f, "converged={converged}/{honest} opened={opened}/{intended} wrong={wrong}")
    }
}
