//! The text forms of short public values.

use std::fmt::{Debug, Display};
use std::path::{Component, Path};
use std::str::FromStr;

use crate::support::*;
use nicbe::ceremony::{Receipt, Turn};
use nicbe::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

trait Text: Display + FromStr<Err = Error> + PartialEq + Debug {}

impl<T: Display + FromStr<Err = Error> + PartialEq + Debug> Text for T {}

/// What editors, terminals and people put around a value.
const PADDING: [(&str, &str); 6] =
    [("", ""), ("  ", "\t"), ("", "\n"), ("", "\r\n"), ("\u{feff}", "\r\n"), ("\n\u{a0}", " \n")];

fn parses_back<T: Text>(value: &T) {
    let text = value.to_string();
    assert_eq!(text, text.to_lowercase());
    let mixed = text.char_indices().map(|(at, c)| [c, c.to_ascii_uppercase()][at % 2]).collect();
    for text in [text.to_uppercase(), mixed, text] {
        for (before, after) in PADDING {
            let typed = format!("{before}{text}{after}");
            assert_eq!(typed.parse().as_ref(), Ok(value), "{typed:?}");
        }
    }
}

fn is_unreadable<T: Text>(text: &str) -> bool {
    matches!(text.parse::<T>(), Err(Error::InvalidText(_)))
}

fn check_hex<T: Text>(value: &T, bytes: &[u8]) {
    parses_back(value);
    let text = hex::encode(bytes);
    assert_eq!(value.to_string(), text);
    let groups = |len, before: &str, between| {
        let groups =
            text.as_bytes().chunks(len).map(|g| before.to_owned() + str::from_utf8(g).unwrap());
        groups.collect::<Vec<_>>().join(between)
    };
    let wrapped =
        [groups(32, "", "\r\n  "), groups(8, "", " "), groups(2, "", ":"), groups(8, "", "-")];
    let marked = [groups(2, "0x", ", "), format!("0X{text}"), groups(10, "", "\u{200b}")];
    let quoted = [format!("\"{text}\""), format!("'0x{text}'"), format!("“{text}”")];
    for pasted in wrapped.iter().chain(&marked).chain(&quoted) {
        assert_eq!(pasted.parse().as_ref(), Ok(value), "{pasted:?}");
    }

    let refusal = |start: &str| format!("{start}{}", &text[2..]).parse::<T>().unwrap_err();
    for start in ["", "0", "0000"] {
        let Error::HexLength { expected, found, .. } = refusal(start) else { panic!("{start}") };
        assert_eq!((expected, found), (text.len(), text.len() - 2 + start.len()));
    }
    for stray in ['g', 'é', '\x1b'] {
        assert_eq!(refusal(&format!("0{stray}")), Error::HexDigit(stray));
    }
    assert!(!refusal("\x1b").to_string().contains('\x1b'));
}

#[test]
fn hashes_and_keys_are_hex_of_exactly_their_length() {
    let mut world = World::new(1, 1);
    let pump = world.register("pump");
    let group = world.group([&pump]);
    macro_rules! check {
        ($($value:expr),+) => { $(check_hex(&$value, $value.as_bytes());)+ };
    }
    check!(world.params.id(), world.authority.key(), pump.public.certificate().fingerprint());
    check!(group.key(), group.roster_id(), Receipt::from([0xab; 32]));
    check!(group.tag(), SenderKey::new(&mut rng(1)).public_key());
}

#[test]
fn an_authoritys_or_senders_key_must_be_a_point_of_prime_order() {
    let key = World::new(1, 2).authority.key();
    assert_eq!(AuthorityKey::try_from(*key.as_bytes()), Ok(key));
    // A point of order 4, the identity, and no point at all.
    for y in [0, 1, 2] {
        let mut bytes = [0; 32];
        bytes[0] = y;
        assert!(matches!(AuthorityKey::try_from(bytes), Err(Error::OutOfRange(_))));
        assert!(is_unreadable::<AuthorityKey>(&hex::encode(bytes)));
        assert!(matches!(SenderPublicKey::try_from(bytes), Err(Error::OutOfRange(_))));
        assert!(is_unreadable::<SenderPublicKey>(&hex::encode(bytes)));
    }
}

fn check_number<T: Text>(ends: [T; 2], min: i64, max: i64) {
    assert_eq!(ends.each_ref().map(T::to_string), [min, max].map(|end| end.to_string()));
    ends.iter().for_each(parses_back);
    for outside in [min - 1, max + 1] {
        let refusal = outside.to_string().parse::<T>();
        assert!(matches!(refusal, Err(Error::OutOfRange(_) | Error::InvalidText(_))), "{outside}");
    }
    for text in ["", "one", "1.0", "1 2", "0x1", "99999999999999999999"] {
        assert!(is_unreadable::<T>(text), "{text:?}");
    }
}

#[test]
fn numbers_parse_only_within_their_range() {
    check_number([Capacity::MIN, Capacity::MAX], 1, 1024);
    check_number([Slot::MIN, Slot::MAX], 1, 1024);
    check_number([Serial::MIN, Serial::MAX], 1, u32::MAX.into());
    check_number([Window::MIN, Window::MAX], 0, 4096);
    check_number([Turn::MIN, Turn::MAX], 1, 1000);
}

#[test]
fn a_period_is_its_hours_since_1970() {
    assert_eq!([Period::MIN, Period::MAX].map(|end| end.to_string()), ["0", "1048575"]);
    [Period::MIN, Period::MAX].iter().for_each(parses_back);
    assert_eq!("1048576".parse::<Period>(), Err(Error::PeriodOutOfRange(1 << 20)));
    for text in ["", "-1", "1.0", "1 2", "99999999999999999999"] {
        assert!(is_unreadable::<Period>(text), "{text:?}");
    }
}

#[test]
fn a_closed_groups_id_never_reads_as_an_open_ones() {
    let closed = GroupId::closed("plant").unwrap();
    let lookalike = GroupId::new("plant%closed").unwrap();
    assert_eq!([&closed, &lookalike].map(GroupId::to_string), ["plant%closed", "plant%25closed"]);
    assert_ne!(closed, plant());
    [closed, lookalike, GroupId::closed([0xff; 64]).unwrap()].iter().for_each(parses_back);
    assert_eq!("%closed".parse::<GroupId>(), Err(Error::IdLength(0)));
    assert!(is_unreadable::<GroupId>("plant%closed%closed"));
    assert_eq!("ÉTÉ%Closed".parse(), GroupId::closed("été"));
}

#[test]
fn ids_print_plainly_unless_that_would_mislead() {
    for (bytes, text) in [
        ("pump-7.east_1@plant", "pump-7.east_1@plant"),
        ("Pump", "%50ump"),
        ("..", "%2e%2e"),
        ("-rf", "%2drf"),
        (" a b", "%20a%20b"),
        ("100%", "100%25"),
        ("\x1b[2j", "%1b%5b2j"),
        ("é", "%c3%a9"),
    ] {
        assert_eq!(user(bytes).to_string(), text);
        parses_back(&user(bytes));
    }
    assert_eq!("Été".parse(), Ok(user("été")));
}

#[test]
fn an_id_is_1_to_64_bytes_and_its_escapes_are_whole() {
    for len in [0, 65] {
        assert_eq!(UserId::new(vec![b'a'; len]), Err(Error::IdLength(len)));
        assert_eq!("%00".repeat(len).parse::<GroupId>(), Err(Error::IdLength(len)));
    }
    parses_back(&GroupId::new([0xff; 64]).unwrap());
    for text in ["%", "a%4", "%4g", "%%41", "%é", "a\nb", "a\0", &"a".repeat(2000)] {
        assert!(is_unreadable::<UserId>(text), "{text:?}");
    }
}

fn id_bytes() -> impl Strategy<Value = Vec<u8>> {
    let tricky = prop::sample::select(&b"./\\-% \0\r\naA"[..]);
    prop_oneof![prop::collection::vec(any::<u8>(), 1..=64), prop::collection::vec(tricky, 1..=4)]
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(2),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_id_prints_as_one_safe_file_name_and_parses_back(bytes in id_bytes()) {
        let id = UserId::new(&bytes).unwrap();
        let text = id.to_string();
        prop_assert!(text.chars().all(|c| c.is_ascii_graphic() && !r#"/\:*?"<>|"#.contains(c)));
        prop_assert!(!text.starts_with(['.', '-']));
        prop_assert!(Path::new(&text).components().eq([Component::Normal(text.as_ref())]));
        parses_back(&id);
        parses_back(&GroupId::new(&bytes).unwrap());
        parses_back(&GroupId::closed(&bytes).unwrap());
    }

    #[test]
    fn whatever_parses_as_an_id_prints_as_the_same_id(text in "[%0-9a-fA-F \n.éİ\u{feff}]{0,8}") {
        if let Ok(id) = text.parse::<UserId>() {
            parses_back(&id);
        }
    }
}
