//! The paper's whole protocol, ending with a file sealed to a subset from outside the group.
//!
//! ```text
//! cargo run --release --example broadcast [-- FILE]
//! ```
//!
//! The parties share a process, but only bytes pass between them, and each is sent only its O(n)
//! part of the parameters and keys.

mod console;

use std::process::ExitCode;

use console::{Result, say};
use nicbe::{
    Authority, Capacity, Context, Error, Group, GroupId, KeyUpdate, Member, Params, PublicKey,
    Sealed, SecretKey, Slot, SystemRng, UserId,
};

const USAGE: &str = "usage: broadcast [FILE]";
const TEXT: &[u8] = b"Open the north valve to 30% at 06:00.\n";
const RECIPIENTS: [&str; 3] = ["alice", "carol", "frank"];

fn main() -> ExitCode {
    console::run("broadcast", |args| match args {
        [] => broadcast(TEXT),
        ["--help" | "-h"] => say(USAGE),
        [file] => broadcast(&console::read(file.as_ref())?),
        _ => Err(USAGE.into()),
    })
}

fn broadcast(plaintext: &[u8]) -> Result {
    let mut rng = SystemRng::new()?;
    let id = GroupId::new("plant")?;
    let context = Context::new("broadcast example");

    say("GlobeSetup for 100 slots")?;
    let capacity = Capacity::new(100)?;
    let params = nicbe::globe_setup_with_progress(capacity, &mut rng, console::progress(" "));
    let mut authority = Authority::new(&params, &mut rng);
    say(format!("  the parameters take {} bytes, but nobody needs all", params.to_bytes().len()))?;

    say("KeyRegis")?;
    let mut register = |name: &str| -> Result<_> {
        let (public, secret) = authority.key_regis(UserId::new(name)?, &mut rng)?;
        // This alone must travel privately. The `no_escrow` example does without it.
        let bytes = secret.to_secret_bytes();
        sent(name, bytes.len(), &format!("secret key for slot {}", public.certificate().slot()))?;
        Ok((public, SecretKey::from_secret_bytes(&bytes)?))
    };
    let founders = ["alice", "bob", "carol", "dave", "erin"].into_iter().map(&mut register);
    let (keys, secrets): (Vec<_>, Vec<_>) = founders.collect::<Result<_>>()?;
    let (frank_key, frank_secret) = register("frank")?;

    say("KeyDerive: each works alone, and sends nothing")?;
    let mut members = Vec::new();
    for secret in &secrets {
        let slot = secret.certificate().slot();
        let (params, keys, len) = download(&params, &keys, Some(slot))?;
        let member = nicbe::key_derive(&params, id.clone(), secret, &keys, &mut rng)?;
        sent(&name(&member), len, "parameters and keys")?;
        members.push(member);
    }
    let (sender_params, sender_keys, len) = download(&params, &keys, None)?;
    let pinned = authority.key().to_string().parse()?;
    let mut outsider = Group::new(&sender_params, pinned, id.clone(), &sender_keys)?;
    sent("outsider", len, "parameters and certificates")?;

    say("KeyUpdate: frank joins")?;
    for member in &mut members {
        let bytes = frank_key.member_part(member.slot())?.to_bytes();
        member.key_update(KeyUpdate::Join(&PublicKey::from_bytes(&bytes)?))?;
        sent(&name(member), bytes.len(), "frank's certificate and one share")?;
    }
    let bytes = frank_key.sender_part().to_bytes();
    outsider.key_update(KeyUpdate::Join(&PublicKey::from_bytes(&bytes)?))?;
    sent("outsider", bytes.len(), "frank's certificate")?;
    let (params, keys, len) = download(&params, &keys, Some(frank_secret.certificate().slot()))?;
    let group = Group::new(&params, pinned, id, &keys)?;
    members.push(Member::join(&params, &group, &frank_secret, &keys, &mut rng)?);
    sent("frank", len, "parameters and keys")?;

    say("KeyUpdate: bob leaves")?;
    let bytes = secrets[1].certificate().slot().get().to_be_bytes();
    let leave = KeyUpdate::Leave(Slot::new(u16::from_be_bytes(bytes))?);
    members.iter_mut().try_for_each(|member| member.key_update(leave))?;
    outsider.key_update(leave)?;
    sent("everyone", bytes.len(), "his slot")?;
    if members.iter().any(|member| member.group().key() != outsider.key()) {
        return Err("the parties have different group keys".into());
    }

    say(format!("Encrypt: the outsider seals to {}", RECIPIENTS.join(", ")))?;
    let named = RECIPIENTS.into_iter().map(UserId::new).collect::<nicbe::Result<Vec<_>>>()?;
    let sealed = outsider.only(&named)?.seal(plaintext, context, &mut rng)?;
    let bytes = sealed.as_bytes();
    sent("everyone", bytes.len(), &format!("{} of overhead", bytes.len() - plaintext.len()))?;

    say("Decrypt")?;
    for member in &members {
        let name = name(member);
        let is_named = RECIPIENTS.contains(&name.as_str());
        match member.open(&Sealed::from_bytes(bytes)?, context) {
            Ok(opened) if is_named && opened.plaintext() == plaintext => {
                say(format!("  {name:8} reads all {} bytes", plaintext.len()))?;
            }
            Err(Error::NotARecipient) if !is_named => say(format!("  {name:8} cannot read it"))?,
            Ok(_) => return Err(format!("{name} read what it should not have").into()),
            Err(error) => return Err(format!("{name}: {error}").into()),
        }
    }
    Ok(())
}

/// Passes public data through bytes, cut down for the member in `slot` or else for a sender.
/// Gives what arrives, and how many bytes it took.
fn download(
    params: &Params,
    keys: &[PublicKey],
    slot: Option<Slot>,
) -> nicbe::Result<(Params, Vec<PublicKey>, usize)> {
    let params = slot.map_or(Ok(params.sender_part()), |slot| params.member_part(slot))?.to_bytes();
    let mut received = Vec::new();
    let mut len = params.len();
    for key in keys {
        let bytes = slot.map_or(Ok(key.sender_part()), |slot| key.member_part(slot))?.to_bytes();
        received.push(PublicKey::from_bytes(&bytes)?);
        len += bytes.len();
    }
    Ok((Params::from_bytes(&params)?, received, len))
}

fn name(member: &Member) -> String {
    member.secret_key().certificate().user().to_string()
}

fn sent(receiver: &str, len: usize, what: &str) -> Result {
    say(format!("  {receiver:8} gets {len:5} bytes: {what}"))
}
