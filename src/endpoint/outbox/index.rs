//! Ways to find a waiting message without looking at the others. All of it follows from the
//! messages, so none of it is saved.

use alloc::vec::Vec;

use super::message::OutgoingMessage;
use crate::endpoint::timing::Instant;
use crate::endpoint::types::MessageId;
use crate::map::{SortedMap, SortedSet};
use crate::names::Slot;

#[derive(Default)]
pub(super) struct Index {
    /// The messages that wait for each reader, in order of id. No queue is empty.
    queues: SortedMap<Slot, Vec<MessageId>>,
    /// When each message is given up, soonest first.
    pub(super) endings: SortedSet<(Instant, MessageId)>,
    /// The name and the id of each message that is known by another id than its own.
    aliases: SortedSet<(MessageId, MessageId)>,
    /// The length of all the plaintexts.
    pub(super) bytes: usize,
    /// What the application's confirmed messages take in storage.
    pub(super) stored_bytes: usize,
    /// How many messages have several readers.
    pub(super) for_several: usize,
}

impl Index {
    pub(super) fn queue(&self, reader: Slot) -> &[MessageId] {
        self.queues.get(&reader).map_or(&[], Vec::as_slice)
    }

    /// The ids that may be known as `name`, in order.
    pub(super) fn known_as(&self, name: MessageId) -> impl Iterator<Item = MessageId> {
        let from = self.aliases.partition_point(|(other, _)| *other < name);
        let aliases = self.aliases[from..].iter().take_while(move |(other, _)| *other == name);
        [name].into_iter().chain(aliases.map(|(_, id)| *id))
    }

    pub(super) fn add(&mut self, message: &OutgoingMessage) {
        let id = message.metadata.id;
        for reader in message.waiting.iter() {
            // Most queues never have a second message.
            let queue = self.queues.entry(reader).or_insert_with(|| Vec::with_capacity(1));
            queue.insert(queue.partition_point(|other| *other < id), id);
        }
        if let Some(ends) = message.ends {
            self.endings.insert((ends, id));
        }
        if message.known_as != id {
            self.aliases.insert((message.known_as, id));
        }
        self.bytes += message.len();
        self.stored_bytes += message.stored_len();
        self.for_several += usize::from(message.is_for_several());
    }

    pub(super) fn remove(&mut self, message: &OutgoingMessage) {
        let id = message.metadata.id;
        for reader in message.waiting.iter() {
            self.dequeue(id, reader);
        }
        if let Some(ends) = message.ends {
            self.endings.remove(&(ends, id));
        }
        self.aliases.remove(&(message.known_as, id));
        self.bytes -= message.len();
        self.stored_bytes -= message.stored_len();
        self.for_several -= usize::from(message.is_for_several());
    }

    pub(super) fn dequeue(&mut self, id: MessageId, reader: Slot) {
        let Some(queue) = self.queues.get_mut(&reader) else { return };
        if let Ok(place) = queue.binary_search(&id) {
            queue.remove(place);
        }
        if queue.is_empty() {
            self.queues.remove(&reader);
        }
    }
}
