//! A party that reads frames, with every check under **Load** and **Use**. It sends nothing.

use std::collections::BTreeMap;

use super::channel::{CONTEXT, Channel, Terms};
use super::control::{Beacon, Body, CONFIRMATION_HEAD, GroupQuestion, Note, Readers};
use super::control::{confirmation_mac, confirmed_view};
use super::erasure::unpadded;
use super::fields::{addressee_at, party_at};
use super::fragments::{Assembler, Fragment, LONGEST_OBJECT};
use super::packet::{IDS, Packet, Receipt, Sealed};
use super::peers::view_digest;
use super::series::Replacements;
use super::speaker::{Speaker, to_sign};
use crate::parcels::closed::{Identity, load_sender_key};
use crate::parcels::device::Device;
use crate::parcels::fields::SENDERS;
use crate::parcels::ledger::{Kit, Observer};
use crate::parcels::part::Signatory;
use crate::parcels::periods::Own;
use crate::primitives::{Digest, Result, require, verify};
use crate::sealed::OPENING;
use crate::wire::Reader;

pub const HOUR: u64 = 3_600_000;
pub const CHANNEL_LIFE: u64 = 30 * 24 * HOUR;

#[derive(Clone, Debug, PartialEq)]
pub enum Heard {
    /// A fragment or a segment that completes nothing.
    Part,
    Piece,
    Opening,
    /// For a message in segments, `packet` is the last to arrive, with the whole plaintext.
    Message {
        from: u16,
        packet: Packet,
        receipt: Receipt,
    },
    Confirmation {
        from: u16,
        ids: Vec<u64>,
        has_more: bool,
        has_same_view: bool,
    },
    Beacon(Beacon),
    GroupQuestion(GroupQuestion),
    Readers(Readers),
    Note(Note),
}

/// What is known of one key.
#[derive(Clone, Default)]
pub struct Peer {
    /// By ascending number.
    pub channels: Vec<Channel>,
    pub delivered: BTreeMap<u64, Receipt>,
    pub highest_counter: Option<u64>,
    /// The messages sent to this key that it has not confirmed.
    pub waiting: Vec<(u64, Receipt)>,
    asked: Option<u64>,
    /// When each channel ends, by its id.
    ends: BTreeMap<Digest, u64>,
    replacements: Replacements,
    /// By id, name and count, and then by index.
    segments: BTreeMap<(u64, Receipt, u16), BTreeMap<u16, Vec<u8>>>,
}

#[derive(Clone)]
pub struct Listener {
    pub speaker: Speaker,
    pub observer: Observer,
    pub peers: BTreeMap<u16, Peer>,
    pub is_padded: bool,
    pub is_numbered: bool,
    pub is_class_a: bool,
    pub requires_signatures: bool,
    /// The keys that open parcels. An outside sender has none.
    pub device: Option<Device>,
    is_dated: bool,
    now: u64,
    assembler: Assembler,
}

impl Listener {
    pub fn new(kit: &[u8], key: &[u8], now: u64) -> Result<Self> {
        let Kit { mut observer, is_dated, own, shares } = Kit::load(kit)?;
        let view = &mut observer.view;
        let (device, key) = match own {
            None => (None, load_sender_key(key)?),
            Some(certificate) => {
                view.join(view.name.admit(&certificate)?)?;
                let mut device = Device::new(view.clone(), Own::load(key)?.1)?;
                for (slot, share) in shares {
                    device.add_share(&view.holders[&slot], share)?;
                }
                let key = device.own[0].signing.clone();
                (Some(Device { is_strict: true, ..device }), key)
            }
        };
        let speaker = Speaker::new(view.clone(), key);
        let mut listener = Self {
            speaker,
            observer,
            peers: BTreeMap::new(),
            is_padded: false,
            is_numbered: false,
            is_class_a: false,
            requires_signatures: false,
            device,
            is_dated,
            now,
            assembler: Assembler::default(),
        };
        listener.set_time(now);
        Ok(listener)
    }

    pub fn period(&self) -> Option<u32> {
        self.is_dated.then_some((self.now / HOUR) as u32)
    }

    /// Sets the clock, and forgets each period that ended at least an hour ago.
    pub fn set_time(&mut self, now: u64) {
        self.now = now;
        let (Some(period), Some(device)) = (self.period(), &mut self.device) else { return };
        device.earliest = Some(period - 1);
        let channels = self.peers.values_mut().flat_map(|peer| &mut peer.channels);
        channels.for_each(|channel| *channel = channel.at(period - 1));
    }

    pub fn peer(&mut self, party: u16) -> &mut Peer {
        self.peers.entry(party).or_default()
    }

    pub fn hear(&mut self, frame: &[u8]) -> Result<Heard> {
        let frame = if self.is_padded { unpadded(frame).ok_or("padding")? } else { frame };
        let frame = if self.is_numbered { frame.split_last().ok_or("trailer")?.1 } else { frame };
        let frame = match frame {
            _ if !self.is_class_a => frame,
            [frame @ .., 0 | 1] => frame,
            _ => return Err("trailer"),
        };
        let [0xe0..=0xff, ..] = frame else { return self.object(frame) };
        let fragment = Fragment::load(frame)?;
        let to = addressee_at(fragment.to)?;
        require(to.is_none_or(|to| to == self.speaker.own.party), "recipient")?;
        match self.assembler.add(self.speaker.group(), fragment)? {
            Some(object) => self.object(&object),
            None => Ok(Heard::Part),
        }
    }

    fn object(&mut self, object: &[u8]) -> Result<Heard> {
        require(object.len() <= LONGEST_OBJECT, "limit")?;
        match object.first().ok_or("length")? {
            1 | 2 => self.piece(object).map(|()| Heard::Piece),
            4 => self.beacon(object),
            5 => self.group_question(object),
            6 => self.opening(object),
            0x10..=0x15 | 0x17 => self.note(object),
            0x18 => self.readers(object),
            0x20..=0x3f => self.confirmation(object),
            0x40..=0x7f => self.packet(object),
            _ => Err("first byte"),
        }
    }

    fn piece(&mut self, piece: &[u8]) -> Result {
        self.observer.apply(piece)?;
        self.speaker.view = self.observer.view.clone();
        if let Some(device) = &mut self.device {
            device.view = self.observer.view.clone();
        }
        Ok(())
    }

    /// No credential here has an expiry, so a key is out exactly if it does not hold its place.
    fn holder(&self, party: u16) -> Result<Identity> {
        require(party != self.speaker.own.party, "echo")?;
        self.speaker.view.holders.get(&party).cloned().ok_or("out")
    }

    fn opening(&mut self, frame: &[u8]) -> Result<Heard> {
        let mut reader = Reader(frame);
        let [_, to] = reader.bits([8, 16])?;
        let _address = reader.address()?;
        addressee_at(to)?;
        let device = self.device.as_ref().ok_or("recipient")?;
        let (opened, plaintext) = device.open(OPENING, reader.0, CONTEXT, None)?;
        let is_named = matches!(opened.head.parts[&opened.place].signatory, Signatory::Named(..));
        require(opened.head.total == 1 && is_named, "author")?;
        let period = opened.head.period;
        require(period.is_some() == self.is_dated, "dated")?;
        require(period <= self.period().map(|clock| clock + 1), "future")?;

        let signer = opened.signer.ok_or("author")?;
        let terms = Terms::load(&plaintext)?;
        let sender = self.holder(signer.party)?;
        require(sender.fingerprint == signer.fingerprint, "out")?;
        let is_alone = terms.readers.len() == 1;
        require(terms.readers.contains(&device.i) && (is_alone || terms.is_signed), "readers")?;

        let link_key = self.speaker.link_key(sender.party);
        let channel = Channel::new(self.speaker.group(), sender, terms, period, link_key);
        let id = channel.id;
        let end = self.now + CHANNEL_LIFE;
        let Peer { channels, ends, .. } = self.peer(signer.party);
        ends.entry(id).or_insert(end);
        channels.push(channel);
        channels.sort_by_key(|channel| (channel.terms.number, channel.id, channel.period));
        channels.dedup_by_key(|channel| channel.id);
        channels.drain(..channels.len().saturating_sub(8));
        require(channels.iter().any(|held| held.id == id), "closed").map(|()| Heard::Opening)
    }

    fn packet(&mut self, frame: &[u8]) -> Result<Heard> {
        let sealed = Sealed::load(frame)?;
        require(sealed.group == self.speaker.group()[0] >> 3, "group tag")?;
        let from = self.holder(sealed.from)?.party;
        let clock = self.period();
        let now = self.now;
        let peer = self.peers.entry(from).or_default();
        let (mut packet, channel) = peer.open(&sealed, clock)?;
        let needs_signature = self.requires_signatures || from > SENDERS;
        require(channel.terms.is_signed || !needs_signature, "short tag")?;
        require(now < peer.ends[&channel.id], "closed")?;
        let receipt = packet.receipt(channel, frame);
        require(!peer.delivered.contains_key(&packet.id), "replay")?;
        peer.replacements.check(&packet)?;
        require(packet.extension.deadline.is_none_or(|it| it.admits(now)), "deadline")?;
        if let Some(segment) = packet.extension.segment {
            let parts = peer.segments.entry((packet.id, segment.name, segment.count)).or_default();
            parts.insert(segment.index, packet.plaintext);
            packet.plaintext = parts.values().flatten().copied().collect();
            require(packet.plaintext.len() <= 65_536, "limit")?;
            if parts.len() < segment.count.into() {
                return Ok(Heard::Part);
            }
        }
        if packet.extension.is_piece {
            self.piece(&packet.plaintext)?;
        }
        self.peer(from).replacements.deliver(&packet);
        self.peer(from).delivered.insert(packet.id, receipt);
        Ok(Heard::Message { from, packet, receipt })
    }

    fn confirmation(&mut self, frame: &[u8]) -> Result<Heard> {
        let mut reader = Reader(frame);
        let ([_, more, view, from, to], head) = reader.spanned(|r| r.bits(CONFIRMATION_HEAD))?;
        let (macs, rest) = reader.0.as_chunks();
        require((1..=5).contains(&macs.len()) && rest.is_empty(), "length")?;
        let from = party_at(from)?;
        let to = party_at(to)?;
        require(to == self.speaker.own.party, "recipient")?;
        let key = self.speaker.link_key(self.holder(from)?.party);
        let digest = view_digest(&self.speaker.view);
        let waiting = &mut self.peer(from).waiting;
        let find = |mac| {
            waiting.iter().find(|&&(id, receipt)| confirmation_mac(&key, head, id, receipt) == mac)
        };
        let found = Vec::from_iter(macs.iter().copied().filter_map(find).copied());
        let &(id, receipt) = found.first().ok_or("mac")?;
        let has_same_view = view == confirmed_view(&digest, id, receipt);
        waiting.retain(|message| !found.contains(message));
        let ids = found.iter().map(|(id, _)| *id).collect();
        Ok(Heard::Confirmation { from, ids, has_more: more == 1, has_same_view })
    }

    /// `rest` is what follows the fields of a signed frame.
    fn verify(&self, from: u16, frame: &[u8], mut rest: Reader) -> Result<Identity> {
        let sig = rest.array()?;
        rest.end()?;
        let signer = self.holder(from)?;
        let digest = to_sign(self.speaker.group(), &signer, &frame[..frame.len() - 64]);
        verify(&signer.key, digest, &sig).map(|()| signer)
    }

    fn beacon(&mut self, frame: &[u8]) -> Result<Heard> {
        let mut reader = Reader(frame);
        let beacon = Beacon::read(&mut reader)?;
        require(self.speaker.group().starts_with(&beacon.group), "group tag")?;
        let signer = self.verify(beacon.from, frame, reader)?;
        require(beacon.serial == signer.serial as usize, "serial")?;
        self.peer(beacon.from).count(beacon.counter).map(|()| Heard::Beacon(beacon))
    }

    fn group_question(&mut self, frame: &[u8]) -> Result<Heard> {
        let mut reader = Reader(frame);
        let asked = GroupQuestion::read(&mut reader)?;
        self.verify(asked.from, frame, reader)?;
        require(asked.late.contains(&self.speaker.own.party), "recipient")?;
        let peer = self.peer(asked.from);
        peer.count(asked.counter)?;
        peer.asked = Some(asked.question.id);
        Ok(Heard::GroupQuestion(asked))
    }

    fn readers(&mut self, frame: &[u8]) -> Result<Heard> {
        let mut reader = Reader(frame);
        let list = Readers::read(&mut reader)?;
        self.verify(list.from, frame, reader)?;
        self.peer(list.from).count(list.counter).map(|()| Heard::Readers(list))
    }

    fn note(&mut self, frame: &[u8]) -> Result<Heard> {
        let mut reader = Reader(frame);
        let (note, bytes) = reader.spanned(Note::read)?;
        require(reader.0.len() == 8, "length")?;
        require(note.to == self.speaker.own.party, "recipient")?;
        require(self.speaker.with_mac(self.holder(note.from)?.party, bytes) == frame, "mac")?;
        let member = if let Body::Question(_) = note.body { note.to } else { note.from };
        require(member < SENDERS || matches!(note.body, Body::Used { .. }), "role")?;
        let peer = self.peer(note.from);
        if let Some(counter) = note.counter {
            peer.count(counter)?;
        }
        if let Body::Question(question) = note.body {
            peer.asked = Some(question.id);
        }
        Ok(Heard::Note(note))
    }
}

impl Peer {
    pub fn count(&mut self, counter: u64) -> Result {
        require(Some(counter) > self.highest_counter, "replay")?;
        self.highest_counter = Some(counter);
        Ok(())
    }

    /// Tries each channel, period and id that the head allows.
    fn open(&self, sealed: &Sealed, clock: Option<u32>) -> Result<(Packet, &Channel)> {
        let mut outcome = Err("channel");
        let channels = self.channels.iter().rev().filter(|it| it.address() == sealed.address);
        for channel in channels.take(2) {
            let periods = channel.period.unwrap_or(0)..=clock.map_or(0, |clock| clock + 1);
            let mut periods = periods.filter(|period| period % 8 == sealed.period);
            let periods = periods.next().into_iter().chain(periods.rev().take(3));
            let anchors =
                [self.delivered.keys().last().copied(), Some(channel.terms.first_id), self.asked];
            let ids = match sealed.extension.id {
                Some(id) => vec![id],
                None => anchors.into_iter().flatten().map(|it| nearest(it, sealed.id)).collect(),
            };
            outcome = Err("period");
            for (period, &id) in periods.flat_map(|period| ids.iter().map(move |id| (period, id))) {
                match sealed.open(channel, id, period) {
                    Ok(packet) => return Ok((packet, channel)),
                    Err(check) => outcome = Err(check),
                }
            }
        }
        outcome
    }
}

/// The id nearest to `anchor` that ends in the bits `low`.
fn nearest(anchor: u64, low: u64) -> u64 {
    let least = anchor.saturating_sub(IDS / 2);
    least.wrapping_add(low.wrapping_sub(least) % IDS)
}
