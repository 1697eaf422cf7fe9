//! Reaching another node, and what a client and the scheduler tell each other beside Ballista.

use std::fmt;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use serde::{Deserialize, Serialize};
use tonic::Status;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Endpoint};

use super::failure::{fault, root_cause};
use crate::error::{Error, ErrorKind, Result};

/// On a client's request: the job that it still wants, if any.
pub(super) const JOB_HEADER: &str = "tallyql-job";
/// On the answer to such a request: a [`ClusterStatus`], in JSON.
pub(super) const STATUS_HEADER: &str = "tallyql-census";

/// How often an executor shows that it is alive, and a client that it still wants its job.
pub(super) const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(2);
/// A node that has been silent for this long, which is five heartbeats, is given up.
pub(super) const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long to wait for a node that may be just starting, before calling it unreachable.
pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// The pause between attempts: short enough to go unnoticed, and no load on the other node.
pub(super) const RETRY_PAUSE: Duration = Duration::from_millis(100);

/// The most that gRPC can carry. What a plan may hold is limited where it is made.
pub(super) const MESSAGE_BYTES: usize = i32::MAX as usize;

pub(super) type SchedulerClient = SchedulerGrpcClient<Channel>;

/// What the scheduler tells a client about its executors.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct ClusterStatus {
    /// How many tasks the executors can run at once.
    pub slots: usize,
    /// How many times the scheduler has lost an executor.
    pub losses: u64,
}

/// Where a scheduler is.
#[derive(Debug, Clone)]
pub(super) struct Address {
    text: String,
    pub endpoint: Endpoint,
}

impl Address {
    pub fn parse(text: &str) -> Result<Self> {
        let has_port = text.rsplit_once(':').is_some_and(|(host, port)| {
            !host.is_empty() && !host.contains(['/', '@']) && port.parse::<u16>().is_ok()
        });
        match Endpoint::from_shared(format!("http://{text}")) {
            Ok(endpoint) if has_port => {
                Ok(Self { text: text.into(), endpoint: with_keep_alive(endpoint) })
            }
            _ => {
                let message = format!("a scheduler's address is HOST:PORT, not '{text}'");
                Err(Error::new(ErrorKind::Usage, message))
            }
        }
    }

    pub async fn connect(&self) -> Result<SchedulerClient> {
        let start = Instant::now();
        let channel = loop {
            match self.endpoint.connect().await {
                Ok(channel) => break channel,
                Err(_) if start.elapsed() < CONNECT_TIMEOUT => {
                    tokio::time::sleep(RETRY_PAUSE).await
                }
                Err(error) => return Err(self.unreachable(root_cause(&error))),
            }
        };
        let client = SchedulerClient::new(channel).max_encoding_message_size(MESSAGE_BYTES);
        Ok(client.max_decoding_message_size(MESSAGE_BYTES))
    }

    pub fn unreachable(&self, cause: impl fmt::Display) -> Error {
        fault(format!("cannot reach the scheduler at {self}: {cause}"))
    }

    pub fn failed(&self, status: &Status) -> Error {
        let source = std::error::Error::source(status);
        self.unreachable(source.map_or_else(|| status.message().into(), root_cause))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Makes a connection fail, rather than wait for ever, when the other end falls silent.
pub(super) fn with_keep_alive(endpoint: Endpoint) -> Endpoint {
    endpoint
        .connect_timeout(CONNECT_TIMEOUT)
        .http2_keep_alive_interval(HEARTBEAT_INTERVAL)
        .keep_alive_timeout(HEARTBEAT_TIMEOUT)
}

/// A listening socket and its address, in which the port is no longer 0.
pub(super) fn listen(address: SocketAddr) -> Result<(TcpIncoming, SocketAddr)> {
    let listening = TcpIncoming::bind(address).and_then(|socket| {
        let address = socket.local_addr()?;
        Ok((socket.with_nodelay(Some(true)), address))
    });
    listening.map_err(|cause| fault(format!("cannot listen on {address}: {cause}")))
}
