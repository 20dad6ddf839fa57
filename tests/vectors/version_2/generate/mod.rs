//! Writes `v2` from a seeded story. What each object must mean is stated here by hand.

mod devices;
mod endpoints;
mod forge;
mod membership;
mod messages;
mod refused_endpoints;
mod refused_membership;
mod refused_parcels;
mod refused_states;
mod story;

use std::fs;
use std::path::Path;

use crate::vectors::Table;
use story::Story;

#[derive(Default)]
struct Vectors {
    objects: Table,
    values: Table,
    refusals: Vec<Table>,
}

impl Vectors {
    fn add(&mut self, name: &str, bytes: impl AsRef<[u8]>, facts: &[(&str, &str)]) {
        assert_eq!(self.objects.insert(name.into(), hex::encode(bytes)), None, "{name}");
        for (fact, value) in facts {
            self.value(&format!("{name}.{fact}"), value);
        }
    }

    fn value(&mut self, name: &str, value: impl ToString) {
        self.values.insert(name.into(), value.to_string());
    }

    fn get(&self, name: &str) -> Vec<u8> {
        hex::decode(&self.objects[name]).unwrap()
    }

    fn refuse(&mut self, in_place_of: &str, why: &str, error: &str, bytes: impl AsRef<[u8]>) {
        let hex = hex::encode(bytes);
        let case = [("in_place_of", in_place_of), ("why", why), ("error", error), ("hex", &hex)];
        self.refusals.push(case.map(|(field, text)| (field.into(), text.into())).into());
    }

    /// Adds a refusal that is the object itself after `edit`, with any checksum mended.
    fn spoil(&mut self, name: &str, why: &str, error: &str, edit: impl FnOnce(&mut Vec<u8>)) {
        self.refuse(name, why, error, forge::edit(&self.get(name), edit));
    }
}

#[test]
#[ignore = "it rewrites tests/vectors/v2"]
fn rewrite_the_folder() {
    let mut vectors = Vectors::default();
    let mut story = Story::new();
    messages::add(&mut vectors, &story);
    membership::add(&mut vectors, &mut story);
    vectors.values.extend(super::steps::steps(&vectors.objects));
    refused_membership::add(&mut vectors, &story);
    refused_parcels::add(&mut vectors, &story);
    refused_states::add(&mut vectors, &story);
    write(&vectors, "tests/vectors/v2");

    let mut vectors = Vectors::default();
    endpoints::add(&mut vectors);
    write(&vectors, "tests/vectors/v2/endpoint");
}

fn write(vectors: &Vectors, folder: &str) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    for (file, json) in [
        ("objects.json", serde_json::to_string_pretty(&vectors.objects)),
        ("values.json", serde_json::to_string_pretty(&vectors.values)),
        ("refusals.json", serde_json::to_string_pretty(&vectors.refusals)),
    ] {
        fs::write(folder.join(file), json.unwrap() + "\n").unwrap();
    }
}
