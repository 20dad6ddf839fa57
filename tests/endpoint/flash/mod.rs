//! The library's store for NOR flash, on the simulator's flash. These need the `flash` feature.

mod backlogs;
mod cuts;
mod faults;
mod forgetting;
mod migration;
mod reader;
mod regions;
mod transfers;
mod vectors;

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
use nicbe::endpoint::{Endpoint, FlashError, FlashStore, MessageId, Output, Time};
use support::ChaCha20Rng;

use crate::*;

type Outcome<T> = Result<T, FlashError<NorFlashErrorKind>>;

/// One call of the driver that changes the flash.
#[derive(Clone)]
enum Change {
    Write(u32, Vec<u8>),
    Erase(u32, u32),
}

impl Change {
    fn make(&self, flash: &mut impl NorFlash<Error = NorFlashErrorKind>) -> bool {
        match self {
            Self::Write(offset, bytes) => flash.write(*offset, bytes).is_ok(),
            Self::Erase(from, to) => flash.erase(*from, *to).is_ok(),
        }
    }

    fn len(&self) -> usize {
        match self {
            Self::Write(_, bytes) => bytes.len(),
            Self::Erase(from, to) => (to - from) as usize,
        }
    }
}

/// What a device's application was told.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Told {
    Message(Vec<u8>),
    MaybeDelivered(Vec<u8>),
    Outcome(MessageId, UserId),
}

impl Told {
    fn of(output: &Output) -> Option<Self> {
        let Output::Event(event) = output else { return None };
        let event = if let Event::Interrupted(inner) = event { inner } else { event };
        match event {
            Event::Message(it) => Some(Self::Message(it.plaintext().to_vec())),
            Event::MaybeDelivered(it) => Some(Self::MaybeDelivered(it.plaintext().to_vec())),
            Event::Confirmed { id, user, .. } | Event::Unconfirmed { id, user, .. } => {
                Some(Self::Outcome(*id, user.clone()))
            }
            _ => None,
        }
    }
}

/// One poll that wrote, or told the application something.
struct Poll {
    now: Time,
    changes: Vec<Change>,
    told: Option<Told>,
    /// What the endpoint was waiting for afterwards.
    unconfirmed: Vec<(MessageId, UserId)>,
}

/// Flash that notes its changes, and holds a store to the rule that no word is written twice,
/// unless its page has worn out.
struct Watched<const WORD: usize, const PAGE: usize> {
    flash: Flash<WORD, PAGE>,
    changes: Vec<Change>,
}

impl<const WORD: usize, const PAGE: usize> ErrorType for Watched<WORD, PAGE> {
    type Error = NorFlashErrorKind;
}

impl<const WORD: usize, const PAGE: usize> ReadNorFlash for Watched<WORD, PAGE> {
    /// Some drivers read only whole words.
    const READ_SIZE: usize = WORD;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        assert!((offset as usize).is_multiple_of(WORD) && bytes.len().is_multiple_of(WORD));
        self.flash.read(offset, bytes)
    }

    fn capacity(&self) -> usize {
        self.flash.capacity()
    }
}

impl<const WORD: usize, const PAGE: usize> NorFlash for Watched<WORD, PAGE> {
    const WRITE_SIZE: usize = WORD;
    const ERASE_SIZE: usize = PAGE;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        self.changes.push(Change::Erase(from, to));
        self.flash.erase(from, to)
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        let old = &self.flash.contents()[offset as usize..][..bytes.len()];
        let is_worn = self.flash.defect(offset as usize / PAGE).is_some();
        assert!(is_worn || old.iter().all(|byte| *byte == 0xff), "{offset} is written twice");
        self.changes.push(Change::Write(offset, bytes.to_vec()));
        self.flash.write(offset, bytes)
    }
}

type Chip<const WORD: usize, const PAGE: usize> = FlashStore<Watched<WORD, PAGE>>;

fn chip<const WORD: usize, const PAGE: usize>(flash: Flash<WORD, PAGE>) -> Chip<WORD, PAGE> {
    let end = flash.capacity() as u32;
    FlashStore::new(Watched { flash, changes: Vec::new() }, 0..end).unwrap()
}

/// A device's storage, which the test can reach too.
#[derive(Clone)]
struct Board<const WORD: usize, const PAGE: usize> {
    chip: Rc<RefCell<Chip<WORD, PAGE>>>,
    polls: Rc<RefCell<Vec<Poll>>>,
}

impl<const WORD: usize, const PAGE: usize> Board<WORD, PAGE> {
    /// Moves a running device to the smallest region that is accepted.
    fn fit(site: &mut Site, device: usize) -> Self {
        let needed = Chip::<WORD, PAGE>::region_needed(site.factory.params.capacity()).unwrap();
        Self::with(site, device, Flash::new(needed / PAGE, device as u64))
    }

    fn with(site: &mut Site, device: usize, flash: Flash<WORD, PAGE>) -> Self {
        let board = Self { chip: Rc::new(chip(flash).into()), polls: Rc::default() };
        site.net.devices[device].store = Box::new(board.clone());
        site.net.poll(device);
        board
    }

    fn flash(&self) -> Flash<WORD, PAGE> {
        self.chip.borrow_mut().flash().flash.clone()
    }

    fn cut_power(&self, cut: Cut) {
        self.chip.borrow_mut().flash().flash.cut_power(cut);
    }

    fn erases(&self) -> u32 {
        self.flash().erase_counts().iter().sum()
    }
}

impl<const WORD: usize, const PAGE: usize> Store for Board<WORD, PAGE> {
    fn save(&mut self, _: &[u8], _: Option<Cut>) {
        panic!("the store makes its own writes");
    }

    fn append(&mut self, _: &[u8], _: Option<Cut>) {
        panic!("the store makes its own writes");
    }

    fn load(&self) -> Vec<u8> {
        self.flash().contents().to_vec()
    }

    fn duplicate(&self) -> Box<dyn Store> {
        Box::new(Self { chip: Rc::new(chip(self.flash()).into()), polls: Rc::default() })
    }

    fn resume(
        &mut self,
        config: Config,
        key: &StorageKey,
        now: Time,
        rng: &mut ChaCha20Rng,
    ) -> Result<Endpoint> {
        let mut flash = self.flash();
        flash.power_on();
        self.chip.replace(chip(flash));
        Ok(self.chip.borrow_mut().resume(config, key, now, rng).unwrap().unwrap())
    }

    fn poll(
        &mut self,
        endpoint: &mut Endpoint,
        now: Time,
    ) -> Result<Option<Output>, NorFlashErrorKind> {
        let mut chip = self.chip.borrow_mut();
        let output = chip.poll(endpoint, now).map_err(|error| {
            assert_eq!(error, FlashError::Driver(NorFlashErrorKind::Other));
            NorFlashErrorKind::Other
        })?;
        let changes = std::mem::take(&mut chip.flash().changes);
        let told = output.as_ref().and_then(Told::of);
        if told.is_some() || !changes.is_empty() {
            let unconfirmed = endpoint.status().unconfirmed;
            self.polls.borrow_mut().push(Poll { now, changes, told, unconfirmed });
        }
        Ok(output)
    }
}

/// Polls until there is nothing more, and gives what the application is told.
fn drain<const WORD: usize, const PAGE: usize>(
    chip: &mut Chip<WORD, PAGE>,
    endpoint: &mut Endpoint,
    now: Time,
) -> Vec<Told> {
    let outputs = std::iter::from_fn(|| chip.poll(endpoint, now).unwrap());
    outputs.filter_map(|output| Told::of(&output)).collect()
}

/// Resumes a device from a copy of its flash.
fn resume<const WORD: usize, const PAGE: usize>(
    site: &Site,
    device: usize,
    chip: &mut Chip<WORD, PAGE>,
) -> Outcome<Option<Endpoint>> {
    let device = &site.net.devices[device];
    chip.resume(device.config.clone(), &device.storage_key, site.net.now(), &mut rng(1))
}
