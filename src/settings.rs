//! Every setting of a connection, with its default. `None` means "tunes itself" or "off".

use std::time::Duration;

/// A key that both ends know beforehand. The name is local, and never sent.
#[derive(Clone, PartialEq, Eq)]
pub struct PreSharedKey {
    pub name: String,
    pub bytes: [u8; 32],
}

impl std::fmt::Debug for PreSharedKey {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("PreSharedKey").field("name", &self.name).finish_non_exhaustive()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// The largest UDP payload to send, from [`Self::MIN_MTU`] to [`Self::MAX_MTU`].
    pub mtu: u16,
    pub max_message_size: usize,
    /// A fixed receive window, in place of one that grows with the link.
    pub receive_window: Option<u32>,
    /// How many lanes each side may have opened at once. The smaller of the two ends' values
    /// holds, as it was in the handshake. So it is with the next.
    pub max_lanes: u32,
    /// What all lanes together may hold in one direction, beside a little for each.
    pub lane_memory: u32,
    /// How many bytes of datagrams our socket holds, or 0 if that is not known.
    pub socket_buffer: u32,

    pub connect_timeout: Duration,
    /// A fixed wait for each handshake reply.
    pub handshake_retry: Option<Duration>,
    pub two_way_handshake: bool,
    /// Neither offer nor accept the native framing.
    pub classic_framing: bool,
    /// What lies beneath is bound to one pair of addresses, as a DTLS session is.
    pub single_path: bool,
    pub cross_sequencing: bool,
    /// Names what the application speaks, to a peer with the native framing. 0 names nothing.
    pub application: u32,
    /// With any key, every connection is encrypted. A client uses the first; a listener takes all.
    pub keys: Vec<PreSharedKey>,
    /// Agree on a secret with an old peer while connecting, so that either side can move later.
    pub key_exchange: bool,
    /// Keep odd-numbered reliable data back until a resume, to test that it survives one.
    pub hold_back_odd: bool,

    /// At its default value, it adapts to the link and the peer.
    pub keep_alive: Duration,
    pub send_heartbeats: bool,
    /// The spacing of warnings about a silent peer.
    pub warning_interval: Duration,
    /// The silence that ends the connection.
    pub silence_timeout: Option<Duration>,
    /// How long closing waits for undelivered data; `None` is for ever.
    pub linger: Option<Duration>,

    /// The round trip to assume until one is measured.
    pub initial_rtt: Option<Duration>,
    pub minimum_rto: Option<Duration>,
    pub maximum_rto: Option<Duration>,
    pub rto_factor: Option<f64>,
    pub rto_constant: Option<Duration>,
    /// Whether a time-out set through the factor or constant grows with each try.
    pub rto_backoff: bool,
    /// The longest that an acknowledgement is held back.
    pub ack_delay: Option<Duration>,

    /// Bytes of UDP payload a second.
    pub rate_limit: Option<u32>,
    /// Bytes a second to assume until the link is measured.
    pub initial_rate: Option<u32>,
    /// Tell an old peer how much has arrived, in each acknowledgement.
    pub report_received_bytes: bool,
    /// The most repair packets for each 100 data packets; 0 sends none.
    pub repair_percent: u8,
    /// Compress what is sent, if the peer can expand it.
    pub compression: bool,
    /// Compress a lane's data only against that lane's own.
    pub isolate_lane_compression: bool,
    /// Listen, but transmit nothing.
    pub radio_silence: bool,

    /// What the connection does to its own outgoing packets.
    pub impairment: LinkModel,
    /// Offer only what release 1.0 does.
    #[cfg(test)]
    pub is_first_release: bool,
}

impl Settings {
    pub const DEFAULT_KEEP_ALIVE: Duration = Duration::from_secs(1);
    pub const MIN_MTU: u16 = 128;
    /// The most that an old peer can receive.
    pub const MAX_MTU: u16 = 2048;
    /// Lengths are returned as C `int`s.
    pub const LARGEST_MESSAGE_LIMIT: usize = 1 << 30;
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            mtu: 1450,
            max_message_size: 64 << 20,
            receive_window: None,
            max_lanes: 10_000,
            lane_memory: 64 << 20,
            socket_buffer: 0,
            connect_timeout: Duration::from_secs(30),
            handshake_retry: None,
            two_way_handshake: false,
            classic_framing: false,
            single_path: false,
            cross_sequencing: false,
            application: 0,
            keys: Vec::new(),
            key_exchange: false,
            hold_back_odd: false,
            keep_alive: Self::DEFAULT_KEEP_ALIVE,
            send_heartbeats: true,
            warning_interval: Duration::from_millis(1200),
            silence_timeout: None,
            linger: None,
            initial_rtt: None,
            minimum_rto: None,
            maximum_rto: None,
            rto_factor: None,
            rto_constant: None,
            rto_backoff: true,
            ack_delay: None,
            rate_limit: None,
            initial_rate: None,
            report_received_bytes: false,
            repair_percent: 100,
            compression: false,
            isolate_lane_compression: false,
            radio_silence: false,
            impairment: LinkModel::default(),
            #[cfg(test)]
            is_first_release: false,
        }
    }
}

/// What a link does to packets. The default does nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkModel {
    /// Bytes a second, headers included.
    pub rate: Option<f64>,
    /// The longest wait before the bottleneck; packets that would wait longer are dropped.
    pub queue: Duration,
    pub delay: Duration,
    /// A uniform extra delay, which reorders packets.
    pub jitter: Duration,
    /// The share of packets lost after the bottleneck, from 0 to 1.
    pub loss: f64,
    /// The mean length of a run of losses; 1 makes them independent.
    pub burst: f64,
    /// The share of packets that arrive twice.
    pub duplicates: f64,
}

impl Default for LinkModel {
    fn default() -> Self {
        Self {
            rate: None,
            queue: Duration::from_millis(200),
            delay: Duration::ZERO,
            jitter: Duration::ZERO,
            loss: 0.0,
            burst: 1.0,
            duplicates: 0.0,
        }
    }
}
