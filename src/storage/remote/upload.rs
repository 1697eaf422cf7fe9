//! Writing an object in parts. Nobody sees it until it is completed, and otherwise it is aborted.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::{Condvar, Mutex};
use reqwest::Method;
use serde::Deserialize;

use super::bucket::{Bucket, Call, ErrorBody, parse};
use super::network::{self, Failure, Result, Task, header, retrying};

/// S3 takes no part under 5 MiB but the last, and at most 10,000. So parts grow by this much
/// after each `PARTS_PER_SIZE`, which leaves room for 2 TB.
const PART_BYTES: usize = 5 << 20;
const PARTS_PER_SIZE: usize = 120;
const MAX_PARTS: usize = 10_000;
const PARTS_IN_FLIGHT: usize = 3;

/// About the most that an upload holds, for its first gigabyte.
pub(crate) const UPLOAD_BYTES: usize = PART_BYTES * (PARTS_IN_FLIGHT + 1);

/// The uploads of this process, and how many requests to abort one are under way.
static STARTED: Mutex<Vec<Weak<Multipart>>> = Mutex::new(Vec::new());
static ABORTING: Mutex<usize> = Mutex::new(0);
static ABORTED: Condvar = Condvar::new();

/// An upload that S3 knows of.
pub(in crate::storage) struct Multipart {
    bucket: Arc<Bucket>,
    pub key: String,
    id: String,
    /// The ETag of each part that has arrived.
    parts: Mutex<Vec<String>>,
    /// Whether it has been completed or aborted.
    is_over: AtomicBool,
}

impl Multipart {
    async fn send_part(self: Arc<Self>, number: usize, body: Bytes) -> Result<String> {
        let number = number.to_string();
        let query = &[("partNumber", number.as_str()), ("uploadId", &self.id)];
        let call = Call { method: Method::PUT, key: &self.key, query, header: None, body };
        let response = retrying(|| self.bucket.send(&call)).await?;
        let tag = header(&response, "etag").map(str::to_owned);
        tag.ok_or_else(|| Failure::new("the server gave a part of the upload no ETag"))
    }

    /// Makes the object appear. Unless it `may_replace` one, that fails if the key is taken.
    pub async fn complete(self: Arc<Self>, may_replace: bool) -> Result<()> {
        let part = |(tag, number): (&String, usize)| {
            let tag = quick_xml::escape::partial_escape(tag);
            format!("<Part><PartNumber>{number}</PartNumber><ETag>{tag}</ETag></Part>")
        };
        let parts: String = self.parts.lock().iter().zip(1..).map(part).collect();
        let call = Call {
            method: Method::POST,
            key: &self.key,
            query: &[("uploadId", &self.id)],
            header: (!may_replace).then(|| ("if-none-match", "*".to_owned())),
            body: format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>").into(),
        };
        retrying(|| async {
            let answer = network::text(self.bucket.send(&call).await?).await?;
            // S3 sends its status before it has joined the parts, so that is 200 even if it fails.
            match parse::<ErrorBody>(answer.trim_start()).map(|it| it.code) {
                Ok(code) if code.is_empty() => Ok(()),
                _ => Err(Failure::transient("the server could not join the parts of the upload")),
            }
        })
        .await?;
        self.is_over.store(true, SeqCst);
        Ok(())
    }

    fn abort(&self) {
        if self.is_over.swap(true, SeqCst) {
            return;
        }
        let (bucket, key, id) = (Arc::clone(&self.bucket), self.key.clone(), self.id.clone());
        *ABORTING.lock() += 1;
        network::detach(async move {
            let query = &[("uploadId", id.as_str())];
            // If this fails too, only the bucket's lifecycle rules can remove the parts.
            drop(
                bucket
                    .ask(&Call { method: Method::DELETE, key: &key, query, ..Call::default() })
                    .await,
            );
            *ABORTING.lock() -= 1;
            ABORTED.notify_all();
        });
    }
}

impl Drop for Multipart {
    fn drop(&mut self) {
        self.abort();
    }
}

/// Aborts every upload, and waits for that for as long as the server keeps answering.
pub(in crate::storage) fn abort_all() {
    /// A process must end within a second of a signal.
    const PATIENCE: Duration = Duration::from_millis(800);
    std::mem::take(&mut *STARTED.lock()).iter().filter_map(Weak::upgrade).for_each(|it| it.abort());
    let mut aborting = ABORTING.lock();
    while *aborting > 0 && !ABORTED.wait_for(&mut aborting, PATIENCE).timed_out() {}
}

/// The writing end of an upload. It blocks while too many parts are on their way.
pub(in crate::storage) struct Upload {
    in_flight: VecDeque<Task<String>>,
    pub multipart: Arc<Multipart>,
    pending: Vec<u8>,
    parts_started: usize,
}

impl Upload {
    /// Blocks. A bucket that cannot be written is so found out before any work is done.
    pub fn start(bucket: Arc<Bucket>, key: String) -> Result<Self> {
        #[derive(Deserialize)]
        #[serde(rename_all = "PascalCase")]
        struct Started {
            upload_id: String,
        }
        let multipart = Task::start(async move {
            let call = Call {
                method: Method::POST,
                key: &key,
                query: &[("uploads", "")],
                ..Call::default()
            };
            let id = parse::<Started>(&bucket.ask(&call).await?)?.upload_id;
            let multipart = Arc::new(Multipart {
                bucket,
                key,
                id,
                parts: Mutex::default(),
                is_over: false.into(),
            });
            let mut started = STARTED.lock();
            started.retain(|it| it.strong_count() > 0);
            started.push(Arc::downgrade(&multipart));
            Ok(multipart)
        });
        Ok(Self {
            in_flight: VecDeque::new(),
            multipart: multipart.wait()?,
            pending: Vec::new(),
            parts_started: 0,
        })
    }

    fn wait_until_in_flight(&mut self, most: usize) -> Result<()> {
        while self.in_flight.len() > most
            && let Some(oldest) = self.in_flight.pop_front()
        {
            let tag = oldest.wait()?;
            self.multipart.parts.lock().push(tag);
        }
        Ok(())
    }

    fn send_pending(&mut self) -> Result<()> {
        self.wait_until_in_flight(PARTS_IN_FLIGHT - 1)?;
        if self.parts_started == MAX_PARTS {
            return Err(Failure::new("one object cannot be this large: write a folder"));
        }
        self.parts_started += 1;
        let (multipart, body) = (Arc::clone(&self.multipart), std::mem::take(&mut self.pending));
        self.in_flight.push_back(Task::start(multipart.send_part(self.parts_started, body.into())));
        Ok(())
    }

    /// Sends the last part. The upload is then ready to be completed.
    pub fn finish(mut self) -> Result<Arc<Multipart>> {
        if !self.pending.is_empty() || self.parts_started == 0 {
            self.send_pending()?;
        }
        self.wait_until_in_flight(0)?;
        // After a failed write that the caller has ignored, a part is missing.
        match self.multipart.parts.lock().len() == self.parts_started {
            true => Ok(Arc::clone(&self.multipart)),
            false => Err(Failure::new("a part of the upload has failed")),
        }
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let part_bytes = || PART_BYTES * (1 + self.parts_started / PARTS_PER_SIZE);
        let room = part_bytes() - self.pending.len();
        if room == 0 {
            self.send_pending()?;
            return self.write(bytes);
        }
        self.pending.extend_from_slice(&bytes[..bytes.len().min(room)]);
        Ok(bytes.len().min(room))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
