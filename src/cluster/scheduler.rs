//! Ballista's scheduler, which also tells clients the size of the cluster and ends the jobs of
//! those that have gone.

use std::collections::HashMap;
use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use ballista_core::config::TaskSchedulingPolicy;
use ballista_core::error::BallistaError;
use ballista_core::serde::protobuf::scheduler_grpc_server::SchedulerGrpcServer;
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::{SchedulerConfig, TaskDistributionPolicy};
use ballista_scheduler::scheduler_process::create_scheduler;
use ballista_scheduler::scheduler_server::SchedulerServer;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use parking_lot::Mutex;
use serde_json::json;
use tonic::service::Routes;
use tonic::transport::Server;

use super::connection::{
    HEARTBEAT_INTERVAL, HEARTBEAT_TIMEOUT, JOB_HEADER, MESSAGE_BYTES, STATUS_HEADER, listen,
};
use super::failure::fault;
use super::fragment::FragmentCodec;
use super::registry::ExecutorRegistry;
use crate::error::Result;
use crate::runtime::Workers;

/// The scheduler only passes messages, so it needs few threads.
const THREADS: usize = 2;
/// How long a finished job's plan and metrics are kept, for its client to ask after.
const FINISHED_JOB_SECONDS: u64 = 60;

type Ballista = SchedulerServer<LogicalPlanNode, PhysicalPlanNode>;

/// The node that hands the work of queries to [`Executor`](crate::Executor)s. It serves on threads
/// of its own until it is dropped.
///
/// Its port has no authentication: whoever can reach it can read any file that an executor can.
///
/// ```
/// use tallyql::{Engine, Executor, Scheduler};
///
/// let scheduler = Scheduler::start(([127, 0, 0, 1], 0).into())?;
/// let address = scheduler.address().to_string();
/// let _executor = Executor::builder(&address).start()?;
///
/// let engine = Engine::builder().cluster(&address).build()?;
/// let query = engine.query("SELECT singles(x % 4) FROM range(6) t(x)");
/// assert_eq!(query.run()?.rows::<(Vec<i64>,)>()?, [(vec![2, 3],)]);
/// # Ok::<(), tallyql::Error>(())
/// ```
pub struct Scheduler {
    address: SocketAddr,
    _workers: Workers,
}

impl Scheduler {
    /// Starts listening at `address`. Port 0 picks a free one.
    ///
    /// # Errors
    /// If the address cannot be bound.
    pub fn start(address: SocketAddr) -> Result<Self> {
        let workers = Workers::start(THREADS)?;
        Ok(Self { address: workers.wait_for(serve(address))?, _workers: workers })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl fmt::Debug for Scheduler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Scheduler").field(&self.address).finish()
    }
}

async fn serve(address: SocketAddr) -> Result<SocketAddr> {
    let (socket, address) = listen(address)?;
    let config = SchedulerConfig {
        scheduling_policy: TaskSchedulingPolicy::PushStaged,
        task_distribution: TaskDistributionPolicy::RoundRobin,
        executor_timeout_seconds: HEARTBEAT_TIMEOUT.as_secs(),
        expire_dead_executor_interval_seconds: 1,
        // A result stays for as long as its client wants it.
        finished_job_data_clean_up_interval_seconds: 0,
        finished_job_state_clean_up_interval_seconds: FINISHED_JOB_SECONDS,
        // Clients run a whole job again instead.
        task_max_failures: 1,
        grpc_client_max_message_size: MESSAGE_BYTES as u32,
        override_physical_codec: Some(Arc::new(FragmentCodec::default())),
        ..Default::default()
    };
    let failed = |cause: BallistaError| fault(format!("cannot start the scheduler: {cause}"));
    let leases = Arc::new(Leases::default());
    let jobs = BallistaCluster::new_from_config(&config).await.map_err(failed)?.job_state();
    let cluster = BallistaCluster::new(leases.registry.clone(), jobs);
    let ballista: Ballista = create_scheduler(cluster, Arc::new(config)).await.map_err(failed)?;
    tokio::spawn(end_abandoned_jobs(Arc::clone(&leases), ballista.clone()));

    let service = SchedulerGrpcServer::new(ballista).max_decoding_message_size(MESSAGE_BYTES);
    let routes =
        Routes::new(service).into_axum_router().layer(from_fn_with_state(leases, renew_lease));
    tokio::spawn(Server::builder().add_routes(routes.into()).serve_with_incoming(socket));
    Ok(address)
}

/// A client holds a lease on its job by asking after it. A job whose lease runs out is cancelled.
#[derive(Default)]
struct Leases {
    registry: Arc<ExecutorRegistry>,
    /// When each job's lease was last renewed.
    renewed: Mutex<HashMap<String, Instant>>,
}

/// Renews the lease on the job that a client's request names, and adds the cluster's status to the
/// response.
async fn renew_lease(State(leases): State<Arc<Leases>>, request: Request, next: Next) -> Response {
    let Some(job) = request.headers().get(JOB_HEADER) else { return next.run(request).await };
    if let Some(job) = job.to_str().ok().filter(|job| !job.is_empty()) {
        leases.renewed.lock().insert(job.into(), Instant::now());
    }
    let mut response = next.run(request).await;
    // Taken second, so that it tells of every loss that may have touched the job.
    if let Ok(status) = json!(leases.registry.status().await).to_string().parse() {
        response.headers_mut().insert(STATUS_HEADER, status);
    }
    response
}

/// Cancelling a job stops its tasks, if it has any left, and removes its files.
async fn end_abandoned_jobs(leases: Arc<Leases>, ballista: Ballista) {
    loop {
        tokio::time::sleep(HEARTBEAT_INTERVAL).await;
        let is_abandoned = |_: &String, asked: &mut Instant| asked.elapsed() > HEARTBEAT_TIMEOUT;
        let abandoned: Vec<_> = leases.renewed.lock().extract_if(is_abandoned).collect();
        for (job, _) in abandoned {
            ballista.cancel_job(job.into()).await.ok();
        }
    }
}
