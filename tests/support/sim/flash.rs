//! NOR flash, whose power can be cut at any word of a write or an erase.

use embedded_storage::nor_flash::{
    ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash, check_erase, check_read, check_write,
};
use nicbe::rand_core::{Rng, SeedableRng};
use rand_chacha::ChaCha20Rng;

/// Where the power fails.
#[derive(Clone, Copy, Debug)]
pub struct Cut {
    /// How many words are written or erased first.
    pub after_words: usize,
    pub tear: Tear,
}

/// What a cut leaves behind.
#[derive(Clone, Copy, Debug)]
pub enum Tear {
    /// The words before it are done, and the rest are as they were.
    Clean,
    /// The word at the cut has any bits.
    Word,
    /// Every word of the write, or of the page being erased, has any bits.
    Whole,
}

impl Tear {
    pub const ALL: [Self; 3] = [Self::Clean, Self::Word, Self::Whole];
}

/// It is written in words of `WORD` bytes, which only clears bits, and erased in pages of `PAGE`.
#[derive(Clone)]
pub struct Flash<const WORD: usize, const PAGE: usize> {
    bytes: Vec<u8>,
    erases: Vec<u32>,
    cut: Option<Cut>,
    has_power: bool,
    noise: ChaCha20Rng,
}

impl<const WORD: usize, const PAGE: usize> Flash<WORD, PAGE> {
    pub fn new(pages: usize, seed: u64) -> Self {
        let bytes = vec![0xff; pages * PAGE];
        let noise = ChaCha20Rng::seed_from_u64(seed);
        Self { bytes, erases: vec![0; pages], cut: None, has_power: true, noise }
    }

    /// From the cut on, every call fails until [`power_on`](Self::power_on).
    pub fn cut_power(&mut self, cut: Cut) {
        self.cut = Some(cut);
    }

    pub fn power_on(&mut self) {
        self.cut = None;
        self.has_power = true;
    }

    /// What someone who takes the chip can read.
    pub fn contents(&self) -> &[u8] {
        &self.bytes
    }

    /// How often each page's erase has been started.
    pub fn erase_counts(&self) -> &[u32] {
        &self.erases
    }

    fn check_power(&self) -> Result<(), NorFlashErrorKind> {
        if self.has_power { Ok(()) } else { Err(NorFlashErrorKind::Other) }
    }

    /// Changes `len` bytes from `start`, each by its place and its old value, as far as the power
    /// lasts.
    fn change(
        &mut self,
        start: usize,
        len: usize,
        new: impl Fn(usize, u8) -> u8,
    ) -> Result<(), NorFlashErrorKind> {
        let touched = &mut self.bytes[start..start + len];
        let cut = self.cut.take_if(|cut| cut.after_words < len / WORD);
        let done = cut.map_or(len, |cut| cut.after_words * WORD);
        for (place, byte) in touched[..done].iter_mut().enumerate() {
            *byte = new(place, *byte);
        }
        match cut.map(|cut| cut.tear) {
            None => {
                if let Some(later) = &mut self.cut {
                    later.after_words -= len / WORD;
                }
            }
            Some(Tear::Clean) => {}
            Some(Tear::Word) => self.noise.fill_bytes(&mut touched[done..done + WORD]),
            Some(Tear::Whole) => self.noise.fill_bytes(touched),
        }
        self.has_power = cut.is_none();
        self.check_power()
    }
}

impl<const WORD: usize, const PAGE: usize> ErrorType for Flash<WORD, PAGE> {
    type Error = NorFlashErrorKind;
}

impl<const WORD: usize, const PAGE: usize> ReadNorFlash for Flash<WORD, PAGE> {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        self.check_power()?;
        check_read(self, offset, bytes.len())?;
        bytes.copy_from_slice(&self.bytes[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.bytes.len()
    }
}

impl<const WORD: usize, const PAGE: usize> NorFlash for Flash<WORD, PAGE> {
    const WRITE_SIZE: usize = WORD;
    const ERASE_SIZE: usize = PAGE;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        self.check_power()?;
        check_erase(self, from, to)?;
        (from as usize / PAGE..to as usize / PAGE).try_for_each(|page| {
            self.erases[page] += 1;
            self.change(page * PAGE, PAGE, |_, _| 0xff)
        })
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        self.check_power()?;
        check_write(self, offset, bytes.len())?;
        self.change(offset as usize, bytes.len(), |place, old| old & bytes[place])
    }
}
