//! Making a request: on threads of its own, with timeouts and bounded retries.

use std::hash::{BuildHasher, RandomState};
use std::sync::{LazyLock, OnceLock};
use std::time::Duration;
use std::{env, fmt, io, thread};

use bytes::Bytes;
use datafusion::common::runtime::SpawnedTask;
use reqwest::header::{ACCEPT_ENCODING, HeaderValue, RETRY_AFTER};
use reqwest::redirect::Policy;
use reqwest::{Client, Request, Response, StatusCode};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use crate::runtime::{Workers, block_on};

/// Enough to hide the latency of S3, and far below any system's limit on open files.
pub(in crate::storage) const REQUESTS_IN_FLIGHT: usize = 64;

const ATTEMPTS: u32 = 6;
/// Each of these has already taken a whole timeout.
const ATTEMPTS_ON_SILENCE: u32 = 2;
/// It doubles with each attempt.
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
/// The longest `Retry-After` that is obeyed.
const MAX_BACKOFF: Duration = Duration::from_secs(10);

/// How long a server may say nothing.
static TIMEOUT: LazyLock<Duration> = LazyLock::new(|| {
    const DEFAULT: Duration = Duration::from_secs(30);
    const MAX_SECONDS: f64 = 86_400.0;
    let given = env::var("TALLYQL_NETWORK_TIMEOUT").ok().and_then(|it| it.parse::<f64>().ok());
    given.filter(|&it| it > 0.0).map_or(DEFAULT, |it| Duration::from_secs_f64(it.min(MAX_SECONDS)))
});

pub(in crate::storage) type Result<T> = std::result::Result<T, Failure>;

/// Why a request failed. Its text never has a URL, whose query may be a secret.
#[derive(Debug, Clone)]
pub(in crate::storage) struct Failure {
    pub kind: Kind,
    text: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::storage) enum Kind {
    /// Another attempt may succeed, after at least this long.
    Transient(Duration),
    Silence,
    NotFound,
    Denied,
    Other,
}

impl Failure {
    pub fn new(text: impl Into<String>) -> Self {
        Self { kind: Kind::Other, text: text.into() }
    }

    pub fn transient(text: impl Into<String>) -> Self {
        Self { kind: Kind::Transient(Duration::ZERO), text: text.into() }
    }

    /// For a response that is no success. `advice` follows its status.
    pub fn of_status(status: StatusCode, retry_after: Option<Duration>, advice: &str) -> Self {
        let kind = match status.as_u16() {
            401 | 403 => Kind::Denied,
            404 | 410 => Kind::NotFound,
            408 | 429 | 500 | 502..=599 => Kind::Transient(retry_after.unwrap_or_default()),
            _ => Kind::Other,
        };
        Self { kind, text: format!("the server answered {status}{advice}") }
    }

    fn silence(limit: Duration) -> Self {
        let seconds = limit.as_secs_f64();
        let text = format!(
            "timed out: the server said nothing for {seconds} s; TALLYQL_NETWORK_TIMEOUT sets that"
        );
        Self { kind: Kind::Silence, text }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        let error = error.without_url();
        let first: &dyn std::error::Error = &error;
        let root = std::iter::successors(Some(first), |it| it.source())
            .last()
            .unwrap_or(first)
            .to_string();
        let root = root.split(" (os error").next().unwrap_or_default();
        match &error {
            it if it.is_builder() || it.is_redirect() => Self::new(root),
            it if it.is_connect() => {
                Self::transient(format!("cannot connect to the server: {root}"))
            }
            _ => Self::transient(format!("the server's answer was cut short: {root}")),
        }
    }
}

/// The only files written here are temporary ones.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::new(format!("cannot keep what is downloaded in the temporary folder: {error}"))
    }
}

impl From<Failure> for io::Error {
    fn from(failure: Failure) -> Self {
        Self::other(failure.text)
    }
}

/// The network has threads of its own, so that busy workers do not make a server seem silent.
fn workers() -> Result<&'static Workers> {
    const MAX_THREADS: usize = 4;
    static WORKERS: OnceLock<Workers> = OnceLock::new();
    if let Some(workers) = WORKERS.get() {
        return Ok(workers);
    }
    let threads = thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS);
    let started = Workers::start(threads).map_err(|error| Failure::new(error.to_string()))?;
    Ok(WORKERS.get_or_init(|| started))
}

/// Work on the network's threads, which stops when this is dropped.
pub(in crate::storage) struct Task<T>(Result<SpawnedTask<Result<T>>>);

impl<T: Send + 'static> Task<T> {
    pub fn start(work: impl Future<Output = Result<T>> + Send + 'static) -> Self {
        Self(workers().map(|workers| workers.within(|| SpawnedTask::spawn(work))))
    }

    pub async fn join(self) -> Result<T> {
        self.0?.join().await.map_err(|error| Failure::new(error.to_string()))?
    }

    /// Blocks. If this thread is an engine's worker, another takes over its other tasks meanwhile.
    pub fn wait(self) -> Result<T> {
        match Workers::is_current_thread() {
            true => tokio::task::block_in_place(|| block_on(self.join())),
            false => block_on(self.join()),
        }
    }
}

/// Starts work that nobody waits for.
pub(super) fn detach(work: impl Future<Output = ()> + Send + 'static) {
    drop(workers().map(|workers| workers.spawn(work)));
}

/// Repeats `attempt`, which makes one request and reads its answer, for as long as that may help.
pub(super) async fn retrying<T, F: Future<Output = Result<T>>>(
    attempt: impl Fn() -> F,
) -> Result<T> {
    static PERMITS: Semaphore = Semaphore::const_new(REQUESTS_IN_FLIGHT);
    let _permit = PERMITS.acquire().await;
    let (mut attempts, mut silences) = (0, 0);
    loop {
        let failure = match attempt().await {
            Ok(value) => return Ok(value),
            Err(failure) => failure,
        };
        attempts += 1;
        silences += u32::from(failure.kind == Kind::Silence);
        let asked = match failure.kind {
            Kind::Transient(asked) => asked,
            Kind::Silence => Duration::ZERO,
            _ => return Err(failure),
        };
        if attempts == ATTEMPTS || silences == ATTEMPTS_ON_SILENCE {
            return Err(Failure::new(format!("{failure} (tried {attempts} times)")));
        }
        // Requests that failed together should not come back together.
        let jitter = 0.5 + (RandomState::new().hash_one(()) % 1000) as f64 / 1000.0;
        let backoff = (FIRST_BACKOFF * (1 << (attempts - 1))).mul_f64(jitter);
        sleep(backoff.max(asked).min(MAX_BACKOFF)).await;
    }
}

/// Whether redirects are followed. A signed request must not go on to another host.
#[derive(Clone, Copy)]
pub(super) enum Redirects {
    Follow,
    Refuse,
}

fn client(redirects: Redirects, is_secure: bool) -> Result<&'static Client> {
    static CLIENTS: [OnceLock<Result<Client>>; 3] = [const { OnceLock::new() }; 3];
    // Loading the system's certificates takes longer than many a query.
    let (place, policy, needs_certificates) = match redirects {
        Redirects::Follow => (0, Policy::default(), true),
        Redirects::Refuse => (1 + usize::from(is_secure), Policy::none(), is_secure),
    };
    let build = || {
        let name = concat!("tallyql/", env!("CARGO_PKG_VERSION"));
        // Several connections are faster than one with many streams. A referrer would pass a
        // query string on.
        let builder =
            Client::builder().user_agent(name).http1_only().referer(false).redirect(policy);
        Ok(builder.use_rustls_tls().tls_built_in_root_certs(needs_certificates).build()?)
    };
    CLIENTS[place].get_or_init(build).as_ref().map_err(Clone::clone)
}

/// One attempt at a request, up to the head of its answer.
pub(super) async fn send(mut request: Request, redirects: Redirects) -> Result<Response> {
    /// A body gets one more timeout for each of these, as several may share a slow line.
    const BYTES_PER_TIMEOUT: usize = 512 << 10;
    request.headers_mut().insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    let sent = request.body().and_then(|body| body.as_bytes()).map_or(0, <[u8]>::len);
    let limit = *TIMEOUT * (1 + sent / BYTES_PER_TIMEOUT) as u32;
    let answer = client(redirects, request.url().scheme() == "https")?.execute(request);
    Ok(timeout(limit, answer).await.map_err(|_| Failure::silence(limit))??)
}

/// The next piece of an answer's body.
pub(super) async fn chunk(response: &mut Response) -> Result<Option<Bytes>> {
    Ok(timeout(*TIMEOUT, response.chunk()).await.map_err(|_| Failure::silence(*TIMEOUT))??)
}

/// A body that is a document about files, rather than a file.
pub(super) async fn text(mut response: Response) -> Result<String> {
    const MAX_BYTES: usize = 64 << 20;
    let mut body = Vec::new();
    while let Some(bytes) = chunk(&mut response).await? {
        body.extend_from_slice(&bytes);
        if body.len() > MAX_BYTES {
            return Err(Failure::new("the server's answer is too long to be one of S3's"));
        }
    }
    Ok(String::from_utf8_lossy(&body).into_owned())
}

pub(super) fn header<'a>(response: &'a Response, name: &str) -> Option<&'a str> {
    response.headers().get(name)?.to_str().ok()
}

pub(super) fn retry_after(response: &Response) -> Option<Duration> {
    header(response, RETRY_AFTER.as_str())?.parse().ok().map(Duration::from_secs)
}
