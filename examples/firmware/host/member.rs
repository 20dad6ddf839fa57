//! The inputs of `src/bin/member.rs`: a member's encrypted state, its storage key,
//! and what a sender sends to it.

use nicbe::parcel::Draft;
use nicbe::rand_core::{Rng, SeedableRng};
use nicbe::{Authority, Capacity, Context, GroupId, StorageKey, UserId};
use rand_chacha::ChaCha20Rng;

const MEMBERS: u16 = 16;

pub fn inputs() -> nicbe::Result<Vec<crate::Input>> {
    // The fixed seed makes the figures repeat, and these keys public. Real keys need `SystemRng`.
    let mut rng = ChaCha20Rng::seed_from_u64(1);
    let params = nicbe::globe_setup(Capacity::new(MEMBERS)?, &mut rng);
    let mut authority = Authority::new(&params, &mut rng);
    let register = |number| authority.key_regis(UserId::new(format!("node-{number}"))?, &mut rng);
    let (keys, secrets): (Vec<_>, Vec<_>) =
        (0..MEMBERS).map(register).collect::<nicbe::Result<_>>()?;
    let id = GroupId::new("plant")?;
    let member = nicbe::key_derive(&params, id, &secrets[0], &keys, &mut rng)?;

    let context = Context::new("commands");
    let half = keys.iter().step_by(2).map(|key| key.certificate().user());
    let recipients = member.group().only(half)?;
    let sealed = recipients.seal(b"open 30%", context, &mut rng)?;
    let parcel = Draft::to(recipients).seal(b"close", context, &mut rng)?;

    let mut key = [0; 32];
    rng.fill_bytes(&mut key);
    let state = member.to_encrypted_bytes(&StorageKey::from_secret_bytes(&key), &mut rng)?;

    Ok(vec![
        ("member.key", key.to_vec()),
        ("member.state", state),
        ("member.sealed", sealed.as_bytes().to_vec()),
        ("member.parcel", parcel.as_bytes().to_vec()),
    ])
}
