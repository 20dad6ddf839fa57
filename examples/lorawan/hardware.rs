//! A mock timer, radio and flash. The radio fails if a frame would break Europe's rules.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::rc::Rc;
use std::time::Duration;

use embedded_storage::nor_flash::{ErrorType, NorFlash, ReadNorFlash};
use lorawan_device::async_device::Timings;
use lorawan_device::async_device::radio::{
    PhyRxTx, RxConfig, RxQuality, RxStatus, Timer, TxConfig,
};
use nicbe::endpoint::Time;

use crate::network::Network;

const HOUR: Duration = Duration::from_secs(3600);

/// Simulated time, which its clones share.
#[derive(Clone)]
pub struct Clock {
    now: Rc<Cell<Time>>,
    reset_at: Time,
}

impl Clock {
    pub fn new(now: Time) -> Self {
        Self { now: Rc::new(Cell::new(now)), reset_at: now }
    }

    pub fn now(&self) -> Time {
        self.now.get()
    }

    pub fn wait_until(&self, time: Time) {
        self.now.set(self.now().max(time));
    }
}

impl Timer for Clock {
    fn reset(&mut self) {
        self.reset_at = self.now();
    }

    async fn at(&mut self, millis: u64) {
        self.wait_until(self.reset_at + Duration::from_millis(millis));
    }

    async fn delay_ms(&mut self, millis: u64) {
        self.wait_until(self.now() + Duration::from_millis(millis));
    }
}

pub struct Radio {
    network: Rc<RefCell<Network>>,
    clock: Clock,
    /// When each of the last hour's frames ended, and how long it took.
    sent: Vec<(Time, Duration)>,
    downlink: Option<Vec<u8>>,
}

impl Radio {
    pub fn new(network: &Rc<RefCell<Network>>, clock: &Clock) -> Self {
        Self { network: network.clone(), clock: clock.clone(), sent: Vec::new(), downlink: None }
    }
}

impl PhyRxTx for Radio {
    type PhyError = &'static str;
    const MAX_RADIO_POWER: u8 = 14;

    async fn tx(&mut self, config: TxConfig, packet: &[u8]) -> Result<u32, Self::PhyError> {
        let micros = config.rf.bb.time_on_air_us(Some(8), true, packet.len() as u8);
        let airtime = Duration::from_micros(micros.into());
        let end = self.clock.now() + airtime;
        self.clock.wait_until(end);
        self.sent.retain(|(time, _)| *time + HOUR > end);
        self.sent.push((end, airtime));
        if self.sent.iter().map(|(_, airtime)| *airtime).sum::<Duration>() > HOUR / 100 {
            return Err("over the duty cycle");
        }
        self.downlink = self.network.borrow_mut().on_air(packet, end);
        let longest = packet.len().max(self.downlink.as_ref().map_or(0, Vec::len));
        let limit = match config.rf.bb.sf.factor() {
            ..9 => 235,
            9 => 128,
            _ => 64,
        };
        if longest > limit {
            return Err("too long for the data rate");
        }
        Ok(0)
    }

    async fn setup_rx(&mut self, _: RxConfig) -> Result<(), Self::PhyError> {
        Ok(())
    }

    async fn rx_continuous(&mut self, _: &mut [u8]) -> Result<(usize, RxQuality), Self::PhyError> {
        Err("class A listens only in its windows")
    }

    async fn rx_single(&mut self, buffer: &mut [u8]) -> Result<RxStatus, Self::PhyError> {
        let Some(packet) = self.downlink.take() else { return Ok(RxStatus::RxTimeout) };
        buffer[..packet.len()].copy_from_slice(&packet);
        Ok(RxStatus::Rx(packet.len(), RxQuality::new(-90, 5)))
    }
}

impl Timings for Radio {
    fn get_rx_window_lead_time_ms(&self) -> u32 {
        0
    }
}

pub struct Flash(Vec<u8>);

impl Flash {
    pub const LEN: u32 = 256 * 1024;

    pub fn erased() -> Self {
        Self(vec![0xff; Self::LEN as usize])
    }
}

impl ErrorType for Flash {
    type Error = Infallible;
}

impl ReadNorFlash for Flash {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Infallible> {
        bytes.copy_from_slice(&self.0[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.0.len()
    }
}

impl NorFlash for Flash {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = 4096;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Infallible> {
        self.0[from as usize..to as usize].fill(0xff);
        Ok(())
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Infallible> {
        self.0[offset as usize..].iter_mut().zip(bytes).for_each(|(cell, byte)| *cell &= byte);
        Ok(())
    }
}
