//! Imports run one way, and a type's methods are in its own folder.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

/// Bottom first. Only the modules of one entry may import each other.
const LAYERS: &[&[&str]] = &[
    &["map"],
    &["curve"],
    // The encoding needs `Error`, which carries names, which are encoded.
    &["encoding", "error", "names"],
    &["work"],
    &["crypto"],
    &["scheme"],
    &["keys"],
    &["roster"],
    &["paper"],
    &["message"],
    &["group"],
    &["parcel"],
    &["member"],
    &["net"],
    &["ceremony"],
    &["device"],
    &["authority"],
    &["registry"],
    &["endpoint"],
];

/// The same inside `endpoint`, where no two modules may import each other.
const ENDPOINT_LAYERS: &[&str] = &[
    "types",
    "random",
    "wire",
    "timing",
    "events",
    "journal",
    "clock",
    "peers",
    "sequences",
    "view",
    "env",
    "link",
    "channels",
    "membership",
    "inbox",
    "outbox",
    "recovery",
    "transfer",
    "driver",
    "storage",
    "api",
    "tiers",
    "file",
    "flash",
];

/// Each module's lines of code, without comments or tests. In the `endpoint` folder, a `super` that
/// leaves the module is spelt out as `crate::endpoint`.
fn modules(folder: &str) -> BTreeMap<String, Vec<String>> {
    fn read(path: &Path, is_root: bool, lines: &mut Vec<String>) {
        if path.file_stem().is_some_and(|name| name == "tests" || name == "testing") {
            return;
        }
        if path.is_dir() {
            for entry in fs::read_dir(path).unwrap().map(Result::unwrap) {
                read(&entry.path(), is_root && entry.file_name() == "mod.rs", lines);
            }
        } else {
            let mut text = fs::read_to_string(path).unwrap();
            if is_root {
                text = text.replace("super::", "crate::endpoint::");
            }
            let code = text.lines().take_while(|line| *line != "mod tests {");
            lines.extend(code.filter(|line| !line.trim().starts_with("//")).map(String::from));
        }
    }
    let mut modules = BTreeMap::<_, Vec<_>>::new();
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        if !["lib", "mod", "attacks", "testing"].contains(&name.as_str()) {
            read(&path, folder.ends_with("endpoint"), modules.entry(name).or_default());
        }
    }
    modules
}

fn layer(module: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&module))
}

fn first_word(text: &str) -> &str {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap()
}

#[test]
fn a_module_imports_only_from_those_below_it() {
    for (module, lines) in modules("src") {
        let own = layer(&module).unwrap_or_else(|| panic!("{module} has no layer"));
        for line in &lines {
            for used in line.split("crate::").skip(1).map(first_word) {
                assert!(layer(used).is_some_and(|used| used <= own), "{module}: {line}");
            }
        }
    }
}

fn endpoint_layer(module: &str) -> Option<usize> {
    ENDPOINT_LAYERS.iter().position(|layer| *layer == module)
}

#[test]
fn the_endpoints_modules_import_one_way_too() {
    for (module, lines) in modules("src/endpoint") {
        let own = endpoint_layer(&module).unwrap_or_else(|| panic!("{module} has no layer"));
        for line in &lines {
            assert!(!line.contains("super::super"), "{module}: {line}");
            for used in line.split("crate::endpoint::").skip(1).map(first_word) {
                assert!(endpoint_layer(used).is_some_and(|used| used <= own), "{module}: {line}");
            }
        }
    }
}

#[test]
fn only_the_driver_changes_what_the_parts_read_and_few_parts_are_lent_keys() {
    let parts = endpoint_layer("link")..endpoint_layer("driver");
    for (module, lines) in modules("src/endpoint") {
        let may_have_keys = ["channels", "transfer"].contains(&module.as_str());
        for line in lines.iter().filter(|_| parts.contains(&endpoint_layer(&module))) {
            assert!(!line.contains("mut Env") && !line.contains("Keyring"), "{module}: {line}");
            assert!(may_have_keys || !line.contains("Keys<"), "{module}: {line}");
        }
    }
}

#[test]
fn a_types_methods_are_in_the_module_that_defines_it() {
    for (module, lines) in modules("src") {
        let is_defined = |name: &str| {
            let declared = |line: &String| {
                let after = |keyword| line.split_once(keyword).map(|(_, rest)| first_word(rest));
                let by_macro = line.strip_prefix("    ").map(first_word);
                [after("struct "), after("enum "), by_macro].contains(&Some(name))
            };
            lines.iter().any(declared)
        };
        for line in
            lines.iter().filter(|line| first_word(line) == "impl" && !line.contains(" for "))
        {
            let past_generics = if line.starts_with("impl<") { "> " } else { " " };
            let name = first_word(line.split_once(past_generics).unwrap().1);
            assert!(is_defined(name), "{module}: {line}");
        }
    }
}
