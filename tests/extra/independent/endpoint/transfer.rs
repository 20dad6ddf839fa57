//! Transfers, from `docs/spec/transfers.md`: their frames, and a reader on top of a [`Listener`].

use std::collections::BTreeMap;

use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher};
use ed25519_dalek::{SigningKey, VerifyingKey};

use super::erasure::{combined, solve};
use super::fields::{first, pack, party_at, place};
use super::listener::{Heard, Listener};
use super::speaker::{Speaker, to_sign};
use crate::parcels::closed::Identity;
use crate::parcels::fields::varint_bytes;
use crate::primitives::{Digest, Result, hash, kdf, require, sign, verify};
use crate::wire::{Reader, Set, set_bytes};

pub const REPLY_HEAD: [u32; 7] = [8, 2, 11, 11, 8, 12, 12];

pub type Id = [u8; 8];

#[derive(Clone)]
pub struct Offer {
    pub salt: [u8; 8],
    pub size: u32,
    pub block_len: u16,
    pub shard_len: u16,
    pub label: Vec<u8>,
    pub key: [u8; 32],
    pub seconds: u32,
}

impl Offer {
    fn manifest(&self) -> Vec<u8> {
        let lens = [self.block_len, self.shard_len].map(u16::to_be_bytes).concat();
        let label = [varint_bytes(self.label.len()), self.label.clone()].concat();
        [&self.salt[..], &self.size.to_be_bytes(), &lens, &label].concat()
    }

    pub fn notice(&self) -> Vec<u8> {
        [&[1][..], &self.manifest(), &self.key, &self.seconds.to_be_bytes()].concat()
    }

    fn read(r: &mut Reader) -> Result<Self> {
        let salt = r.array()?;
        let size = r.u32()?;
        let block_len = r.u16()?;
        let shard_len = r.u16()?;
        let len = r.varint()?;
        let label = r.take(len)?.to_vec();
        let key = r.array()?;
        let seconds = r.u32()?;
        require((1..=1 << 24).contains(&size) && (1..=2048).contains(&shard_len), "layout")?;
        let k = (usize::from(block_len) + 64).div_ceil(shard_len.into());
        require(block_len % 32 == 0 && block_len >= 4096, "layout")?;
        require(k <= 128 && k * usize::from(shard_len) <= 16_384, "layout")?;
        require(len <= 96, "label")?;
        Ok(Self { salt, size, block_len, shard_len, label, key, seconds })
    }

    pub fn id(&self, group: &Digest, sender: &Identity) -> Id {
        first(&hash("transfer", &[group, &sender.fingerprint, &self.manifest()]))
    }

    pub fn key_tag(&self) -> [u8; 4] {
        kdf(&self.key, hash("transfer key tag", &[]))
    }

    pub fn blocks(&self) -> u16 {
        self.size.div_ceil(self.block_len.into()) as u16
    }

    pub fn range(&self, b: u16) -> std::ops::Range<usize> {
        let start = usize::from(b) * usize::from(self.block_len);
        start..(self.size as usize).min(start + usize::from(self.block_len))
    }

    pub fn k(&self, b: u16) -> u8 {
        (self.range(b).len() + 64).div_ceil(self.shard_len.into()) as u8
    }

    fn to_sign(&self, id: Id, b: u16, data: &[u8]) -> Digest {
        let m = kdf::<32>(&self.key, hash("block", &[&id, &b.to_be_bytes(), data]));
        hash("signed block", &[&m])
    }

    fn crypt(&self, sig: &[u8], text: &[u8]) -> Vec<u8> {
        let key = kdf::<32>(&self.key, hash("block key", &[sig]));
        let mut text = text.to_vec();
        ChaCha20::new(&key.into(), &[0; 12].into()).apply_keystream(&mut text);
        text
    }

    pub fn seal(&self, id: Id, b: u16, data: &[u8], signer: &SigningKey) -> Vec<u8> {
        let sig = sign(signer, self.to_sign(id, b, data));
        let mut sealed = [self.crypt(&sig, data), sig.to_vec()].concat();
        sealed.resize(sealed.len().next_multiple_of(self.shard_len.into()), 0);
        sealed
    }

    fn open(&self, id: Id, b: u16, sealed: &[u8], sender: &VerifyingKey) -> Result<Vec<u8>> {
        let (ciphertext, rest) = sealed.split_at(self.range(b).len());
        let data = self.crypt(&rest[..64], ciphertext);
        verify(sender, self.to_sign(id, b, &data), &first(rest)).map(|()| data)
    }

    /// A shard of block `b` with any `part`.
    pub fn frame(&self, b: u16, index: u8, left: u8, part: &[u8]) -> Vec<u8> {
        let head = pack([5, 3, 8], [1, left.into(), index.into()]);
        let mac = kdf::<4>(&self.key, hash("shard", &[&b.to_be_bytes(), &head, part]));
        [&head, &mac[..], part].concat()
    }

    pub fn shard(&self, b: u16, sealed: &[u8], index: u8, left: u8) -> Vec<u8> {
        self.frame(b, index, left, &combined(sealed, self.k(b), index))
    }
}

#[derive(Clone)]
pub struct RollCall {
    pub from: u16,
    pub counter: u64,
    pub id: Id,
    pub key_tag: [u8; 4],
    pub b: u16,
    pub challenge: [u8; 4],
    pub called: Set,
}

impl RollCall {
    /// Up to its `sig`.
    pub fn bytes(&self) -> Vec<u8> {
        let start = [&[7][..], &self.from.to_be_bytes(), &self.counter.to_be_bytes(), &self.id];
        let end = [&self.key_tag[..], &self.b.to_be_bytes(), &self.challenge];
        [start.concat(), end.concat(), set_bytes(&self.called)].concat()
    }

    fn read(r: &mut Reader) -> Result<Self> {
        let _first_byte = r.u8()?;
        let from = r.party()?;
        let counter = r.u64()?;
        let id = r.array()?;
        let key_tag = r.array()?;
        let b = r.u16()?;
        let challenge = r.array()?;
        let called = r.set()?;
        Ok(Self { from, counter, id, key_tag, b, challenge, called })
    }

    /// `row` is one row of the specification's table of replies.
    pub fn reply(&self, reader: &Speaker, row: [u64; 3]) -> Vec<u8> {
        let [lacking, block, held] = row;
        let from = place(reader.own.party);
        let to = place(self.from);
        let head = pack(REPLY_HEAD, [0x16, 0, from, to, lacking, block, held]);
        let info = hash("transfer reply", &[&head, &self.id, &self.challenge]);
        [head, kdf::<8>(&reader.link_key(self.from), info).to_vec()].concat()
    }
}

fn load_reply(frame: &[u8]) -> Result {
    let mut reader = Reader(frame);
    let [_, zero, from, to, lacking, block, held] = reader.bits(REPLY_HEAD)?;
    let _mac = reader.array::<8>()?;
    require(zero == 0 && lacking <= 128 && (lacking > 0 || block <= 3 && held == 0), "form")?;
    party_at(from).and(party_at(to)).and(reader.end())
}

#[derive(Clone)]
struct Incoming {
    offer: Offer,
    message: u64,
    ends: u64,
    /// Once it is accepted: the block that is being gathered, and its parts by index.
    gathering: Option<(u16, BTreeMap<u8, Vec<u8>>)>,
    held: Set,
}

impl Incoming {
    /// Starts to gather the first missing block from `b` on, wrapping round. Gives that block and
    /// how many of its parts are held, or none if no block is missing.
    fn gather_from(&mut self, b: u16) -> Option<(u16, usize)> {
        let count = self.offer.blocks();
        let b = (b..count).chain(0..count).find(|b| !self.held.contains(b))?;
        let kept = self.gathering.take().filter(|(own, _)| *own == b);
        Some((b, self.gathering.insert(kept.unwrap_or((b, BTreeMap::new()))).1.len()))
    }
}

/// A reader, and all that its application has been told.
#[derive(Clone)]
pub struct Recipient {
    pub listener: Listener,
    pub events: Vec<String>,
    /// The blocks that the application has been given, by offset.
    pub blocks: BTreeMap<usize, Vec<u8>>,
    incoming: BTreeMap<(u16, Id), Incoming>,
    /// The transfers that have ended, and whether each was complete.
    ended: BTreeMap<(u16, Id), bool>,
    now: u64,
}

impl Recipient {
    pub fn new(listener: Listener, now: u64) -> Self {
        Self {
            listener,
            events: Vec::new(),
            blocks: BTreeMap::new(),
            incoming: BTreeMap::new(),
            ended: BTreeMap::new(),
            now,
        }
    }

    pub fn wait(&mut self, millis: u64) {
        self.now += millis;
        self.listener.set_time(self.now);
        let now = self.now;
        self.end_where(|_, it| it.ends <= now, "TimedOut");
    }

    /// Accepts the one offer.
    pub fn accept(&mut self) {
        self.incoming.values_mut().for_each(|it| _ = it.gather_from(0));
    }

    pub fn decline(&mut self) {
        self.end_where(|_, _| true, "Cancelled");
    }

    fn end_where(&mut self, is_ended: impl Fn(&(u16, Id), &Incoming) -> bool, ending: &str) {
        for (name, _) in self.incoming.clone().iter().filter(|(name, it)| is_ended(name, it)) {
            self.incoming.remove(name);
            self.ended.insert(*name, ending == "Complete");
            self.events.push(format!("ended {}:{ending}", hex::encode(name.1)));
        }
    }

    /// Gives the confirmation or the reply that the frame draws.
    pub fn hear(&mut self, frame: &[u8]) -> Result<Option<Vec<u8>>> {
        match frame.first() {
            Some(7) => return self.call(frame).map(Some),
            Some(0x08..=0x0f) => return self.shard(frame).map(|()| None),
            Some(0x16) => return load_reply(frame).and(Err("mac")),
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
            1 => Offer::read(&mut reader)?,
            2 => {
                let name = (sender.party, reader.array()?);
                reader.end()?;
                self.end_where(|own, _| *own == name, "Cancelled");
                self.ended.entry(name).or_insert(false);
                return Ok(());
            }
            _ => return Err("form"),
        };
        reader.end()?;
        let name = (sender.party, offer.id(self.listener.speaker.group(), sender));
        match self.incoming.get_mut(&name) {
            _ if self.ended.contains_key(&name) => {}
            Some(old) if old.message < message => {
                old.offer.key = offer.key;
                old.message = message;
                if let Some((_, parts)) = &mut old.gathering {
                    parts.clear();
                }
            }
            Some(_) => {}
            None => {
                let [user, label] =
                    [&sender.user, &offer.label].map(|it| String::from_utf8_lossy(it));
                let id = hex::encode(name.1);
                let size = offer.size;
                self.events.push(format!("offered {id}:{user}:{size}:{label}"));
                let ends = self.now + 1000 * u64::from(offer.seconds);
                let held = Set::new();
                self.incoming
                    .insert(name, Incoming { offer, message, ends, gathering: None, held });
            }
        }
        Ok(())
    }

    fn shard(&mut self, frame: &[u8]) -> Result {
        let mut reader = Reader(frame);
        let [_, left, index] = reader.bits([5, 3, 8])?;
        let _mac = reader.array::<4>()?;
        let part = reader.0;
        require((1..=2048).contains(&part.len()), "length")?;
        let (&name, it) = self.incoming.iter_mut().next().ok_or("ignored")?;
        let offer = &it.offer;
        let (b, parts) = it.gathering.as_mut().ok_or("ignored")?;
        let is_of_block = offer.frame(*b, index as u8, left as u8, part) == frame;
        require(is_of_block && part.len() == usize::from(offer.shard_len), "ignored")?;
        parts.entry(index as u8).or_insert(part.to_vec());
        if parts.len() < offer.k(*b).into() {
            return Ok(());
        }
        let b = *b;
        let sealed = solve(offer.k(b), std::mem::take(parts));
        let sender = &self.listener.speaker.view.holders[&name.0].key;
        let data = offer.open(name.1, b, &sealed, sender)?;
        let offset = offer.range(b).start;
        self.events.push(format!("block {offset}:{}", data.len()));
        self.blocks.insert(offset, data);
        it.held.insert(b);
        if it.gather_from(b).is_none() {
            self.end_where(|own, _| *own == name, "Complete");
        }
        Ok(())
    }

    fn call(&mut self, frame: &[u8]) -> Result<Vec<u8>> {
        let mut reader = Reader(frame);
        let (call, bytes) = reader.spanned(RollCall::read)?;
        let sig = reader.array()?;
        reader.end()?;
        let own = self.listener.speaker.clone();
        require(call.called.contains(&own.own.party), "recipient")?;
        let signer = own.view.holders.get(&call.from).ok_or("out")?;
        verify(&signer.key, to_sign(own.group(), signer, bytes), &sig)?;
        self.listener.peer(call.from).count(call.counter)?;

        let name = (call.from, call.id);
        let known = self.incoming.get_mut(&name).filter(|it| it.offer.key_tag() == call.key_tag);
        let row = match (self.ended.get(&name), known) {
            (Some(&is_complete), _) => [0, 2 + u64::from(is_complete), 0],
            (None, None) => [0, 1, 0],
            (None, Some(Incoming { gathering: None, .. })) => [0, 0, 0],
            (None, Some(it)) => {
                let (b, parts) = it.gather_from(call.b).unwrap();
                [u64::from(it.offer.k(b)) - parts as u64, b.into(), it.held.len() as u64]
            }
        };
        Ok(call.reply(&own, row))
    }
}
