//! `tallyql scheduler` and `tallyql executor`, which serve until they are told to stop.

use std::net::{IpAddr, Ipv4Addr};

use clap::{Args, Subcommand};

use crate::resources::Resources;

const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

/// A node of a cluster.
#[derive(Debug, Subcommand)]
pub enum Node {
    /// Run the scheduler of a cluster, which clients name with --cluster
    Scheduler(SchedulerArgs),
    /// Run an executor, which does a share of a cluster's work
    Executor(ExecutorArgs),
}

#[derive(Debug, Args)]
pub struct SchedulerArgs {
    /// The port for clients and executors; 0 picks a free one
    #[arg(long, default_value_t = 50050)]
    port: u16,

    /// The address to listen at; the port has no authentication
    #[arg(long, value_name = "ADDRESS", default_value_t = LOOPBACK)]
    bind: IpAddr,
}

#[derive(Debug, Args)]
pub struct ExecutorArgs {
    /// The scheduler to work for
    #[arg(long, value_name = "HOST:PORT")]
    scheduler: String,

    /// The port at which other nodes fetch rows [default: a free one]
    #[arg(long)]
    port: Option<u16>,

    /// The port at which the scheduler hands out tasks [default: a free one]
    #[arg(long, value_name = "PORT")]
    control_port: Option<u16>,

    /// The address to listen at; the ports have no authentication
    #[arg(long, value_name = "ADDRESS", default_value_t = LOOPBACK)]
    bind: IpAddr,

    #[command(flatten)]
    resources: Resources,
}

#[cfg(feature = "cluster")]
pub use served::{connect, serve};

#[cfg(feature = "cluster")]
mod served {
    use std::sync::mpsc::{self, Receiver};
    use std::thread;
    use std::time::Duration;

    use tallyql::{EngineBuilder, Executor, Scheduler};

    use super::{ExecutorArgs, IpAddr, LOOPBACK, Node};
    use crate::failure::{Failure, Result};
    use crate::{console, platform};

    /// How often an executor looks at whether it is still in the cluster.
    const GLANCE: Duration = Duration::from_millis(50);

    pub fn connect(builder: EngineBuilder, scheduler: &str) -> Result<EngineBuilder> {
        Ok(builder.cluster(scheduler))
    }

    pub fn serve(node: &Node) -> Result {
        let (mut caught, (sender, signals)) = (platform::catch_signals()?, mpsc::channel());
        thread::Builder::new().spawn(move || caught.try_for_each(|_| sender.send(())))?;
        match node {
            Node::Executor(args) => work(args, &signals),
            Node::Scheduler(args) => {
                warn_of(args.bind);
                let scheduler = Scheduler::start((args.bind, args.port).into())?;
                console::note(&format!("Scheduler listening on {}", scheduler.address()));
                let _ = signals.recv();
                Ok(())
            }
        }
    }

    fn work(args: &ExecutorArgs, signals: &Receiver<()>) -> Result {
        warn_of(args.bind);
        let executor = Executor::builder(&args.scheduler)
            .bind(args.bind)
            .port(args.port.unwrap_or_default())
            .control_port(args.control_port.unwrap_or_default())
            .resources(args.resources.builder())
            .start()?;
        console::note(&format!("Executor listening on {}", executor.address()));
        while signals.recv_timeout(GLANCE).is_err() {
            if !executor.is_connected() {
                let message = format!("lost touch with the scheduler at {}", args.scheduler);
                return Err(Failure::Error(message));
            }
        }
        Ok(())
    }

    fn warn_of(bind: IpAddr) {
        if bind != LOOPBACK {
            console::warning(&format!(
                "listening on {bind} with no authentication and no encryption: \
                 whoever can reach the port can read any file that an executor can"
            ));
        }
    }
}

#[cfg(not(feature = "cluster"))]
pub use absent::{connect, serve};

#[cfg(not(feature = "cluster"))]
mod absent {
    use tallyql::EngineBuilder;

    use super::Node;
    use crate::failure::{Failure, Result};

    pub fn connect(_: EngineBuilder, _: &str) -> Result<EngineBuilder> {
        Err(missing())
    }

    pub fn serve(_: &Node) -> Result {
        Err(missing())
    }

    fn missing() -> Failure {
        let advice = "build it with `cargo install --path . --features cluster`";
        Failure::Usage(format!("this tallyql was built without cluster support: {advice}"))
    }
}
