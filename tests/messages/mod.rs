//! Sealed messages and forgetting.

mod forgetting;
mod long_steps;
mod past;
mod sealing;
mod signed;

use crate::support::*;
use nicbe::*;

const TEXT: &[u8] = b"open 30%";

/// Opens a message as it would arrive, and checks that what comes out is [`TEXT`].
fn open(member: &Member, sealed: &Sealed) -> Result<Opened> {
    let opened = member.open(&Sealed::from_bytes(sealed.as_bytes())?, context())?;
    assert_eq!(opened.plaintext(), TEXT);
    Ok(opened)
}

fn restarted(member: &Member) -> Member {
    Member::from_secret_bytes(&member.to_secret_bytes()).unwrap()
}

fn is_roster_unknown(member: &Member, sealed: &Sealed) -> bool {
    matches!(open(member, sealed), Err(Error::UnknownRoster(_)))
}
