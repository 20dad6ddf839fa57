//! A fleet's month: the measured steps, multiplied out by each scheme's plan.

use crate::Result;
use crate::chart::{Chart, Scale, Series};
use crate::markdown::{grouped, rounded, table};
use crate::operation::MONTH_MEMBERS;
use crate::plans::Purpose::{self, Changes, Commands, Founding, LaterKeys, Reports};
use crate::plans::{SCHEMES, Scheme};
use crate::steps::{BackEnd, Steps, head, row};

const PROVISIONED: &[Purpose] = &[Reports, Commands, Changes];
const OVER_THE_LINK: &[Purpose] = &[Reports, Commands, Changes, Founding, LaterKeys];
const COMPUTED: &str = "Computed from the measured steps, and not run.";

/// What the whole fleet spends.
#[derive(Default)]
pub struct Cost {
    pub bytes: u64,
    milliseconds: f64,
}

pub fn cost(
    steps: &Steps,
    scheme: &Scheme,
    purposes: &[Purpose],
    members: usize,
    back_end: BackEnd,
) -> Result<Cost> {
    let mut total = Cost::default();
    for line in scheme.plan(members).lines.iter().filter(|line| purposes.contains(&line.purpose)) {
        let step = steps.get(&line.step, members, back_end)?;
        total.bytes += step.bytes * line.sent as u64;
        total.milliseconds += step.send.unwrap_or(0.0) * line.sent as f64;
        total.milliseconds += step.receive.unwrap_or(0.0) * line.received as f64;
    }
    Ok(total)
}

pub fn tables(steps: &Steps) -> Result<String> {
    let bytes = |title, names: &[&str], columns: &[&[Purpose]]| -> Result<String> {
        let rows = SCHEMES.iter().map(|scheme| {
            row(scheme.label, columns, |purposes, members| {
                let bytes = cost(steps, scheme, purposes, members, BackEnd::Default)?.bytes;
                Ok(if bytes < 10_000 {
                    format!("{:.1}", bytes as f64 / 1e3)
                } else {
                    grouped((bytes + 500) / 1000)
                })
            })
        });
        Ok(table(title, COMPUTED, &head("scheme", names), &rows.collect::<Result<Vec<_>>>()?))
    };
    let modes = ["provisioned", "over the link"];
    let totals = bytes("A month: kB on the air", &modes, &[PROVISIONED, OVER_THE_LINK])?;
    let purposes: [&[_]; 4] = [&[Reports], &[Commands], &[Changes], &[Founding, LaterKeys]];
    let parts =
        bytes("A month: kB by purpose", &["reports", "commands", "changes", "keys"], &purposes)?;

    let mut rows = Vec::new();
    for scheme in &SCHEMES {
        let blst = scheme.label.starts_with("nicbe").then_some((BackEnd::Blst, ", `blst`"));
        for (back_end, suffix) in [(BackEnd::Default, "")].into_iter().chain(blst) {
            rows.push(row(
                &format!("{}{suffix}", scheme.label),
                &[PROVISIONED, OVER_THE_LINK],
                |purposes, members| {
                    let fleet = cost(steps, scheme, purposes, members, back_end)?;
                    Ok(rounded(fleet.milliseconds / 1e3 / members as f64))
                },
            )?);
        }
    }
    let title = "A month: processor seconds for each device, on average";
    Ok(totals + &parts + &table(title, COMPUTED, &head("scheme", &modes), &rows))
}

pub fn chart(steps: &Steps) -> Result<Chart> {
    let mut series = Vec::new();
    for scheme in &SCHEMES {
        let Some(style) = scheme.style else { continue };
        for (purposes, dashed) in [(PROVISIONED, false), (OVER_THE_LINK, true)] {
            let point = |members| {
                let bytes = cost(steps, scheme, purposes, members, BackEnd::Default)?.bytes;
                Ok((members as f64, bytes as f64 / 1e3 / members as f64))
            };
            let points = MONTH_MEMBERS.into_iter().map(point).collect::<Result<_>>()?;
            let label = format!("{}{}", scheme.label, if dashed { ", link" } else { "" });
            series.push(Series { label, style, dashed, points });
        }
    }
    Ok(Chart {
        name: "month",
        title: "A fleet's month on the air, computed from measured steps",
        x_title: "Members",
        x_scale: Scale::Logarithmic,
        y_title: "kB for each member",
        y_scale: Scale::Linear,
        series,
    })
}
