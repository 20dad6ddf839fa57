//! What the pages' heads say: which states may be in a region.

use alloc::vec::Vec;

use embedded_storage::nor_flash::NorFlash;

use super::chip::{Chip, Page};
use super::error::FlashResult;
use super::geometry::{Geometry, LABEL_LEN};
use super::label::{FileName, Label};
use super::migrate;
use super::region::{ERASED_MARK, File, Files, WHOLE_MARK};

#[derive(Clone, Copy)]
pub(super) struct Labelled {
    pub(super) page: Page,
    pub(super) label: Label,
    pub(super) is_format_3: bool,
    /// It starts an hourly file, and has the whole mark.
    pub(super) is_whole: bool,
}

pub(super) struct Survey {
    pub(super) labelled: Vec<Labelled>,
    /// A first save was finished here.
    pub(super) has_state: bool,
    geometry: Geometry,
}

impl Labelled {
    fn starts_state(&self) -> bool {
        self.label.index == 0 && self.label.name.lasting != 0
    }
}

impl Survey {
    pub(super) fn of<F: NorFlash>(chip: &mut Chip<F>) -> FlashResult<Self, F> {
        let geometry = chip.geometry;
        let mut labelled = Vec::new();
        let mut marks = 0;
        let mut has_old_state = false;
        for page in chip.pages_after(None) {
            let is_marked = chip.has(page, 0, &ERASED_MARK)?;
            marks += usize::from(is_marked);
            let mut bytes = [0; LABEL_LEN];
            let is_read = chip.read(page, geometry.label_at(), &mut bytes)?;
            if let Some(label) = Label::from_bytes(&bytes).filter(|_| is_read) {
                let mut found = Labelled { page, label, is_format_3: false, is_whole: false };
                found.is_whole =
                    found.starts_state() && chip.has(page, geometry.body_at, &WHOLE_MARK)?;
                labelled.push(found);
            } else if !is_marked {
                let (label, is_whole) = migrate::read_head(chip, page)?;
                has_old_state |= is_whole;
                labelled.extend(label.map(|label| Labelled {
                    page,
                    label,
                    is_format_3: true,
                    is_whole,
                }));
            }
        }
        // One mark alone may be a word that lost power, and that read as blank at the last start.
        Ok(Self { labelled, has_state: marks > 1 || has_old_state, geometry })
    }

    /// The first pages of the states to try loading, in order.
    ///
    /// The first to try is the latest state that has its `WHOLE_MARK`, or if none has, the
    /// earliest. But that mark may have lost power, and read differently at an earlier start. That
    /// start may then have chosen the state before or after this one, and begun to erase this one.
    ///
    /// So those two are tried next, and both are safe. The later one has all that this one had. The
    /// earlier one would have been erased before anything in this one was acted on.
    pub(super) fn candidates(&self) -> impl Iterator<Item = Labelled> {
        let number = |page: &Labelled| page.label.name.number;
        let all = self.labelled.iter().copied().filter(Labelled::starts_state);
        let latest = all.clone().filter(|page| page.is_whole).max_by_key(number);
        let first = latest.or_else(|| all.clone().min_by_key(number));
        let is_next =
            move |page: &Labelled| first.is_some_and(|it| number(&it).abs_diff(number(page)) == 2);
        // Until a first save has its whole mark, its last word may be torn.
        let is_saved = |page: &Labelled| self.has_state || page.is_whole || page.is_format_3;
        first.into_iter().chain(all.filter(is_next)).filter(is_saved)
    }

    /// The files of the state that starts with this page.
    pub(super) fn files(&self, first: Labelled) -> Files {
        let file = |name| {
            let page = |index| {
                let wanted = (Label { name, index }, first.is_format_3);
                self.labelled.iter().find(|it| (it.label, it.is_format_3) == wanted)
            };
            File { name, pages: (0..).map_while(page).map(|found| found.page).collect() }
        };
        let name = first.label.name;
        Files {
            lasting: file(FileName { number: name.lasting, lasting: 0 }),
            hourly: file(name),
            geometry: if first.is_format_3 {
                migrate::geometry(self.geometry)
            } else {
                self.geometry
            },
        }
    }

    pub(super) fn last_number(&self) -> u32 {
        self.labelled.iter().map(|page| page.label.name.number).max().unwrap_or(0)
    }
}
