//! NOR flash, whose power can be cut at any word of a write or an erase, and whose pages wear out.

use std::ops::Range;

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
    /// The word at the cut reads as it was at some boots, and as done at others.
    WeakWord,
    /// So does the whole write, or the page being erased.
    WeakWhole,
}

impl Tear {
    /// Those that read the same at every boot.
    pub const ALL: [Self; 3] = [Self::Clean, Self::Word, Self::Whole];
    pub const WITH_WEAK: [Self; 5] =
        [Self::Clean, Self::Word, Self::Whole, Self::WeakWord, Self::WeakWhole];
}

/// How a page has worn out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Defect {
    /// An erase changes nothing, and the driver may say so.
    NoErase { is_reported: bool },
    /// Neither does a write.
    Frozen { is_reported: bool },
    /// Whenever the byte at this offset is written or erased, its bits in `mask` come out as they
    /// are in `value`.
    Stuck { offset: usize, mask: u8, value: u8 },
}

/// Words that are half-way between two values.
#[derive(Clone)]
struct Weak {
    place: Range<usize>,
    /// As they were, and as done.
    readings: [Vec<u8>; 2],
}

/// It is written in words of `WORD` bytes, which only clears bits, and erased in pages of `PAGE`.
#[derive(Clone)]
pub struct Flash<const WORD: usize, const PAGE: usize> {
    bytes: Vec<u8>,
    blank: u8,
    /// With ECC, whether each word's code is wrong.
    spoiled: Option<Vec<bool>>,
    weak: Vec<Weak>,
    defects: Vec<(usize, Defect)>,
    erases: Vec<u32>,
    cut: Option<Cut>,
    has_power: bool,
    reads: usize,
    failing_reads: Range<usize>,
    noise: ChaCha20Rng,
}

const FAILED: NorFlashErrorKind = NorFlashErrorKind::Other;

impl<const WORD: usize, const PAGE: usize> Flash<WORD, PAGE> {
    pub fn new(pages: usize, seed: u64) -> Self {
        Self {
            bytes: vec![0xff; pages * PAGE],
            blank: 0xff,
            spoiled: None,
            weak: Vec::new(),
            defects: Vec::new(),
            erases: vec![0; pages],
            cut: None,
            has_power: true,
            reads: 0,
            failing_reads: 0..0,
            noise: ChaCha20Rng::seed_from_u64(seed),
        }
    }

    /// Flash of `pages` that starts with `image`, and is otherwise blank.
    pub fn holding(image: &[u8], pages: usize) -> Self {
        let mut flash = Self::new(pages, 1);
        flash.bytes[..image.len()].copy_from_slice(image);
        flash
    }

    /// Each word has a code, as in an STM32WL. A read fails if one of its words was torn, or was
    /// written again with anything but zeros.
    pub fn with_ecc(self) -> Self {
        Self { spoiled: Some(vec![false; self.bytes.len() / WORD]), ..self }
    }

    /// A write sets bits, as in an STM32L0.
    pub fn erasing_to_zeros(self) -> Self {
        Self { bytes: vec![0; self.bytes.len()], blank: 0, ..self }
    }

    pub fn wear_out(&mut self, page: usize, defect: Defect) {
        self.defects.push((page, defect));
    }

    /// Ends every defect, as when a driver was only busy.
    pub fn heal(&mut self) {
        self.defects.clear();
    }

    pub fn defect(&self, page: usize) -> Option<Defect> {
        self.defects.iter().find(|(worn, _)| *worn == page).map(|(_, defect)| *defect)
    }

    /// Makes these reads fail, as noise on a bus would. The next one is number 0.
    pub fn fail_reads(&mut self, reads: Range<usize>) {
        self.reads = 0;
        self.failing_reads = reads;
    }

    /// From the cut on, every call fails until [`power_on`](Self::power_on).
    pub fn cut_power(&mut self, cut: Cut) {
        self.cut = Some(cut);
    }

    /// Weak words read either way.
    pub fn power_on(&mut self) {
        let dice = if self.weak.is_empty() { 0 } else { self.noise.next_u64() };
        self.power_on_reading(|number| dice.rotate_right(number as u32) & 1 == 1);
    }

    /// `is_done` says how the weak words read that each cut has left, from number 0 on.
    pub fn power_on_reading(&mut self, is_done: impl Fn(usize) -> bool) {
        self.cut = None;
        self.has_power = true;
        for (number, Weak { place, readings }) in self.weak.iter().enumerate() {
            self.bytes[place.clone()].copy_from_slice(&readings[usize::from(is_done(number))]);
        }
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
        if self.has_power { Ok(()) } else { Err(FAILED) }
    }

    fn set_spoiled(&mut self, place: &Range<usize>, is_spoiled: bool) {
        if let Some(spoiled) = &mut self.spoiled {
            spoiled[place.start / WORD..place.end / WORD].fill(is_spoiled);
        }
    }

    /// Writes `new` over `place`, or erases that.
    fn apply(&mut self, place: Range<usize>, new: Option<&[u8]>) {
        let blank = self.blank;
        let changed = |at: usize, old: u8| match new {
            Some(new) => ((old ^ blank) | (new[at - place.start] ^ blank)) ^ blank,
            None => blank,
        };
        match (new, &mut self.spoiled) {
            (None, _) => self.set_spoiled(&place, false),
            (Some(new), Some(spoiled)) => {
                for (at, word) in place.clone().step_by(WORD).zip(new.chunks(WORD)) {
                    let is_used = self.bytes[at..at + WORD].iter().any(|byte| *byte != blank)
                        || self.weak.iter().any(|weak| weak.place.contains(&at));
                    spoiled[at / WORD] |= is_used && word != [0; WORD];
                }
            }
            (Some(_), None) => {}
        }
        for at in place.clone() {
            self.bytes[at] = changed(at, self.bytes[at]);
        }
        for Weak { place: own, readings } in &mut self.weak {
            for at in own.start.max(place.start)..own.end.min(place.end) {
                for byte in readings.iter_mut().map(|reading| &mut reading[at - own.start]) {
                    *byte = changed(at, *byte);
                }
            }
        }
        self.weak.retain(|weak| weak.readings[0] != weak.readings[1]);
        for (page, defect) in &self.defects {
            if let Defect::Stuck { offset, mask, value } = *defect
                && place.contains(&(page * PAGE + offset))
            {
                let byte = &mut self.bytes[page * PAGE + offset];
                *byte = *byte & !mask | value & mask;
            }
        }
    }

    /// [`apply`](Self::apply), as far as the power lasts.
    fn change(&mut self, place: Range<usize>, new: Option<&[u8]>) -> Result<(), NorFlashErrorKind> {
        match (self.defect(place.start / PAGE), new) {
            (Some(Defect::NoErase { is_reported }), None)
            | (Some(Defect::Frozen { is_reported }), _) => {
                return if is_reported { Err(FAILED) } else { Ok(()) };
            }
            _ => {}
        }
        let words = place.len() / WORD;
        let Some(Cut { after_words, tear }) = self.cut.take_if(|cut| cut.after_words < words)
        else {
            if let Some(later) = &mut self.cut {
                later.after_words -= words;
            }
            self.apply(place, new);
            return Ok(());
        };
        let cut_at = place.start + after_words * WORD;
        let torn = match tear {
            Tear::Clean => cut_at..cut_at,
            Tear::Word | Tear::WeakWord => cut_at..cut_at + WORD,
            Tear::Whole | Tear::WeakWhole => place.clone(),
        };
        self.apply(place.start..torn.start, new);
        if matches!(tear, Tear::WeakWord | Tear::WeakWhole) {
            let before = self.bytes[torn.clone()].to_vec();
            self.apply(torn.clone(), new.map(|new| &new[torn.start - place.start..]));
            let readings = [before, self.bytes[torn.clone()].to_vec()];
            self.weak.push(Weak { place: torn, readings });
        } else {
            self.noise.fill_bytes(&mut self.bytes[torn.clone()]);
            self.set_spoiled(&torn, true);
        }
        self.has_power = false;
        Err(FAILED)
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
        let place = offset as usize..offset as usize + bytes.len();
        let words = place.start / WORD..place.end.div_ceil(WORD);
        let is_spoiled = self.spoiled.as_ref().is_some_and(|it| it[words].contains(&true));
        self.reads += 1;
        if is_spoiled || self.failing_reads.contains(&(self.reads - 1)) {
            return Err(FAILED);
        }
        bytes.copy_from_slice(&self.bytes[place]);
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
            self.change(page * PAGE..(page + 1) * PAGE, None)
        })
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        self.check_power()?;
        check_write(self, offset, bytes.len())?;
        self.change(offset as usize..offset as usize + bytes.len(), Some(bytes))
    }
}
