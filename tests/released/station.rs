//! One device: an endpoint, its storage, and an application that notes what it is told.

use std::collections::BTreeMap;

use nicbe::StorageKey;
use nicbe::endpoint::{Config, Endpoint, Event, Link, Message, Output, Time};
#[cfg(feature = "flash")]
use {crate::support::sim::Flash, nicbe::endpoint::FlashStore};

use crate::support::rng;

pub fn storage_key() -> StorageKey {
    StorageKey::from_secret_bytes(&[7; 32])
}

pub enum Storage {
    Blob(Vec<u8>),
    #[cfg(feature = "flash")]
    Flash(Box<FlashStore<Flash<4, 1024>>>),
}

impl Storage {
    /// A region of 256 KiB, which is blank apart from these runs of bytes at their offsets.
    #[cfg(feature = "flash")]
    pub fn flash(runs: impl IntoIterator<Item = (u32, Vec<u8>)>) -> Self {
        use embedded_storage::nor_flash::NorFlash;

        let mut flash = Flash::new(256, 0);
        for (offset, bytes) in runs {
            flash.write(offset, &bytes).unwrap();
        }
        Self::Flash(FlashStore::new(flash, 0..256 * 1024).unwrap().into())
    }

    fn resume(&mut self, config: Config, now: Time) -> Endpoint {
        let key = storage_key();
        let rng = &mut rng(now.as_millis());
        match self {
            Self::Blob(saved) => Endpoint::resume(saved, config, &key, now, rng).unwrap(),
            #[cfg(feature = "flash")]
            Self::Flash(store) => store.resume(config, &key, now, rng).unwrap().unwrap(),
        }
    }

    /// Makes the endpoint's writes, and gives its next output of any other kind.
    fn poll(&mut self, endpoint: &mut Endpoint, now: Time) -> Option<Output> {
        match self {
            Self::Blob(saved) => loop {
                match endpoint.poll(now)? {
                    Output::Save(bytes) => *saved = bytes,
                    Output::Append(bytes) => saved.extend(bytes),
                    output => return Some(output),
                }
            },
            #[cfg(feature = "flash")]
            Self::Flash(store) => store.poll(endpoint, now).unwrap(),
        }
    }
}

pub struct Station {
    pub name: String,
    pub endpoint: Endpoint,
    pub storage: Storage,
    /// By transfer, the whole of an object that it sends, or as much as it has of one that it
    /// reads.
    pub objects: BTreeMap<u64, Vec<u8>>,
    /// In the words of the vectors' READMEs.
    pub outcomes: Vec<String>,
    /// The offers that it has accepted, and the bytes of blocks that it has been given.
    pub offers: usize,
    pub given: usize,
}

impl Station {
    pub fn resume(name: &str, mut storage: Storage, frame_len: usize, now: Time) -> Self {
        let endpoint = storage.resume(Config::for_link(Link::broker(frame_len).unwrap()), now);
        Self {
            name: name.into(),
            endpoint,
            storage,
            objects: BTreeMap::new(),
            outcomes: Vec::new(),
            offers: 0,
            given: 0,
        }
    }

    pub fn restart(self, frame_len: usize, now: Time) -> Self {
        let Self { name, storage, objects, outcomes, .. } = self;
        Self { objects, outcomes, ..Self::resume(&name, storage, frame_len, now) }
    }

    /// Handles events until there is a frame to send.
    pub fn next_frame(&mut self, now: Time) -> Option<Vec<u8>> {
        loop {
            match self.storage.poll(&mut self.endpoint, now)? {
                Output::Transmit { frame, .. } => return Some(frame),
                Output::Event(event) => self.handle(event, now),
                Output::Save(_) | Output::Append(_) => unreachable!("the storage takes these"),
            }
        }
    }

    fn handle(&mut self, event: Event, now: Time) {
        let own = &self.name;
        let received = |message: &Message| {
            delivery(own, &message.user().to_string(), message.id().get(), message.plaintext())
        };
        match event {
            Event::Message(message) => self.outcomes.push(received(&message)),
            Event::MaybeDelivered(message) => self.outcomes.push(received(&message) + " maybe"),
            Event::Confirmed { id, user, .. } => {
                self.outcomes.push(format!("{own} heard that {user} has {id}"));
            }
            Event::Unconfirmed { id, user, .. } => {
                self.outcomes.push(format!("{own} gave up on {user} for {id}"));
            }
            Event::TransferEnded { id, user, ending, .. } => {
                self.outcomes.push(format!("{own} ended {id} with {user} as {ending:?}"));
            }
            // While it reads another object, accepting fails, and the offer comes again later.
            Event::Offered(offer) if self.endpoint.accept(offer.id(), now).is_ok() => {
                self.objects.insert(offer.id().get(), vec![0xff; offer.size()]);
                self.offers += 1;
            }
            Event::Block(block) => {
                self.given += block.data().len();
                let object = self.objects.get_mut(&block.id().get()).expect("it was accepted");
                object[block.offset()..][..block.data().len()].copy_from_slice(block.data());
            }
            Event::BlockWanted { id, offset, len, .. } => {
                let data = &self.objects[&id.get()][offset..][..len];
                self.endpoint.supply(id, offset, data, now).unwrap();
            }
            Event::Restored | Event::EntryDropped => panic!("{own} was told {event:?}"),
            _ => {}
        }
    }
}

pub fn delivery(reader: &str, sender: &str, id: u64, plaintext: &[u8]) -> String {
    use sha2::{Digest, Sha256};

    format!("{reader} received {sender}:{id} {}", hex::encode(&Sha256::digest(plaintext)[..8]))
}

/// The vectors' message or object of this length.
pub fn pattern(len: usize) -> Vec<u8> {
    (0..len).map(|index| ((index + len) % 251) as u8).collect()
}
