//! The calls that tell an endpoint about its link and its radio.

use super::Endpoint;

use crate::endpoint::types::{Link, Time};
use crate::names::Party;

impl Endpoint {
    /// A class A back end's [`handle_frame`](Self::handle_frame). `from` is the device
    /// that the network says sent it. Call it for every uplink, empty ones too.
    ///
    /// The next [polls](Self::poll) give at most one frame for that device. Let it *replace* what
    /// the network server has queued for the device.
    ///
    /// It does no harm if that frame leaves only after the next uplink. While more is waiting, the
    /// device sends empty uplinks to fetch it.
    pub fn handle_uplink(&mut self, from: Party, frame: &[u8], now: Time) {
        self.driver.advance_time(now);
        self.driver.events.counters.bytes_received += frame.len() as u64;
        self.driver.origin = None;
        if let Err(error) = self.driver.on_uplink(from, frame) {
            self.driver.events.refuse(error);
        }
    }

    /// Goes on over another link, as when a network changes a device's data rate. Messages that are
    /// under way are kept, and so are its limits' accounts, shared or not. The link
    /// is not saved, so give the present one to [`resume`](Self::resume).
    ///
    /// A message keeps the segments that it was cut into. In a dated group, one whose segments now
    /// take over an hour's airtime each may time out.
    pub fn set_link(&mut self, link: Link, now: Time) {
        self.driver.advance_time(now);
        self.driver.set_link(link);
    }

    /// Takes the airtime for a frame of `len` bytes that the device is to send by itself, such as
    /// one that it forwards, and says whether the limits have room. Some room is always kept for
    /// the endpoint's own short messages.
    ///
    /// [Poll](Self::poll) before you send that frame, so that a restart does not forget it.
    #[must_use]
    pub fn spend_airtime(&mut self, len: usize, now: Time) -> bool {
        self.driver.advance_time(now);
        self.driver.transmitter.spend(len, &self.driver.env, &mut self.driver.journal)
    }

    /// Says that the radio is busy or asleep until `time`. No frame is handed out before then.
    pub fn hold_until(&mut self, time: Time) {
        self.driver.transmitter.hold_until(self.driver.env.clock.instant_at(time));
    }
}
