//! The ledger's account of transfers: who has been given which bytes, and who has been told so.

use std::collections::BTreeMap;
use std::rc::Rc;

use nicbe::endpoint::{Block, Ending, Transfer, TransferId};

use sha2::{Digest, Sha256};

use super::ledger::{Fault, Mark};

struct Object {
    from: usize,
    data: Rc<[u8]>,
    /// The devices that may be given it, each with the length of the block at each offset, and
    /// when.
    given: BTreeMap<usize, BTreeMap<usize, (usize, Mark)>>,
    /// What each was last told that it has from an earlier transfer.
    kept: BTreeMap<usize, usize>,
    /// By the device that was told, and the other party.
    endings: BTreeMap<(usize, usize), (Ending, Mark)>,
}

impl Object {
    fn bytes_at(&self, reader: usize) -> usize {
        let given = self.given.get(&reader).into_iter().flat_map(BTreeMap::values);
        given.map(|(len, _)| len).chain(self.kept.get(&reader)).sum()
    }
}

#[derive(Default)]
pub struct Objects(BTreeMap<TransferId, Object>);

impl Objects {
    pub(super) fn offer(&mut self, id: TransferId, from: usize, readers: &[usize], data: Rc<[u8]>) {
        let given = readers.iter().map(|reader| (*reader, BTreeMap::new())).collect();
        self.0.insert(
            id,
            Object { from, data, given, kept: BTreeMap::new(), endings: BTreeMap::new() },
        );
    }

    /// A reader is offered an object, and so starts on it from what it has kept. It cannot have
    /// kept more than earlier transfers of the same bytes gave it.
    pub(super) fn on_offered(&mut self, reader: usize, offer: &Transfer) -> Result<(), Fault> {
        let data = &self.0.get(&offer.id()).ok_or(Fault::StrayDelivery)?.data;
        let same = self.0.iter().filter(|(id, it)| **id != offer.id() && it.data == *data);
        let most_kept = same.map(|(_, it)| it.bytes_at(reader)).max().unwrap_or(0);
        if offer.kept() > most_kept || offer.hash() != Some(Sha256::digest(data).into()) {
            return Err(Fault::StrayDelivery);
        }
        let object = self.0.get_mut(&offer.id()).expect("it was just found");
        object.given.get_mut(&reader).ok_or(Fault::StrayDelivery)?.clear();
        object.kept.insert(reader, offer.kept());
        Ok(())
    }

    /// A reader is given a block. That may be a repeat only if the reader has `booted` since it was
    /// last given.
    pub(super) fn give(
        &mut self,
        reader: usize,
        block: &Block,
        booted: Mark,
        now: Mark,
    ) -> Result<(), Fault> {
        let Object { data, given, .. } = self.0.get_mut(&block.id()).ok_or(Fault::StrayDelivery)?;
        let is_true = data.get(block.offset()..).is_some_and(|rest| rest.starts_with(block.data()));
        let given = given.get_mut(&reader).filter(|_| is_true).ok_or(Fault::StrayDelivery)?;
        match given.insert(block.offset(), (block.data().len(), now)) {
            Some((_, earlier)) if earlier > booted => Err(Fault::Repeat),
            _ => Ok(()),
        }
    }

    /// The device `told` is given an ending of its transfer with `other`.
    pub(super) fn end(
        &mut self,
        id: TransferId,
        ending: Ending,
        told: usize,
        other: usize,
        booted: Mark,
        now: Mark,
    ) -> Result<(), Fault> {
        let object = self.0.get_mut(&id).ok_or(Fault::StrayOutcome)?;
        let (from, reader) = if told == object.from { (told, other) } else { (other, told) };
        if from != object.from || !object.given.contains_key(&reader) {
            return Err(Fault::StrayOutcome);
        } else if ending == Ending::Complete && object.bytes_at(reader) != object.data.len() {
            return Err(Fault::FalseConfirmation);
        }
        match object.endings.insert((told, other), (ending, now)) {
            Some((earlier, _)) if earlier != ending => Err(Fault::ChangedOutcome),
            Some((_, at)) if at > booted => Err(Fault::SecondOutcome),
            _ => Ok(()),
        }
    }

    /// How many of an object's bytes a device has been given.
    pub fn bytes_at(&self, id: TransferId, reader: usize) -> usize {
        self.0[&id].bytes_at(reader)
    }

    /// What a transfer's sender has been told of one reader, and what that reader has.
    pub fn endings(&self, id: TransferId, reader: usize) -> [Option<Ending>; 2] {
        let Object { from, endings, .. } = &self.0[&id];
        [(*from, reader), (reader, *from)].map(|pair| endings.get(&pair).map(|(ending, _)| *ending))
    }

    fn pairs(&self) -> impl Iterator<Item = [Option<Ending>; 2]> {
        self.0.iter().flat_map(|(id, it)| it.given.keys().map(|reader| self.endings(*id, *reader)))
    }

    /// How many readers know that they have a whole object, and how many were offered one.
    pub(super) fn score(&self) -> (usize, usize) {
        let whole = self.pairs().filter(|[_, reader]| *reader == Some(Ending::Complete));
        (whole.count(), self.pairs().count())
    }

    /// Whether every reader has the whole of every object, and both sides know it.
    pub fn is_all_complete(&self) -> bool {
        self.pairs().all(|pair| pair == [Some(Ending::Complete); 2])
    }
}
