//! The bytes of control frames, up to their signature or MAC.

use alloc::vec::Vec;

use super::bits::{self, PLACE};
use super::{Beacon, Body, Control, Counter, MAX_PAGES, Note, Shortfall};
use crate::encoding::{Decoded, Kind, Reader, Writer};
use crate::error::Result;
use crate::names::{Party, Period};
use crate::net::Summary;

pub(super) const BEACON: u8 = 4;
pub(super) const GROUP_QUESTION: u8 = 5;
pub(super) const ROLL_CALL: u8 = 7;
const READERS: u8 = 0x18;

// A beacon's flags.
const WANTS_ANSWER: u8 = 1;
const DATED: u8 = 2;

// A note's forms.
const QUESTION: u64 = 0;
const LACKS: u64 = 1;
const WANT_SHARE: u64 = 2;
const WANT_OPENING: u64 = 3;
const USED: u64 = 4;
const CLOCK: u64 = 5;
// Forms 6 and 8 would have the first bytes of a reply and of `READERS`.
const WANT_NEW_CHANNEL: u64 = 7;
const CALL: u64 = 12;
const VOUCHING: u64 = 13;

/// Stands for no period in a `CLOCK` note.
const UNDATED: Period = Period::MAX;

/// A dated clock that is in the last period, or past it, must not be taken for an undated one.
fn dated(period: Period) -> Period {
    Period::new(UNDATED.get() - 1).map_or(period, |last| period.min(last))
}

pub(super) fn write(from: Party, counter: Option<Counter>, body: &Body) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut sink = |chunk: &[u8]| bytes.extend_from_slice(chunk);
    let out = &mut Writer::new(&mut sink);
    match body {
        Body::Beacon(Beacon { serial, view, shortfall, pages, group, wants_answer, period }) => {
            let flags = u8::from(*wants_answer) * WANTS_ANSWER + u8::from(period.is_some()) * DATED;
            out.put(&BEACON).put(group).put(&from).varint(serial.get().into()).each(counter);
            out.put(view).put(&flags).each(period).put(shortfall).put(&(pages.len() as u8));
            for page in pages.iter().map(Summary::to_bytes) {
                out.put(&(page.len() as u8)).put(&page[..]);
            }
        }
        Body::Question(question, asked) => {
            out.put(&GROUP_QUESTION).put(&from).each(counter).put(question).put(asked);
        }
        Body::RollCall(call, called) => {
            out.put(&ROLL_CALL).put(&from).each(counter).put(call).put(called);
        }
        Body::Readers(address, readers) => {
            out.put(&READERS).put(&from).each(counter).put(address).put(readers);
        }
        Body::Note(to, note) => {
            let head = |form| {
                let [from, to] = [from, *to].map(bits::place);
                bits::pack::<4>(&[(1, 4), (form, 4), (0, 2), (from, PLACE), (to, PLACE)])
            };
            match note {
                Note::Question(question) => out.put(&head(QUESTION)).each(counter).put(question),
                Note::Lacks(lack) => out.put(&head(LACKS)).each(counter).put(lack),
                Note::WantShare(shortfall) => {
                    out.put(&head(WANT_SHARE)).each(counter).put(shortfall)
                }
                Note::WantOpening(address, shortfall) => out
                    .put(&head(WANT_OPENING))
                    .each(counter)
                    .put(address)
                    .put(shortfall)
                    .put(&false),
                Note::WantSignatures(address) => {
                    out.put(&head(WANT_OPENING)).each(counter);
                    out.put(address).put(&Shortfall::EVERYTHING).put(&true)
                }
                Note::WantNewChannel(tag) => {
                    out.put(&head(WANT_NEW_CHANNEL)).each(counter).put(tag)
                }
                Note::RollCall(call) => out.put(&head(CALL)).each(counter).put(call),
                Note::Vouching(vouching) => out.put(&head(VOUCHING)).put(vouching),
                Note::Used(used) => out.put(&head(USED)).put(used),
                Note::Clock(period) => {
                    out.put(&head(CLOCK)).each(counter).put(&period.map_or(UNDATED, dated))
                }
            };
        }
    }
    bytes
}

pub(super) fn parse(bytes: &[u8]) -> Result<Control<'_>> {
    Reader::new(Kind::Control, bytes).finish(|input| match bytes.first() {
        Some(&BEACON) => beacon(input),
        Some(&(GROUP_QUESTION | ROLL_CALL | READERS)) => to_several(input),
        _ => note(input),
    })
}

fn beacon<'a>(input: &mut Reader<'a>) -> Decoded<Control<'a>> {
    input.get::<u8>()?;
    let group = input.get()?;
    let from = input.get()?;
    let serial = input.serial()?;
    let counter = input.get()?;
    let view = input.get()?;
    let flags: u8 = input.get()?;
    input.require(flags <= WANTS_ANSWER | DATED, "flag")?;
    let period = (flags & DATED != 0).then(|| input.get()).transpose()?;
    let shortfall = input.get()?;
    let pages = pages(input)?;
    let wants_answer = flags & WANTS_ANSWER != 0;
    let beacon = Beacon { serial, view, shortfall, pages, group, wants_answer, period };
    Control::finish(from, Some(counter), Body::Beacon(beacon), input)
}

fn pages(input: &mut Reader<'_>) -> Decoded<Vec<Summary>> {
    let count: u8 = input.get()?;
    input.require(usize::from(count) <= MAX_PAGES, "count")?;
    input.each(0..count, |input, _| {
        let len: u8 = input.get()?;
        Summary::from_bytes(input.bytes(len.into())?).map_err(|error| input.refuse(error))
    })
}

fn to_several<'a>(input: &mut Reader<'a>) -> Decoded<Control<'a>> {
    let form: u8 = input.get()?;
    let from = input.get()?;
    let counter = input.get()?;
    let body = match form {
        GROUP_QUESTION => Body::Question(input.get()?, input.get()?),
        ROLL_CALL => Body::RollCall(input.get()?, input.get()?),
        _ => Body::Readers(input.get()?, input.get()?),
    };
    Control::finish(from, Some(counter), body, input)
}

fn note<'a>(input: &mut Reader<'a>) -> Decoded<Control<'a>> {
    let [_, form, unused, from, to] = bits::unpack(input, [4, 4, 2, PLACE, PLACE])?;
    let is_known = matches!(form, 0..=CLOCK | WANT_NEW_CHANNEL | CALL | VOUCHING);
    input.require(unused == 0 && is_known, "form")?;
    let from = bits::party(input, from)?;
    let to = bits::party(input, to)?;
    let counter = (!matches!(form, USED | VOUCHING)).then(|| input.get()).transpose()?;
    let note = match form {
        QUESTION => Note::Question(input.get()?),
        LACKS => Note::Lacks(input.get()?),
        WANT_SHARE => Note::WantShare(input.get()?),
        WANT_OPENING => match (input.get()?, input.get()?, input.get()?) {
            (address, shortfall, false) => Note::WantOpening(address, shortfall),
            (address, _, true) => Note::WantSignatures(address),
        },
        USED => Note::Used(input.get()?),
        CLOCK => Note::Clock(Some(input.get()?).filter(|period| *period != UNDATED)),
        CALL => Note::RollCall(input.get()?),
        VOUCHING => Note::Vouching(input.get()?),
        _ => Note::WantNewChannel(input.get()?),
    };
    Control::finish(from, counter, Body::Note(to, note), input)
}
