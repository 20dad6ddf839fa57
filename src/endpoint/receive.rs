//! Authenticating what arrives, and routing it to the part that it is for.

use alloc::vec::Vec;

use super::channels::AnyPacket;
use super::inbox::Knowledge;
use super::link::Lane;
use super::output::Event;
use super::parts::Parts;
use super::peers::Occasion;
use super::timing::NOTICE_GAP;
use super::wire::{
    self, Body, ChannelName, Confirmation, Content, Control, Counter, Fragment, Note, Object,
    Question, Used, Version,
};
use crate::encoding::{Hasher, Kind};
use crate::error::{Error, Result};
use crate::keys::Identity;
use crate::names::{Party, Slot, SlotSet};
use crate::net::Piece;

pub(super) fn frame(parts: &mut Parts, frame: &[u8]) -> Result<()> {
    let base = &mut parts.base;
    let frame = match base.config.link.is_padded() {
        true => wire::before_end_mark(frame).ok_or(Error::NotAnObject)?,
        false => frame,
    };
    let Some(fragment) = Fragment::parse(frame)? else { return object(parts, frame) };
    parts.transmitter.hear(&fragment, frame.len(), base);
    parts.membership.hear_fragment(fragment.shape.name);
    if !fragment.may_be_for(base.roster.party()) {
        return Ok(());
    }
    let spares = parts.transmitter.burst_end(base.now()).since(base.now());
    match parts.reassembly.add(&fragment, base.now(), spares + base.timing.echo())? {
        Some(bytes) => object(parts, &bytes),
        None => Ok(()),
    }
}

fn object(parts: &mut Parts, bytes: &[u8]) -> Result<()> {
    let (object, base) = (Object::parse(bytes)?, &mut parts.base);
    if matches!(
        object,
        Object::Opening(_)
            | Object::Packet(_)
            | Object::CompactOpening(_)
            | Object::CompactPacket(_)
    ) {
        parts.inbound.earn(bytes.len(), base);
    }
    let packets = match object {
        Object::Piece(piece) if parts.membership.hear_piece(&piece, base)? => {
            return parts.merge(&piece);
        }
        Object::Piece(_) => return Ok(()),
        Object::Opening(_) | Object::Repair(_) | Object::Packet(_)
            if !base.config.reads_version_2 =>
        {
            return Err(Error::UnsupportedVersion(Kind::of(bytes)?));
        }
        Object::Control(it) => return control(parts, &it),
        Object::Confirmation(it) => return confirmation(parts, &it),
        Object::Shard(shard) if parts.transfers.is_echo(&shard) => return Ok(()),
        Object::Shard(shard) => {
            parts.transmitter.hear_shard(&shard, base);
            return parts.transfers.on_shard(&shard, base);
        }
        Object::Reply(reply) => return parts.transfers.on_reply(&reply, base),
        Object::Opening(opening) => parts.inbound.on_opening(&opening, None, base)?,
        Object::Repair(repair) => parts.inbound.on_repair(&repair, base)?,
        Object::CompactOpening(opening) => parts.inbound.on_compact_opening(&opening, base)?,
        Object::Packet(it) => Vec::from([AnyPacket::Two(it)]),
        Object::CompactPacket(it) => Vec::from([AnyPacket::Three(it)]),
    };
    packets.into_iter().map(|it| packet(parts, it)).fold(Ok(()), Result::and)
}

fn knowledge(parts: &Parts, sender: &Identity) -> Knowledge {
    let highest_counter =
        parts.base.peers.highest_counter(sender).max(parts.inbound.highest_number(sender.party()));
    Knowledge { slots_from: parts.transmitter.burst_end(parts.base.now()), highest_counter }
}

/// A fresh and authentic frame has come from `party`, so it is listening.
fn hear(parts: &mut Parts, party: Party) {
    if let Party::Member(slot) = party {
        parts.outbox.hear(slot, &parts.base);
        parts.membership.hear(slot, &parts.base);
        parts.transfers.hear(slot, &parts.base);
    }
}

fn packet(parts: &mut Parts, packet: AnyPacket) -> Result<()> {
    let anchors = packet.sender().map_or([None; 2], |party| parts.inbox.anchors(party));
    let Some(arrival) = parts.inbound.on_packet(packet, anchors, &mut parts.base)? else {
        return Ok(());
    };
    let (party, key) = (arrival.sender.party(), arrival.sender.fingerprint());
    let knowledge = knowledge(parts, &arrival.sender);
    let Some(whole) = parts.inbox.on_arrival(arrival, knowledge, &mut parts.base)? else {
        return Ok(());
    };
    hear(parts, party);
    if whole.message.envelope.content == Content::Piece {
        parts.merge(&Piece::from_bytes(whole.message.plaintext())?)?;
        // The piece may have given its sender's place to another key, whose ids are its own.
        if parts.base.roster.peer(party)?.fingerprint() != key {
            return Ok(());
        }
    } else if whole.message.envelope.content == Content::Transfer {
        parts.transfers.on_notice(&whole.message, &mut parts.base)?;
    }
    parts.inbox.accept(whole)
}

fn confirmation(parts: &mut Parts, confirmation: &Confirmation<'_>) -> Result<()> {
    let base = &mut parts.base;
    if base.roster.party() != Some(confirmation.to) {
        return Ok(());
    }
    let reader = base.roster.peer(confirmation.from)?;
    let confirmed =
        parts.outbox.on_confirmation(confirmation, &reader, &mut parts.outbound, base)?;
    parts.membership.note_introduced(base);
    confirmed
        .agrees
        .into_iter()
        .for_each(|agrees| parts.membership.on_confirmation(confirmation.from, agrees, base));
    parts.transmitter.expect_more(confirmation.has_more, base);
    if !parts.outbox.is_awaiting_slots(base) {
        parts.transmitter.stop_listening(base.now());
    }
    Ok(())
}

fn control(parts: &mut Parts, control: &Control<'_>) -> Result<()> {
    let (base, from) = (&mut parts.base, control.from);
    let Some(own) = base.roster.party().filter(|own| *own != from) else { return Ok(()) };
    let writer = match &control.body {
        Body::Note(to, _) if *to != own => return Ok(()),
        Body::Poll(_, late) | Body::Call(_, late) if !matches!(own, Party::Member(slot) if late.contains(slot)) =>
        {
            return Ok(());
        }
        Body::Beacon(beacon)
            if beacon.group.is_some_and(|group| !base.roster.digest().0.starts_with(&group)) =>
        {
            return Err(Error::WrongGroup);
        }
        Body::Beacon(beacon) => match base.roster.peer(from) {
            Ok(writer) if writer.serial() == beacon.serial => writer,
            _ => {
                parts.membership.on_unverified_beacon(from, beacon.serial, control.len(), base);
                return Ok(());
            }
        },
        _ => base.roster.peer(from)?,
    };
    base.authenticate(control, &writer)?;
    if let Body::Note(_, note) = &control.body {
        parts.membership.note_introduced(base);
        let is_allowed = if matches!(note, Note::Question(_)) { own } else { from };
        if !matches!(is_allowed, Party::Member(_)) && !matches!(note, Note::Used(_)) {
            return Err(Error::WrongRole);
        }
    }
    if let Some(counter) = control.counter {
        accept_counter(parts, control, &writer, counter)?;
    }
    let (version, counter) = (control.version, control.counter.unwrap_or_default());
    match &control.body {
        Body::Beacon(beacon) => {
            beacon.period.into_iter().for_each(|period| parts.base.hear_period(&writer, period));
            parts.membership.on_beacon((from, version, counter), beacon, &mut parts.base)
        }
        Body::Poll(asked, late) => {
            question(parts, (&writer, version), *asked, poll_rank(own.slot(), late, counter))
        }
        Body::Call(call, called) => {
            let slot = parts.base.timing.reply_slot(poll_rank(own.slot(), called, counter));
            let at = parts.transmitter.burst_end(parts.base.now()).after(slot);
            parts.transfers.on_call(from, *call, at);
            Ok(())
        }
        Body::Note(_, it) => note(parts, (&writer, version), *it),
    }
}

fn accept_counter(
    parts: &mut Parts,
    control: &Control<'_>,
    writer: &Identity,
    counter: Counter,
) -> Result<()> {
    let accepted = parts.base.peers.accept(writer, counter, &mut parts.base.journal);
    match (&accepted, &control.body) {
        (Ok(()), _) => {
            let base = &mut parts.base;
            base.peers.put_off(
                control.from,
                Occasion::Notice,
                base.clock.now().after(base.timing.echo()),
            );
            hear(parts, control.from);
        }
        // It is no echo of the last, so it is a replay, or else its writer has been restored from a backup and needs to know. All who
        // hear a beacon or a poll could say so, and about three do.
        (Err(_), body) if control.version == Version::Three => {
            let mut knowledge = knowledge(parts, writer);
            if !matches!(body, Body::Note(..)) {
                let (least, spread) = parts.base.timing.offer_wait();
                knowledge.slots_from =
                    knowledge.slots_from.after(least + parts.base.rng.jitter(spread));
            }
            let members = parts.base.roster.group().roster().occupied.len() as u32;
            if matches!(body, Body::Note(..)) || parts.base.rng.roll(members) < 3 {
                parts.inbox.notify(control.from, None, knowledge, &mut parts.base);
            }
        }
        (Err(_), _) => {}
    }
    accepted
}

/// Each poll puts those it asks in another order, so two whose answers collide do not again.
fn poll_rank(own: Slot, late: &SlotSet, counter: Counter) -> usize {
    let order = |slot: Slot| Hasher::new("poll rank").field(&counter).field(&slot).digest();
    let own = order(own);
    late.iter().filter(|slot| order(*slot) < own).count()
}

fn question(
    parts: &mut Parts,
    (sender, version): (&Identity, Version),
    question: Question,
    rank: usize,
) -> Result<()> {
    let (party, mut knowledge) = (sender.party(), knowledge(parts, sender));
    let base = &mut parts.base;
    knowledge.slots_from = knowledge.slots_from.after(base.timing.answer_slot(rank));
    question.period.into_iter().for_each(|period| base.hear_period(sender, period));
    let held =
        (parts.reassembly.shortfall(), parts.inbound.has(party, question.channel, question.period));
    if parts.inbox.on_question((sender, version), question, held, knowledge, base)?
        && version == Version::Two
    {
        parts.inbound.expect(party);
    }
    Ok(())
}

fn note(parts: &mut Parts, (writer, version): (&Identity, Version), note: Note) -> Result<()> {
    let (base, slot) = (&mut parts.base, writer.party().slot());
    let soon = (Lane::Message, base.now());
    let (channel, request, when) = match note {
        Note::Question(asked) => return question(parts, (writer, version), asked, 0),
        Note::Used(used) => return on_used(parts, writer.party(), &used),
        Note::WantSignatures(address) => {
            return parts.outbound.on_want_signatures(address, slot, base);
        }
        Note::Delivered(id) => {
            parts.outbox.on_delivered(slot, id, &mut parts.outbound, base);
            return Ok(());
        }
        Note::WantShare(shortfall) => {
            parts.membership.on_share_request(slot, version, shortfall, base);
            return Ok(());
        }
        Note::Clock(period) => {
            base.report_clock(writer, period);
            parts.outbox.on_clock_mismatch(slot, base);
            return Ok(());
        }
        Note::Lacks(id, missing, shortfall, channel) => {
            let Some(when) = parts.outbox.on_lacks((slot, version), (id, missing, shortfall), base)
            else {
                return Ok(());
            };
            (channel.and_then(|tag| parts.outbound.tagged(tag)), (shortfall, false), when)
        }
        Note::WantOpening(name, shortfall) => {
            (parts.outbound.named(name, slot), (shortfall, false), soon)
        }
        Note::WantRepair(tag, shortfall) => {
            (parts.outbound.named(ChannelName::Two(tag), slot), (shortfall, true), soon)
        }
    };
    channel
        .into_iter()
        .for_each(|number| parts.outbound.on_request((number, slot), request, when, base));
    Ok(())
}

/// A peer says what it has had from this key, which may show that this state is an old copy.
fn on_used(parts: &mut Parts, party: Party, used: &Used) -> Result<()> {
    let base = &mut parts.base;
    let is_ahead = base.sequences.is_behind(used.highest_id, used.highest_counter);
    let is_contradicted =
        matches!(party, Party::Member(slot) if parts.outbox.is_contradicted(slot, used));
    if (is_ahead || is_contradicted)
        && base.peers.allow(party, Occasion::Restore, base.clock.now(), NOTICE_GAP)
    {
        base.sequences.move_past(used.highest_id, used.highest_counter, &mut base.journal);
        base.report.push(Event::Restored);
        // Readers may have evicted these channels, or hold others with their numbers.
        parts.close_channels(|_| true);
    }
    if let Party::Member(slot) = party {
        parts.outbox.on_used(slot, used, is_ahead, &mut parts.outbound, &mut parts.base);
    }
    Ok(())
}
