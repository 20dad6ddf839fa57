//! An outside sender signs every packet, so that no reader's keys can make one in its name.

use nicbe::endpoint::Link;
use serde_json::Value;

use super::*;

const REPORT: [u8; 12] = [7; 12];

/// What a packet to one reader adds, on a channel that is open.
fn overhead(site: &mut Site, from: usize) -> usize {
    send_once(site, from, &[1], &[1], b"opens a channel", plainly);
    site.expect_delivered(MINUTE);
    let frames = site.record(|site| {
        send_once(site, from, &[1], &[1], &REPORT, plainly);
        site.expect_delivered(MINUTE);
    });
    frames.iter().find(|frame| is_packet(frame)).unwrap().len() - REPORT.len()
}

#[test]
fn a_packet_to_one_reader_adds_70_bytes_from_an_outside_sender_and_14_from_a_member() {
    check_each([Start::Kits, Start::Dated], |start| {
        let mut site = Site::new(2, *start, wired(), 0.0, 1);
        let cloud = site.add_sender("cloud", None).unwrap();
        assert_eq!(overhead(&mut site, 0), 14);
        assert_eq!(overhead(&mut site, cloud), 70);
    });
}

/// The cloud and the pump of `tests/vectors/v3/released`, which hear each other.
struct Released {
    cloud: Endpoint,
    pump: Endpoint,
    now: Time,
}

impl Released {
    fn resume(story: &str) -> Self {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/vectors/v3/released");
        let bytes = std::fs::read(format!("{folder}/{story}-blob.json")).unwrap();
        let file: Value = serde_json::from_slice(&bytes).unwrap();
        let now = Time::from_millis(file["after"]["start"].as_u64().unwrap());
        let resume = |name: &str| {
            let saved = hex::decode(file["saved"][name].as_str().unwrap()).unwrap();
            let config = Config::for_link(Link::broker(200).unwrap());
            let key = StorageKey::from_secret_bytes(&[7; 32]);
            Endpoint::resume(&saved, config, &key, now, &mut rng(1)).unwrap()
        };
        Self { cloud: resume("cloud"), pump: resume("pump"), now }
    }

    /// Sends to the pump once, and runs for five minutes. Gives the lengths of the cloud's packets
    /// that made the pump deliver it.
    fn command(&mut self, plaintext: &[u8]) -> Vec<usize> {
        self.cloud.send_once(To::Only(&[user("pump")]), plaintext, self.now).unwrap();
        let mut lens = Vec::new();
        let mut last_len = 0;
        let end = self.now + 5 * MINUTE;
        while self.now < end {
            let from_cloud = self.cloud.poll(self.now);
            if let Some(Output::Transmit { frame, .. }) = &from_cloud {
                self.pump.handle_frame(frame, self.now);
                last_len = frame.len();
            }
            while let Some(output) = self.pump.poll(self.now) {
                match output {
                    Output::Transmit { frame, .. } => self.cloud.handle_frame(&frame, self.now),
                    Output::Event(Event::Message(it)) if it.plaintext() == plaintext => {
                        lens.push(last_len);
                    }
                    _ => {}
                }
            }
            if from_cloud.is_none() {
                let wake = self.cloud.next_wake().min(self.pump.next_wake());
                self.now = wake.clamp(self.now + Duration::from_millis(1), end);
            }
        }
        lens
    }
}

#[test]
fn a_sender_that_an_earlier_release_saved_signs_and_is_still_obeyed() {
    check_each(["version_3-undated", "version_3-dated", "version_2-undated"], |story| {
        let mut released = Released::resume(story);
        assert_eq!(released.command(b"the first since the upgrade").len(), 1);
        assert_eq!(released.command(&REPORT), [REPORT.len() + 70]);
    });
}
