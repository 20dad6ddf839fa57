//! The link: frames through a broker, over a connection that is made again whenever it fails.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use nicbe::endpoint::{Config, Link};
use rumqttc::{Client, Event::Incoming, MqttOptions, Packet, Publish, QoS, SubscribeReasonCode};

use crate::console::{Result, say};

/// The longest packet that MQTT allows. The client hangs up on any that is past its own limit, and
/// a retained one would come again at each reconnection. Set a lower limit in the broker.
const MAX_PACKET_LEN: usize = (1 << 28) - 1;
const RECONNECT_AFTER: Duration = Duration::from_secs(1);
const QUEUED_FRAMES: usize = 256;
/// The sender runs only when there is something to send. A party that has been stopped for longer
/// than this doubts its clock, and would need `Endpoint::confirm_clock`.
const LONGEST_PAUSE: Duration = Duration::from_secs(365 * 24 * 3600);

/// What every party's endpoint is told of this link.
pub fn config() -> Result<Config> {
    let config = Config::for_link(Link::broker(1024)?).round_trip(Duration::from_millis(500));
    Ok(config.max_clock_jump(LONGEST_PAUSE))
}

pub struct Broker {
    options: MqttOptions,
    topic: String,
    client: Client,
    news: Receiver<News>,
}

enum News {
    Subscribed,
    Heard(Publish),
    Lost(String),
}

impl Broker {
    /// Starts to connect, for the party called `name`.
    pub fn new(host: &str, port: u16, name: &str) -> Result<Self> {
        let mut options = MqttOptions::new("", host, port);
        options.set_max_packet_size(MAX_PACKET_LEN, MAX_PACKET_LEN);
        let (client, news) = connect(&options, Duration::ZERO)?;
        Ok(Self { options, topic: format!("nicbe/{name}"), client, news })
    }

    /// The endpoint makes up for lost frames, so one that does not fit in the queue is dropped.
    pub fn transmit(&self, frame: Vec<u8>) {
        let _ = self.client.try_publish(&self.topic, QoS::AtMostOnce, false, frame);
    }

    /// Waits for another party's frame, for `limit` at most. It may return sooner without one.
    pub fn listen(&mut self, limit: Duration) -> Result<Option<Vec<u8>>> {
        match self.news.recv_timeout(limit) {
            Ok(News::Heard(heard)) if heard.topic != self.topic => {
                return Ok(Some(heard.payload.into()));
            }
            Ok(News::Subscribed) => say("connected")?,
            Ok(News::Lost(reason)) => {
                say(format!("no broker: {reason}"))?;
                (self.client, self.news) = connect(&self.options, RECONNECT_AFTER)?;
            }
            Ok(News::Heard(_)) | Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Err("the MQTT client crashed".into()),
        }
        Ok(None)
    }
}

/// Runs one connection on a thread of its own, since the client's `recv_timeout` gives up whatever
/// it is doing when the time is over, even a handshake.
fn connect(options: &MqttOptions, delay: Duration) -> Result<(Client, Receiver<News>)> {
    // A new client has an empty queue, so the subscription goes out before any frame.
    let (client, mut connection) = Client::new(options.clone(), QUEUED_FRAMES);
    client.subscribe("nicbe/+", QoS::AtMostOnce)?;
    // With no buffer, a flood waits at the broker and not in this process's memory.
    let (tell, news) = mpsc::sync_channel(0);
    thread::Builder::new().spawn(move || {
        thread::sleep(delay);
        for event in connection.iter() {
            let news = match event {
                Ok(Incoming(Packet::SubAck(ack))) => match ack.return_codes[..] {
                    [SubscribeReasonCode::Success(_)] => News::Subscribed,
                    _ => News::Lost("it refused the subscription to nicbe/+".into()),
                },
                Ok(Incoming(Packet::Publish(heard))) => News::Heard(heard),
                Ok(_) => continue,
                Err(error) => News::Lost(error.to_string()),
            };
            let is_last = matches!(news, News::Lost(_));
            if tell.send(news).is_err() || is_last {
                return;
            }
        }
    })?;
    Ok((client, news))
}
