//! The comparison with other schemes, from `cargo bench --bench peers`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::Result;
use crate::chart::{Chart, Scale, Series};
use crate::markdown::{cell, grouped, rounded, table};
use crate::operation::{BYTES_FILE, Operation, SWEEP};
use crate::results::{Baseline, read_json};

const COMMAND: &str = "benches/all";

/// The chart's schemes and their labels.
const CURVES: [(&str, &str); 6] = [
    ("nicbe", "nicbe"),
    ("x25519", "X25519, one ephemeral"),
    ("hpke", "HPKE for each recipient"),
    ("age", "age"),
    ("mls_subgroup", "MLS, new subgroup"),
    ("mls", "MLS, existing group"),
];

/// Bytes by scheme, then by the number of members or recipients.
type Sizes = BTreeMap<String, BTreeMap<u32, u64>>;

pub struct Peers {
    baselines: Vec<Baseline>,
    /// By operation.
    sizes: BTreeMap<String, Sizes>,
}

impl Peers {
    /// `None` if the peers have not been run.
    pub fn read(directory: &Path) -> Result<Option<Self>> {
        let path = directory.join(BYTES_FILE);
        let Some(json) = read_json(&path)? else { return Ok(None) };
        let damaged = || format!("{} is not a table of ids and bytes", path.display());
        let mut sizes = BTreeMap::<_, Sizes>::new();
        for (id, bytes) in json.as_object().ok_or_else(damaged)? {
            let [operation, scheme, count] = id.split('/').collect::<Vec<_>>()[..] else {
                return Err(damaged());
            };
            let bytes = bytes.as_u64().filter(|bytes| *bytes > 0);
            let (count, bytes) = count.parse().ok().zip(bytes).ok_or_else(damaged)?;
            let schemes = sizes.entry(operation.into()).or_default();
            schemes.entry(scheme.into()).or_default().insert(count, bytes);
        }
        Ok(Some(Self { baselines: Baseline::back_ends(directory, "send_all/nicbe/80"), sizes }))
    }

    pub fn chart(&self) -> Result<Chart> {
        let series = CURVES.iter().enumerate().map(|(style, (scheme, label))| {
            let sweep = self.sizes.get(SWEEP).and_then(|sweeps| sweeps.get(*scheme));
            let sweep = sweep.ok_or(format!("no sweep of sizes for {scheme}: run `{COMMAND}`"))?;
            let points = sweep.iter().map(|(x, y)| (f64::from(*x), *y as f64)).collect();
            Ok(Series { label: (*label).into(), style, dashed: false, points })
        });
        Ok(Chart {
            name: "bytes",
            title: "One 32-byte message to some of a group of 80",
            x_title: "Recipients (members)",
            x_scale: Scale::Linear,
            y_title: "Message size (bytes)",
            y_scale: Scale::Logarithmic,
            series: series.collect::<Result<_>>()?,
        })
    }

    pub fn tables(&self) -> Result<String> {
        let tables = Operation::ALL.iter().map(|operation| self.table(operation));
        Ok(tables.collect::<Result<String>>()? + &self.speed_up()?)
    }

    fn schemes(&self, operation: &Operation) -> Result<(&Sizes, BTreeSet<u32>)> {
        let name = operation.name;
        let schemes =
            self.sizes.get(name).ok_or(format!("no sizes for {name}: run `{COMMAND}`"))?;
        Ok((schemes, schemes.values().flat_map(BTreeMap::keys).copied().collect()))
    }

    fn table(&self, operation: &Operation) -> Result<String> {
        let (schemes, counts) = self.schemes(operation)?;
        let mut head = vec!["scheme".to_owned()];
        head.extend(counts.iter().map(|members| format!("bytes at {members}")));
        let mut rows = Vec::new();
        for (scheme, sizes) in schemes {
            let bytes = counts.iter().map(|members| cell(sizes.get(members).copied().map(grouped)));
            rows.push([format!("`{scheme}`")].into_iter().chain(bytes).collect::<Vec<_>>());
        }
        for baseline in &self.baselines {
            for members in &counts {
                let id = |scheme| format!("{}/{scheme}/{members}", operation.name);
                let times = schemes.keys().map(|scheme| baseline.time(&id(scheme)));
                let times: Vec<_> = times.collect::<Result<_>>()?;
                if times.iter().any(Option::is_some) {
                    head.push(format!("ms at {members}, {}", baseline.label()));
                    rows.iter_mut().zip(times).for_each(|(row, t)| row.push(cell(t.map(rounded))));
                }
            }
        }
        Ok(table(&format!("Peers: `{}`", operation.name), operation.meaning, &head, &rows))
    }

    fn speed_up(&self) -> Result<String> {
        let (_, counts) = self.schemes(&Operation::SEND_ALL)?;
        let mut head = vec!["members".to_owned()];
        head.extend(counts.iter().map(u32::to_string));
        let mut rows = Vec::new();
        for baseline in &self.baselines {
            let mut row = vec![baseline.label().to_owned()];
            for members in &counts {
                let name = Operation::SEND_ALL.name;
                let time = |scheme| baseline.time(&format!("{name}/{scheme}/{members}"));
                let both = time("hpke")?.zip(time("nicbe")?);
                row.push(cell(both.map(|(hpke, nicbe)| rounded(hpke / nicbe))));
            }
            rows.push(row);
        }
        let note = "`hpke`'s time to seal to every member, divided by nicbe's in the same build.";
        Ok(table("Peers: sealing against `hpke`", note, &head, &rows))
    }
}
