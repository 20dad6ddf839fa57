//! A member of a full group of 16 resumes from encrypted state, and opens a sealed message and a
//! parcel.

#![no_std]
#![no_main]

use board::{count_instructions, input};
use nicbe::parcel::Parcel;
use nicbe::{Context, Member, Sealed, StorageKey};
use semihosting::{println, process};

// A real device reads the key from protected storage, the state from flash, and the rest from its
// radio.
static KEY: &[u8; 32] = input!("member.key");
static STATE: &[u8] = input!("member.state");
static SEALED: &[u8] = input!("member.sealed");
static PARCEL: &[u8] = input!("member.parcel");

#[cortex_m_rt::entry]
fn main() -> ! {
    board::init();
    if let Err(error) = run() {
        board::fail(&error);
    }
    process::exit(0)
}

fn run() -> nicbe::Result<()> {
    let key = StorageKey::from_secret_bytes(KEY);
    let (member, resume) = count_instructions(|| Member::from_encrypted_bytes(STATE, &key));
    let member = member?;

    let context = Context::new("commands");
    let (opened, open) = count_instructions(|| member.open(&Sealed::from_bytes(SEALED)?, context));
    assert!(opened?.plaintext() == b"open 30%");

    let contents = member.open_parcel(&Parcel::from_bytes(PARCEL)?, context)?;
    assert!(contents.plaintext() == b"close");

    println!("{} resume_instructions={resume} open_instructions={open}", board::Usage::so_far());
    Ok(())
}
