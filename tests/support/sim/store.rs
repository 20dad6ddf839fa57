//! Where a device keeps what its endpoint saves and appends.

use embedded_storage::nor_flash::{NorFlash, NorFlashErrorKind, ReadNorFlash};
use nicbe::StorageKey;
use nicbe::endpoint::{Config, Endpoint, Output, Time};
use rand_chacha::ChaCha20Rng;

use super::{Cut, Flash};

/// A write with a `cut` loses power. The cut's place is taken modulo the write's length, so that it
/// always falls inside.
pub trait Store {
    fn save(&mut self, bytes: &[u8], cut: Option<Cut>);
    fn append(&mut self, bytes: &[u8], cut: Option<Cut>);
    /// All that `resume` is given.
    fn load(&self) -> Vec<u8>;
    fn duplicate(&self) -> Box<dyn Store>;

    fn resume(
        &mut self,
        config: Config,
        key: &StorageKey,
        now: Time,
        rng: &mut ChaCha20Rng,
    ) -> nicbe::Result<Endpoint> {
        Endpoint::resume(&self.load(), config, key, now, rng)
    }

    /// A store that makes its own writes does so here, and fails if it loses power.
    fn poll(
        &mut self,
        endpoint: &mut Endpoint,
        now: Time,
    ) -> Result<Option<Output>, NorFlashErrorKind> {
        Ok(endpoint.poll(now))
    }
}

/// A file that is replaced by renaming. A cut append leaves its first bytes.
#[derive(Clone, Default)]
pub struct File(Vec<u8>);

impl Store for File {
    fn save(&mut self, bytes: &[u8], cut: Option<Cut>) {
        if cut.is_none() {
            self.0 = bytes.to_vec();
        }
    }

    fn append(&mut self, bytes: &[u8], cut: Option<Cut>) {
        self.0.extend(&bytes[..cut.map_or(bytes.len(), |cut| cut.after_words % bytes.len())]);
    }

    fn load(&self) -> Vec<u8> {
        self.0.clone()
    }

    fn duplicate(&self) -> Box<dyn Store> {
        Box::new(self.clone())
    }
}

/// The plainest store on NOR flash. A save goes to the spare one of two banks, whose header is
/// written last. Every write is padded with `ff` to whole words, and `resume` is given the whole
/// bank.
#[derive(Clone)]
pub struct Banks<const WORD: usize, const PAGE: usize = 4096> {
    flash: Flash<WORD, PAGE>,
    /// Where the next append goes. A boot loses it, and the endpoint then saves before it appends.
    end: Option<usize>,
}

/// A bank's generation, in each of four words of 8 bytes and inverted in two of them.
const HEADER_LEN: usize = 32;

impl<const WORD: usize, const PAGE: usize> Banks<WORD, PAGE> {
    pub fn new(pages_per_bank: usize, seed: u64) -> Self {
        Self { flash: Flash::new(2 * pages_per_bank, seed), end: None }
    }

    fn bank_len(&self) -> usize {
        self.flash.capacity() / 2
    }

    fn header(generation: u64) -> Vec<u8> {
        [generation, !generation].map(u64::to_be_bytes).concat().repeat(2)
    }

    /// The generation and start of the newest bank whose header is whole.
    fn current(&self) -> Option<(u64, usize)> {
        let whole = |start: usize| {
            let header = &self.flash.contents()[start..][..HEADER_LEN];
            let generation = u64::from_be_bytes(*header.first_chunk()?);
            (header == Self::header(generation)).then_some((generation, start))
        };
        whole(0).max(whole(self.bank_len()))
    }

    fn padded(bytes: &[u8]) -> Vec<u8> {
        let mut words = bytes.to_vec();
        words.resize(bytes.len().next_multiple_of(WORD), 0xff);
        words
    }

    /// Runs `write`, which changes `len` bytes in all and gives the new end.
    fn run(
        &mut self,
        len: usize,
        cut: Option<Cut>,
        write: impl FnOnce(&mut Flash<WORD, PAGE>) -> Result<usize, NorFlashErrorKind>,
    ) {
        if let Some(cut) = cut {
            self.flash.cut_power(Cut { after_words: cut.after_words % (len / WORD), ..cut });
        }
        let end = write(&mut self.flash);
        assert_eq!(end.err(), cut.map(|_| NorFlashErrorKind::Other));
        self.end = end.ok();
        self.flash.power_on();
    }
}

impl<const WORD: usize, const PAGE: usize> Store for Banks<WORD, PAGE> {
    fn save(&mut self, bytes: &[u8], cut: Option<Cut>) {
        let words = Self::padded(bytes);
        let bank_len = self.bank_len();
        assert!(HEADER_LEN + words.len() <= bank_len, "the state fits in a bank");
        let (generation, old) = self.current().unwrap_or((0, bank_len));
        let new = bank_len - old;
        self.run(2 * bank_len + HEADER_LEN + words.len(), cut, |flash| {
            flash.erase(new as u32, (new + bank_len) as u32)?;
            flash.write((new + HEADER_LEN) as u32, &words)?;
            flash.write(new as u32, &Self::header(generation + 1))?;
            // The old bank has keys that the endpoint has forgotten.
            flash.erase(old as u32, (old + bank_len) as u32)?;
            Ok(new + HEADER_LEN + words.len())
        });
    }

    fn append(&mut self, bytes: &[u8], cut: Option<Cut>) {
        let words = Self::padded(bytes);
        let end = self.end.expect("a save follows a cut write");
        let (_, start) = self.current().expect("something has been saved");
        assert!(end + words.len() <= start + self.bank_len(), "the journal fits in a bank");
        self.run(words.len(), cut, |flash| {
            flash.write(end as u32, &words).map(|()| end + words.len())
        });
    }

    fn load(&self) -> Vec<u8> {
        let bank =
            |(_, start)| self.flash.contents()[start..][HEADER_LEN..self.bank_len()].to_vec();
        self.current().map(bank).unwrap_or_default()
    }

    fn duplicate(&self) -> Box<dyn Store> {
        Box::new(self.clone())
    }
}
