//! The leanest wrapping: one X25519 ephemeral for the message, and 16 bytes for each recipient.
//!
//! The content key has 128 bits, as age's has. Each copy is masked and has no tag of its own,
//! because the payload's tag or the signature covers it.

use hkdf::Hkdf;
use nicbe::rand_core::Rng;
use rand_chacha::ChaCha20Rng;
use sha2::Sha256;
use x25519_dalek::{PublicKey, ReusableSecret, SharedSecret, StaticSecret};

use super::frame::{self, KeyWrap, Layout};
use super::reader;
use crate::fixture::rng;

const KEY_LEN: usize = 16;

pub struct X25519(Vec<(StaticSecret, PublicKey)>);

fn derive<const N: usize>(ephemeral: &PublicKey, secret: &[u8], info: &[u8]) -> [u8; N] {
    let mut output = [0; N];
    Hkdf::<Sha256>::new(Some(ephemeral.as_bytes()), secret).expand(info, &mut output).unwrap();
    output
}

/// Wraps and unwraps alike.
fn mask(key: &[u8], shared: &SharedSecret, ephemeral: &PublicKey, to: &PublicKey) -> [u8; KEY_LEN] {
    let pad: [u8; KEY_LEN] = derive(ephemeral, shared.as_bytes(), to.as_bytes());
    std::array::from_fn(|i| key[i] ^ pad[i])
}

impl KeyWrap for X25519 {
    fn with_members(members: usize) -> Self {
        let mut rng = rng();
        let pair = |_| {
            let secret = StaticSecret::random_from_rng(&mut rng);
            let public = PublicKey::from(&secret);
            (secret, public)
        };
        Self((0..members).map(pair).collect())
    }

    fn wrap(&self, recipients: usize, rng: &mut ChaCha20Rng) -> (Vec<u8>, [u8; 32]) {
        let mut key = [0; KEY_LEN];
        rng.fill_bytes(&mut key);
        let secret = ReusableSecret::random_from_rng(rng);
        let ephemeral = PublicKey::from(&secret);
        let mut head = frame::address(self.0.len(), recipients);
        head.extend(ephemeral.as_bytes());
        for (_, public) in &self.0[..recipients] {
            head.extend(mask(&key, &secret.diffie_hellman(public), &ephemeral, public));
        }
        (head, derive(&ephemeral, &key, b"payload"))
    }

    fn unwrap(&self, recipients: usize, message: &[u8]) -> (usize, [u8; 32]) {
        let reader = reader(recipients);
        let (secret, public) = &self.0[reader];
        let layout = Layout::read(message, self.0.len(), reader);
        let (ephemeral, keys) = message[layout.address_len..].split_first_chunk::<32>().unwrap();
        let head_len = layout.address_len + ephemeral.len() + layout.recipients * KEY_LEN;
        let ephemeral = PublicKey::from(*ephemeral);
        let wrapped = &keys[layout.place * KEY_LEN..][..KEY_LEN];
        let key = mask(wrapped, &secret.diffie_hellman(&ephemeral), &ephemeral, public);
        (head_len, derive(&ephemeral, &key, b"payload"))
    }
}
