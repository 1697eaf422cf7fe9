//! Ballista's executor, put together around one of our engines.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

use arrow_flight::flight_service_server::FlightServiceServer;
use ballista_core::config::BallistaConfig;
use ballista_core::extension::SessionConfigExt;
use ballista_core::serde::protobuf::ExecutorStoppedParams;
use ballista_core::serde::{BallistaCodec, BallistaLogicalExtensionCodec};
use ballista_executor::executor_process::{ExecutorProcessConfig, structure_executor_metadata};
use ballista_executor::flight_service::BallistaFlightService;
use ballista_executor::metrics::{ExecutorMetricCollectionPolicy, LoggingMetricsCollector};
use ballista_executor::shutdown::ShutdownNotifier;
use ballista_executor::{executor, executor_server};
use tempfile::TempDir;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tonic::transport::Server;

use super::advertised;
use super::connection::{
    Address, CONNECT_TIMEOUT, HEARTBEAT_INTERVAL, HEARTBEAT_TIMEOUT, MESSAGE_BYTES,
    SchedulerClient, listen, with_keep_alive,
};
use super::failure::fault;
use super::fragment::FragmentCodec;
use super::tables::OpenFiles;
use super::task::Tasks;
use crate::engine::{Engine, EngineBuilder};
use crate::error::{Error, Result};
use crate::runtime::Workers;

/// The network has threads of its own, so that a busy executor does not pass for a dead one.
const NETWORK_THREADS: usize = 2;

/// The settings of a new [`Executor`].
#[derive(Debug, Clone)]
#[must_use = "a builder does nothing until `start` is called"]
pub struct ExecutorBuilder {
    scheduler: String,
    address: SocketAddr,
    control_port: u16,
    engine: EngineBuilder,
}

impl ExecutorBuilder {
    /// The address to listen at. The default is 127.0.0.1.
    pub fn bind(mut self, address: IpAddr) -> Self {
        self.address.set_ip(address);
        self
    }

    /// The port at which clients and other executors fetch rows. The default is a free one.
    pub fn port(mut self, port: u16) -> Self {
        self.address.set_port(port);
        self
    }

    /// The port at which the scheduler hands it tasks. The default is a free one.
    pub fn control_port(mut self, port: u16) -> Self {
        self.control_port = port;
        self
    }

    /// Its threads, each of which runs one task, its memory limit, and the temporary folder for
    /// its spills and shuffles. Other settings come from each query's client.
    pub fn resources(mut self, engine: EngineBuilder) -> Self {
        self.engine = engine;
        self
    }

    /// Starts the executor, and blocks until it has joined the cluster.
    ///
    /// # Errors
    /// If the scheduler cannot be reached within seconds, or a port cannot be bound.
    pub fn start(self) -> Result<Executor> {
        let (scheduler, engine) = (Address::parse(&self.scheduler)?, self.engine.build()?);
        let folder = engine.private_folder().map_err(|cause| {
            Error::io("cannot make a folder for the executor's shuffles", &cause)
        })?;
        let network = Workers::start(NETWORK_THREADS)?;
        let (address, path) = (self.address, folder.path().to_owned());
        let member = network.wait_for(async move {
            Member::join(scheduler, address, self.control_port, engine, &path).await
        })?;
        Ok(Executor { member, network, _folder: folder })
    }
}

/// A node that does the work of queries for a [`Scheduler`](crate::Scheduler), on threads of its
/// own. Dropping it leaves the cluster, whose running queries start again without it.
///
/// Its ports have no authentication: whoever can reach them can read any file that it can.
pub struct Executor {
    member: Member,
    network: Workers,
    _folder: TempDir,
}

impl Executor {
    /// Begins an executor for the scheduler at `HOST:PORT`.
    pub fn builder(scheduler: impl Into<String>) -> ExecutorBuilder {
        ExecutorBuilder {
            scheduler: scheduler.into(),
            address: (Ipv4Addr::LOCALHOST, 0).into(),
            control_port: 0,
            engine: Engine::builder(),
        }
    }

    /// Where other nodes fetch its rows. `EXPLAIN ANALYZE` knows it by this.
    pub fn address(&self) -> SocketAddr {
        self.member.address
    }

    /// Whether it is still in the cluster. It is out for good once it and the scheduler have not
    /// heard from each other for five heartbeats, which come every two seconds.
    pub fn is_connected(&self) -> bool {
        !self.member.serving.is_finished()
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        let mut scheduler = self.member.scheduler.clone();
        let stopped =
            ExecutorStoppedParams { executor_id: self.member.id.clone(), reason: "stopped".into() };
        self.network.wait_for(async move {
            timeout(CONNECT_TIMEOUT, scheduler.executor_stopped(stopped)).await.ok();
        });
    }
}

impl fmt::Debug for Executor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Executor").field(&self.address()).finish()
    }
}

/// An executor's membership of a cluster.
struct Member {
    id: String,
    address: SocketAddr,
    scheduler: SchedulerClient,
    serving: JoinHandle<()>,
}

impl Member {
    async fn join(
        scheduler: Address,
        bind: SocketAddr,
        control_port: u16,
        engine: Engine,
        folder: &Path,
    ) -> Result<Self> {
        let unusable = || fault("an executor's temporary folder must have a name in UTF-8");
        let folder = folder.to_str().ok_or_else(unusable)?;
        let (socket, mut address) = listen(bind)?;
        let shuffles = FlightServiceServer::new(BallistaFlightService::new(folder.to_string()));
        tokio::spawn(Server::builder().add_service(shuffles).serve_with_incoming(socket));

        let client = scheduler.connect().await?;
        address.set_ip(advertised::address(address.ip(), &scheduler).await?);
        // Ballista binds this port itself, and has to be told which.
        let control = listen(SocketAddr::new(bind.ip(), control_port))?.1;
        let endpoint = scheduler.endpoint.clone();
        let config = Arc::new(ExecutorProcessConfig {
            bind_host: host_of(bind),
            external_host: Some(host_of(address)),
            port: address.port(),
            grpc_port: control.port(),
            grpc_max_decoding_message_size: MESSAGE_BYTES as u32,
            grpc_max_encoding_message_size: MESSAGE_BYTES as u32,
            executor_heartbeat_interval_seconds: HEARTBEAT_INTERVAL.as_secs(),
            metric_collection_policy: ExecutorMetricCollectionPolicy::Off,
            // A scheduler does not know by what name it is reached.
            override_create_grpc_client_endpoint: Some(Arc::new(move |_| Ok(endpoint.clone()))),
            ..Default::default()
        });
        let (id, executor) =
            (config.executor_id.clone(), ballista_executor_for(engine, &config, address, folder));
        let logical = Arc::new(BallistaLogicalExtensionCodec::default());
        let codec: BallistaCodec = BallistaCodec::new(logical, Arc::new(FragmentCodec::default()));
        let (shutdown, (stop, mut stop_requested)) = (ShutdownNotifier::new(), mpsc::channel(1));
        let (link, health) = (client.clone(), config.health.clone());
        let startup =
            executor_server::startup(link, config, executor, codec, stop, &shutdown, health);
        let server = timeout(HEARTBEAT_TIMEOUT, startup).await;
        let server = server.map_err(|_| scheduler.unreachable("it does not answer"))?;
        let server = server
            .map_err(|cause| fault(format!("cannot join the cluster at {scheduler}: {cause}")))?;
        let serving = tokio::spawn(async move {
            let mut shutting_down = shutdown.subscribe_for_shutdown();
            tokio::select! {
                _ = server => {}
                _ = stop_requested.recv() => {}
                () = shutting_down.recv() => {}
            }
        });
        Ok(Self { id, address, scheduler: client, serving })
    }
}

fn ballista_executor_for(
    engine: Engine,
    config: &Arc<ExecutorProcessConfig>,
    address: SocketAddr,
    folder: &str,
) -> Arc<executor::Executor> {
    let state = engine.state();
    let (threads, runtime) = (state.config().target_partitions(), Arc::clone(state.runtime_env()));
    let settings = (state.config().clone())
        .with_option_extension(BallistaConfig::default())
        .with_ballista_override_create_grpc_client_endpoint(Arc::new(|it| Ok(with_keep_alive(it))))
        .with_extension(Arc::new(OpenFiles::default()));
    Arc::new(executor::Executor::new(
        structure_executor_metadata(config, threads as u32),
        folder,
        Arc::new(move |_| Ok(Arc::clone(&runtime))),
        Arc::new(move || settings.clone()),
        Arc::default(),
        Arc::new(LoggingMetricsCollector::default()),
        threads,
        Arc::new(Tasks { engine, threads, executor: address.to_string() }),
    ))
}

/// The address as it is written before `:PORT`.
fn host_of(address: SocketAddr) -> String {
    match address.ip() {
        IpAddr::V4(ip) => ip.to_string(),
        IpAddr::V6(ip) => format!("[{ip}]"),
    }
}
