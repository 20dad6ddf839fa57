//! Beacons and notes in version 2.

use super::control::{read_pages, write_pages};
use super::{Beacon, Body, ChannelName, Control, Counter, Missing, Note, Question, Version};
use crate::encoding::{self, Kind, Reader, Writer};
use crate::error::Result;
use crate::names::Party;

const BEACON: u8 = 0;
const DELIVERED: u8 = 1;
const QUESTION: u8 = 2;
const WANT_SHARE: u8 = 3;
const WANT_OPENING: u8 = 4;
const WANT_REPAIR: u8 = 5;
const LACKS: u8 = 6;

/// Gives none for what only version 3 can say.
pub(super) fn write(
    from: Party,
    counter: &mut dyn FnMut() -> Counter,
    body: &Body,
    out: &mut Writer<'_>,
) -> Option<()> {
    out.put(&Version::Two).put(&Kind::Control.code()).put(&from);
    let (to, note) = match body {
        Body::Beacon(Beacon { serial, view, shortfall, pages, .. }) => {
            out.put(&BEACON).varint(serial.get().into()).put(&counter()).put(view).put(shortfall);
            write_pages(pages, out);
            return Some(());
        }
        Body::Poll(..) | Body::Call(..) => return None,
        Body::Note(to, note) => (to, note),
    };
    match note {
        // The answer to these two is hardly longer, so a replay gains nothing and they need no counter.
        Note::Delivered(id) => out.put(&DELIVERED).put(to).put(id),
        Note::Question(question) => out.put(&QUESTION).put(to).put(&question.id),
        Note::WantShare(shortfall) => out.put(&WANT_SHARE).put(to).put(&counter()).put(shortfall),
        Note::WantOpening(ChannelName::Two(tag), shortfall) => {
            out.put(&WANT_OPENING).put(to).put(tag).put(&counter()).put(shortfall)
        }
        Note::WantRepair(tag, shortfall) => {
            out.put(&WANT_REPAIR).put(to).put(tag).put(&counter()).put(shortfall)
        }
        Note::Lacks(id, Missing { first, bits }, shortfall, _) => {
            let bits = bits.checked_shl((*first).into())?;
            out.put(&LACKS).put(to).put(id).put(&bits).put(&counter()).put(shortfall)
        }
        _ => return None,
    };
    Some(())
}

pub(super) fn parse(bytes: &[u8]) -> Result<Control<'_>> {
    encoding::read(Kind::Control, bytes, |input| {
        let (from, form) = input.get()?;
        let (counter, body) = if form == BEACON { beacon(input)? } else { note(form, input)? };
        Control::finish(Version::Two, (from, counter, body), input)
    })
}

fn beacon(input: &mut Reader<'_>) -> Result<(Option<Counter>, Body)> {
    let (serial, counter, (view, shortfall)) = (input.serial()?, input.get()?, input.get()?);
    let (pages, (group, wants_answer, period)) = (read_pages(input)?, Default::default());
    let beacon = Beacon { serial, view, shortfall, pages, group, wants_answer, period };
    Ok((Some(counter), Body::Beacon(beacon)))
}

fn note(form: u8, input: &mut Reader<'_>) -> Result<(Option<Counter>, Body)> {
    let (to, mut counter) = (input.get()?, None);
    let mut request = |input: &mut Reader<'_>| {
        counter = Some(input.get()?);
        input.get()
    };
    let note = match form {
        DELIVERED => Note::Delivered(input.get()?),
        QUESTION => Note::Question(Question {
            id: input.get()?,
            channel: [0; 4],
            receipt: [0; 4],
            period: None,
        }),
        WANT_SHARE => Note::WantShare(request(input)?),
        WANT_OPENING => Note::WantOpening(ChannelName::Two(input.get()?), request(input)?),
        WANT_REPAIR => Note::WantRepair(input.get()?, request(input)?),
        LACKS => {
            let (id, bits) = input.get()?;
            Note::Lacks(id, Missing { first: 0, bits }, request(input)?, None)
        }
        _ => return Err(input.invalid("form")),
    };
    Ok((counter, Body::Note(to, note)))
}
