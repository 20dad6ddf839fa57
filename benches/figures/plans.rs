//! How many times each scheme takes each step in a fleet's month. `docs/comparison.md` gives the reasons.

use crate::operation::REPLACEMENTS;

const DAYS: usize = 30;
const REPORTS_EACH: usize = 24 * DAYS;
const COMMANDS: usize = 20 * DAYS;

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Reports,
    Commands,
    /// Changes of members and keys, which go on the air however the fleet was provisioned.
    Changes,
    /// What the first members need. Provisioning keeps it off the air.
    Founding,
    /// What else provisioning can keep off the air, such as all that a newcomer must be told.
    LaterKeys,
}

/// How many times a step is sent in the whole fleet, and how many times it is received.
pub struct Line {
    pub purpose: Purpose,
    pub step: String,
    pub sent: usize,
    pub received: usize,
}

/// The lines of one scheme, for one size of fleet.
pub struct Plan {
    members: usize,
    pub lines: Vec<Line>,
}

pub struct Scheme {
    pub label: &'static str,
    /// Its colour and marker, if the chart shows it. The chart has only a peer's best strategy.
    pub style: Option<usize>,
    fill: fn(&mut Plan),
}

pub const NICBE: Scheme = Scheme { label: "nicbe", style: Some(0), fill: nicbe };
pub const X25519: Scheme =
    Scheme { label: "X25519", style: Some(1), fill: |plan| wrapping(plan, "x25519") };
pub const HPKE: Scheme =
    Scheme { label: "HPKE", style: Some(4), fill: |plan| wrapping(plan, "hpke") };
pub const AGE: Scheme = Scheme { label: "age", style: None, fill: |plan| wrapping(plan, "age") };
pub const MLS_ALONE: Scheme = Scheme { label: "MLS alone", style: None, fill: mls_alone };

pub const SCHEMES: [Scheme; 10] = [
    NICBE,
    Scheme { label: "nicbe, forgetting daily", style: None, fill: nicbe_forgetting },
    X25519,
    HPKE,
    AGE,
    Scheme { label: "Megolm + X25519", style: Some(2), fill: megolm_with_wrapping },
    Scheme { label: "Megolm + Olm", style: None, fill: megolm_with_olm },
    Scheme { label: "MLS + X25519", style: Some(5), fill: mls_with_wrapping },
    MLS_ALONE,
    Scheme { label: "BeeKEM + X25519", style: Some(3), fill: beekem },
];

impl Scheme {
    pub fn plan(&self, members: usize) -> Plan {
        let mut plan = Plan { members, lines: Vec::new() };
        (self.fill)(&mut plan);
        plan
    }
}

impl Plan {
    /// Each of `count` is taken in by so many `readers`.
    fn add(&mut self, purpose: Purpose, step: &str, count: usize, readers: usize) {
        self.lines.push(Line {
            purpose,
            step: step.into(),
            sent: count,
            received: count * readers,
        });
    }

    /// Each is sent once, and every other member takes it in.
    fn broadcast(&mut self, purpose: Purpose, step: &str, count: usize) {
        self.add(purpose, step, count, self.members - 1);
    }

    /// Each goes between one member and every other, in a message for each.
    fn with_each(&mut self, purpose: Purpose, step: &str, count: usize) {
        self.add(purpose, step, count * (self.members - 1), 1);
    }

    fn reports(&mut self, step: &str) {
        self.broadcast(Purpose::Reports, step, self.members * REPORTS_EACH);
    }

    fn commands(&mut self, step: &str) {
        self.add(Purpose::Commands, step, COMMANDS, self.members / 2);
    }

    /// Everyone hears each member's public key, and a newcomer is sent the others'.
    fn public_keys(&mut self, step: &str) {
        self.broadcast(Purpose::Founding, step, self.members);
        self.broadcast(Purpose::Changes, step, REPLACEMENTS);
        self.with_each(Purpose::LaterKeys, step, REPLACEMENTS);
    }

    fn fleet_keys(&mut self, step: &str) {
        self.broadcast(Purpose::Founding, step, 1);
        self.broadcast(Purpose::Changes, step, REPLACEMENTS);
    }
}

/// A channel cannot be saved, so even the first openings go on the air.
fn nicbe(plan: &mut Plan) {
    plan.reports("nicbe/report");
    plan.commands("nicbe/command");
    plan.broadcast(Purpose::Changes, "nicbe/opening", plan.members * (1 + REPLACEMENTS));
    nicbe_membership(plan);
}

/// Each day has its own channels, and a replacement falls in the middle of a day.
fn nicbe_forgetting(plan: &mut Plan) {
    plan.reports("nicbe/dated_report");
    plan.commands("nicbe/dated_command");
    plan.broadcast(Purpose::Changes, "nicbe/dated_opening", plan.members * (DAYS + REPLACEMENTS));
    plan.add(Purpose::Changes, "nicbe/forgetting", plan.members, 0);
    nicbe_membership(plan);
}

fn nicbe_membership(plan: &mut Plan) {
    plan.broadcast(Purpose::Changes, "nicbe/revocation", REPLACEMENTS);
    plan.broadcast(Purpose::Changes, "nicbe/join", REPLACEMENTS);
    plan.with_each(Purpose::Changes, "nicbe/share", REPLACEMENTS);

    // Each member's part of the parameters repeats the sender's part, so the whole is sent once.
    plan.broadcast(Purpose::Founding, "nicbe/parameters", 1);
    let step = "nicbe/own_parameters".into();
    plan.lines.push(Line { purpose: Purpose::Founding, step, sent: 0, received: plan.members });
    plan.broadcast(Purpose::Founding, "nicbe/join", plan.members);
    plan.with_each(Purpose::Founding, "nicbe/share", plan.members);
    plan.add(Purpose::LaterKeys, "nicbe/own_parameters", REPLACEMENTS, 1);
    plan.with_each(Purpose::LaterKeys, "nicbe/join_with_share", REPLACEMENTS);
}

fn wrapping(plan: &mut Plan, scheme: &str) {
    plan.reports("shared_key/report");
    plan.commands(&format!("{scheme}/command"));
    plan.fleet_keys(&format!("{scheme}/fleet_key"));
    plan.public_keys(&format!("{scheme}/public_key"));
}

/// After each replacement every member broadcasts a new session's key under the fleet's new key.
fn megolm_with_wrapping(plan: &mut Plan) {
    plan.reports("megolm/report");
    plan.commands("x25519/command");
    plan.fleet_keys("x25519/fleet_key");
    plan.public_keys("x25519/public_key");
    plan.broadcast(Purpose::Founding, "megolm/key_in_packet", plan.members);
    plan.broadcast(Purpose::Changes, "megolm/key_in_packet", plan.members * REPLACEMENTS);
}

/// After each replacement every member sends a new session's key to every other. In each pair that
/// has not met, one of the two messages starts the Olm session.
fn megolm_with_olm(plan: &mut Plan) {
    let members = plan.members;
    plan.reports("megolm/report");
    plan.add(Purpose::Commands, "megolm/command_over_olm", COMMANDS * (members / 2), 1);
    plan.public_keys("megolm/public_key");
    for step in ["megolm/first_key_over_olm", "megolm/key_over_olm"] {
        plan.add(Purpose::Founding, step, members * (members - 1) / 2, 1);
    }
    plan.with_each(Purpose::Changes, "megolm/first_key_over_olm", REPLACEMENTS);
    plan.with_each(Purpose::Changes, "megolm/key_over_olm", REPLACEMENTS * (members - 1));
}

fn mls_with_wrapping(plan: &mut Plan) {
    mls(plan);
    plan.commands("x25519/command");
}

fn mls_alone(plan: &mut Plan) {
    mls(plan);
    plan.commands("mls/command_in_subgroup");
    plan.add(Purpose::LaterKeys, "mls/key_package", COMMANDS * (plan.members / 2), 1);
}

fn mls(plan: &mut Plan) {
    plan.reports("mls/report");
    plan.broadcast(Purpose::Changes, "mls/replacement", REPLACEMENTS);
    plan.with_each(Purpose::Founding, "mls/key_package", 1);
    plan.broadcast(Purpose::Founding, "mls/founding", 1);
    for step in ["mls/key_package", "mls/welcome"] {
        plan.add(Purpose::LaterKeys, step, REPLACEMENTS, 1);
    }
}

fn beekem(plan: &mut Plan) {
    plan.reports("beekem/report");
    plan.commands("x25519/command");
    plan.broadcast(Purpose::Changes, "beekem/replacement", REPLACEMENTS);
    plan.with_each(Purpose::Founding, "beekem/public_key", 1);
    plan.broadcast(Purpose::Founding, "beekem/founding", 1);
    for step in ["beekem/public_key", "beekem/history"] {
        plan.add(Purpose::LaterKeys, step, REPLACEMENTS, 1);
    }
}
