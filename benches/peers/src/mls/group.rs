//! MLS groups, and their operations from and to bytes.
//!
//! The settings are MLS's cheapest: X25519 and Ed25519, basic credentials, no padding, commits in
//! the clear, no path in a commit that only adds, and nothing written to storage while timing.

use mls_rs::client_builder::{
    BaseConfig, PaddingMode, WithCryptoProvider, WithIdentityProvider, WithMlsRules,
};
use mls_rs::group::{CommitOutput, ReceivedMessage};
use mls_rs::identity::SigningIdentity;
use mls_rs::identity::basic::{BasicCredential, BasicIdentityProvider};
use mls_rs::mls_rules::{DefaultMlsRules, EncryptionOptions};
use mls_rs::{CipherSuite, CipherSuiteProvider, CryptoProvider, ExtensionList, MlsMessage};
use mls_rs_crypto_rustcrypto::RustCryptoProvider;

use crate::PAYLOAD;

const SUITE: CipherSuite = CipherSuite::CURVE25519_CHACHA;

type Config = WithMlsRules<
    DefaultMlsRules,
    WithIdentityProvider<BasicIdentityProvider, WithCryptoProvider<RustCryptoProvider, BaseConfig>>,
>;
pub type Client = mls_rs::Client<Config>;
pub type Group = mls_rs::Group<Config>;

pub fn client(number: usize) -> Client {
    let crypto = RustCryptoProvider::default();
    let (secret, public) =
        crypto.cipher_suite_provider(SUITE).unwrap().signature_key_generate().unwrap();
    let credential = BasicCredential::new(format!("node-{number}").into()).into_credential();
    let unpadded = EncryptionOptions::new(false, PaddingMode::None);
    mls_rs::Client::builder()
        .crypto_provider(crypto)
        .identity_provider(BasicIdentityProvider)
        .mls_rules(DefaultMlsRules::new().with_encryption_options(unpadded))
        .signing_identity(SigningIdentity::new(credential, public), secret, SUITE)
        .build()
}

pub fn key_package(client: &Client) -> MlsMessage {
    client.generate_key_package_message(ExtensionList::new(), ExtensionList::new(), None).unwrap()
}

pub fn encode(message: &MlsMessage) -> Vec<u8> {
    message.to_bytes().unwrap()
}

fn decode(bytes: &[u8]) -> MlsMessage {
    MlsMessage::from_bytes(bytes).unwrap()
}

pub fn seal(sender: &mut Group) -> Vec<u8> {
    encode(&sender.encrypt_application_message(PAYLOAD, Vec::new()).unwrap())
}

/// Panics unless the payload comes out.
pub fn open(reader: &mut Group, message: &[u8]) {
    let received = follow(reader, message);
    assert!(matches!(received, ReceivedMessage::ApplicationMessage(m) if m.data() == PAYLOAD));
}

pub fn follow(reader: &mut Group, message: &[u8]) -> ReceivedMessage {
    reader.process_incoming_message(decode(message)).unwrap()
}

pub fn join(client: &Client, welcome: &[u8]) -> Group {
    client.join_group(None, &decode(welcome), None).unwrap().0
}

/// A commit that its maker has applied. The Welcome is empty if nobody was added.
pub struct Change {
    pub commit: Vec<u8>,
    pub welcome: Vec<u8>,
}

fn apply(committer: &mut Group, output: &CommitOutput) -> Change {
    committer.apply_pending_commit().unwrap();
    let welcome = output.welcome_messages.first().map(encode).unwrap_or_default();
    Change { commit: encode(&output.commit_message), welcome }
}

/// With no key packages, the commit refreshes the committer's path.
pub fn add(committer: &mut Group, packages: impl IntoIterator<Item = MlsMessage>) -> Change {
    let builder = (packages.into_iter())
        .fold(committer.commit_builder(), |builder, package| builder.add_member(package).unwrap());
    let output = builder.build().unwrap();
    apply(committer, &output)
}

pub fn remove(committer: &mut Group, leaf: usize) -> Change {
    let builder = committer.commit_builder().remove_member(leaf.try_into().unwrap());
    let output = builder.unwrap().build().unwrap();
    apply(committer, &output)
}

/// Removes one member and adds another, in one commit.
pub fn replace(committer: &mut Group, leaf: usize, package: MlsMessage) -> Change {
    let builder = committer.commit_builder().remove_member(leaf.try_into().unwrap()).unwrap();
    let output = builder.add_member(package).unwrap().build().unwrap();
    apply(committer, &output)
}

/// A group of one.
pub fn create(founder: &Client) -> Group {
    let none = ExtensionList::new;
    founder.create_group_with_id(b"plant".into(), none(), none(), None).unwrap()
}

/// Gives the subgroup's Welcome and its first message.
pub fn seal_to_subgroup(sender: &Group, packages: Vec<MlsMessage>) -> [Vec<u8>; 2] {
    let (mut subgroup, welcomes) = sender.branch(b"pumps".into(), packages, None).unwrap();
    [encode(&welcomes[0]), seal(&mut subgroup)]
}

pub fn open_in_subgroup(reader: &Group, [welcome, message]: &[Vec<u8>; 2]) {
    open(&mut reader.join_subgroup(&decode(welcome), None, None).unwrap().0, message);
}

/// The first leaf sends and commits, and the second reads.
pub struct Parties {
    /// By leaf.
    pub clients: Vec<Client>,
    pub sender: Group,
    pub reader: Group,
}

impl Parties {
    /// One commit adds everyone, so the parent nodes are blank and a removal costs O(n).
    pub fn fresh(members: usize) -> Self {
        let clients: Vec<_> = (0..members).map(client).collect();
        let mut sender = create(&clients[0]);
        let welcome = add(&mut sender, clients[1..].iter().map(key_package)).welcome;
        Self { reader: join(&clients[1], &welcome), sender, clients }
    }

    /// Half of the members have committed a path, which sets every parent: a removal costs O(log
    /// n).
    ///
    /// Members arrive in pairs, and one of each pair commits at once. Then only three of them have
    /// to follow the group at any time.
    pub fn filled(members: usize) -> Self {
        let mut parties = Self::fresh(2);
        let Self { clients, sender, reader } = &mut parties;
        follow(reader, &add(sender, []).commit);
        for first in (2..members).step_by(2) {
            clients.extend([client(first), client(first + 1)]);
            let added = add(sender, clients[first..].iter().map(key_package));
            let path = add(&mut join(&clients[first], &added.welcome), []);
            follow(reader, &added.commit);
            follow(reader, &path.commit);
            follow(sender, &path.commit);
        }
        let nodes = sender.export_tree().nodes().iter().flatten().count();
        assert_eq!(nodes, 2 * members - 1, "the tree should be full");
        // Storing drops the old epochs, which every copy of the group would otherwise carry.
        sender.write_to_storage().unwrap();
        reader.write_to_storage().unwrap();
        parties
    }

    /// New key packages from the first `recipients` members after the sender.
    pub fn key_packages(&self, recipients: usize) -> Vec<MlsMessage> {
        self.clients[1..=recipients].iter().map(key_package).collect()
    }
}
