//! The folder in `tests/vectors/v4/stores`.

use super::*;
use crate::saved::{NOW, config, facts, key, store_cases, store_object};

#[test]
fn each_folder_gives_its_facts_or_its_error() {
    let whole: Files = ["lasting", "state"].map(|name| (name.into(), store_object(name))).into();
    assert!(writes::plaintexts(&whole, &key())[0].starts_with(&[3, 0]));
    for case in store_cases().into_iter().filter(|case| whole.contains_key(&case.name)) {
        let mut files = whole.clone();
        files.insert(case.name.clone(), case.bytes.clone());
        let folder = folder_of(&files);
        let resumed = FileStore::open(&folder).unwrap().resume(config(), &key(), NOW, &mut rng(1));
        frozen::check(&case, resumed.map(|it| facts(it.unwrap())).map_err(|it| format!("{it:?}")));
    }
}
