//! Groups of endpoints that a release saved in mid-story are resumed together, and finish it. The
//! READMEs in `vectors/v2-recorded` and `vectors/v3/released` tell the stories.

use std::collections::BTreeSet;
use std::time::Duration;

use nicbe::endpoint::{Time, To};
use serde_json::Value;

use super::station::{Station, Storage, delivery, pattern};

const HOUR: Duration = Duration::from_secs(3600);

/// Devices that all hear each other, on a link with no loss.
struct Story {
    file: Value,
    frame_len: usize,
    stations: Vec<Station>,
    now: Time,
}

impl Story {
    fn resume(path: &str, frame_len: usize) -> Self {
        println!("{path}");
        let path = format!("{}/tests/vectors/{path}.json", env!("CARGO_MANIFEST_DIR"));
        let file: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
        let now = Time::from_millis(file["after"]["start"].as_u64().unwrap());
        let saved = file["saved"].as_object().unwrap().iter();
        let stations = saved.map(|(name, it)| Station::resume(name, storage(it), frame_len, now));
        Self { stations: stations.collect(), file, frame_len, now }
    }

    fn station(&mut self, name: &str) -> &mut Station {
        self.stations.iter_mut().find(|station| station.name == name).unwrap()
    }

    /// What the release's applications were told `before` or `after` the kill.
    fn recorded(&self, act: &str) -> Vec<String> {
        serde_json::from_value(self.file[act]["outcomes"].clone()).unwrap()
    }

    /// Runs for two hours, in which every message and transfer must end. Gives the outcomes.
    fn run(&mut self) -> Vec<String> {
        let end = self.now + 2 * HOUR;
        while self.now < end {
            while self.transmit() {}
            let wakes = self.stations.iter().map(|station| station.endpoint.next_wake());
            self.now = wakes.fold(end, Time::min).max(self.now + Duration::from_millis(1));
        }
        for Station { name, endpoint, .. } in &self.stations {
            assert_eq!(endpoint.status().unconfirmed, [], "{name}");
            assert!(endpoint.transfers().is_empty(), "{name}: {:?}", endpoint.transfers());
        }
        self.stations.iter_mut().flat_map(|station| station.outcomes.drain(..)).collect()
    }

    /// Lets each device send a frame, and says whether any did.
    fn transmit(&mut self) -> bool {
        let mut has_sent = false;
        for from in 0..self.stations.len() {
            let Some(frame) = self.stations[from].next_frame(self.now) else { continue };
            has_sent = true;
            for to in (0..self.stations.len()).filter(|to| *to != from) {
                self.stations[to].endpoint.handle_frame(&frame, self.now);
            }
        }
        has_sent
    }

    fn restart(&mut self) {
        let stations = std::mem::take(&mut self.stations).into_iter();
        self.stations = stations.map(|it| it.restart(self.frame_len, self.now)).collect();
    }

    /// Each message that was under way arrives once, under its old id, and each recipient is
    /// reported. With `may_give_up`, one that had it before the kill may be unconfirmed.
    fn finish_messages(&mut self, may_give_up: bool) {
        let before = self.recorded("before");
        let mut outcomes = self.run();
        for outcome in outcomes.iter_mut().filter(|_| may_give_up) {
            if let [sender, "gave", "up", "on", reader, "for", id] = words(outcome)[..] {
                let arrival = format!("{reader} received {sender}:{id} ");
                assert!(before.iter().any(|it| it.starts_with(&arrival)), "{outcome}");
                *outcome = format!("{sender} heard that {reader} has {id}");
            }
        }
        let expected = [before.clone(), self.recorded("after")].concat();
        assert_eq!(tally([before, outcomes].concat()), tally(expected));
    }

    /// From what today's endpoints have saved, each sends to the others, above all its old ids.
    fn carry_on(&mut self) {
        self.restart();
        let old = [self.recorded("before"), self.recorded("after")].concat();
        let mut expected = Vec::new();
        for Station { name, endpoint, .. } in &mut self.stations {
            let id = endpoint.send_confirmed(To::Everyone, b"next", HOUR, self.now).unwrap().get();
            for outcome in old.iter().filter(|it| it.starts_with(&format!("{name} heard that "))) {
                assert!(words(outcome)[5].parse::<u64>().unwrap() < id, "{outcome}");
            }
            let members = endpoint.group().members().map(|member| member.user().to_string());
            for reader in members.filter(|reader| reader != name) {
                expected.push(delivery(&reader, name, id, b"next"));
                expected.push(format!("{name} heard that {reader} has {id}"));
            }
        }
        assert!(expected.len() >= 8 && !expected.iter().any(|outcome| outcome.contains("fan")));
        assert_eq!(tally(self.run()), tally(expected));
    }
}

fn storage(saved: &Value) -> Storage {
    let bytes = |hex: &Value| hex::decode(hex.as_str().unwrap()).unwrap();
    match saved {
        #[cfg(feature = "flash")]
        Value::Object(runs) => {
            Storage::flash(runs.iter().map(|(offset, hex)| (offset.parse().unwrap(), bytes(hex))))
        }
        _ => Storage::Blob(bytes(saved)),
    }
}

fn words(outcome: &str) -> Vec<&str> {
    outcome.split(' ').collect()
}

/// The outcomes in order of their text, with each confirmation once, since a restart may repeat
/// one.
fn tally(mut outcomes: Vec<String>) -> Vec<String> {
    outcomes.sort();
    outcomes.dedup_by(|a, b| a == b && a.contains(" heard that "));
    outcomes
}

/// One story of `a06cd1b`, undated and dated, in each kind of storage that this build has.
fn stories(name: &str) -> impl Iterator<Item = Story> {
    let stores = if cfg!(feature = "flash") { &["blob", "flash"][..] } else { &["blob"] };
    let paths = stores.iter().flat_map(move |store| {
        ["undated", "dated"].map(|dating| format!("v3/released/{name}-{dating}-{store}"))
    });
    paths.map(|path| Story::resume(&path, 200))
}

#[test]
fn states_of_format_2_finish_their_messages_repeat_none_and_carry_on() {
    for path in ["v2-recorded/plain", "v2-recorded/dated"] {
        let mut story = Story::resume(path, 51);
        story.finish_messages(true);
        story.carry_on();
    }
}

#[test]
fn messages_that_waited_in_version_2_are_sent_again_under_their_old_ids() {
    for mut story in stories("version_2") {
        story.finish_messages(true);
        story.carry_on();
    }
}

#[test]
fn messages_that_waited_in_version_2_survive_a_kill_straight_after_the_upgrade() {
    for mut story in stories("version_2") {
        // Each saves in today's format, and nobody hears what it sends.
        for station in &mut story.stations {
            while station.next_frame(story.now).is_some() {}
        }
        story.restart();
        story.finish_messages(true);
    }
}

#[test]
fn messages_that_waited_in_version_3_are_all_confirmed() {
    for mut story in stories("version_3") {
        story.finish_messages(false);
        story.carry_on();
    }
}

impl Story {
    /// Gives the applications what they had of each object. Gives each reader, with the id and the
    /// bytes of its object.
    fn restore_objects(&mut self) -> Vec<(String, u64, Vec<u8>)> {
        let mut readers = Vec::new();
        for transfer in self.file["transfers"].as_array().unwrap().clone() {
            let id = u64::from_str_radix(transfer["id"].as_str().unwrap(), 16).unwrap();
            let object = pattern(transfer["len"].as_u64().unwrap() as usize);
            self.station(transfer["sender"].as_str().unwrap()).objects.insert(id, object.clone());
            for (reader, blocks) in transfer["stored"].as_object().unwrap() {
                let blocks: Vec<(usize, usize)> = serde_json::from_value(blocks.clone()).unwrap();
                let mut stored = vec![0xff; object.len()];
                for (offset, len) in blocks {
                    stored[offset..][..len].copy_from_slice(&object[offset..][..len]);
                }
                self.station(reader).objects.insert(id, stored);
                readers.push((reader.clone(), id, object.clone()));
            }
        }
        assert_eq!(readers.len(), 3);
        readers
    }

    /// Each ends as it did for the release, and each reader has the right bytes.
    fn finish_transfers(&mut self, readers: Vec<(String, u64, Vec<u8>)>) {
        assert_eq!(BTreeSet::from_iter(self.run()), BTreeSet::from_iter(self.recorded("after")));
        for (reader, id, object) in readers {
            assert!(self.station(&reader).objects[&id] == object, "{reader} has other bytes");
        }
    }
}

#[test]
fn transfers_that_were_half_done_go_on_from_the_blocks_that_were_stored() {
    for (mut story, is_killed) in stories("transfer").zip([false, true, true, false]) {
        let readers = story.restore_objects();
        if is_killed {
            // Each saves in today's format, and nobody hears what it sends.
            for station in &mut story.stations {
                while station.next_frame(story.now).is_some() {}
            }
            story.restart();
        }
        story.finish_transfers(readers);
        assert_eq!(story.station("pump").given, 60_000 - 2 * 16_224);
        assert_eq!(story.station("valve").given, 60_000 - 16_224 + 20_000);
        story.carry_on();
    }
}

/// The release had no hash, so its readers may hold blocks of a file that has since been replaced.
#[test]
fn a_reader_that_had_stored_other_bytes_is_sent_the_object_again() {
    let mut story = stories("transfer").next().unwrap();
    let readers = story.restore_objects();
    let (_, id, _) = readers.iter().find(|(reader, ..)| reader == "pump").unwrap();
    story.station("pump").objects.get_mut(id).unwrap()[9] ^= 1;
    story.finish_transfers(readers);
    assert_eq!(story.station("pump").offers, 1);
}
