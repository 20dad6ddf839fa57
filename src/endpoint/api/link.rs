//! The calls that tell an endpoint about its link and its radio.

use super::Endpoint;

use crate::endpoint::types::{Link, Time};
use crate::names::Party;

impl Endpoint {
    /// Takes a frame at a LoRaWAN or other [class A](Link::class_a) back end, which calls this in
    /// place of [`handle_frame`](Self::handle_frame). `from` is the device that the network says
    /// sent the frame. Call it for every uplink, empty ones too.
    ///
    /// The [polls](Self::poll) that follow give at most one frame for that device. Let that frame
    /// *replace* whatever the network server has queued for the device.
    ///
    /// It does no harm if that frame leaves only after the next uplink. While more is waiting, the
    /// device sends empty uplinks to fetch it.
    ///
    /// Any other endpoint refuses every uplink, with an
    /// [alarm](crate::endpoint::Status::last_alarm).
    pub fn handle_uplink(&mut self, from: Party, frame: &[u8], now: Time) {
        self.receive(Some(from), frame, now);
    }

    /// Whether it takes frames by [`handle_uplink`](Self::handle_uplink).
    #[must_use]
    pub fn is_back_end(&self) -> bool {
        self.driver.env.config.link.is_back_end()
    }

    /// Changes the link while the endpoint runs, as when a network changes a device's data rate.
    /// Messages that are under way are kept, and airtime that has been spent still counts against
    /// the limits. The link is not saved, so give the present one to [`resume`](Self::resume).
    ///
    /// A long message that is under way keeps the segments that it was cut into. In a dated group,
    /// it may time out if each of those takes over an hour's airtime on the new link.
    pub fn set_link(&mut self, link: Link, now: Time) {
        self.driver.advance_time(now);
        self.driver.set_link(link);
    }

    /// Counts a frame that the application sends by itself, such as one that it forwards, against
    /// the endpoint's limits. If this gives `false` there is no room, nothing has been counted, and
    /// the frame should not be sent. Some room is always kept for the endpoint's own short
    /// messages.
    ///
    /// A frame that is longer than the link's counts as several full ones, and one of 64 KiB or
    /// more never has room.
    ///
    /// [Poll](Self::poll) before you send the frame, so that its airtime is saved through a
    /// restart.
    #[must_use]
    pub fn spend_airtime(&mut self, len: usize, now: Time) -> bool {
        self.driver.advance_time(now);
        self.driver.transmitter.spend(len, &self.driver.env, &mut self.driver.journal)
    }

    /// Tells the endpoint that the radio is busy or asleep until `time`. No frame is handed out
    /// before then.
    pub fn hold_until(&mut self, time: Time) {
        self.driver.transmitter.hold_until(self.driver.env.clock.instant_at(time));
    }
}
