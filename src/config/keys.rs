//! The table of configuration keys. `docs/configuration.md` describes each.

use super::format::{
    Alias, Boolean, Choice, Destination, FileName, Format, InterfaceNames, Ipv4,
    KilobytesPerSecond, Millis, Number, Or, Percent, quote,
};
use super::values::Values;
use crate::settings::Settings;
use crate::{Error, ErrorKind, Result};

pub const KEY_FILE: &str = "PreSharedKeyFile";
pub const KEY_DIRECTORY: &str = "PreSharedKeyDirectory";
pub const CA_FILE: &str = "DTLSCAFile";
pub const END_REVOKED: &str = "EndRevokedConnections";

pub struct Key {
    pub name: &'static str,
    /// `None` if the text is malformed or out of range.
    pub parse: fn(&mut Values, &str) -> Option<()>,
    pub show: fn(&Values) -> String,
    pub expected: fn() -> String,
    /// A bad value stops `connect` and `listen`, and `MOCKETS_CONFIG` has the last word.
    pub is_security: bool,
}

macro_rules! key {
    ($name:expr, $($field:ident).+, $format:expr) => {
        Key {
            name: $name,
            parse: |values, text| $format.parse(text).map(|value| values.$($field).+ = value),
            show: |values| $format.show(&values.$($field).+),
            expected: || $format.expected(),
            is_security: false,
        }
    };
}

const BOOLEAN: Boolean = Boolean(true);
const NEGATED: Boolean = Boolean(false);
const RATE: Number<u32> = Number("whole bytes a second", 1, u32::MAX);
const CONTROLLERS: Choice = Choice(&["CongestionController", "TransmissionRateModulation"]);
/// The port that IHMC's monitors listen on.
const STATUS_PORT: u16 = 1400;

const fn bytes<T>(least: T, most: T) -> Number<T> {
    Number("whole bytes", least, most)
}

/// Left alone, the setting tunes itself.
const fn auto<F>(format: F) -> Or<F> {
    Or("auto", format)
}

const fn security(key: Key) -> Key {
    Key { is_security: true, ..key }
}

pub static ALL: &[Key] = &[
    key!("IgnoreTuning", tuning.is_ignored, BOOLEAN),
    // Sizes
    key!("MTU", settings.mtu, bytes(Settings::MIN_MTU, Settings::MAX_MTU)),
    key!(
        "MaximumMessageSize",
        settings.max_message_size,
        bytes(1, Settings::LARGEST_MESSAGE_LIMIT)
    ),
    key!("MaximumWindowSize", tuning.receive_window, auto(bytes(2048, u32::MAX))),
    key!("MaximumLanes", settings.max_lanes, Number("a whole number", 0, u32::MAX)),
    key!("LaneMemory", settings.lane_memory, bytes(0, u32::MAX)),
    // Connecting and listening
    key!("ConnectTimeout", settings.connect_timeout, Millis(1)),
    key!("UDPReceiveConnectionTimeout", tuning.handshake_retry, auto(Millis(1))),
    key!("UseTwoWayHandshake", settings.two_way_handshake, BOOLEAN),
    key!("UseClassicFraming", settings.classic_framing, BOOLEAN),
    key!("CrossSequencing", settings.cross_sequencing, BOOLEAN),
    key!("ShareListenerPort", share_listener_port, BOOLEAN),
    key!("ListenBacklog", listen_backlog, Number("a whole number", 1, 65_535)),
    key!("ListenBacklogBytes", listen_backlog_bytes, bytes(64 << 10, usize::MAX)),
    key!("Interfaces", interfaces, Or("any", InterfaceNames)),
    // Moving
    key!("ExchangeKeys", settings.key_exchange, BOOLEAN),
    key!("DebugStateCapture", settings.hold_back_odd, BOOLEAN),
    // Silence and closing
    key!("KeepAliveTimeout", settings.keep_alive, Millis(1)),
    key!("DisableKeepAlive", settings.send_heartbeats, NEGATED),
    // IHMC's files offer -1 for the longest wait, and its library keeps 16 bits of it.
    key!("UDPReceiveTimeout", settings.warning_interval, Alias("-1", "65535", Millis(1))),
    key!("SilenceTimeout", settings.silence_timeout, Or("0", Millis(1))),
    key!("LingerTime", settings.linger, Or("0", Millis(1))),
    key!("RadioSilence", settings.radio_silence, BOOLEAN),
    // Recovering from loss
    key!("InitialAssumedRTT", tuning.initial_rtt, auto(Millis(1))),
    key!("MinimumRTO", tuning.minimum_rto, auto(Millis(0))),
    key!("MaximumRTO", tuning.maximum_rto, Or("0", Millis(1))),
    key!("RTOFactor", tuning.rto_factor, auto(Number("a number", 0.1, 100.0))),
    key!("RTOConstant", tuning.rto_constant, auto(Millis(0))),
    key!("DisableRetransmitCountFactorInRTO", tuning.no_rto_backoff, BOOLEAN),
    key!("SAckTransmitTimeout", tuning.ack_delay, auto(Millis(0))),
    key!("MaximumRepairPercent", settings.repair_percent, Number("a whole number", 0, 100)),
    key!("FastRetransmit", fast_retransmit, BOOLEAN),
    // Rate
    key!("TransmitRateLimit", settings.rate_limit, Or("0", RATE)),
    key!("InitialAssumedBandwidth", tuning.initial_rate, auto(KilobytesPerSecond)),
    key!("TransmissionRateModulationInitialThreshold", tuning.initial_rate, auto(RATE)),
    key!("UseCongestionControl", congestion_control, auto(CONTROLLERS)),
    key!("UseBandwidthEstimation", report_bandwidth, BOOLEAN),
    key!("UseReceiverSideBandwidthEstimation", settings.report_received_bytes, BOOLEAN),
    key!("DataBufferingTime", stream_buffering, Millis(0)),
    key!("DSCP", dscp, Number("a whole number", 0, 63)),
    key!("DisableOffload", disable_offload, BOOLEAN),
    key!("Compression", settings.compression, BOOLEAN),
    key!("IsolateLaneCompression", settings.isolate_lane_compression, BOOLEAN),
    // Watching
    key!("EnableXMitLogging", log_transmitted, BOOLEAN),
    key!("EnableRecvLogging", log_received, BOOLEAN),
    key!("StatusNotificationAddress", status_address, Or("none", Destination(STATUS_PORT))),
    key!("LocalAddress", reported_address, auto(Ipv4)),
    // Security
    security(key!(KEY_FILE, keyring.file, Or("none", FileName))),
    security(key!(KEY_DIRECTORY, keyring.directory, Or("none", FileName))),
    security(key!(END_REVOKED, end_revoked_connections, BOOLEAN)),
    security(key!("DTLS", dtls, BOOLEAN)),
    security(key!("DTLSCertificateFile", dtls_files.certificate, auto(FileName))),
    security(key!("DTLSPrivateKeyFile", dtls_files.private_key, auto(FileName))),
    security(key!(CA_FILE, dtls_files.authorities, Or("none", FileName))),
    // A simulated link
    key!("SimulatedLoss", settings.impairment.loss, Percent),
    key!("SimulatedBurst", settings.impairment.burst, Number("a number of packets", 1.0, 1e4)),
    key!("SimulatedDuplicates", settings.impairment.duplicates, Percent),
    key!("SimulatedDelay", settings.impairment.delay, Millis(0)),
    key!("SimulatedJitter", settings.impairment.jitter, Millis(0)),
    key!("SimulatedRate", settings.impairment.rate, Or("0", Number("bytes a second", 1.0, 1e10))),
    key!("SimulatedQueue", settings.impairment.queue, Millis(0)),
];

/// The key with this name, whatever its letter case and however its words are separated.
pub fn find(name: &str) -> Result<&'static Key> {
    ALL.iter()
        .find(|key| letters(key.name).eq(letters(name)))
        .ok_or_else(|| Error::new(ErrorKind::Config, format!("unknown key {}", quote(name))))
}

fn letters(name: &str) -> impl Iterator<Item = char> {
    name.chars()
        .filter(|&character| !character.is_whitespace() && !matches!(character, '_' | '-'))
        .map(|character| character.to_ascii_lowercase())
}
