//! A fleet's month: the measured steps, multiplied out by each scheme's plan.

use crate::Result;
use crate::markdown::{cell, grouped, table};
use crate::plans::Purpose::{self, Changes, Commands, Reports, Upkeep};
use crate::plans::Readers::{self, Everyone, Gateway};
use crate::plans::{KEYS, NICBE, PROVISIONED, SCHEMES, Scheme, Workload};
use crate::steps::{BackEnd, Steps, head, row};

const MONTHS: [Readers; 2] = [Everyone, Gateway];
const MONTH_NAMES: [&str; 2] = ["to everyone", "to a gateway"];

/// What the whole fleet spends.
pub struct Cost {
    pub bytes: u64,
    /// Absent if the scheme has no plan, or only sizes.
    time: Option<f64>,
}

pub fn cost(
    steps: &Steps,
    scheme: &Scheme,
    purposes: &[Purpose],
    load: Workload,
    back_end: BackEnd,
) -> Result<Cost> {
    let lines = scheme.plan(load).lines;
    let mut bytes = 0;
    let mut time = 0.0;
    let mut is_timed = !lines.is_empty();
    for line in lines.iter().filter(|line| purposes.contains(&line.purpose)) {
        let step = steps.get(&line.step, load.members, back_end)?;
        bytes += step.bytes * line.sent as u64;
        time += step.send.unwrap_or(0.0) * line.sent as f64;
        time += step.receive.unwrap_or(0.0) * line.received as f64;
        is_timed &= line.purpose != Reports || step.send.is_some();
    }
    Ok(Cost { bytes, time: is_timed.then_some(time) })
}

pub fn tables(steps: &Steps) -> Result<String> {
    let totals = MONTHS.map(|readers| (readers, PROVISIONED));
    let mut tables = bytes(steps, "A month: kB on the air", &MONTH_NAMES, &totals)?;
    tables += &times(steps)?;

    let names = ["reports", "commands", "changes", "upkeep"];
    let purposes: [&[_]; 4] = [&[Reports], &[Commands], &[Changes], &[Upkeep]];
    for (readers, name) in MONTHS.into_iter().zip(MONTH_NAMES) {
        let title = format!("kB by purpose, {name}");
        let columns = purposes.map(|it| (readers, it));
        tables += &bytes(steps, &title, &names, &columns)?;
    }
    let title = "kB more, to everyone, if keys are not provisioned";
    Ok(tables + &bytes(steps, title, &["keys"], &[(Everyone, KEYS)])?)
}

fn bytes(
    steps: &Steps,
    title: &str,
    names: &[&str],
    columns: &[(Readers, &[Purpose])],
) -> Result<String> {
    let rows = SCHEMES.iter().map(|scheme| {
        row(scheme.label, columns, |(readers, purposes), members| {
            let load = Workload::month(members, readers);
            Ok(match cost(steps, scheme, purposes, load, BackEnd::Default)?.bytes {
                0 => cell(None),
                bytes @ ..10_000 => format!("{:.1}", bytes as f64 / 1e3),
                bytes => grouped((bytes + 500) / 1000),
            })
        })
    });
    let note = "Computed from the measured steps.";
    let rows = rows.collect::<Result<Vec<_>>>()?;
    Ok(table(title, note, &head("scheme", names), &rows))
}

fn times(steps: &Steps) -> Result<String> {
    let time = |scheme, load, back_end| Ok(cost(steps, scheme, PROVISIONED, load, back_end)?.time);
    let blst = [(&NICBE, BackEnd::Blst, ", `blst`")];
    let schemes = SCHEMES.iter().map(|scheme| (scheme, BackEnd::Default, ""));
    let rows = blst.into_iter().chain(schemes).map(|(scheme, back_end, suffix)| {
        row(&format!("{}{suffix}", scheme.label), &MONTHS, |readers, members| {
            let load = Workload::month(members, readers);
            let all = SCHEMES.iter().map(|scheme| time(scheme, load, BackEnd::Default));
            let all: Vec<_> = all.collect::<Result<_>>()?;
            let least = all.into_iter().flatten().fold(f64::INFINITY, f64::min);
            Ok(cell(time(scheme, load, back_end)?.map(|time| format!("{:.1}", time / least))))
        })
    });
    let note = "Computed from the measured steps, as a multiple of the least in its column.";
    let rows = rows.collect::<Result<Vec<_>>>()?;
    Ok(table(
        "A month: the whole fleet's processor time",
        note,
        &head("scheme", &MONTH_NAMES),
        &rows,
    ))
}
