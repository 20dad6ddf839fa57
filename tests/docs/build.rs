//! Makes a module for each page that has Rust in it, whose documentation is those programs.

use std::path::{Path, PathBuf};
use std::{env, fs};

fn main() {
    let root = Path::new("../..");
    println!("cargo::rerun-if-changed=../../README.md");
    println!("cargo::rerun-if-changed=../../docs");
    let mut pages = vec![root.join("README.md")];
    add_pages(&root.join("docs"), &mut pages);

    let mut modules = String::new();
    for page in pages {
        let mut blocks = rust_blocks(&fs::read_to_string(&page).unwrap());
        let name = page.strip_prefix(root).unwrap().to_str().unwrap().to_lowercase();
        let name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        // The tutorial's steps add up to one program.
        if name == "docs_tutorial_md" {
            blocks = vec![blocks.concat()];
        }
        for (store, feature) in [("FileStore", "FILE"), ("FlashStore", "FLASH")] {
            let is_on = env::var_os(format!("CARGO_FEATURE_{feature}")).is_some();
            blocks.retain(|block| is_on || !block.contains(store));
        }
        if blocks.is_empty() {
            continue;
        }
        let text: String = blocks.iter().map(|block| format!("```\n{block}```\n\n")).collect();
        modules += &format!("#[doc = {text:?}]\nmod {name} {{}}\n");
    }
    assert!(modules.contains("mod readme_md") && modules.contains("mod docs_tutorial_md"));
    fs::write(Path::new(&env::var_os("OUT_DIR").unwrap()).join("pages.rs"), modules).unwrap();
}

fn add_pages(folder: &Path, pages: &mut Vec<PathBuf>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            add_pages(&path, pages);
        } else if path.extension().is_some_and(|extension| extension == "md") {
            pages.push(path);
        }
    }
}

fn rust_blocks(page: &str) -> Vec<String> {
    let mut blocks = Vec::new();
    let mut lines = page.lines();
    while lines.any(|line| line.trim_start().starts_with("```rust")) {
        let block = lines.by_ref().take_while(|line| line.trim() != "```");
        blocks.push(block.map(|line| format!("{line}\n")).collect());
    }
    blocks
}
