//! The simulator of Unwrap, from step 2 of Theorem 3, beside real strict readers.
//!
//! The simulator has the public rows, the challenge's wraps and the calls to G that were made. It
//! has no secret key, and is not given the challenge's content key.

use std::collections::BTreeMap;

use ark_ec::PrimeGroup;
use ark_ff::PrimeField;
use rand_chacha::ChaCha20Rng;
use rand_core::SeedableRng;
use sha2::{Digest, Sha256};

use crate::scheme::{Generators, Header, NodeKey, Row};
use crate::tree::{Prefix, leaf};
use crate::{G1, G2, Gt, Scalar, audiences, random_scalar};

const CAPACITY: usize = 3;
const DEPTH: usize = 2;
const CHALLENGE_KEY: Key = [0xcc; 32];
const CHALLENGE_BINDING: Binding = Binding(1);

type Key = [u8; 32];

#[derive(Clone, Copy, Debug, PartialEq)]
struct Binding(u8);

#[derive(Clone, Debug, PartialEq)]
struct Target {
    audience: Vec<usize>,
    date: Option<Prefix>,
    commitment: Key,
}

#[derive(Clone, Debug, PartialEq)]
struct Wrap {
    header: Header,
    padded_key: Key,
}

#[derive(Clone, Debug)]
struct Query {
    target: Target,
    binding: Binding,
    wrap: Wrap,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Answer {
    Refused,
    Withheld,
    Key(Key),
}

/// One oracle for each label. arkworks prints a point by its affine coordinates, so equal inputs
/// print alike.
fn oracle(label: &str, input: impl std::fmt::Debug) -> Key {
    Sha256::digest(format!("{label} {input:?}")).into()
}

/// G.
fn rho(target: &Target, key: Key) -> Scalar {
    Scalar::from_le_bytes_mod_order(&oracle("G", (target, key)))
}

/// `key` ⊕ P(k, τ, header).
fn pad(key: Key, k: Gt, target: &Target, header: &Header) -> Key {
    let pad = oracle("P", (k, target, header));
    std::array::from_fn(|index| key[index] ^ pad[index])
}

/// D, under the commitment's label.
fn commit(key: Key, binding: Binding) -> Key {
    oracle("D", (key, binding))
}

struct Public {
    generators: Generators,
    /// In both, slot j is at index j − 1.
    placeholders: Vec<Row>,
    keys: Vec<Row>,
}

impl Public {
    fn rows(&self, target: &Target) -> Vec<&Row> {
        let rows =
            |slot| if target.audience.contains(&slot) { &self.keys } else { &self.placeholders };
        (1..=CAPACITY).map(|slot| &rows(slot)[slot - 1]).collect()
    }

    fn encrypt(&self, target: &Target, rho: Scalar) -> (Header, Gt) {
        self.generators.encrypt(&self.rows(target), target.date.as_deref(), rho)
    }

    fn wrap(&self, target: &Target, key: Key) -> Wrap {
        let (header, k) = self.encrypt(target, rho(target, key));
        Wrap { padded_key: pad(key, k, target, &header), header }
    }

    fn query(
        &self,
        audience: &[usize],
        date: &Option<Prefix>,
        key: Key,
        binding: Binding,
    ) -> Query {
        let commitment = commit(key, binding);
        let target = Target { audience: audience.to_vec(), date: date.clone(), commitment };
        Query { wrap: self.wrap(&target, key), target, binding }
    }
}

struct Simulator<'a> {
    public: &'a Public,
    challenge: &'a [Query],
    calls_to_g: &'a [(Target, Key)],
}

impl Simulator<'_> {
    fn unwrap(&self, Query { target, binding, wrap }: &Query) -> Answer {
        if let Some(own) =
            self.challenge.iter().find(|own| (&own.target, &own.wrap) == (target, wrap))
        {
            return if own.binding == *binding { Answer::Withheld } else { Answer::Refused };
        }
        let mut keys = self.calls_to_g.iter().filter(|call| call.0 == *target).map(|call| call.1);
        match keys.find(|key| self.public.wrap(target, *key) == *wrap) {
            Some(key) if commit(key, *binding) == target.commitment => Answer::Key(key),
            _ => Answer::Refused,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Point {
    C1,
    C2,
    C3,
}

/// The recipient in slot 1.
enum Reader {
    WithSecretKey(G2),
    WithNodeKey(NodeKey),
}

impl Reader {
    fn decrypt(&self, public: &Public, target: &Target, header: &Header) -> Gt {
        let (generators, rows) = (&public.generators, public.rows(target));
        match self {
            Self::WithSecretKey(key) => generators.decrypt(&rows, 1, *key, header),
            Self::WithNodeKey(key) => {
                generators.decrypt_dated(&rows, 1, key, target.date.as_ref().unwrap(), header)
            }
        }
    }

    /// It is strict if no point is `untested`.
    fn unwrap(&self, public: &Public, query: &Query, untested: Option<Point>) -> Answer {
        let Query { target, binding, wrap: Wrap { header, padded_key } } = query;
        let key = pad(*padded_key, self.decrypt(public, target, header), target, header);
        let made = public.encrypt(target, rho(target, key)).0;
        let tests = [
            (Point::C1, made.c1 == header.c1),
            (Point::C2, made.c2 == header.c2),
            (Point::C3, made.c3 == header.c3),
        ];
        let passes = tests.iter().all(|(point, is_same)| *is_same || untested == Some(*point));
        if !passes || commit(key, *binding) != target.commitment {
            Answer::Refused
        } else if target.commitment == commit(CHALLENGE_KEY, CHALLENGE_BINDING) {
            Answer::Withheld
        } else {
            Answer::Key(key)
        }
    }
}

/// A challenge to slots 1 and 2 with its repair for slot 1, and an adversary's own parcel.
struct Game {
    public: Public,
    /// The first has SK. The second is there only if the challenge is dated.
    readers: Vec<Reader>,
    challenge: Vec<Query>,
    own: Vec<Query>,
    calls_to_g: Vec<(Target, Key)>,
}

const OWN_KEY: Key = [1; 32];

impl Game {
    fn new(period: Option<u32>) -> Self {
        let mut rng = ChaCha20Rng::seed_from_u64(3);
        let mut point = || G2::generator() * random_scalar(&mut rng);
        let h: BTreeMap<_, _> = (1..=CAPACITY).map(|slot| (slot, point())).collect();
        let generators = Generators { u: point(), h, f: (0..=DEPTH).map(|_| point()).collect() };
        let [(placeholders, _), (keys, secret_keys)]: [(Vec<_>, Vec<_>); 2] = [(); 2].map(|()| {
            let row = |slot| generators.row(slot, random_scalar(&mut rng), random_scalar(&mut rng));
            (1..=CAPACITY).map(row).unzip()
        });
        let date = period.map(|period| leaf(period, DEPTH));
        let mut readers = vec![Reader::WithSecretKey(secret_keys[0])];
        readers.extend(date.as_ref().map(|date| {
            let r = random_scalar(&mut rng);
            Reader::WithNodeKey(generators.node_key(secret_keys[0], &date[..1], r))
        }));

        let public = Public { generators, placeholders, keys };
        let challenge = [&[1, 2][..], &[1]]
            .map(|audience| public.query(audience, &date, CHALLENGE_KEY, CHALLENGE_BINDING));
        let with_reader = audiences(CAPACITY).filter(|audience| audience.contains(&1));
        let own: Vec<_> = with_reader
            .map(|audience| public.query(&audience, &date, OWN_KEY, Binding(2)))
            .collect();
        // Calls on another key come first, so that the search has something to pass over.
        let calls = |query: &Query| [[2; 32], OWN_KEY].map(|key| (query.target.clone(), key));
        let calls_to_g = own.iter().chain(&challenge).flat_map(calls).collect();
        Self { public, readers, challenge: challenge.into(), own, calls_to_g }
    }

    fn simulator(&self) -> Simulator<'_> {
        Simulator { public: &self.public, challenge: &self.challenge, calls_to_g: &self.calls_to_g }
    }

    #[track_caller]
    fn assert_all_answer(&self, query: &Query, answer: Answer) {
        assert_eq!(self.simulator().unwrap(query), answer);
        for reader in &self.readers {
            assert_eq!(reader.unwrap(&self.public, query, None), answer);
        }
    }

    /// The strongest forgery: it has other points, and its maker has guessed the k that SK gives
    /// for them.
    fn padded_for(&self, query: &Query, key: Key, header: Header) -> Query {
        let k = self.readers[0].decrypt(&self.public, &query.target, &header);
        let padded_key = pad(key, k, &query.target, &header);
        Query { wrap: Wrap { header, padded_key }, ..query.clone() }
    }
}

fn moved(header: &Header, point: Point) -> Header {
    let mut header = header.clone();
    match point {
        Point::C1 => header.c1 += G1::generator(),
        Point::C2 => header.c2 += G1::generator(),
        Point::C3 => header.c3 = header.c3.map(|c3| c3 + G2::generator()),
    }
    header
}

#[test]
fn the_adversarys_wraps_open_under_their_own_binding_alone() {
    for period in [None, Some(3)] {
        let game = Game::new(period);
        for query in &game.own {
            game.assert_all_answer(query, Answer::Key(OWN_KEY));
            game.assert_all_answer(
                &Query { binding: Binding(3), ..query.clone() },
                Answer::Refused,
            );
        }
    }
}

#[test]
fn the_challenges_wraps_open_under_their_own_target_and_binding_alone() {
    for period in [None, Some(3)] {
        let game = Game::new(period);
        for query in &game.challenge {
            game.assert_all_answer(query, Answer::Withheld);
            let mut changed = [(); 5].map(|()| query.clone());
            changed[0].binding = Binding(2);
            changed[1].target.audience.push(3);
            changed[2].target.commitment = game.own[0].target.commitment;
            changed[3].wrap.padded_key[0] ^= 1;
            // A good wrap of the adversary's own key, under the challenge's commitment.
            changed[4].wrap = game.public.wrap(&query.target, OWN_KEY);
            changed.iter().for_each(|query| game.assert_all_answer(query, Answer::Refused));
        }
    }
}

#[test]
fn a_header_under_another_rho_is_refused_even_with_the_right_pad() {
    for period in [None, Some(3)] {
        let game = Game::new(period);
        for (query, key) in [(&game.own[0], OWN_KEY), (&game.challenge[0], CHALLENGE_KEY)] {
            let shifted = rho(&query.target, key) + Scalar::from(1);
            let header = game.public.encrypt(&query.target, shifted).0;
            game.assert_all_answer(&game.padded_for(query, key, header), Answer::Refused);
        }
    }
}

#[test]
fn the_simulator_is_wrong_about_a_reader_that_leaves_any_point_untested() {
    let game = Game::new(Some(3));
    let (own, reader) = (&game.own[1], &game.readers[0]);
    for point in [Point::C1, Point::C2, Point::C3] {
        let forged = game.padded_for(own, OWN_KEY, moved(&own.wrap.header, point));
        game.assert_all_answer(&forged, Answer::Refused);
        assert_eq!(reader.unwrap(&game.public, &forged, Some(point)), Answer::Key(OWN_KEY));
    }
}

#[test]
fn the_simulator_is_wrong_if_a_call_to_g_is_kept_from_it() {
    let mut game = Game::new(None);
    game.calls_to_g.retain(|(_, key)| *key != OWN_KEY);
    assert_eq!(game.simulator().unwrap(&game.own[0]), Answer::Refused);
    assert_eq!(game.readers[0].unwrap(&game.public, &game.own[0], None), Answer::Key(OWN_KEY));
}
