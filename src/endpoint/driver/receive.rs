//! Routing what arrives to the part that it is for. No control frame gets past here until its
//! writer and its counter have been checked.
//!
//! For example, the last fragment of a confirmed message takes these steps from `on_frame`:
//!
//! 1. `CarrierSense::on_fragment` keeps the radio quiet until the sender's frames end, and
//!    `Reassembly::add` rebuilds the packet.
//! 2. `GroupView::peer` checks that the sender is in good standing.
//! 3. `Inbound::on_packet` finds the channel, period and id, and checks the tag. If no channel
//!    fits, it holds the packet until the opening comes.
//! 4. `Recovery::on_arrival` looks for signs that the sender was restored.
//! 5. `Inbox::on_arrival` refuses what is replayed, replaced or late, and waits until the message
//!    is whole.
//! 6. The driver acts on the message if it is a notice or a piece, and `Inbox::accept` queues it.
//! 7. At the next polls, `Inbox::hand_over` saves it as seen, gives it to the application, and
//!    saves it as given. A confirmation is then owed.
//! 8. In this reader's turn, `Answers::start` makes the confirmation and `Driver::launch` sends it.

use super::{Driver, channel_writer, intake};
use crate::endpoint::inbox::IncomingQuestion;
use crate::endpoint::recovery::Verdict;
use crate::endpoint::sequences::has_restarted;
use crate::endpoint::timing::{Instant, NEXT_REPORT};
use crate::endpoint::transfer::OwedReply;
use crate::endpoint::types::Event;
use crate::endpoint::wire::{
    self, Beacon, Body, Confirmation, Content, Control, Counter, Fragment, Note, Object, Opening,
    Packet, Question, Reply, RollCall, Used,
};
use crate::error::{Error, Flaw, Result};
use crate::keys::Identity;
use crate::names::Party;
use crate::net::Piece;

impl Driver {
    pub(crate) fn on_frame(&mut self, frame: &[u8]) -> Result<()> {
        let link = &self.env.config.link;
        if link.is_back_end() {
            return Err(Error::WrongLinkEnd);
        }
        let (frame, has_more) = wire::split_trailer(frame, link)?;
        if link.is_class_a_device()
            && let Some(id) = self.transmitter.uplinks.on_downlink(has_more, self.env.now())
        {
            self.outbox.expect_confirmation(id, NEXT_REPORT, &self.env);
        }
        self.on_bare_frame(frame)
    }

    /// Takes a frame without its trailer.
    pub(super) fn on_bare_frame(&mut self, frame: &[u8]) -> Result<()> {
        let env = &self.env;
        let Some(fragment) = Fragment::parse(frame)? else { return self.on_object(frame) };
        self.transmitter.carrier_sense.on_fragment(
            frame.len(),
            fragment.left,
            env,
            &mut self.random.dice,
        );
        self.membership.gossip.on_fragment(fragment.shape.name);
        if fragment.to.is_some_and(|to| Some(to) != env.view.party()) {
            return Ok(());
        }
        // Spare fragments and echoes go on arriving after an object is whole.
        let linger = self.turns_start().since(env.now()) + env.timing.echo();
        match self.reassembly.add(&fragment, env.now(), linger)? {
            Some(bytes) => self.on_object(&bytes),
            None => Ok(()),
        }
    }

    fn on_object(&mut self, bytes: &[u8]) -> Result<()> {
        let object = Object::parse(bytes)?;
        let env = &self.env;
        if let Object::Opening(_) | Object::Packet(_) = object {
            self.inbound.requests.add_credit(bytes.len(), env);
        }
        match object {
            Object::Piece(piece) => {
                match self.membership.on_piece(&piece, env, &mut self.pairings)? {
                    true => self.merge(&piece, None),
                    false => Ok(()),
                }
            }
            Object::Control(control) => self.on_control(&control),
            Object::Opening(opening) => self.on_opening(&opening),
            Object::Packet(packet) => self.on_packet(packet).map(|origin| self.origin = origin),
            Object::Confirmation(confirmation) => {
                self.on_confirmation(&confirmation).or_else(|error| self.on_bad_answer(error))
            }
            Object::Shard(shard) if self.transfers.sender.is_echo(&shard) => Ok(()),
            Object::Shard(shard) => {
                self.transmitter.carrier_sense.on_shard(&shard, env, &mut self.random.dice);
                let keys = &mut self.keyring.keys(&env.view);
                self.transfers.reader.on_shard(&shard, env, keys, &mut self.journal)
            }
            Object::Reply(reply) => {
                self.on_reply(&reply).or_else(|error| self.on_bad_answer(error))
            }
        }
    }

    fn on_bad_answer(&mut self, error: Error) -> Result<()> {
        let Error::Damaged { flaw: Flaw::Authentication, .. } = error else { return Err(error) };
        self.events.refuse_stray_answer(error);
        Ok(())
    }

    /// When the turns for answering start, which is when the frames that are arriving end.
    fn turns_start(&self) -> Instant {
        self.transmitter.carrier_sense.burst_end(self.env.now())
    }

    /// The highest counter that `sender` has used, for a control frame or for a channel.
    fn highest_counter(&self, sender: &Identity) -> Counter {
        self.env.peers.highest_counter(sender).max(self.inbound.highest_number(sender.party()))
    }

    /// A fresh and authentic frame has come from `party`, so it is listening.
    pub(super) fn on_heard(&mut self, party: Party) {
        self.note_heard(party);
        if self.env.config.link.is_back_end() && self.transmitter.downlinks.is_pending(party) {
            return;
        }
        self.transmitter.on_heard(party, &self.env);
        if let Party::Member(slot) = party {
            self.outbox.on_heard(slot, &self.env);
            self.membership.shares.on_heard(slot, &self.env);
            self.transfers.sender.on_heard(slot, &self.env);
        }
    }

    fn note_heard(&mut self, party: Party) {
        self.env.peers.on_heard(party, self.env.clock.reading_at(self.env.now()));
    }

    /// A neighbour has the same view of the group.
    fn on_agreement(&mut self) {
        if self.membership.beacons.finish_catching_up() {
            self.events.push(Event::CaughtUp);
        }
    }

    fn on_opening(&mut self, opening: &Opening) -> Result<()> {
        let keys = self.keyring.keys(&self.env.view);
        let Some(opened) =
            self.inbound.on_opening(opening, &self.env, &keys, &mut self.pairings)?
        else {
            return Ok(());
        };
        if let Some(sleeps) = opened.sleeps {
            self.env.peers.set_sleeps(&opened.sender, sleeps, &mut self.journal);
            if let Party::Member(slot) = opened.sender.party() {
                self.outbox.on_listening_changed(slot);
            }
        }
        let party = opened.sender.party();
        let is_answer = self.inbound.requests.has_asked(party);
        let released = self.inbound.add(opened, &mut self.journal)?;
        // Those packets came in other frames, so they show nothing of where this one came from.
        let handled = released
            .into_iter()
            .map(|packet| self.on_packet(packet).map(drop))
            .fold(Ok(()), Result::and);
        // A packet that even this does not open is junk, or of an earlier period. To ask for its
        // sake would only bring the same opening, again and again.
        if is_answer {
            self.inbound.requests.withdraw(party);
        }
        handled
    }

    /// Gives its sender, if it completes that sender's latest message.
    fn on_packet(&mut self, packet: Packet) -> Result<Option<Party>> {
        let env = &self.env;
        let party = packet.head.from;
        let is_for_several = packet.head.address.reader().is_none();
        let anchors = self.inbox.anchors(party);
        let keys = &mut self.keyring.keys(&env.view);
        let wants_confirmation = packet.head.wants_confirmation;
        let opened = self.inbound.on_packet(packet, anchors, env, keys, &mut self.random.dice);
        // A back end tries again only as it hears uplinks, and by the next report that try could
        // be as stale as this one.
        if wants_confirmation
            && env.config.link.is_class_a_device()
            && !matches!(opened, Ok(Some(_)))
        {
            self.transmitter.uplinks.fetch(env.now());
        }
        let Some(arrival) = opened? else { return Ok(None) };
        let sender = arrival.sender.fingerprint();
        let turn = self.turns_start().after(env.timing.confirmation_turn(arrival.rank));
        let highest_counter = self.highest_counter(&arrival.sender);
        if let Some(used) = self.recovery.on_arrival(&arrival, highest_counter, &self.inbox, env) {
            self.inbox.tell_used(party, used, turn);
        }
        let Some(ready) = self.inbox.on_arrival(arrival, turn, env)? else { return Ok(None) };
        self.on_heard(party);
        if is_for_several && ready.message.metadata.wants_confirmation {
            self.membership.beacons.on_confirming(&self.env);
        }
        match ready.message.metadata.content {
            Content::Application => {}
            Content::Transfer => {
                self.transfers.reader.on_notice(&ready.message, &self.env, &mut self.journal)?
            }
            Content::Piece => {
                self.merge(&Piece::from_bytes(&ready.message.plaintext.0)?, None)?;
                // The piece may have given its sender's place to another key, whose ids are its
                // own.
                if self.env.view.peer(party)?.fingerprint() != sender {
                    return Ok(None);
                }
            }
        }
        let is_latest = self.inbox.is_latest(party, ready.message.metadata.id);
        self.inbox.accept(ready, &self.env).map(|()| is_latest.then_some(party))
    }

    fn on_confirmation(&mut self, confirmation: &Confirmation<'_>) -> Result<()> {
        let Self { env, journal, .. } = self;
        self.transmitter.carrier_sense.on_others_confirmation(env.now());
        let Some(reader) = env.view.answerer(confirmation.from, confirmation.to)? else {
            return Ok(());
        };
        let mut keys = self.keyring.keys(&env.view);
        let confirmed = self.outbox.on_confirmation(
            confirmation,
            keys.link_key(&reader)?,
            &mut self.outbound,
            env,
            journal,
        )?;
        let Some(confirmed) = confirmed else {
            self.events.counters.repeats += 1;
            return Ok(());
        };
        self.recovery.on_confirmed(reader.party().slot(), &confirmed);
        // A reader takes nothing that is more than a period ahead of its clock.
        for period in confirmed.periods {
            env.clock.on_peer_period(period);
        }
        // A back end hears of it once nothing more is queued for it.
        if !env.config.link.is_back_end() {
            self.transfers.sender.on_heard(reader.party().slot(), env);
        }
        self.membership.on_introduced(journal);
        self.transmitter.expect_more(confirmation.from, confirmation.has_more, env);
        if !self.outbox.dispatcher.is_awaiting_answers(env) {
            self.transmitter.carrier_sense.stop_listening(env.now());
        }
        if let Some(agrees) = confirmed.agrees {
            self.membership.on_confirmation(
                confirmation.from,
                agrees,
                env,
                journal,
                &mut self.random.dice,
            );
            if agrees {
                self.on_agreement();
            }
        }
        self.note_heard(confirmation.from);
        Ok(())
    }

    fn on_reply(&mut self, reply: &Reply) -> Result<()> {
        let Self { env, journal, .. } = self;
        let Some(reader) = env.view.answerer(reply.from, reply.to)? else { return Ok(()) };
        let mut keys = self.keyring.keys(&env.view);
        self.transfers.sender.on_reply(
            reply,
            keys.link_key(&reader)?,
            env,
            journal,
            &mut self.random.dice,
        )?;
        self.note_heard(reply.from);
        Ok(())
    }

    fn on_control(&mut self, control: &Control<'_>) -> Result<()> {
        let Some(own) = self.env.view.party().filter(|own| control.is_for(*own)) else {
            if let Body::Note(_, Note::Lacks(lack)) = &control.body {
                self.transmitter.carrier_sense.on_others_lack(
                    lack,
                    &self.env,
                    &mut self.random.dice,
                );
            }
            return Ok(());
        };
        let Some(writer) = self.authenticate(control)? else { return Ok(()) };

        if let Body::Note(_, note) = &control.body {
            self.membership.on_introduced(&mut self.journal);
            note.check_roles(control.from, own)?;
        }
        if let Some(counter) = control.counter {
            self.accept_counter(control, &writer, counter)?;
        }
        let counter = control.counter.unwrap_or_default();
        match &control.body {
            Body::Beacon(beacon) => self.on_beacon(&writer, counter, beacon),
            Body::Question(question, asked) => {
                self.on_question(&writer, *question, counter.rank(own.slot(), asked))
            }
            Body::RollCall(call, called) => {
                self.on_roll_call(control.from, counter, *call, counter.rank(own.slot(), called));
                Ok(())
            }
            Body::Readers(address, readers) => {
                self.inbound.requests.on_readers(control.from, *address, readers, &self.env);
                Ok(())
            }
            Body::Note(_, note) => self.on_note(&writer, counter, *note),
        }
    }

    /// Who wrote a control frame. A beacon from a key that is not in the view gives nobody.
    fn authenticate(&mut self, control: &Control<'_>) -> Result<Option<Identity>> {
        let env = &self.env;
        let writer = env.view.peer(control.from);
        let mut verify = |writer| {
            self.keyring.keys(&env.view).verify(control, &writer, env.now()).map(|()| writer)
        };
        let Body::Beacon(beacon) = &control.body else { return verify(writer?).map(Some) };
        if !env.view.digest().0.starts_with(&beacon.group) {
            return Err(Error::WrongGroup);
        }
        let verified = writer.ok().filter(|writer| writer.serial() == beacon.serial).map(verify);
        if !matches!(verified, Some(Ok(_))) {
            self.membership.on_unverified_beacon(
                control.from,
                beacon.serial,
                control.len(),
                env,
                &mut self.random.dice,
            );
        }
        verified.transpose()
    }

    fn accept_counter(
        &mut self,
        control: &Control<'_>,
        writer: &Identity,
        counter: Counter,
    ) -> Result<()> {
        let highest = self.highest_counter(writer);
        let accepted = self.env.peers.accept_counter(writer, counter, &mut self.journal);
        if accepted.is_ok() {
            self.origin = (counter > highest).then_some(control.from);
            if has_restarted(highest, counter) {
                self.inbound.requests.on_restart(control.from);
            }
            self.recovery.on_fresh_counter(control.from, &self.env);
            self.on_heard(control.from);
            if let (Body::Beacon(_), Party::Member(slot)) = (&control.body, control.from) {
                self.outbox.on_broadcast(slot, &self.outbound, &self.env, &mut self.random.dice);
            }
        } else if let Some(wait) =
            self.recovery.on_used_counter(control, &self.env, &mut self.random.dice)
        {
            let used = self.inbox.saved().used(control.from, None, self.highest_counter(writer));
            self.inbox.tell_used(control.from, used, self.turns_start().after(wait));
        }
        accepted
    }

    fn on_beacon(&mut self, writer: &Identity, counter: Counter, beacon: &Beacon) -> Result<()> {
        let is_reported = self.on_peer_period(writer, beacon.period);
        let Self { env, journal, random, .. } = self;
        if self.membership.on_beacon(
            writer.party(),
            counter,
            beacon,
            env,
            journal,
            &mut random.dice,
        )? {
            self.on_agreement();
        }
        // The dated side learns of the mismatch from an undated beacon.
        if is_reported && !self.env.clock.is_dated() {
            self.membership.beacons.answer(&self.env, &mut self.random.dice);
        }
        Ok(())
    }

    /// `rank` is this reader's place among those who are asked.
    fn on_question(&mut self, sender: &Identity, question: Question, rank: usize) -> Result<()> {
        self.on_peer_period(sender, question.period);
        let incoming = IncomingQuestion {
            from: sender.party(),
            question,
            at: self.turns_start().after(self.env.timing.answer_turn(rank)),
            has_channel: self.inbound.has_key_for(
                sender.party(),
                question.channel,
                question.period,
            ),
            shortfall: self.reassembly.shortfall(),
            highest_counter: self.highest_counter(sender),
        };
        self.inbox.on_question(&incoming, &self.env)
    }

    fn on_roll_call(&mut self, from: Party, counter: Counter, call: RollCall, rank: usize) {
        let at = self.turns_start().after(self.env.timing.reply_turn(rank));
        self.transfers.reader.on_roll_call(OwedReply { from, counter, call, at });
    }

    fn on_note(&mut self, writer: &Identity, counter: Counter, note: Note) -> Result<()> {
        let Self { env, journal, .. } = self;
        let slot = writer.party().slot();
        match note {
            Note::Question(question) => self.on_question(writer, question, 0)?,
            Note::RollCall(call) => self.on_roll_call(writer.party(), counter, call, 0),
            Note::Vouching(vouching) => {
                self.transfers.reader.on_vouching(writer.party(), &vouching, env, journal)?
            }
            Note::Used(used) => self.on_used(writer.party(), &used),
            Note::WantShare(shortfall) => self.membership.shares.on_request(slot, shortfall, env),
            Note::WantSignatures(address) => {
                (channel_writer!(self, env)).on_want_signatures(address, slot, env, journal)?
            }
            Note::WantOpening(address, shortfall) => {
                self.outbound.on_want_opening(address, slot, shortfall, env, journal)
            }
            Note::WantNewChannel(tag) => self.outbound.on_want_new_channel(tag, slot, journal),
            Note::Lacks(lack) => {
                if let Some(due) = self.outbox.on_lack(slot, lack, env)
                    && let Some(channel) = lack.channel.and_then(|tag| self.outbound.by_tag(tag))
                {
                    self.outbound.on_request(
                        due.map(|()| channel),
                        slot,
                        lack.shortfall,
                        env,
                        journal,
                    );
                }
            }
            // That reader can read the present period, so the question was stale when it arrived.
            Note::Clock(Some(period)) if env.clock.is_in_or_just_after(period) => {}
            Note::Clock(period) => {
                self.outbox.dispatcher.on_clock_mismatch(slot, env);
                self.report_mismatch(writer, period);
            }
        }
        Ok(())
    }

    fn on_used(&mut self, from: Party, used: &Used) {
        let Self { env, journal, sequences, .. } = self;
        if self.recovery.on_used(from, used, self.outbox.saved(), sequences, env, journal) {
            self.events.push(Event::Restored);
            self.close_channels(&|_| true);
        }
        let Party::Member(slot) = from else { return };
        let Self { env, journal, random, .. } = self;
        match self.recovery.judge(slot, used, &self.outbox, self.sequences.next_id()) {
            Some((id, Verdict::Delivered(period))) => {
                if let Some(period) = period {
                    env.clock.on_peer_period(period);
                }
                self.outbox.confirm(id, slot, &mut self.outbound, env, journal);
            }
            Some((id, Verdict::Unconfirmed)) => self.outbox.settle(id, slot, false, env, journal),
            Some((id, Verdict::Renumber)) => {
                (intake!(self)).renumber(id, slot, used.highest_id, env, journal, &mut random.dice)
            }
            None => {}
        }
    }
}
