//! Parcels, repairs and requests for repairs, given to a member. The seeds are the vectors in `v2`,
//! `v3/strict` and `v4/archive`, and whatever opens must say what one of those says.
//!
//! The first byte picks the member. The rest is objects between separators, as in [`crate::open`].

use std::collections::BTreeMap;
use std::sync::LazyLock;

use nicbe::parcel::{Contents, Head, Opener, Parcel, Repair, RepairRequest};
use nicbe::*;

use crate::open::{MOST_OBJECTS, SEPARATOR, split};
use crate::support::context;
use crate::vectors::{self, TEXT, member};

type Table = BTreeMap<String, String>;

static OBJECTS: LazyLock<Table> = LazyLock::new(|| {
    let table = extended(&vectors::OBJECTS, include_str!("../../vectors/v3/strict/objects.json"));
    extended(&table, include_str!("../../vectors/v4/archive/objects.json"))
});
static VALUES: LazyLock<Table> = LazyLock::new(|| {
    let table = extended(&vectors::VALUES, include_str!("../../vectors/v3/strict/values.json"));
    extended(&table, include_str!("../../vectors/v4/archive/values.json"))
});

const READERS: [&str; 4] = ["member", "member_forgetful", "member_waiting", "wide_member"];

/// The parcels, by name. The long one would only slow the search.
static GENUINE: LazyLock<Vec<(&str, Vec<u8>)>> = LazyLock::new(|| {
    let all = OBJECTS.keys().map(|name| (&name[..], object(name)));
    all.filter(|(name, bytes)| Kind::of(bytes) == Ok(Kind::Parcel) && *name != "parcel_long")
        .collect()
});

static MEMBERS: LazyLock<Vec<Member>> = LazyLock::new(|| {
    let archivist = Member::from_secret_bytes(&object("archive_member")).unwrap();
    READERS.map(member).into_iter().chain([archivist]).collect()
});

fn extended(table: &Table, json: &str) -> Table {
    table.clone().into_iter().chain(serde_json::from_str::<Table>(json).unwrap()).collect()
}

fn object(name: &str) -> Vec<u8> {
    hex::decode(&OBJECTS[name]).unwrap()
}

pub fn run(input: &[u8]) {
    let Some((choice, objects)) = input.split_first() else { return };
    let index = usize::from(*choice) % MEMBERS.len();
    let mut reader = Reader { member: &MEMBERS[index], repair: None, opener: None };
    split(objects).take(MOST_OBJECTS).for_each(|bytes| _ = reader.receive(bytes));
}

/// The name of the vector that this parcel came from. Cutting changes neither the body nor the
/// period.
fn original(bytes: &[u8], head: &Head) -> &'static str {
    let body = &bytes[head.as_bytes().len()..];
    let found = GENUINE.iter().find(|(_, sent)| sent.ends_with(body));
    let (name, sent) = found.expect("it opened, but was never sealed");
    let sent = Parcel::from_bytes(sent).unwrap();
    assert_eq!(head.period(), sent.head().period());
    name
}

fn check_signer(name: &str, sender: &Sender) {
    let signer = sender.user().map_or("nobody".into(), UserId::to_string);
    assert_eq!(signer, VALUES[&format!("{name}.signer")]);
}

struct Reader<'a> {
    member: &'a Member,
    /// The input's latest repair, and the opener of its latest parcel.
    repair: Option<Repair>,
    opener: Option<Opener>,
}

impl Reader<'_> {
    fn receive(&mut self, bytes: &[u8]) -> Result<()> {
        match Kind::of(bytes)? {
            Kind::Repair => self.repair = Some(Repair::from_bytes(bytes)?),
            Kind::RepairRequest => self.request(&RepairRequest::from_bytes(bytes)?)?,
            _ => self.parcel(&Parcel::from_bytes(bytes)?)?,
        }
        Ok(())
    }

    fn open(&mut self, parcel: &Parcel) -> Result<Contents> {
        let head = parcel.head();
        let repair = self.repair.as_ref();
        let strict = self.member.unwrap_parcel_from_any_signer(head, context(), repair);
        let lenient = self.member.unwrap_legacy_parcel(head, context(), repair);
        let plain = self.member.unwrap_parcel(head, context(), repair);
        assert!(
            plain.is_err() || strict.is_ok(),
            "the plain call took what a strict reader refuses"
        );
        assert!(strict.is_err() || lenient.is_ok(), "only a strict reader took it");
        let contents = self.opener.insert(lenient?).open_all(parcel)?;
        let name = original(parcel.as_bytes(), head);
        let is_old = !name.starts_with("strict") && !name.starts_with("archive");
        assert!(strict.is_err() || !is_old, "a strict reader took a wrap with a random ρ");
        Ok(contents)
    }

    fn check_period(&self, head: &Head) {
        if let Some(earliest) = self.member.earliest_period() {
            assert!(head.period().is_some_and(|period| period >= earliest), "it was forgotten");
        }
    }

    fn parcel(&mut self, parcel: &Parcel) -> Result<()> {
        let contents = self.open(parcel)?;
        let name = original(parcel.as_bytes(), parcel.head());
        let recipients = contents.manifest().recipients();
        let named: Vec<_> =
            recipients.iter().map(|key| format!("{}:{}", key.slot(), key.serial())).collect();
        assert_eq!(named.join(" "), VALUES[&format!("{name}.recipients")]);
        assert!(recipients.iter().any(|key| key.slot() == self.member.slot()));
        assert_eq!(contents.plaintext(), TEXT);
        check_signer(name, contents.manifest().sender());
        self.check_period(parcel.head());

        let cut = parcel.cut(self.member.group().tag()).unwrap();
        if cut != *parcel {
            assert_eq!(self.open(&cut).unwrap().plaintext(), TEXT);
        }
        Ok(())
    }

    /// A repair is only ever for a recipient that is still a member.
    fn request(&self, request: &RepairRequest) -> Result<()> {
        let Some(opener) = &self.opener else { return Ok(()) };
        let repair = self.member.repair_parcel(opener, request)?;
        let seated = self.member.group().member(request.slot()).unwrap();
        if let Some(manifest) = opener.manifest() {
            let mut recipients = manifest.recipients().iter();
            assert!(
                recipients.any(|it| (it.slot(), it.serial()) == (seated.slot(), seated.serial()))
            );
        }
        assert_eq!(Repair::from_bytes(&repair.to_bytes()), Ok(repair));
        Ok(())
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut scripts: Vec<_> = GENUINE.iter().map(|(name, _)| vec![*name]).collect();
    for name in OBJECTS.keys() {
        let fact = |fact| VALUES.get(&format!("{name}.{fact}")).map(String::as_str);
        scripts.extend(fact("parcel").map(|parcel| vec![name, parcel]));
    }
    scripts.push(vec!["parcel_from_sender", "repair_request"]);
    let seeds = scripts.iter().flat_map(|names| {
        let objects = names.iter().map(|name| object(name)).collect::<Vec<_>>().join(SEPARATOR);
        (0..MEMBERS.len() as u8).map(move |reader| [&[reader], &objects[..]].concat())
    });
    seeds.collect()
}
