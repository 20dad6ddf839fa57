//! How the accepted transfer moves: shards become blocks, blocks go to the application, and the
//! whole is read back.
//!
//! A block is given, then saved as given, and only then reported. So a kill can have one given
//! again, and never has one missed.

use core::mem;

use super::progress::{PlainShard, ProgressChange, SavedProgress};
use super::saved::IncomingTransfer;
use crate::crypto::Plaintext;
use crate::endpoint::env::Env;
use crate::endpoint::events::Events;
use crate::endpoint::journal::{Durable, Journal};
use crate::endpoint::timing::Instant;
use crate::endpoint::transfer::block::BlockName;
use crate::endpoint::transfer::hashing::{Hashing, NOT_WANTED};
use crate::endpoint::types::{Block, Event, Payload};
use crate::endpoint::view::Keys;
use crate::endpoint::wire::{BlockIndex, ObjectHash, ReaderStatus, Shard, Want};
use crate::error::Result;

#[derive(Default)]
enum Stage {
    #[default]
    Gathering,
    Ready(BlockIndex, Plaintext),
    /// The block is with the application, or on its way to it.
    Given(BlockIndex),
    ReadingBack(Hashing),
}

pub(super) struct Receiving {
    progress: Durable<SavedProgress>,
    stage: Stage,
    /// Until then more is likely to come.
    busy_until: Instant,
}

impl Receiving {
    pub(super) fn new(progress: SavedProgress, accepted: Option<&IncomingTransfer>) -> Self {
        let progress = Durable::new(progress);
        let mut receiving =
            Self { progress, stage: Stage::Gathering, busy_until: Instant::default() };
        if let Some(it) = accepted {
            receiving.go_on(it);
        }
        receiving
    }

    pub(super) fn progress(&self) -> &SavedProgress {
        &self.progress
    }

    fn go_on(&mut self, it: &IncomingTransfer) {
        self.stage = match self.progress.get().is_some_and(|progress| progress.is_whole()) {
            true => Stage::ReadingBack(Hashing::new(it.layout().len())),
            false => Stage::Gathering,
        };
    }

    /// Starts on a transfer, from whatever is held of its object.
    pub(super) fn start(&mut self, it: &IncomingTransfer, journal: &mut Journal) {
        self.progress.commit(ProgressChange::Start(it.hash, it.layout()), journal);
        self.go_on(it);
    }

    /// The transfer has stopped. Parts are of no use to another, but blocks may be.
    pub(super) fn stop(&mut self, keeps_blocks: bool, env: &Env, journal: &mut Journal) {
        let gather = ProgressChange::Gather(BlockIndex(0));
        self.progress.commit(if keeps_blocks { gather } else { ProgressChange::Clear }, journal);
        self.stage = Stage::Gathering;
        self.busy_until = self.busy_until.min(env.now().after(env.timing.transfer_listening()));
    }

    /// A shard that is of another block or transfer cannot be told from a forgery, and is ignored.
    pub(super) fn on_shard(
        &mut self,
        shard: &Shard<'_>,
        it: &IncomingTransfer,
        env: &Env,
        keys: &mut Keys<'_>,
        journal: &mut Journal,
    ) -> Result<()> {
        let (Stage::Gathering, Some(progress), Some(hash), Some(key)) =
            (&self.stage, self.progress.get(), it.hash, &it.key)
        else {
            return Ok(());
        };
        let block = progress.block();
        let mut hourly_keys = key.around(env.clock.last_believed_period());
        let Some(bytes) = hourly_keys.find_map(|key| shard.open(&key, block)) else {
            return Ok(());
        };
        let is_saved =
            env.timing.is_worth_saving_shards() && progress.can_save_next(env.message_room);
        let part = PlainShard { index: shard.index, bytes: Payload(bytes), is_saved };
        if !progress.is_new(&part) {
            return Ok(());
        }
        self.progress.commit(ProgressChange::Add(part), journal);

        let Some(packed) = self.progress.take_unrecorded(SavedProgress::take_block) else {
            // The sender may stop for an hour of airtime, and then go on without a call. It does
            // not do that to a sleeper, which stays on only if it would lose what it has.
            let wait = match env.config.sleeps && is_saved {
                true => env.timing.transfer_listening(),
                false => env.timing.transfer_listening().max(env.timing.message_patience()),
            };
            self.busy_until = env.now().after(wait);
            return Ok(());
        };
        self.busy_until = env.now().after(env.timing.transfer_listening());
        let name = BlockName { id: it.id, hash, index: block };
        let sender = env.view.peer(it.party).map(|sender| sender.verifying_key());
        let data = keys
            .rate_limited(it.party, env.now(), || name.unpack(packed, it.layout(), sender?))
            // The saved parts go too, so a forged one spoils only this try.
            .inspect_err(|_| self.progress.commit(ProgressChange::Gather(block), journal))?;
        self.stage = Stage::Ready(block, data);
        Ok(())
    }

    /// Saved parts borrow the store's room for an incoming message, and give way to one.
    pub(super) fn fit_in(&mut self, room: usize, journal: &mut Journal) {
        if let Some(progress) = self.progress.get().filter(|progress| !progress.fits_in(room)) {
            self.progress.commit(ProgressChange::Gather(progress.block()), journal);
        }
    }

    /// What to reply to a call that names this block. From then on it gathers the block that it
    /// says it wants. Only a call moves it to another, so no replayed shard displaces its parts.
    pub(super) fn status(
        &mut self,
        called_for: BlockIndex,
        env: &Env,
        journal: &mut Journal,
    ) -> ReaderStatus {
        // A sleeper misses most of what is sent, and would never finish a block if it followed.
        if let Some(progress) = self.progress.get()
            && !(env.config.sleeps && progress.has_parts())
            && progress.first_lacking(called_for).is_some_and(|block| block != progress.block())
        {
            self.progress.commit(ProgressChange::Gather(called_for), journal);
        }
        match (&self.stage, self.progress.get()) {
            (Stage::Gathering, Some(progress)) => {
                let want = Want { block: progress.block(), shards: progress.parts_lacking() as u8 };
                ReaderStatus::Wants(want, progress.blocks_held())
            }
            _ => ReaderStatus::Waits,
        }
    }

    pub(super) fn has_work(&self) -> bool {
        match &self.stage {
            Stage::Gathering => false,
            Stage::Ready(..) | Stage::Given(_) => true,
            Stage::ReadingBack(hashing) => hashing.must_ask(),
        }
    }

    /// Finishes with the last block, and hands over the next or asks for one back.
    pub(super) fn hand_over(
        &mut self,
        it: &IncomingTransfer,
        journal: &mut Journal,
        events: &mut Events,
    ) {
        match mem::take(&mut self.stage) {
            Stage::Ready(block, data) => {
                let offset = it.layout().range(block).start;
                events.push(Event::Block(Block { id: it.id, offset, data }));
                self.stage = Stage::Given(block);
            }
            Stage::Given(block) => {
                self.progress.commit(ProgressChange::Hold(block), journal);
                self.go_on(it);
            }
            stage => self.stage = stage,
        }
        if let Stage::ReadingBack(hashing) = &mut self.stage {
            hashing.ask(it.id, events);
        }
    }

    /// Takes the bytes that the application was asked for, and gives the hash if they finish it.
    pub(super) fn supply(&mut self, offset: usize, data: &[u8]) -> Result<Option<ObjectHash>> {
        let Stage::ReadingBack(hashing) = &mut self.stage else { return Err(NOT_WANTED) };
        hashing.supply(offset, data)
    }

    /// It has asked the sender for something.
    pub(super) fn listen(&mut self, env: &Env) {
        self.busy_until = self.busy_until.max(env.now().after(env.timing.transfer_listening()));
    }

    pub(super) fn busy_until(&self) -> Instant {
        self.busy_until
    }
}
