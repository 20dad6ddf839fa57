//! A small network server. It checks and decrypts each uplink, and keeps one downlink for each
//! device. Like many real ones, it has used an uplink's window before the back end can answer.

use lorawan::creator::DataPayloadCreator;
use lorawan::keys::AES128;
use lorawan::parser::{self, DataHeader, DataPayload, FRMPayload, PhyPayload};
use lorawan_device::{AppSKey, DevAddr, JoinMode, NewSKey};
use nicbe::UserId;
use nicbe::endpoint::Time;

use crate::back_end::BackEnd;
use crate::device::PORT;

struct Session {
    user: UserId,
    address: [u8; 4],
    network_key: [u8; 16],
    application_key: [u8; 16],
    downlink_count: u32,
    queued: Option<Vec<u8>>,
}

pub struct Network {
    pub back_end: BackEnd,
    pub uplinks: u32,
    pub downlinks: u32,
    sessions: Vec<Session>,
}

impl Network {
    pub fn new(back_end: BackEnd) -> Self {
        Self { back_end, uplinks: 0, downlinks: 0, sessions: Vec::new() }
    }

    /// Gives a device its session, with keys that are good only for an example.
    pub fn register(&mut self, user: &UserId) -> JoinMode {
        let number = self.sessions.len() as u8;
        let session = Session {
            user: user.clone(),
            address: [number, 0, 0, 0],
            network_key: [2 * number; 16],
            application_key: [2 * number + 1; 16],
            downlink_count: 0,
            queued: None,
        };
        let join = JoinMode::ABP {
            newskey: NewSKey::from(session.network_key),
            appskey: AppSKey::from(session.application_key),
            devaddr: DevAddr::from(session.address),
        };
        self.sessions.push(session);
        join
    }

    /// Takes what a gateway has heard, and gives what it is to send in the first window.
    pub fn on_air(&mut self, packet: &[u8], now: Time) -> Option<Vec<u8>> {
        let Ok(PhyPayload::Data(DataPayload::Encrypted(uplink))) = parser::parse(packet.to_vec())
        else {
            return None;
        };
        let session =
            self.sessions.iter_mut().find(|it| uplink.fhdr().dev_addr().as_ref() == it.address)?;
        let count = uplink.fhdr().fcnt().into();
        let [network_key, application_key] =
            [session.network_key, session.application_key].map(AES128);
        let uplink = uplink.decrypt_if_mic_ok(&network_key, &application_key, count).ok()?;
        self.uplinks += 1;

        let leaving = session.queued.take();
        if let (Some(PORT), FRMPayload::Data(frame)) = (uplink.f_port(), uplink.frm_payload()) {
            session.queued =
                self.back_end.on_uplink(&session.user, frame, now).expect("it can save");
        }
        let downlink = session.seal(&leaving?);
        self.downlinks += 1;
        downlink
    }
}

impl Session {
    fn seal(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        self.downlink_count += 1;
        let mut downlink = DataPayloadCreator::new();
        downlink.set_uplink(false).set_confirmed(false).set_f_port(PORT);
        downlink.set_dev_addr(&self.address).set_fcnt(self.downlink_count);
        let built =
            downlink.build(frame, &[], &self.network_key.into(), &self.application_key.into());
        built.ok().map(<[u8]>::to_vec)
    }
}
