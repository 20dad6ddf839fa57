//! A group in which nobody but the recipients can read, and they know who wrote.
//!
//! ```text
//! cargo run --release --example no_escrow
//! ```
//!
//! Three parties make the parameters, devices make their own keys, one signs a message to a subset,
//! and a recipient rotates its key. The `broadcast` example shows how public keys travel.

mod console;

use std::process::ExitCode;

use console::{Result, progress, say};
use nicbe::ceremony::{self, Transcript};
use nicbe::device::{self, KeyRequest};
use nicbe::{
    Authority, Capacity, Certificate, Context, Error, GroupId, KeyUpdate, Member, Params,
    PublicKey, Sealed, SecretKey, Slot, SystemRng, UserId,
};

const USAGE: &str = "usage: no_escrow";
const TEXT: &[u8] = b"The new door code is 4711.";

fn main() -> ExitCode {
    console::run("no_escrow", |args| match args {
        [] => no_escrow(&mut SystemRng::new()?),
        ["--help" | "-h"] => say(USAGE),
        _ => Err(USAGE.into()),
    })
}

fn no_escrow(rng: &mut SystemRng) -> Result {
    say("A ceremony for 32 slots: one honest contributor is enough")?;
    let params = hold_ceremony(Capacity::new(32)?, rng)?;
    let mut authority = Authority::new(&params, rng);

    say("Devices make their keys: the authority sees no secret")?;
    let mut enrol = |name| make_key(&params, authority.free_slot()?, name, &mut authority, rng);
    let (alice_pk, alice_sk) = enrol("alice")?;
    let (bob_pk, bob_sk) = enrol("bob")?;
    let (carol_pk, carol_sk) = enrol("carol")?;
    let id = GroupId::new("office")?;
    let keys = [&alice_pk, &bob_pk, &carol_pk];
    let mut derive = |secret| nicbe::key_derive(&params, id.clone(), secret, keys, rng);
    let mut alice = derive(&alice_sk)?;
    let mut bob = derive(&bob_sk)?;
    let carol = derive(&carol_sk)?;

    say("alice signs a message to bob alone")?;
    let earlier = write_to_bob(&alice, rng)?;
    reads("bob", &bob, &earlier)?;
    cannot_read("carol", &carol, &earlier)?;

    say("A thief copies bob's state, so bob rotates his key")?;
    let mut thief = Member::from_secret_bytes(&bob.to_secret_bytes())?;
    let (new_pk, new_sk) = make_key(&params, bob.slot(), "bob", &mut authority, rng)?;
    bob.rotate(&new_sk)?;
    for member in [&mut alice, &mut thief] {
        member.key_update(KeyUpdate::Replace(&new_pk))?;
    }

    say("alice writes to bob again")?;
    let later = write_to_bob(&alice, rng)?;
    reads("bob", &bob, &later)?;
    cannot_read("the thief", &thief, &later)?;

    say("bob keeps the old key, for the first message, until he erases it")?;
    reads("before that, bob", &bob, &earlier)?;
    drop(bob_sk);
    bob.erase_past();
    cannot_read("after it, bob", &bob, &earlier)
}

/// Three contributors take turns, and pass the transcript on as bytes.
fn hold_ceremony(capacity: Capacity, rng: &mut SystemRng) -> Result<Params> {
    let (transcript, receipt) = ceremony::start(capacity, rng, progress("  1 contributes"));
    let mut bytes = transcript.to_bytes();
    let mut receipts = vec![receipt];
    for turn in 2..=3 {
        let received = Transcript::from_bytes(&bytes)?;
        let verified = received.verify(rng, progress(&format!("  {turn} verifies   ")))?;
        let (next, receipt) =
            verified.contribute(rng, progress(&format!("  {turn} contributes")))?;
        bytes = next.to_bytes();
        receipts.push(receipt);
    }

    // A transcript without the honest contribution would verify too, so each looks for its own.
    let result = Transcript::from_bytes(&bytes)?.verify(rng, progress("  all verify   "))?;
    for receipt in receipts {
        say(format!("  {} finds its receipt, {receipt}", result.confirm(receipt)?))?;
    }
    Ok(result.params().clone())
}

/// A device makes a key and has it certified, for a first slot or for a rotation.
fn make_key(
    params: &Params,
    slot: Slot,
    name: &str,
    authority: &mut Authority,
    rng: &mut SystemRng,
) -> Result<(PublicKey, SecretKey)> {
    let (request, pending) =
        device::request_key(&params.sender_part(), authority.key(), slot, UserId::new(name)?, rng)?;
    let request = request.to_bytes();

    // A real authority first makes sure that the request comes from the user that it names.
    let reply =
        authority.certify(&KeyRequest::from_bytes(&request)?, rng)?.certificate().to_bytes();

    let sent = request.len();
    let received = reply.len();
    say(format!("  {name} sends {sent} bytes, and gets a certificate of {received}"))?;
    Ok(pending.finish(&Certificate::from_bytes(&reply)?)?)
}

fn context() -> Context<'static> {
    Context::new("no_escrow example")
}

fn write_to_bob(author: &Member, rng: &mut SystemRng) -> Result<Vec<u8>> {
    let recipients = author.group().only([&UserId::new("bob")?])?;
    Ok(recipients.seal_signed(author.secret_key(), TEXT, context(), rng)?.to_bytes())
}

fn reads(who: &str, member: &Member, bytes: &[u8]) -> Result {
    let opened = member.open(&Sealed::from_bytes(bytes)?, context())?;
    // A key that was rotated out still signs, so ask whether this one is a member's now.
    let signer = opened.sender().signer().filter(|signer| signer.is_member());
    let author = signer.ok_or("no member signed the message")?.certificate().user();
    if opened.plaintext() != TEXT || *author != UserId::new("alice")? {
        return Err(format!("{who} read something other than alice's message").into());
    }
    say(format!("  {who} reads it, signed by {author}"))
}

fn cannot_read(who: &str, member: &Member, bytes: &[u8]) -> Result {
    match member.open(&Sealed::from_bytes(bytes)?, context()) {
        Err(Error::NotARecipient | Error::UnknownRoster(_)) => say(format!("  {who} cannot")),
        Err(error) => Err(error.into()),
        Ok(_) => Err(format!("{who} could read the message").into()),
    }
}
