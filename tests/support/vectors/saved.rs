//! The vectors in `v3/saved` and `v4/saved`, and how to get behind their encryption. The fuzz
//! targets use this too.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use chacha20poly1305::{AeadInOut, ChaCha20Poly1305, KeyInit};
use nicbe::endpoint::{Config, Endpoint, Event, Link, Output, Time};
use nicbe::{Result, StorageKey};
use serde_json::Value;

use crate::{hash, rng};

/// Half past period 1,048,302. It is near the last, which keeps the period keys short.
pub const NOW: Time = Time::from_millis(1_048_302 * 3_600_000 + 1_800_000);
const HEAD_LEN: usize = 47;

/// The formats that have vectors here.
pub const FORMATS: [u8; 2] = [3, 4];

/// The objects, the values and the refusals.
fn files(format: u8) -> [&'static str; 3] {
    match format {
        3 => [
            include_str!("../../vectors/v3/saved/objects.json"),
            include_str!("../../vectors/v3/saved/values.json"),
            include_str!("../../vectors/v3/saved/refusals.json"),
        ],
        4 => [
            include_str!("../../vectors/v4/saved/objects.json"),
            include_str!("../../vectors/v4/saved/values.json"),
            include_str!("../../vectors/v4/saved/refusals.json"),
        ],
        _ => panic!("there are no vectors of format {format}"),
    }
}

type Table = BTreeMap<String, String>;

static OBJECTS: LazyLock<BTreeMap<u8, Table>> = LazyLock::new(|| {
    FORMATS.map(|format| (format, serde_json::from_str(files(format)[0]).unwrap())).into()
});

pub fn object(format: u8, name: &str) -> Vec<u8> {
    hex::decode(&OBJECTS[&format][name]).unwrap()
}

pub fn key() -> StorageKey {
    StorageKey::from_secret_bytes(&[7; 32])
}

pub fn config() -> Config {
    Config::for_link(Link::broker(1200).unwrap()).bytes_per_hour(1 << 20)
}

pub fn resume(saved: &[u8]) -> Result<Endpoint> {
    Endpoint::resume(saved, config(), &key(), NOW, &mut rng(1))
}

/// An object, perhaps edited, and the facts or the error that loading it gives.
pub struct Case {
    pub name: String,
    pub why: String,
    pub bytes: Vec<u8>,
    pub expected: std::result::Result<String, String>,
}

pub fn cases(format: u8) -> Vec<Case> {
    cases_in(&files(format)[1..], |name| object(format, name))
}

/// An object of `v4/stores`.
pub fn store_object(name: &str) -> Vec<u8> {
    static OBJECTS: LazyLock<Table> = LazyLock::new(|| {
        serde_json::from_str(include_str!("../../vectors/v4/stores/objects.json")).unwrap()
    });
    hex::decode(&OBJECTS[name]).unwrap()
}

pub fn store_cases() -> Vec<Case> {
    let files = [
        include_str!("../../vectors/v4/stores/values.json"),
        include_str!("../../vectors/v4/stores/refusals.json"),
    ];
    cases_in(&files, store_object)
}

fn cases_in(files: &[&str], object: impl Fn(&str) -> Vec<u8>) -> Vec<Case> {
    let case = |case: Value| {
        let text = |field: &str| case[field].as_str().map(String::from);
        let number = |field: &str| case[field].as_u64().unwrap_or(0) as usize;
        let name = text("object").unwrap();
        let mut bytes = object(&name);
        let new = hex::decode(text("hex").unwrap_or_default());
        bytes.splice(number("at")..number("at") + number("remove"), new.unwrap());
        let expected = text("facts").ok_or_else(|| text("error").unwrap());
        Case { name, why: text("why").unwrap(), bytes, expected }
    };
    files.iter().flat_map(|it| serde_json::from_str::<Vec<Value>>(it).unwrap()).map(case).collect()
}

/// What an endpoint that has just resumed holds, and then tells its application.
pub fn facts(mut endpoint: Endpoint) -> String {
    let members = endpoint.group().members().map(|key| format!("member {}", key.user()));
    let waiting = endpoint.status().unconfirmed.into_iter();
    let mut facts: Vec<_> =
        members.chain(waiting.map(|(id, user)| format!("unconfirmed {user}:{id}"))).collect();
    while let Some(output) = endpoint.poll(NOW) {
        // A state that was saved again has had one more restart, which may wrap its event.
        let event = match output {
            Output::Event(Event::Interrupted(event)) => *event,
            Output::Event(event) => event,
            _ => continue,
        };
        facts.extend(match event {
            Event::MaybeDelivered(it) => Some(format!("maybe_delivered {}:{}", it.user(), it.id())),
            Event::Confirmed { id, user, .. } => Some(format!("confirmed {user}:{id}")),
            Event::EntryDropped => Some("entry_dropped".into()),
            _ => None,
        });
    }
    facts.join(", ")
}

/// Where each entry starts, in a state that is saved as one string.
pub fn entry_starts(saved: &[u8]) -> Vec<usize> {
    let len_at = |at: usize| u32::from_be_bytes(*saved[at..].first_chunk().unwrap()) as usize;
    let mut starts = Vec::new();
    let mut at = HEAD_LEN + len_at(HEAD_LEN - 4) + 16;
    while at < saved.len() {
        starts.push(at);
        at += 8 + len_at(at);
        at += if saved.get(at) == Some(&0xfe) { 5 } else { 0 };
        at += saved[at..].iter().take_while(|byte| **byte == 0xff).count();
    }
    starts
}

/// A state that is saved as one string, in the clear.
#[derive(Clone)]
pub struct Decrypted {
    head: Vec<u8>,
    pub snapshot: Vec<u8>,
    pub entries: Vec<Vec<u8>>,
}

fn derive<const N: usize>(secret: &[u8], info: [u8; 32]) -> [u8; N] {
    let mut output = [0; N];
    hkdf::Hkdf::<sha2::Sha256>::new(None, secret).expand(&info, &mut output).unwrap();
    output
}

impl Decrypted {
    pub fn new(mut saved: &[u8]) -> Self {
        let head = saved.split_off(..HEAD_LEN).unwrap().to_vec();
        let len = |bytes: &[u8]| u32::from_be_bytes(*bytes.first_chunk().unwrap()) as usize;
        let mut state = Self { head, snapshot: Vec::new(), entries: Vec::new() };
        // To seal a ciphertext gives its plaintext, and then a tag of no use.
        let sealed = saved.split_off(..len(&state.head[HEAD_LEN - 4..]) + 16).unwrap();
        state.snapshot = state.encrypt(0, &[], &sealed[..sealed.len() - 16]).0;
        while let Some(head) = saved.split_off(..8) {
            let sealed = saved.split_off(..len(head)).unwrap();
            if saved.starts_with(&[0xfe]) {
                let bits =
                    (0..8 * sealed.len()).filter(|bit| sealed[bit / 8] >> (bit % 8) & 1 == 1);
                let parity = bits.fold(0, |all, bit| all ^ (bit as u32 + 8));
                assert_eq!(saved.split_off(..5).unwrap()[1..], parity.to_be_bytes());
                saved = &saved[saved.iter().take_while(|byte| **byte == 0xff).count()..];
            }
            let number = state.entries.len() + 1;
            state.entries.push(state.encrypt(number as u32, &[], &sealed[..sealed.len() - 16]).0);
        }
        state
    }

    fn state_key(&self) -> [u8; 32] {
        derive(key().expose_secret(), hash("storage key", &[&self.head[2..34]]))
    }

    fn encrypt(&self, number: u32, head: &[u8], plaintext: &[u8]) -> (Vec<u8>, [u8; 16]) {
        let mut nonce = [0; 12];
        let mut body = plaintext.to_vec();
        nonce[8..].copy_from_slice(&number.to_be_bytes());
        let cipher = ChaCha20Poly1305::new(&self.state_key().into());
        let tag = cipher.encrypt_inout_detached(&nonce.into(), head, (&mut body[..]).into());
        (body, tag.unwrap().into())
    }

    pub fn seal(&self) -> Vec<u8> {
        let whole = |number, head: Vec<u8>, plaintext| {
            let (body, tag) = self.encrypt(number, &head, plaintext);
            [head, body, tag.into()].concat()
        };
        let len = (self.snapshot.len() as u32).to_be_bytes();
        let mut saved = whole(0, [&self.head[..HEAD_LEN - 4], &len].concat(), &self.snapshot);
        for (number, records) in (1u32..).zip(&self.entries) {
            let len = (records.len() as u32 + 16).to_be_bytes();
            let tag =
                derive(&self.state_key(), hash("journal length", &[&number.to_be_bytes(), &len]));
            saved.extend(whole(number, [len, tag].concat(), records));
        }
        saved
    }
}
