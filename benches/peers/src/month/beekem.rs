//! BeeKEM, the concurrent TreeKEM of Keyhive. It agrees on a key and has no messages of its own, so
//! reports are the compact signed packets, under its group secret.

use std::collections::BTreeSet;
use std::sync::Arc;

use beekem::cgka::Cgka;
use beekem::id::{MemberId, TreeId};
use beekem::keys::ShareKeyMap;
use beekem::operation::CgkaOperation;
use future_form::Local;
use futures_executor::block_on;
use keyhive_codec::traits::{Decode, Encode};
use keyhive_crypto::share_key::{ShareKey, ShareSecretKey};
use keyhive_crypto::signer::memory::MemorySigner;
use keyhive_crypto::verified::{Signed, Verified};
use rand_08::SeedableRng;
use rand_08::rngs::StdRng;

use super::compact::{self, Packets};
use crate::fleet::sheet::Steps;
use crate::harness::total_len;

type Operations = Vec<Vec<u8>>;
type Secret = [u8; 32];

struct Device {
    id: MemberId,
    signer: MemorySigner,
    public: ShareKey,
    secret: ShareSecretKey,
}

fn encode(operation: &Verified<CgkaOperation>) -> Vec<u8> {
    let mut bytes = Vec::new();
    operation.signed().encode_into(&mut bytes);
    bytes
}

impl Device {
    fn new(rng: &mut StdRng) -> Self {
        let signer = MemorySigner::generate(rng);
        let secret = ShareSecretKey::generate(rng);
        Self { id: MemberId::from(&signer.0), signer, public: secret.share_key(), secret }
    }

    fn empty_tree(&self, id: TreeId) -> Cgka {
        let mut keys = ShareKeyMap::new();
        keys.insert(self.public, self.secret);
        Cgka::new(id, self.id, keys)
    }

    fn add(&self, tree: &mut Cgka, other: &Self) -> Vec<u8> {
        let added =
            tree.add::<Local, _>(other.id, other.public, None, BTreeSet::new(), &self.signer);
        encode(&block_on(added).unwrap().unwrap())
    }

    fn remove(&self, tree: &mut Cgka, other: &Self) -> Vec<u8> {
        encode(
            &block_on(tree.remove::<Local, _>(other.id, BTreeSet::new(), &self.signer))
                .unwrap()
                .unwrap(),
        )
    }

    /// A change leaves the tree without a secret, until an update is added to its `operations`.
    fn update(
        &self,
        tree: &mut Cgka,
        mut operations: Operations,
        rng: &mut StdRng,
    ) -> (Operations, Secret) {
        let secret = ShareSecretKey::generate(rng);
        let updated = tree.update::<Local, _, _>(secret.share_key(), secret, &self.signer, rng);
        let (key, operation, _) = block_on(updated).unwrap();
        operations.push(encode(&operation));
        (operations, key.0.to_bytes())
    }
}

/// Checks and merges the operations, and gives the group's secret after them.
fn follow(tree: &mut Cgka, operations: &[Vec<u8>]) -> Secret {
    for bytes in operations {
        let operation = Signed::<CgkaOperation>::decode(bytes).unwrap().verify().unwrap();
        assert!(tree.merge_concurrent_operation(Arc::new(operation)).unwrap());
    }
    tree.decrypt_current_group_secret().unwrap().0.to_bytes()
}

pub fn run(steps: &mut Steps) {
    let rng = &mut StdRng::seed_from_u64(0);
    let id = TreeId::from(&MemorySigner::generate(rng).0);
    let devices: Vec<_> = (0..steps.members).map(|_| Device::new(rng)).collect();
    let controller = &devices[0];
    let reader = &devices[1];
    let leaver = &devices[2];
    let newcomer = Device::new(rng);
    steps.step("public_key").size(newcomer.id.as_bytes().len() + newcomer.public.as_bytes().len());

    let mut founded = None;
    steps.repeat("founding", |step| {
        let mut sending = controller.empty_tree(id);
        let mut reading = reader.empty_tree(id);
        let (operations, secret) = step.make(|| {
            let added = devices.iter().map(|device| controller.add(&mut sending, device)).collect();
            controller.update(&mut sending, added, rng)
        });
        step.size(total_len(&operations));
        assert_eq!(step.receive(|| follow(&mut reading, &operations)), secret);
        founded = Some((sending, reading, operations));
    });
    let (sending, reading, founding) = founded.unwrap();

    let mut last = None;
    steps.repeat("replacement", |step| {
        let mut sending = sending.clone();
        let mut reading = reading.clone();
        let (operations, secret) = step.make(|| {
            let changes = vec![
                controller.remove(&mut sending, leaver),
                controller.add(&mut sending, &newcomer),
            ];
            controller.update(&mut sending, changes, rng)
        });
        step.size(total_len(&operations));
        assert_eq!(step.receive(|| follow(&mut reading, &operations)), secret);
        last = Some((operations, secret));
    });
    let (replacement, secret) = last.unwrap();

    // A newcomer replays every operation. It hears its own addition with everybody else.
    let history = [&founding[..], &replacement].concat();
    let mut derived = Secret::default();
    steps.repeat("history", |step| {
        step.size(total_len(&founding));
        derived = step.receive(|| follow(&mut newcomer.empty_tree(id), &history));
    });
    compact::report(steps, &Packets::new(&secret), &Packets::new(&derived));
}
