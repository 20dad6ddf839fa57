//! A transfer's reader, on top of a [`Listener`].

use std::collections::{BTreeMap, BTreeSet};

use sha2::{Digest as _, Sha256};

use super::{Id, NONCE, Offer, RollCall, load_reply};
use crate::endpoint::control::NOTE_HEAD;
use crate::endpoint::erasure::solve;
use crate::endpoint::fields::party_at;
use crate::endpoint::listener::{HOUR, Heard, Listener};
use crate::endpoint::speaker::to_sign;
use crate::parcels::closed::Identity;
use crate::parcels::fields::SENDERS;
use crate::primitives::{Digest, Result, require, verify};
use crate::wire::Reader;

/// The endings, from the status 2 on.
const ENDINGS: [&str; 6] = ["Declined", "Complete", "Cancelled", "TimedOut", "KeyOut", "WrongHash"];

/// A transfer's sender and id.
type Name = (u16, Id);

#[derive(Clone)]
struct Incoming {
    offer: Offer,
    message: u64,
    ends: u64,
    is_hidden: bool,
    is_vouched_for: bool,
    has_failed: bool,
}

/// The accepted transfer, with the block that is being gathered and its parts by index.
#[derive(Clone)]
struct Accepted {
    name: Name,
    b: u16,
    parts: BTreeMap<u8, Vec<u8>>,
}

/// A reader, and all that its application has been told.
#[derive(Clone)]
pub struct Recipient {
    pub listener: Listener,
    pub events: Vec<String>,
    /// The application's storage, by offset.
    pub stored: BTreeMap<usize, u8>,
    /// That storage gives other bytes back.
    pub is_spoiled: bool,
    /// The object that is held in part, and the offsets of the bytes that are.
    held: (Digest, BTreeSet<usize>),
    incoming: BTreeMap<Name, Incoming>,
    accepted: Option<Accepted>,
    ended: BTreeMap<Name, &'static str>,
    /// When each sender's open nonce closes.
    nonces: BTreeMap<u16, u64>,
    now: u64,
}

impl Recipient {
    pub fn new(listener: Listener, now: u64) -> Self {
        Self {
            listener,
            events: Vec::new(),
            stored: BTreeMap::new(),
            is_spoiled: false,
            held: Default::default(),
            incoming: BTreeMap::new(),
            accepted: None,
            ended: BTreeMap::new(),
            nonces: BTreeMap::new(),
            now,
        }
    }

    pub fn wait(&mut self, millis: u64) {
        let now = self.now + millis;
        self.now = now;
        self.listener.set_time(now);
        self.nonces.retain(|_, closes| now < *closes);
        self.end_where(|_, it| it.ends <= now, "TimedOut");
        let earliest = self.listener.period().map(|period| period - 1);
        self.incoming.values_mut().for_each(|it| it.offer = it.offer.moved_on(earliest));
    }

    fn first_offer(&self) -> Name {
        let told = self.incoming.iter().filter(|(_, it)| !it.is_hidden);
        *told.min_by_key(|(_, it)| it.message).unwrap().0
    }

    pub fn accept(&mut self) {
        let name = self.first_offer();
        let offer = &self.incoming[&name].offer;
        let kept = self.blocks_held(offer).into_iter().flat_map(|b| offer.range(b));
        self.held = (offer.hash, kept.collect());
        self.accepted = Some(Accepted { name, b: 0, parts: BTreeMap::new() });
        self.gather_from(0);
    }

    pub fn decline(&mut self) {
        let name = self.first_offer();
        self.end_where(|own, _| *own == name, "Declined");
    }

    fn blocks_held(&self, offer: &Offer) -> Vec<u16> {
        let (hash, bytes) = &self.held;
        let is_held =
            |b: &u16| *hash == offer.hash && offer.range(*b).all(|at| bytes.contains(&at));
        (0..offer.blocks()).filter(is_held).collect()
    }

    /// Starts to gather the first missing block from `b` on, wrapping round. If none is missing, it
    /// reads the object back.
    fn gather_from(&mut self, b: u16) {
        let name = self.accepted.as_ref().unwrap().name;
        let offer = self.incoming[&name].offer.clone();
        let held = self.blocks_held(&offer);
        let count = offer.blocks();
        if let Some(b) = (b..count).chain(0..count).find(|b| !held.contains(b)) {
            let same = self.accepted.take().filter(|it| it.b == b);
            self.accepted = same.or(Some(Accepted { name, b, parts: BTreeMap::new() }));
            return;
        }
        let object =
            (0..offer.size as usize).map(|at| self.stored[&at] ^ u8::from(self.is_spoiled));
        self.held = Default::default();
        if Sha256::digest(Vec::from_iter(object)) == offer.hash {
            self.end_where(|own, _| *own == name, "Complete");
        } else if std::mem::replace(&mut self.incoming.get_mut(&name).unwrap().has_failed, true) {
            self.end_where(|own, _| *own == name, "WrongHash");
        } else {
            self.stop();
        }
    }

    /// No transfer is accepted any more.
    fn stop(&mut self) {
        self.accepted = None;
        self.nonces.clear();
        self.incoming.values_mut().for_each(|it| it.is_vouched_for = false);
    }

    fn is_accepted(&self, name: Name) -> bool {
        self.accepted.as_ref().is_some_and(|it| it.name == name)
    }

    fn end_where(&mut self, is_ended: impl Fn(&Name, &Incoming) -> bool, ending: &'static str) {
        for (name, it) in self.incoming.clone().iter().filter(|(name, it)| is_ended(name, it)) {
            self.incoming.remove(name);
            self.ended.insert(*name, ending);
            if self.is_accepted(*name) {
                self.stop();
            }
            if !it.is_hidden {
                self.events.push(format!("ended {}:{ending}", hex::encode(name.1)));
            }
        }
    }

    /// Gives the confirmation or the reply that the frame draws.
    pub fn hear(&mut self, frame: &[u8]) -> Result<Option<Vec<u8>>> {
        match frame.first() {
            Some(7) => return self.signed_call(frame).map(Some),
            Some(0x08..=0x0f) => return self.shard(frame).map(|()| None),
            Some(0x16) => return load_reply(frame).and(Err("mac")),
            Some(0x1c) => {
                let (_, call) = self.note(frame, RollCall::read)?;
                return self.reply(&call).map(Some);
            }
            Some(0x1d) => return self.vouching(frame).map(|()| None),
            _ => {}
        }
        let heard = self.listener.hear(frame)?;
        let holders = self.listener.speaker.view.holders.clone();
        self.end_where(|(from, _), _| !holders.contains_key(from), "KeyOut");
        let Heard::Message { from, packet, receipt } = heard else { return Ok(None) };
        assert!(packet.extension.is_notice);
        self.notice(&holders[&from], packet.id, &packet.plaintext)?;
        Ok(Some(self.listener.speaker.confirmation(from, false, &[(packet.id, receipt)])))
    }

    fn notice(&mut self, sender: &Identity, message: u64, plaintext: &[u8]) -> Result {
        let mut reader = Reader(plaintext);
        let offer = match reader.u8()? {
            3 => Offer::read(&mut reader)?,
            2 => {
                let name = (sender.party, reader.array()?);
                reader.end()?;
                self.end_where(|own, _| *own == name, "Cancelled");
                self.ended.entry(name).or_insert("Cancelled");
                return Ok(());
            }
            _ => return Err("form"),
        };
        reader.end()?;
        require(offer.period.is_some() == self.listener.period().is_some(), "dated")?;
        let name = (sender.party, offer.id(self.listener.speaker.group(), sender));
        match self.incoming.get_mut(&name) {
            _ if self.ended.contains_key(&name) => {}
            Some(old) if old.message >= message => {}
            Some(old) if old.offer.hash != offer.hash => {
                self.end_where(|own, _| *own == name, "WrongHash");
            }
            Some(old) => {
                old.offer = offer;
                old.message = message;
            }
            None => {
                self.nonces.remove(&sender.party);
                let new = Incoming {
                    ends: self.now + 1000 * u64::from(offer.seconds),
                    offer,
                    message,
                    is_hidden: true,
                    is_vouched_for: false,
                    has_failed: false,
                };
                self.incoming.insert(name, new);
            }
        }
        Ok(())
    }

    /// Checks a note, and gives its writer and what `body` reads after its head.
    fn note<T>(&self, frame: &[u8], body: fn(&mut Reader, u16) -> Result<T>) -> Result<(u16, T)> {
        let own = &self.listener.speaker;
        let mut reader = Reader(frame);
        let [_, _, zero, from, to] = reader.bits(NOTE_HEAD)?;
        require(zero == 0, "flag")?;
        let from = party_at(from)?;
        let body = body(&mut reader, from)?;
        require(reader.0.len() == 8, "length")?;
        require(party_at(to)? == own.own.party, "recipient")?;
        require(own.view.holders.contains_key(&from), "out")?;
        require(own.with_mac(from, &frame[..frame.len() - 8]) == frame, "mac")?;
        require(own.own.party < SENDERS, "role").map(|()| (from, body))
    }

    fn vouching(&mut self, frame: &[u8]) -> Result {
        let (from, (nonce, ids)) = self.note(frame, |reader, _| {
            let nonce = reader.array()?;
            let count = reader.varint()?;
            require(count <= 4, "count")?;
            Ok((nonce, (0..count).map(|_| reader.array()).collect::<Result<Vec<Id>>>()?))
        })?;
        require(nonce == NONCE && self.nonces.remove(&from).is_some(), "replay")?;
        self.end_where(|(sender, id), _| *sender == from && !ids.contains(id), "Cancelled");
        for (name, it) in self.incoming.clone() {
            if name.0 != from || it.is_vouched_for || self.is_accepted(name) {
                continue;
            }
            let Offer { size, label, hash, .. } = &it.offer;
            let user = &self.listener.speaker.view.holders[&from].user;
            let [user, label] = [user, label].map(|it| String::from_utf8_lossy(it));
            let [id, hash] = [&name.1[..], hash].map(hex::encode);
            let held = self.blocks_held(&it.offer).into_iter();
            let kept: usize = held.map(|b| it.offer.range(b).len()).sum();
            self.events.push(format!("offered {id}:{user}:{size}:{label}:{kept}:{hash}"));
            self.incoming.insert(name, Incoming { is_hidden: false, is_vouched_for: true, ..it });
        }
        Ok(())
    }

    fn shard(&mut self, frame: &[u8]) -> Result {
        require((7..=6 + 2048).contains(&frame.len()), "length")?;
        let Accepted { name, b, parts } = self.accepted.as_mut().ok_or("ignored")?;
        let b = *b;
        let offer = &self.incoming[name].offer;
        let periods = [0, 1, 2].map(|step| self.listener.period().map(|own| own + step - 1));
        let mut usable = periods.into_iter().filter(|period| *period >= offer.period);
        let part = usable.find_map(|period| offer.moved_on(period).part(b, frame));
        let part =
            part.filter(|part| part.len() == usize::from(offer.shard_len)).ok_or("ignored")?;
        parts.entry(frame[1]).or_insert(part);
        if parts.len() < offer.k(b).into() {
            return Ok(());
        }
        let packed = solve(offer.k(b), std::mem::take(parts));
        let sender = &self.listener.speaker.view.holders[&name.0].key;
        let data = offer.unpack(name.1, b, &packed, sender)?;
        self.events.push(format!("block {}:{}", offer.range(b).start, data.len()));
        self.stored.extend(offer.range(b).zip(data));
        self.held.1.extend(offer.range(b));
        self.gather_from(b);
        Ok(())
    }

    fn signed_call(&mut self, frame: &[u8]) -> Result<Vec<u8>> {
        let mut reader = Reader(frame);
        let (call, bytes) = reader.spanned(|reader| {
            let _first_byte = reader.u8()?;
            let from = reader.party()?;
            let call = RollCall::read(reader, from)?;
            Ok(RollCall { called: reader.set()?, ..call })
        })?;
        let sig = reader.array()?;
        reader.end()?;
        let own = &self.listener.speaker;
        require(call.called.contains(&own.own.party), "recipient")?;
        let signer = own.view.holders.get(&call.from).ok_or("out")?;
        verify(&signer.key, to_sign(own.group(), signer, bytes), &sig)?;
        self.reply(&call)
    }

    fn reply(&mut self, call: &RollCall) -> Result<Vec<u8>> {
        self.listener.peer(call.from).count(call.counter)?;
        let name = (call.from, call.id);
        let known = self.incoming.get(&name).filter(|it| it.offer.key_tag == call.key_tag).cloned();
        let row = match (self.ended.get(&name), known) {
            (Some(ending), _) => [0, 2 + ENDINGS.iter().position(|it| it == ending).unwrap(), 0],
            (None, None) => [0, 1, 0],
            (None, Some(Incoming { offer, .. })) if self.is_accepted(name) => {
                self.gather_from(call.b);
                let Accepted { b, parts, .. } = self.accepted.as_ref().unwrap();
                let lacking = usize::from(offer.k(*b)) - parts.len();
                [lacking, usize::from(*b), self.blocks_held(&offer).len()]
            }
            (None, Some(it)) if it.is_vouched_for => [0, 0, 0],
            (None, Some(_)) => {
                self.nonces.entry(call.from).or_insert(self.now + 2 * HOUR);
                [0, 8, 0]
            }
        };
        Ok(call.reply(&self.listener.speaker, row.map(|field| field as u64)))
    }
}
