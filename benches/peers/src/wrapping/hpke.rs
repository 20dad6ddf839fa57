//! RFC 9180's base mode once for each recipient, around a 32-byte content key.

use hpke::aead::ChaCha20Poly1305 as Aead;
use hpke::kdf::HkdfSha256 as Kdf;
use hpke::kem::X25519HkdfSha256 as Dh;
use hpke::{Deserializable, Kem, OpModeR, OpModeS, Serializable};
use nicbe::rand_core::Rng;
use rand_chacha::ChaCha20Rng;

use super::frame::{self, KeyWrap, Layout};
use super::reader;
use crate::fixture::rng;

const ENCAPSULATED_LEN: usize = 32;
/// An encapsulated key, then the content key and its tag.
const ENTRY_LEN: usize = ENCAPSULATED_LEN + 32 + 16;

pub struct Hpke(Vec<(<Dh as Kem>::PrivateKey, <Dh as Kem>::PublicKey)>);

impl KeyWrap for Hpke {
    fn with_members(members: usize) -> Self {
        let mut rng = rng();
        Self((0..members).map(|_| Dh::gen_keypair_with_rng(&mut rng)).collect())
    }

    fn wrap(&self, recipients: usize, rng: &mut ChaCha20Rng) -> (Vec<u8>, [u8; 32]) {
        let mut key = [0; 32];
        rng.fill_bytes(&mut key);
        let mut head = frame::address(self.0.len(), recipients);
        for (_, public) in &self.0[..recipients] {
            let wrap = hpke::single_shot_seal_with_rng::<Aead, Kdf, Dh>;
            let (encapsulated, wrapped) =
                wrap(&OpModeS::Base, public, &[], &key, &[], rng).unwrap();
            head.extend(encapsulated.to_bytes());
            head.extend(wrapped);
        }
        (head, key)
    }

    fn unwrap(&self, recipients: usize, message: &[u8]) -> (usize, [u8; 32]) {
        let reader = reader(recipients);
        let layout = Layout::read(message, self.0.len(), reader);
        let offset = |entry| layout.address_len + entry * ENTRY_LEN;
        let entry = &message[offset(layout.place)..][..ENTRY_LEN];
        let (encapsulated, wrapped) = entry.split_at(ENCAPSULATED_LEN);
        let encapsulated = Deserializable::from_bytes(encapsulated).unwrap();
        let unwrap = hpke::single_shot_open::<Aead, Kdf, Dh>;
        let key = unwrap(&OpModeR::Base, &self.0[reader].0, &encapsulated, &[], wrapped, &[]);
        (offset(layout.recipients), key.unwrap().try_into().unwrap())
    }
}
