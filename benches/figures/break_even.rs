//! From how many recipients, and after how many messages, nicbe is ahead.

use crate::Result;
use crate::markdown::{grouped, table};
use crate::month::cost;
use crate::operation::SWEPT_MEMBERS;
use crate::plans::{AGE, HPKE, MLS_ALONE, NICBE, Purpose, Readers, Scheme, Workload, X25519};
use crate::steps::{BackEnd, Step, Steps, head, row};

const NEVER: &str = "never";
const FORMS: [&str; 2] = ["sealed", "parcel"];
const WRAPPING: [(&Scheme, &str); 3] = [(&X25519, "x25519"), (&HPKE, "hpke"), (&AGE, "age")];

pub fn tables(steps: &Steps) -> Result<String> {
    Ok(recipients(steps)? + &messages(steps)?)
}

fn recipients(steps: &Steps) -> Result<String> {
    type IsLess = fn(Step, Step) -> bool;
    let (is_shorter, is_sooner): (IsLess, IsLess) =
        (|a, b| a.bytes < b.bytes, |a, b| a.send.zip(b.send).is_some_and(|(a, b)| a < b));
    let measures = [
        ("bytes", is_shorter, BackEnd::Default),
        ("time to send", is_sooner, BackEnd::Default),
        ("with `blst`", is_sooner, BackEnd::Blst),
    ];
    let mut head = vec!["against".to_owned()];
    let mut rows = WRAPPING.map(|(scheme, _)| vec![scheme.label.to_owned()]);
    for form in FORMS {
        for (measure, is_less, back_end) in measures {
            head.push(format!("{form}: {measure}"));
            for (row, (_, peer)) in rows.iter_mut().zip(WRAPPING) {
                let mut first = None;
                for count in 1..=SWEPT_MEMBERS {
                    let get = |name: String| steps.get(&name, SWEPT_MEMBERS, back_end);
                    if is_less(
                        get(format!("nicbe/{form}_to_{count}"))?,
                        get(format!("{peer}/wrap_to_{count}"))?,
                    ) {
                        first = first.or(Some(count));
                    }
                }
                row.push(first.map_or(NEVER.into(), |count| count.to_string()));
            }
        }
    }
    let note = format!(
        "The fewest recipients at which one unsigned message wins, in a group of {SWEPT_MEMBERS}. Measured at each count."
    );
    Ok(table("Break-even: recipients", &note, &head, &rows))
}

fn messages(steps: &Steps) -> Result<String> {
    let mut rivals = Vec::new();
    for (scheme, peer) in WRAPPING {
        for audience in ["all", "half"] {
            rivals.push((
                scheme,
                format!("to {audience}"),
                audience,
                format!("{peer}/wrap_to_{audience}"),
            ));
        }
    }
    rivals.push((&MLS_ALONE, "to all".into(), "all", "mls/report".into()));
    rivals.push((
        &MLS_ALONE,
        "to a new half each time".into(),
        "half",
        "mls/command_in_subgroup".into(),
    ));

    let rows = rivals.iter().map(|(scheme, label, audience, theirs)| {
        row(&format!("{}, {label}", scheme.label), &FORMS, |form, members| {
            let load = Workload::month(members, Readers::Everyone);
            let founding =
                |scheme| cost(steps, scheme, &[Purpose::Founding], load, BackEnd::Default);
            let extra = founding(&NICBE)?.bytes.saturating_sub(founding(scheme)?.bytes);
            let ours = steps.bytes(&format!("nicbe/{form}_to_{audience}"), members)?;
            Ok(match steps.bytes(theirs, members)?.saturating_sub(ours) {
                0 => NEVER.into(),
                saved => grouped(extra.div_ceil(saved)),
            })
        })
    });
    let note = "Computed: the bytes by which founding a `nicbe` group over the link exceeds the peer's, over the bytes that one unsigned message saves.";
    Ok(table(
        "Break-even: messages",
        note,
        &head("against", &FORMS),
        &rows.collect::<Result<Vec<_>>>()?,
    ))
}
