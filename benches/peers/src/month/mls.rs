//! MLS: one commit founds the group, and one commit replaces a member.

use crate::fleet::sheet::Steps;
use crate::harness::total_len;
use crate::mls::group::{self, Group};

pub fn run(steps: &mut Steps) {
    let clients: Vec<_> = (0..steps.members).map(group::client).collect();
    let packages: Vec<_> = clients[1..].iter().map(group::key_package).collect();
    let newcomer = group::client(steps.members);
    steps.repeat("key_package", |step| {
        drop(step.send(|| group::encode(&group::key_package(&newcomer))))
    });

    let mut parties = None;
    steps.repeat("founding", |step| {
        let mut sender = group::create(&clients[0]);
        let packages = packages.clone();
        let welcome = step.send(|| group::add(&mut sender, packages).welcome);
        parties = Some((sender, step.receive(|| group::join(&clients[1], &welcome))));
    });
    let (mut sender, mut reader) = parties.unwrap();

    let package = group::key_package(&newcomer);
    let mut last = None;
    steps.repeat("replacement", |step| {
        let mut sender = sender.clone();
        let mut reader = reader.clone();
        let change = step.make(|| group::replace(&mut sender, 2, package.clone()));
        step.size(change.commit.len());
        step.receive(|| group::follow(&mut reader, &change.commit));
        check(&mut sender, &mut reader);
        last = Some((sender, change.welcome));
    });
    let (mut committer, welcome) = last.unwrap();
    steps.repeat("welcome", |step| {
        step.size(welcome.len());
        check(&mut committer, &mut step.receive(|| group::join(&newcomer, &welcome)));
    });

    let half = steps.members / 2;
    let packages: Vec<_> = clients[1..=half].iter().map(group::key_package).collect();
    steps.repeat("command_in_subgroup", |step| {
        let packages = packages.clone();
        let sent = step.make(|| group::seal_to_subgroup(&sender, packages));
        step.size(total_len(&sent));
        step.receive(|| group::open_in_subgroup(&reader, &sent));
    });
    steps.repeat("report", |step| {
        let message = step.send(|| group::seal(&mut sender));
        step.receive(|| group::open(&mut reader, &message));
    });
}

/// Panics unless the two are in the same epoch.
fn check(sender: &mut Group, reader: &mut Group) {
    group::open(reader, &group::seal(sender));
}
