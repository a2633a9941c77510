//! QUIC by quinn: one stream each way, on a single-threaded runtime.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use quinn::congestion::{BbrConfig, CubicConfig};
use quinn::rustls::RootCertStore;
use quinn::rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use quinn::{
    ClientConfig, Connection, Endpoint, EndpointConfig, RecvStream, SendStream, ServerConfig,
    TokioRuntime, TransportConfig,
};
use tokio::runtime::Runtime;

use crate::{Channel, Role};

/// Ten times the largest bandwidth-delay product among the cases.
const WINDOW_BYTES: u32 = 8 << 20;
const READ_BYTES: usize = 1 << 18;
const SERVER_NAME: &str = "localhost";

#[derive(Clone, Copy)]
pub enum Control {
    Cubic,
    Bbr,
}

pub struct Quic {
    runtime: Runtime,
    outgoing: SendStream,
    incoming: Incoming,
}

/// The peer's stream, which appears with its first bytes, and what has been read from it.
struct Incoming {
    connection: Connection,
    stream: Option<RecvStream>,
    bytes: Vec<u8>,
    begin: usize,
    end: usize,
}

impl Incoming {
    /// Loses nothing if it is cancelled.
    async fn fill(&mut self, wanted: usize) -> Result<()> {
        self.bytes.resize(READ_BYTES.max(wanted), 0);
        self.bytes.copy_within(self.begin..self.end, 0);
        (self.begin, self.end) = (0, self.end - self.begin);
        let stream = match &mut self.stream {
            Some(stream) => stream,
            absent => absent.insert(self.connection.accept_uni().await?),
        };
        while self.end < wanted {
            self.end += stream.read(&mut self.bytes[self.end..]).await?.context("stream ended")?;
        }
        Ok(())
    }
}

fn transport_config(control: Control) -> Arc<TransportConfig> {
    let mut config = TransportConfig::default();
    config
        .stream_receive_window(WINDOW_BYTES.into())
        .send_window(WINDOW_BYTES.into())
        .max_idle_timeout(None);
    match control {
        Control::Cubic => config.congestion_controller_factory(Arc::new(CubicConfig::default())),
        Control::Bbr => config.congestion_controller_factory(Arc::new(BbrConfig::default())),
    };
    Arc::new(config)
}

/// Both ends derive the same certificate from a key of zeros, so no file has to pass between them.
fn identity() -> Result<(CertificateDer<'static>, PrivatePkcs8KeyDer<'static>)> {
    const ED25519_PKCS8_HEADER: &[u8] =
        b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
    let key = PrivatePkcs8KeyDer::from([ED25519_PKCS8_HEADER, &[0; 32]].concat());
    let signer = rcgen::KeyPair::from_pkcs8_der_and_sign_algo(&key, &rcgen::PKCS_ED25519)?;
    let certificate = rcgen::CertificateParams::new([SERVER_NAME.into()])?.self_signed(&signer)?;
    Ok((certificate.into(), key))
}

async fn establish(
    socket: UdpSocket,
    role: Role,
    server: SocketAddr,
    control: Control,
) -> Result<Connection> {
    let (certificate, key) = identity()?;
    let endpoint = Endpoint::new(EndpointConfig::default(), None, socket, Arc::new(TokioRuntime))?;
    if role == Role::Server {
        let mut config = ServerConfig::with_single_cert(vec![certificate], key.into())?;
        config.transport_config(transport_config(control));
        endpoint.set_server_config(Some(config));
        Ok(endpoint.accept().await.context("the endpoint closed")?.await?)
    } else {
        let mut roots = RootCertStore::empty();
        roots.add(certificate)?;
        let mut config = ClientConfig::with_root_certificates(Arc::new(roots))?;
        config.transport_config(transport_config(control));
        Ok(endpoint.connect_with(config, server, SERVER_NAME)?.await?)
    }
}

impl Quic {
    pub fn open(
        socket: UdpSocket,
        role: Role,
        server: SocketAddr,
        control: Control,
    ) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let connection = runtime.block_on(establish(socket, role, server, control))?;
        let outgoing = runtime.block_on(connection.open_uni())?;
        let incoming = Incoming { connection, stream: None, bytes: Vec::new(), begin: 0, end: 0 };
        Ok(Self { runtime, outgoing, incoming })
    }
}

impl Channel for Quic {
    fn send(&mut self, message: &[u8]) -> Result<()> {
        Ok(self.runtime.block_on(self.outgoing.write_all(message))?)
    }

    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<Option<usize>> {
        let (incoming, size) = (&mut self.incoming, buffer.len());
        if incoming.end - incoming.begin < size {
            let fill = async { tokio::time::timeout(timeout, incoming.fill(size)).await };
            let Ok(filled) = self.runtime.block_on(fill) else { return Ok(None) };
            filled?;
        }
        buffer.copy_from_slice(&incoming.bytes[incoming.begin..][..size]);
        incoming.begin += size;
        Ok(Some(size))
    }

    fn wait(&mut self, duration: Duration) -> Result<()> {
        self.runtime.block_on(async { tokio::time::sleep(duration).await });
        Ok(())
    }
}
