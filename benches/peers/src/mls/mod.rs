//! MLS (RFC 9420), by mls-rs.

pub mod group;

use std::cell::LazyCell;
use std::ops::Deref;

use criterion::{BatchSize, Bencher};

use crate::harness::{Harness, Rows, total_len};
use crate::{Operation, SWEPT_MEMBERS, missed_pairs};
use group::{Change, Group, Parties};

pub fn run(harness: &mut Harness, members: usize) {
    let fresh = LazyCell::new(|| Parties::fresh(members));
    let mut rows = harness.rows("mls", members);
    whole_group(&mut rows, &fresh);
    if half_group(&mut rows, members, &fresh) && members == SWEPT_MEMBERS {
        sweep(harness, members, &fresh);
    }
    changes(&mut harness.rows("mls_fresh", members), members, &fresh);
    let filled = LazyCell::new(|| Parties::filled(members));
    changes(&mut harness.rows("mls_filled", members), members, &filled);
}

/// Runs `step` on a new copy of `group` each time. Copying and dropping are not timed.
fn on_copies<T>(b: &mut Bencher, group: &Group, step: impl FnMut(&mut Group) -> T) {
    b.iter_batched_ref(|| group.clone(), step, BatchSize::PerIteration);
}

/// In the steady state: the first message of an epoch also walks the secret tree.
fn whole_group(rows: &mut Rows, parties: &impl Deref<Target = Parties>) {
    let talking = || {
        let mut sender = parties.sender.clone();
        let mut reader = parties.reader.clone();
        let message = group::seal(&mut sender);
        group::open(&mut reader, &message);
        (message.len(), sender, reader)
    };
    rows.time(Operation::SEND_ALL, || {
        let (bytes, mut sender, _) = talking();
        (bytes, move |b: &mut Bencher| b.iter(|| group::seal(&mut sender)))
    });
    rows.time(Operation::OPEN_ALL, || {
        let (bytes, mut sender, mut reader) = talking();
        (bytes, move |b: &mut Bencher| {
            let open = |message: &mut Vec<u8>| group::open(&mut reader, message);
            b.iter_batched_ref(|| group::seal(&mut sender), open, BatchSize::SmallInput);
        })
    });
}

/// Says whether the filter let sending run.
fn half_group(rows: &mut Rows, members: usize, parties: &impl Deref<Target = Parties>) -> bool {
    let packages = LazyCell::new(|| parties.key_packages(members / 2));
    let seal = |packages| group::seal_to_subgroup(&parties.sender, packages);
    let sent = LazyCell::new(|| {
        let sent = seal(packages.clone());
        group::open_in_subgroup(&parties.reader, &sent);
        sent
    });
    let ran = rows.time(Operation::SEND_HALF, || {
        (total_len(&*sent), |b: &mut Bencher| {
            b.iter_batched(|| packages.clone(), seal, BatchSize::PerIteration);
        })
    });
    rows.time(Operation::OPEN_HALF, || {
        let open = |b: &mut Bencher| b.iter(|| group::open_in_subgroup(&parties.reader, &sent));
        (total_len(&*sent), open)
    });
    if ran {
        let encoded: Vec<_> = packages.iter().map(group::encode).collect();
        rows.size(Operation::PUBLISH, encoded[0].len());
        rows.size(Operation::SENDER_KEYS, total_len(&encoded));
    }
    ran
}

/// A subgroup's Welcome with its first message, and a message once the subgroup stands.
fn sweep(harness: &mut Harness, members: usize, parties: &Parties) {
    // The sender is one of the members.
    for recipients in 1..members {
        let sent = group::seal_to_subgroup(&parties.sender, parties.key_packages(recipients));
        group::open_in_subgroup(&parties.reader, &sent);
        harness.rows("mls_subgroup", members).sweep(recipients, total_len(&sent));
        harness.rows("mls", members).sweep(recipients, sent[1].len());
    }
}

/// Commits by the sender, then a message that is known to open after them.
struct History {
    changes: Vec<Change>,
    message: Vec<u8>,
}

impl History {
    fn new(parties: &Parties, commit: impl FnOnce(&mut Group) -> Vec<Change>) -> Self {
        let mut sender = parties.sender.clone();
        let history = Self { changes: commit(&mut sender), message: group::seal(&mut sender) };
        history.recover(&mut parties.reader.clone());
        history
    }

    fn commit_bytes(&self) -> usize {
        self.changes.iter().map(|change| change.commit.len()).sum()
    }

    fn follow(&self, reader: &mut Group) {
        for change in &self.changes {
            group::follow(reader, &change.commit);
        }
    }

    fn recover(&self, reader: &mut Group) {
        self.follow(reader);
        group::open(reader, &self.message);
    }
}

fn changes(rows: &mut Rows, members: usize, parties: &impl Deref<Target = Parties>) {
    let newcomer = group::client(members);
    let package = group::key_package(&newcomer);
    let add = |sender: &mut Group| group::add(sender, [package.clone()]);
    let added = change(rows, [Operation::ADD, Operation::ADD_COMMIT], parties, add);
    rows.time(Operation::MEMBER_KEYS, || {
        let welcome = &added.changes[0].welcome;
        let newcomer = &newcomer;
        group::open(&mut group::join(newcomer, welcome), &added.message);
        (welcome.len(), |b: &mut Bencher| b.iter(|| group::join(newcomer, welcome)))
    });

    // The cheapest leaf to remove: the blanks that it leaves are mostly on the committer's path.
    let remove = |sender: &mut Group| group::remove(sender, 2);
    change(rows, [Operation::REMOVE, Operation::REMOVE_COMMIT], parties, remove);

    rows.time(Operation::RECOVER, || {
        let missed = History::new(parties, |sender| {
            let replace = |pair| {
                let package = group::key_package(&group::client(members + pair));
                [group::remove(sender, 2 + pair), group::add(sender, [package])]
            };
            (0..missed_pairs(members)).flat_map(replace).collect()
        });
        (missed.commit_bytes(), move |b: &mut Bencher| {
            on_copies(b, &parties.reader, |reader| missed.recover(reader));
        })
    });
}

/// Times one change for a member that follows it and for its committer.
fn change<'a>(
    rows: &mut Rows,
    [following, committing]: [Operation; 2],
    parties: &'a impl Deref<Target = Parties>,
    commit: impl Fn(&mut Group) -> Change + Copy + 'a,
) -> impl Deref<Target = History> + 'a {
    let history = LazyCell::new(move || History::new(parties, |sender| vec![commit(sender)]));
    rows.time(following, || {
        let follow = |b: &mut Bencher| on_copies(b, &parties.reader, |copy| history.follow(copy));
        (history.commit_bytes(), follow)
    });
    rows.time(committing, || {
        let bytes = history.commit_bytes() + history.changes[0].welcome.len();
        (bytes, |b: &mut Bencher| on_copies(b, &parties.sender, commit))
    });
    history
}
