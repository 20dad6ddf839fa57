//! A reader's side: offers, the one block that is being gathered, and the replies that are owed.
//!
//! A block is given, then saved as given, and only then reported. So a kill can have one given again, and
//! never has one missed.

use alloc::vec;
use alloc::vec::Vec;
use core::mem;
use core::time::Duration;

use super::block::{Gathered, Terms};
use super::saved::{Incoming, MAX_TRANSFERS, Past, SavedTransfers, TransferChange};
use super::{Block, Ending, Transfer, TransferId};
use crate::crypto::Plaintext;
use crate::endpoint::Message;
use crate::endpoint::base::Base;
use crate::endpoint::clock::Steady;
use crate::endpoint::link::{Amount, Lane, Purpose, Transmission};
use crate::endpoint::output::Event;
use crate::endpoint::store::Durable;
use crate::endpoint::wire::{BlockIndex, Call, Notice, Reply, Shard, Stance, Version, Want};
use crate::error::{Error, Limit, Result};
use crate::names::Party;

type Saved = Durable<SavedTransfers>;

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

struct Owed {
    to: Party,
    call: Call,
    at: Steady,
}

#[derive(Default)]
pub(super) struct Receiving {
    stage: Stage,
    owed: Vec<Owed>,
    /// Until then more of the accepted transfer is likely to come.
    busy_until: Steady,
    /// The accepted transfer has ended, and the other offers have yet to be repeated.
    became_free: bool,
}

pub(super) fn describe(incoming: &Incoming) -> Transfer {
    let Incoming { terms, party, user, held, .. } = incoming;
    Transfer {
        id: terms.id,
        party: *party,
        user: user.clone(),
        is_incoming: true,
        size: terms.layout().len(),
        label: terms.manifest.label.clone(),
        progress: held.as_ref().map(|held| terms.layout().len_of(held.count())),
    }
}

pub(super) fn repeat_offers(saved: &Saved, base: &mut Base) {
    for undecided in saved.all_incoming().iter().filter(|it| it.held.is_none()) {
        base.report.push(Event::Offered(describe(undecided)));
    }
}

impl Receiving {
    pub(super) fn on_notice(
        &mut self,
        message: &Message,
        saved: &mut Saved,
        base: &mut Base,
    ) -> Result<()> {
        let (party, offer) = (message.party, message.id());
        let (manifest, key, seconds) = match Notice::from_plaintext(message.plaintext())? {
            Notice::Offer(manifest, key, seconds) => (manifest, key, seconds),
            Notice::Cancel(id) => {
                self.end(Past { party, id, ending: Ending::Cancelled }, saved, base);
                return Ok(());
            }
        };
        let terms = Terms::new((base.roster.digest(), &base.roster.peer(party)?), manifest, key);
        let incoming = match saved.incoming(terms.id) {
            _ if saved.past(party, terms.id).is_some() => return Ok(()),
            Some(old) if old.party != party || old.offer >= offer => return Ok(()),
            Some(old) => {
                if old.held.is_some() && matches!(self.stage, Stage::Gathering(_)) {
                    self.stage = Stage::Empty;
                }
                base.journal.request_snapshot();
                Incoming { terms, offer, ..old.clone() }
            }
            None if saved.all_incoming().len() == MAX_TRANSFERS
                || saved.endings().len() >= MAX_ENDINGS =>
            {
                return Err(Error::Limit(Limit::Transfers));
            }
            None => {
                let ends = base.now().after(Duration::from_secs(seconds.into()));
                let new =
                    Incoming { terms, party, user: message.user.clone(), offer, ends, held: None };
                base.report.push(Event::Offered(describe(&new)));
                new
            }
        };
        saved.commit(TransferChange::Offered(incoming), &mut base.journal);
        Ok(())
    }

    pub(super) fn accept(
        &mut self,
        id: TransferId,
        saved: &mut Saved,
        base: &mut Base,
    ) -> Result<()> {
        saved.incoming(id).ok_or(Error::UnknownTransfer)?;
        match saved.accepted() {
            Some(accepted) if accepted.terms.id == id => {}
            Some(_) => return Err(Error::Limit(Limit::Transfers)),
            None => saved.commit(TransferChange::Accept(id), &mut base.journal),
        }
        Ok(())
    }

    /// The first ending stands.
    pub(super) fn end(&mut self, past: Past, saved: &mut Saved, base: &mut Base) {
        if saved.past(past.party, past.id).is_some() {
            return;
        }
        if let Some(incoming) = saved.incoming(past.id).filter(|it| it.party == past.party) {
            if incoming.held.is_some() {
                (self.stage, self.became_free) = (Stage::Empty, true);
                self.busy_until =
                    self.busy_until.min(base.now().after(base.timing.transfer_listening()));
            }
            // That takes its key out of storage.
            base.journal.request_snapshot();
        }
        saved.commit(TransferChange::End(past), &mut base.journal);
    }

    /// A shard that is of another block or transfer cannot be told from a forgery, and is ignored.
    pub(super) fn on_shard(
        &mut self,
        shard: &Shard<'_>,
        saved: &Saved,
        base: &mut Base,
    ) -> Result<()> {
        let Some(incoming @ Incoming { terms, party, .. }) = saved.accepted() else {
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
        // Part of a block is not saved, so it is worth a wait for the sender's next hour of airtime.
        let patience = if is_whole { Duration::ZERO } else { base.timing.message_patience() };
        self.busy_until = base.now().after(patience.max(base.timing.transfer_listening()));
        if is_whole {
            // The shards are gone, so a forged one has spoiled this try and no later one.
            let block = gathered.block();
            let whole = mem::replace(gathered, Gathered::new(block));
            let sender = base.roster.peer(*party)?.verifying_key();
            let data = base.peers.ration(*party, base.clock.now(), || whole.open(terms, sender))?;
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
    pub(super) fn hand_over(&mut self, saved: &mut Saved, base: &mut Base) {
        match (mem::take(&mut self.stage), saved.accepted()) {
            (Stage::Ready(block, data), Some(Incoming { terms, .. })) => {
                let offset = terms.layout().range(block).start;
                base.report.push(Event::Block(Block { id: terms.id, offset, data }));
                self.stage = Stage::Given(block);
            }
            (Stage::Given(block), Some(incoming)) => {
                let (party, id) = (incoming.party, incoming.terms.id);
                saved.commit(TransferChange::Hold(id, block), &mut base.journal);
                if saved.accepted().and_then(Incoming::next_lacking).is_none() {
                    self.end(Past { party, id, ending: Ending::Complete }, saved, base);
                }
            }
            (stage, _) => self.stage = stage,
        }
    }

    /// Takes an authentic and fresh call, whose slot for this reader is `at` that time.
    pub(super) fn on_call(&mut self, to: Party, call: Call, at: Steady) {
        self.owed.retain(|owed| (owed.to, owed.call.id) != (to, call.id));
        if self.owed.len() < MAX_OWED {
            self.owed.push(Owed { to, call, at });
        }
    }

    /// A reply waits for a block that is being handed over, which would change it.
    pub(super) fn due(&self) -> Option<Steady> {
        self.owed.iter().map(|owed| owed.at).min().filter(|_| !self.has_work())
    }

    pub(super) fn start(&mut self, saved: &Saved, base: &mut Base) -> Option<Transmission> {
        let first = self.owed.iter().position(|owed| owed.at <= base.now())?;
        let Owed { to, call, .. } = self.owed.remove(first);
        let stance = self.stance(to, &call, saved);
        if matches!(stance, Stance::Wants(..) | Stance::LacksKey) {
            self.busy_until =
                self.busy_until.max(base.now().after(base.timing.transfer_listening()));
        }
        let (own, sender) = (base.roster.party()?, base.roster.peer(to).ok()?);
        let key = base.peers.link_key(&base.roster, &sender).ok()?;
        let (bytes, lane) = (Reply::write(key, (own, to), &call, stance), Lane::Answer);
        Some(Transmission::new(
            Purpose::Other,
            lane,
            Version::Three,
            bytes,
            vec![to],
            Amount::Exact,
        ))
    }

    /// From here on it gathers the block that it says it wants.
    fn stance(&mut self, sender: Party, call: &Call, saved: &Saved) -> Stance {
        let incoming = saved.incoming(call.id).filter(|it| it.party == sender);
        let incoming = match (saved.past(sender, call.id), incoming) {
            (Some(Ending::Complete), _) => return Stance::Complete,
            (Some(_), _) => return Stance::Declined,
            (None, Some(incoming)) if incoming.terms.key.tag() == call.key => incoming,
            (None, _) => return Stance::LacksKey,
        };
        let Some(held) = &incoming.held else { return Stance::Undecided };
        self.gather(incoming.first_lacking(call.block));
        let Stage::Gathering(gathered) = &self.stage else { return Stance::Undecided };
        let shards = gathered.lacking(incoming.terms.layout()) as u8;
        Stance::Wants(Want { block: gathered.block(), shards }, held.count())
    }

    /// When it may power off, unless it owes a reply.
    pub(super) fn busy_until(&self) -> Option<Steady> {
        self.owed.is_empty().then_some(self.busy_until)
    }
}
