//! Encrypt and Decrypt through the public API, from the secret that goes in to the session key.

use std::convert::Infallible;

use nicbe::rand_core::{SeedableRng, TryCryptoRng, TryRng, utils};
use nicbe::{Authority, Capacity, GroupId, SecretKey, UserId};
use rand_chacha::ChaCha20Rng;

use crate::{check, memcheck};

/// A generator whose every byte is marked secret.
struct SecretRng(ChaCha20Rng);

impl TryRng for SecretRng {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        utils::next_word_via_fill(self)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        utils::next_word_via_fill(self)
    }

    fn try_fill_bytes(&mut self, output: &mut [u8]) -> Result<(), Infallible> {
        self.0.try_fill_bytes(output).map(|()| memcheck::mark_secret(output))
    }
}

impl TryCryptoRng for SecretRng {}

/// A copy of `key` in which the point SK is marked secret.
fn with_secret_point(key: &SecretKey) -> nicbe::Result<SecretKey> {
    let mut bytes = key.to_secret_bytes();
    // The encoding ends with the point, the signing seed and the checksum.
    let end = bytes.len() - 32 - 16;
    memcheck::mark_secret(&mut bytes[end - 96..end]);
    SecretKey::from_secret_bytes(&bytes)
}

/// One of three members is left out, so that the sums over placeholders run too.
pub fn encrypt_and_decrypt() -> nicbe::Result<bool> {
    let mut rng = ChaCha20Rng::seed_from_u64(1);
    let params = nicbe::globe_setup(Capacity::new(4)?, &mut rng);
    let mut authority = Authority::new(&params, &mut rng);
    let (public, secret) = authority.key_regis(UserId::new("pump")?, &mut rng)?;
    let (valve, _) = authority.key_regis(UserId::new("valve")?, &mut rng)?;
    let (meter, _) = authority.key_regis(UserId::new("meter")?, &mut rng)?;
    // Loading a key and deriving a member branch on whether the key is valid, which is no secret.
    let member = memcheck::without_reports(|| {
        let keys = [&public, &valve, &meter];
        let secret = with_secret_point(&secret)?;
        nicbe::key_derive(&params, GroupId::new("plant")?, &secret, keys, &mut rng)
    })?;
    let recipients = member.group().except([UserId::new("meter")?])?;
    let address = recipients.address();
    let (header, _) = recipients.encrypt(&mut rng)?;

    let mut rng = SecretRng(rng);
    let encrypt = || *recipients.encrypt(&mut rng).expect("Encrypt").1.expose_secret();
    let decrypt = || *member.decrypt(&address, &header).expect("Decrypt").expose_secret();
    Ok(check("Encrypt", encrypt) & check("Decrypt", decrypt))
}
