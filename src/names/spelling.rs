//! Telling when two ids may be one name, spelt in two ways.

use alloc::string::String;

use super::id::UserId;
use crate::encoding::text;
use crate::map::SortedSet;

/// How the text of an id compares with those of other ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Spelling<'a> {
    /// It differs from this one only in case, white space, unseen characters or Unicode form.
    Similar(&'a UserId),
    /// Only Unicode's tables could tell, and `no_std` builds have none.
    Undecided,
    Different,
}

/// What is left of an id when its spelling is taken away.
pub(crate) struct Skeleton(Option<String>);

impl Skeleton {
    /// An id that is not UTF-8 is not text, and is like no other.
    pub(crate) fn of(id: &UserId) -> Self {
        let is_shown = |c: &char| !c.is_whitespace() && !text::is_invisible(*c);
        Self(str::from_utf8(id.as_bytes()).ok().map(|text| fold(text).filter(is_shown).collect()))
    }

    pub(crate) fn is_like(&self, other: &Self) -> bool {
        self.0.is_some() && self.0 == other.0
    }
}

/// Many ids, to be compared with many others. Each skeleton is made once.
pub(crate) struct Spellings<'a> {
    /// With its place, so that of several similar ids the first is found.
    sorted: SortedSet<(String, usize, &'a UserId)>,
    are_all_ascii: bool,
}

impl<'a> FromIterator<&'a UserId> for Spellings<'a> {
    fn from_iter<I: IntoIterator<Item = &'a UserId>>(ids: I) -> Self {
        let entry = |(place, id)| Some((Skeleton::of(id).0?, place, id));
        let sorted: SortedSet<_> = ids.into_iter().enumerate().filter_map(entry).collect();
        Self { are_all_ascii: sorted.iter().all(|(text, ..)| text.is_ascii()), sorted }
    }
}

impl<'a> Spellings<'a> {
    pub(crate) fn compare(&self, id: &UserId) -> Spelling<'a> {
        let Some(skeleton) = Skeleton::of(id).0 else { return Spelling::Different };
        let first = self.sorted.partition_point(|(text, ..)| *text < skeleton);
        match self.sorted.get(first) {
            Some((text, _, other)) if *text == skeleton => Spelling::Similar(other),
            _ if cfg!(feature = "std") || self.sorted.is_empty() => Spelling::Different,
            _ if self.are_all_ascii && skeleton.is_ascii() => Spelling::Different,
            _ => Spelling::Undecided,
        }
    }
}

/// Going through capitals also joins `ß` with `ss`, and both forms of the Greek `σ`.
#[cfg(feature = "std")]
fn fold(text: &str) -> impl Iterator<Item = char> {
    use unicode_normalization::UnicodeNormalization;
    text.nfkd().flat_map(char::to_uppercase).flat_map(char::to_lowercase).nfkd()
}

#[cfg(not(feature = "std"))]
fn fold(text: &str) -> impl Iterator<Item = char> {
    text.chars().map(|c| c.to_ascii_lowercase())
}
