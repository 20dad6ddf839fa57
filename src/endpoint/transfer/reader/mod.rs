//! The reader's side: what becomes of each offer, and the replies that are owed. [`Receiving`] has
//! how the accepted one moves.

mod freshness;
mod progress;
mod receiving;
mod saved;

use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use super::block::transfer_id;
use super::endings;
use super::hashing::NOT_WANTED;
use crate::endpoint::clock::Postponement;
use crate::endpoint::env::Env;
use crate::endpoint::events::Events;
use crate::endpoint::inbox::Received;
use crate::endpoint::journal::{Durable, Journal};
use crate::endpoint::link::{Lane, Transmission};
use crate::endpoint::random::SecretRng;
use crate::endpoint::timing::Instant;
use crate::endpoint::types::{Ending, Event, Transfer, TransferId};
use crate::endpoint::view::Keys;
use crate::endpoint::wire::{
    Counter, MAX_TRANSFERS, Notice, Offer, ReaderStatus, RollCall, Shard, Unsigned, Vouching,
};
use crate::error::{Error, Limit, Result};
use crate::names::{Party, Period};
use freshness::Freshness;
pub(crate) use progress::{ProgressChange, SavedProgress};
use receiving::Receiving;
pub(crate) use saved::{IncomingChange, IncomingTransfer, OfferState, PastTransfer, SavedIncoming};

const MAX_OWED: usize = 2 * MAX_TRANSFERS;

/// A reply that is owed to an authentic and fresh roll call.
pub(crate) struct OwedReply {
    pub(crate) from: Party,
    pub(crate) counter: Counter,
    pub(crate) call: RollCall,
    /// This reader's turn to reply.
    pub(crate) at: Instant,
}

pub(crate) struct TransferReader {
    saved: Durable<SavedIncoming>,
    freshness: Freshness,
    receiving: Receiving,
    owed: Vec<OwedReply>,
    /// How many of the saved endings are with the application, or on their way to it.
    given: u32,
}

impl TransferReader {
    pub(crate) fn new(saved: SavedIncoming, progress: SavedProgress) -> Self {
        Self {
            receiving: Receiving::new(progress, saved.accepted()),
            saved: Durable::new(saved),
            freshness: Freshness::default(),
            owed: Vec::new(),
            given: 0,
        }
    }

    pub(crate) fn saved(&self) -> &SavedIncoming {
        &self.saved
    }

    pub(crate) fn progress(&self) -> &SavedProgress {
        self.receiving.progress()
    }

    /// A transfer of which the application has been told.
    fn known(&self, id: TransferId) -> Option<&IncomingTransfer> {
        self.saved.get(id).filter(|it| it.state != OfferState::Hidden)
    }

    // Offers.

    pub(crate) fn on_notice(
        &mut self,
        message: &Received,
        env: &Env,
        journal: &mut Journal,
    ) -> Result<()> {
        match Notice::from_plaintext(&message.plaintext.0)? {
            Notice::Offer(offer) => self.on_offer(offer, message, env, journal)?,
            Notice::Cancel(id) => self.end(message.party, id, Ending::Cancelled, env, journal),
        }
        Ok(())
    }

    fn on_offer(
        &mut self,
        Offer { description, hash, key, seconds }: Offer,
        message: &Received,
        env: &Env,
        journal: &mut Journal,
    ) -> Result<()> {
        if key.period.is_some() != env.clock.is_dated() {
            return Err(Error::DatingMismatch);
        }
        let party = message.party;
        let id = transfer_id(env.view.digest(), &env.view.peer(party)?, &description);
        let new = IncomingTransfer {
            id,
            description,
            hash: Some(hash),
            key: Some(key),
            party,
            user: message.user.clone(),
            offer: message.metadata.id,
            ends: env.now().after(Duration::from_secs(seconds.into())),
            state: OfferState::Hidden,
            is_second_try: false,
        };
        match self.saved.get(id) {
            _ if self.saved.past(party, id).is_some() => {}
            Some(old) if old.party != party || old.offer >= new.offer => {}
            Some(old) if old.hash.is_some_and(|old| old != hash) => {
                self.end(party, id, Ending::WrongHash, env, journal);
            }
            Some(old) => {
                if old.state == OfferState::Accepted && old.hash.is_none() {
                    self.receiving.start(&new, journal);
                }
                let IncomingTransfer { ends, state, is_second_try, .. } = *old;
                let renewed = IncomingTransfer { ends, state, is_second_try, ..new };
                self.saved.commit(IncomingChange::Put(renewed.into()), journal);
            }
            None if self.saved.has_room() => {
                self.freshness.on_new_offer(party);
                self.saved.commit(IncomingChange::Put(new.into()), journal);
            }
            None => return Err(Error::Limit(Limit::Transfers)),
        }
        Ok(())
    }

    /// A transfer that its sender does not name is over. The cancel may have been lost, or the
    /// sender restored from a backup that knows nothing of it.
    pub(crate) fn on_vouching(
        &mut self,
        sender: Party,
        vouching: &Vouching,
        env: &Env,
        journal: &mut Journal,
    ) -> Result<()> {
        self.freshness.check(sender, vouching.nonce, env)?;
        let is_withdrawn = |it: &IncomingTransfer| it.party == sender && !vouching.names(it.id);
        self.end_where(&is_withdrawn, Ending::Cancelled, env, journal);
        for it in self.saved.iter().filter(|it| it.party == sender) {
            if it.state != OfferState::Accepted && it.hash.is_some() {
                self.freshness.on_vouched_for(it.id);
            }
        }
        Ok(())
    }

    pub(crate) fn accept(&mut self, id: TransferId, journal: &mut Journal) -> Result<()> {
        self.known(id).ok_or(Error::UnknownTransfer)?;
        match self.saved.accepted() {
            Some(accepted) if accepted.id == id => return Ok(()),
            Some(_) => return Err(Error::Limit(Limit::Transfers)),
            None => self.saved.commit(IncomingChange::SetState(id, OfferState::Accepted), journal),
        }
        self.freshness.remove(id);
        if let Some(it) = self.saved.accepted() {
            self.receiving.start(it, journal);
        }
        Ok(())
    }

    /// Erases the keys of the periods before `earliest`.
    pub(crate) fn forget_before(&mut self, earliest: Period, journal: &mut Journal) {
        let is_old =
            |it: &&IncomingTransfer| it.key.as_ref().is_some_and(|key| key.period < Some(earliest));
        loop {
            let Some(old) = self.saved.iter().find(is_old) else { return };
            let key = old.key.as_ref().and_then(|key| key.at(Some(earliest)));
            let new = IncomingTransfer { key, ..old.clone() };
            self.saved.commit(IncomingChange::Put(new.into()), journal);
        }
    }

    // The accepted transfer.

    pub(crate) fn on_shard(
        &mut self,
        shard: &Shard<'_>,
        env: &Env,
        keys: &mut Keys<'_>,
        journal: &mut Journal,
    ) -> Result<()> {
        let Some(it) = self.saved.accepted() else { return Ok(()) };
        self.receiving.on_shard(shard, it, env, keys, journal)
    }

    /// Drops the saved shards if they take more than this much of the store.
    pub(crate) fn fit_in(&mut self, room: usize, journal: &mut Journal) {
        self.receiving.fit_in(room, journal);
    }

    /// Takes bytes that the application has read back. If the whole has the wrong hash, it is
    /// offered once more, so that the application erases what it has.
    pub(crate) fn supply(
        &mut self,
        id: TransferId,
        offset: usize,
        data: &[u8],
        env: &Env,
        journal: &mut Journal,
    ) -> Result<()> {
        let Some(it) = self.saved.get(id) else { return Ok(()) };
        if it.state != OfferState::Accepted {
            return Err(NOT_WANTED);
        }
        let Some(hash) = self.receiving.supply(offset, data)? else { return Ok(()) };
        if it.hash == Some(hash) {
            self.end(it.party, id, Ending::Complete, env, journal);
        } else if it.is_second_try {
            self.end(it.party, id, Ending::WrongHash, env, journal);
        } else {
            let again =
                IncomingTransfer { state: OfferState::Offered, is_second_try: true, ..it.clone() };
            self.saved.commit(IncomingChange::Put(again.into()), journal);
            self.stop_receiving(false, env, journal);
        }
        Ok(())
    }

    /// The other offers are now repeated, each once its sender has vouched for it again.
    fn stop_receiving(&mut self, keeps_blocks: bool, env: &Env, journal: &mut Journal) {
        self.receiving.stop(keeps_blocks, env, journal);
        self.freshness = Freshness::default();
    }

    // Endings.

    /// The first ending stands.
    fn end(
        &mut self,
        party: Party,
        id: TransferId,
        ending: Ending,
        env: &Env,
        journal: &mut Journal,
    ) {
        if self.saved.past(party, id).is_some() {
            return;
        }
        if let Some(it) = self.saved.get(id).filter(|it| it.party == party) {
            self.freshness.remove(id);
            if it.state == OfferState::Accepted {
                let is_unfinished = !matches!(ending, Ending::Complete | Ending::WrongHash);
                self.stop_receiving(is_unfinished && it.hash.is_some(), env, journal);
            }
        }
        self.saved.commit(IncomingChange::End(PastTransfer { party, id, ending }), journal);
    }

    fn end_where(
        &mut self,
        is_ended: &dyn Fn(&IncomingTransfer) -> bool,
        ending: Ending,
        env: &Env,
        journal: &mut Journal,
    ) {
        let ended = self.saved.iter().filter(|it| is_ended(it));
        for (party, id) in ended.map(|it| (it.party, it.id)).collect::<Vec<_>>() {
            self.end(party, id, ending, env, journal);
        }
    }

    /// Says whether it was under way.
    pub(crate) fn decline(&mut self, id: TransferId, env: &Env, journal: &mut Journal) -> bool {
        let Some(it) = self.known(id) else { return false };
        self.end(it.party, id, Ending::Declined, env, journal);
        true
    }

    pub(super) fn expire(&mut self, env: &Env, journal: &mut Journal) {
        self.end_where(&|it| env.clock.has_surely_passed(it.ends), Ending::TimedOut, env, journal);
    }

    pub(super) fn ends(&self) -> impl Iterator<Item = Instant> {
        self.saved.iter().map(|it| it.ends)
    }

    pub(super) fn postpone(&mut self, postponement: Postponement, journal: &mut Journal) {
        self.saved.commit(IncomingChange::Postpone(postponement), journal);
    }

    /// The key that had this place is out.
    pub(crate) fn on_key_out(&mut self, party: Party, env: &Env, journal: &mut Journal) {
        self.end_where(&|it| it.party == party, Ending::KeyOut, env, journal);
        self.saved.commit(IncomingChange::Forget(party), journal);
    }

    /// What it was receiving goes on, unless it is now out of the group.
    pub(super) fn on_own_key_changed(&mut self, env: &Env, journal: &mut Journal) {
        self.end_where(&|_| env.view.party().is_none(), Ending::KeyOut, env, journal);
    }

    // Replies.

    pub(crate) fn on_roll_call(&mut self, new: OwedReply) {
        self.owed.retain(|old| old.from != new.from || old.call.id != new.call.id);
        if self.owed.len() < MAX_OWED {
            self.owed.push(new);
        }
    }

    /// A reply waits for what is being handed over, which could change it.
    pub(super) fn reply_due(&self) -> Option<Instant> {
        self.owed.iter().map(|owed| owed.at).min().filter(|_| !self.has_work())
    }

    pub(crate) fn reply(
        &mut self,
        env: &Env,
        journal: &mut Journal,
        rng: &mut SecretRng,
    ) -> Option<Transmission> {
        let first = self.owed.iter().position(|owed| owed.at <= env.now())?;
        let OwedReply { from: to, counter, call, .. } = self.owed.remove(first);
        let has_key = |it: &&IncomingTransfer| {
            it.party == to && it.key.as_ref().is_some_and(|key| key.tag == call.key)
        };
        let state = self.saved.get(call.id).filter(has_key).map(|it| it.state);
        let status = match (self.saved.past(to, call.id), state) {
            (Some(ending), _) => ReaderStatus::Ended(ending),
            (None, None) => ReaderStatus::LacksKey,
            (None, Some(OfferState::Accepted)) => self.receiving.status(call.block, env, journal),
            (None, Some(_)) if self.freshness.is_vouched_for(call.id) => ReaderStatus::Waits,
            (None, Some(_)) => ReaderStatus::Doubts(self.freshness.nonce(to, counter, env, rng)),
        };
        if !matches!(status, ReaderStatus::Ended(_) | ReaderStatus::Waits) {
            self.receiving.listen(env);
        }
        Some(Transmission::new(Lane::Answer, vec![to], Unsigned::Reply { to, call, status }))
    }

    // What the driver and the application are told.

    /// When it may power off, unless it owes a reply.
    pub(super) fn busy_until(&self) -> Option<Instant> {
        self.owed.is_empty().then(|| self.receiving.busy_until())
    }

    pub(super) fn has_work(&self) -> bool {
        self.receiving.has_work() || self.freshness.has_work() || !self.saved.endings().is_empty()
    }

    pub(super) fn hand_over(&mut self, journal: &mut Journal, events: &mut Events) {
        if self.given > 0 {
            self.saved.commit(IncomingChange::Reported(self.given), journal);
        }
        self.given = endings::report(self.saved.endings(), events);
        // The rest comes after the endings, since the application may put the next object where
        // the last one was.
        if let Some(it) = self.saved.accepted() {
            self.receiving.hand_over(it, journal, events);
        }
        for id in self.freshness.take_untold() {
            if self.known(id).is_none() {
                self.saved.commit(IncomingChange::SetState(id, OfferState::Offered), journal);
            }
            if let Some(it) = self.saved.get(id) {
                events.push(Event::Offered(self.describe(it)));
            }
        }
    }

    pub(crate) fn list(&self) -> impl Iterator<Item = Transfer> {
        self.saved.iter().filter(|it| it.state != OfferState::Hidden).map(|it| self.describe(it))
    }

    fn describe(&self, it: &IncomingTransfer) -> Transfer {
        let is_accepted = it.state == OfferState::Accepted;
        let is_named = is_accepted || it.hash.is_some();
        let kept = if is_named { self.progress().bytes_of(it.hash, it.layout()) } else { 0 };
        Transfer {
            id: it.id,
            party: it.party,
            user: it.user.clone(),
            is_incoming: true,
            size: it.layout().len(),
            label: it.description.label.clone(),
            hash: it.hash,
            kept,
            progress: is_accepted.then_some(kept),
        }
    }
}
