//! A reader's side: offers, the one block that is being gathered, and the replies that are owed.
//!
//! A block is given, then saved as given, and only then reported. So a kill can have one given
//! again, and never has one missed.

use alloc::vec;
use alloc::vec::Vec;
use core::mem;
use core::time::Duration;

use super::block::{Gathered, TransferTerms};
use super::saved::{IncomingTransfer, MAX_TRANSFERS, PastTransfer, SavedTransfers, TransferChange};
use crate::crypto::Plaintext;
use crate::endpoint::env::Env;
use crate::endpoint::events::Events;
use crate::endpoint::inbox::Received;
use crate::endpoint::journal::{Durable, Journal};
use crate::endpoint::link::{Lane, Transmission};
use crate::endpoint::timing::Instant;
use crate::endpoint::types::{Block, Ending, Event, Transfer};
use crate::endpoint::view::Keys;
use crate::endpoint::wire::{BlockIndex, Notice, ReaderStatus, RollCall, Shard, Unsigned, Want};
use crate::error::{Error, Limit, Result};
use crate::names::Party;

/// Offers are refused while this many endings have yet to be polled.
const MAX_ENDINGS: usize = 64;
const MAX_OWED: usize = 2 * MAX_TRANSFERS;

/// What the accepted transfer has in memory, which is never more than one block.
#[derive(Default)]
enum Stage {
    #[default]
    Empty,
    /// Only a signed call moves it to another block, so no replayed shard displaces those it has.
    Gathering(Gathered),
    Ready(BlockIndex, Plaintext),
    /// The block is with the application, or on its way to it.
    Given(BlockIndex),
}

struct OwedReply {
    to: Party,
    call: RollCall,
    at: Instant,
}

#[derive(Default)]
pub(crate) struct Receiving {
    stage: Stage,
    owed: Vec<OwedReply>,
    /// Until then more of the accepted transfer is likely to come.
    busy_until: Instant,
    /// The accepted transfer has ended, and the other offers have yet to be repeated.
    became_free: bool,
}

pub(super) fn describe(incoming: &IncomingTransfer) -> Transfer {
    let IncomingTransfer { terms, party, user, held, .. } = incoming;
    Transfer {
        id: terms.id,
        party: *party,
        user: user.clone(),
        is_incoming: true,
        size: terms.layout().len(),
        label: terms.description.label.clone(),
        progress: held.as_ref().map(|held| terms.layout().len_of(held.count())),
    }
}

pub(super) fn repeat_offers(saved: &SavedTransfers, events: &mut Events) {
    for undecided in saved.all_incoming().iter().filter(|it| it.held.is_none()) {
        events.push(Event::Offered(describe(undecided)));
    }
}

impl Receiving {
    pub(super) fn on_notice(
        &mut self,
        message: &Received,
        saved: &mut Durable<SavedTransfers>,
        env: &Env,
        journal: &mut Journal,
        events: &mut Events,
    ) -> Result<()> {
        let party = message.party;
        let offer = message.metadata.id;
        let (description, key, seconds) = match Notice::from_plaintext(&message.plaintext.0)? {
            Notice::Offer(description, key, seconds) => (description, key, seconds),
            Notice::Cancel(id) => {
                self.end(
                    PastTransfer { party, id, ending: Ending::Cancelled },
                    saved,
                    env,
                    journal,
                );
                return Ok(());
            }
        };
        let terms = TransferTerms::new(env.view.digest(), &env.view.peer(party)?, description, key);
        let incoming = match saved.incoming(terms.id) {
            _ if saved.past(party, terms.id).is_some() => return Ok(()),
            Some(old) if old.party != party || old.offer >= offer => return Ok(()),
            Some(old) => {
                if old.held.is_some() && matches!(self.stage, Stage::Gathering(_)) {
                    self.stage = Stage::Empty;
                }

                IncomingTransfer { terms, offer, ..old.clone() }
            }
            None if saved.all_incoming().len() == MAX_TRANSFERS
                || saved.endings().len() >= MAX_ENDINGS =>
            {
                return Err(Error::Limit(Limit::Transfers));
            }
            None => {
                let ends = env.now().after(Duration::from_secs(seconds.into()));
                let new = IncomingTransfer {
                    terms,
                    party,
                    user: message.user.clone(),
                    offer,
                    ends,
                    held: None,
                };
                events.push(Event::Offered(describe(&new)));
                new
            }
        };
        saved.commit(TransferChange::Offered(incoming), journal);
        Ok(())
    }

    /// The first ending stands.
    pub(super) fn end(
        &mut self,
        past: PastTransfer,
        saved: &mut Durable<SavedTransfers>,
        env: &Env,
        journal: &mut Journal,
    ) {
        if saved.past(past.party, past.id).is_some() {
            return;
        }
        if saved.accepted().is_some_and(|it| it.party == past.party && it.terms.id == past.id) {
            self.stage = Stage::Empty;
            self.became_free = true;
            self.busy_until = self.busy_until.min(env.now().after(env.timing.transfer_listening()));
        }
        saved.commit(TransferChange::End(past), journal);
    }

    /// A shard that is of another block or transfer cannot be told from a forgery, and is ignored.
    pub(super) fn on_shard(
        &mut self,
        shard: &Shard<'_>,
        saved: &SavedTransfers,
        env: &Env,
        keys: &mut Keys<'_>,
    ) -> Result<()> {
        let Some(incoming @ IncomingTransfer { terms, party, .. }) = saved.accepted() else {
            return Ok(());
        };
        if let Stage::Empty = self.stage {
            self.gather(incoming.next_lacking());
        }
        let Stage::Gathering(gathered) = &mut self.stage else { return Ok(()) };
        if !gathered.add(shard, terms) {
            return Ok(());
        }
        let is_whole = gathered.lacking(terms.layout()) == 0;
        // Part of a block is not saved, so it is worth a wait for the sender's next hour of
        // airtime.
        let patience = if is_whole { Duration::ZERO } else { env.timing.message_patience() };
        self.busy_until = env.now().after(patience.max(env.timing.transfer_listening()));
        if is_whole {
            // The shards are all dropped here, so a forged one spoils only this try.
            let block = gathered.block();
            let whole = mem::replace(gathered, Gathered::new(block));
            let sender = env.view.peer(*party)?.verifying_key();
            let data = keys.rate_limited(*party, env.now(), || whole.open(terms, sender))?;
            self.stage = Stage::Ready(block, data);
        }
        Ok(())
    }

    fn gather(&mut self, block: Option<BlockIndex>) {
        if !matches!(&self.stage, Stage::Gathering(gathered) if Some(gathered.block()) == block) {
            self.stage = block.map_or(Stage::Empty, |block| Stage::Gathering(Gathered::new(block)));
        }
    }

    pub(super) fn take_became_free(&mut self) -> bool {
        mem::take(&mut self.became_free)
    }

    pub(super) fn has_work(&self) -> bool {
        matches!(self.stage, Stage::Ready(..) | Stage::Given(_))
    }

    /// Finishes with the last block, or hands over the next.
    pub(super) fn hand_over(
        &mut self,
        saved: &mut Durable<SavedTransfers>,
        env: &Env,
        journal: &mut Journal,
        events: &mut Events,
    ) {
        match (mem::take(&mut self.stage), saved.accepted()) {
            (Stage::Ready(block, data), Some(IncomingTransfer { terms, .. })) => {
                let offset = terms.layout().range(block).start;
                events.push(Event::Block(Block { id: terms.id, offset, data }));
                self.stage = Stage::Given(block);
            }
            (Stage::Given(block), Some(incoming)) => {
                let party = incoming.party;
                let id = incoming.terms.id;
                saved.commit(TransferChange::Hold(id, block), journal);
                if saved.accepted().and_then(IncomingTransfer::next_lacking).is_none() {
                    self.end(
                        PastTransfer { party, id, ending: Ending::Complete },
                        saved,
                        env,
                        journal,
                    );
                }
            }
            (stage, _) => self.stage = stage,
        }
    }

    /// Takes an authentic and fresh call, in which this reader's turn is `at` that time.
    pub(crate) fn on_roll_call(&mut self, to: Party, call: RollCall, at: Instant) {
        self.owed.retain(|owed| (owed.to, owed.call.id) != (to, call.id));
        if self.owed.len() < MAX_OWED {
            self.owed.push(OwedReply { to, call, at });
        }
    }

    /// A reply waits for a block that is being handed over, which would change it.
    pub(super) fn due(&self) -> Option<Instant> {
        self.owed.iter().map(|owed| owed.at).min().filter(|_| !self.has_work())
    }

    pub(super) fn start(&mut self, saved: &SavedTransfers, env: &Env) -> Option<Transmission> {
        let first = self.owed.iter().position(|owed| owed.at <= env.now())?;
        let OwedReply { to, call, .. } = self.owed.remove(first);
        let status = self.status(to, &call, saved);
        if matches!(status, ReaderStatus::Wants(..) | ReaderStatus::LacksKey) {
            self.busy_until = self.busy_until.max(env.now().after(env.timing.transfer_listening()));
        }
        Some(Transmission::new(Lane::Answer, vec![to], Unsigned::Reply { to, call, status }))
    }

    /// From here on it gathers the block that it says it wants.
    fn status(&mut self, sender: Party, call: &RollCall, saved: &SavedTransfers) -> ReaderStatus {
        let incoming = saved.incoming(call.id).filter(|it| it.party == sender);
        let incoming = match (saved.past(sender, call.id), incoming) {
            (Some(Ending::Complete), _) => return ReaderStatus::Complete,
            (Some(_), _) => return ReaderStatus::Declined,
            (None, Some(incoming)) if incoming.terms.key.tag() == call.key => incoming,
            (None, _) => return ReaderStatus::LacksKey,
        };
        let Some(held) = &incoming.held else { return ReaderStatus::Undecided };
        self.gather(incoming.first_lacking(call.block));
        let Stage::Gathering(gathered) = &self.stage else { return ReaderStatus::Undecided };
        let shards = gathered.lacking(incoming.terms.layout()) as u8;
        ReaderStatus::Wants(Want { block: gathered.block(), shards }, held.count())
    }

    /// When it may power off, unless it owes a reply.
    pub(super) fn busy_until(&self) -> Option<Instant> {
        self.owed.is_empty().then_some(self.busy_until)
    }
}
