//! The build script. It runs on the host, and makes the inputs that each firmware includes.

mod endpoint;
mod member;

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

/// The name of a file, and its bytes.
type Input = (&'static str, Vec<u8>);

fn main() -> Result<(), Box<dyn Error>> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    for (name, bytes) in [member::inputs()?, endpoint::inputs()?].concat() {
        fs::write(out.join(name), bytes)?;
    }

    // cortex-m-rt's linker script includes memory.x from the search path.
    fs::copy("memory.x", out.join("memory.x"))?;
    println!("cargo::rustc-link-search={}", out.display());
    println!("cargo::rustc-link-arg-bins=-Tlink.x");
    // The linker keeps one of any functions that are the same, such as the field's multiplication.
    println!("cargo::rustc-link-arg-bins=--icf=all");
    println!("cargo::rerun-if-changed=memory.x");
    Ok(())
}
