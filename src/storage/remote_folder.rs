//! A folder of files on S3.
//!
//! S3 has no rename. So each file is uploaded but left incomplete, and all are completed together at
//! the end. Only then are the files that they replace deleted.

use std::collections::{HashMap, HashSet};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;

use super::output_file::OutputFile;
use super::output_folder::{IfExists, Replaceable, check_overwrite, refuse_table};
use super::part_name;
use super::remote::bucket::Bucket;
use super::remote::network::{self, REQUESTS_IN_FLIGHT, Task};
use super::remote::upload::{Multipart, Upload};
use super::table_format::TableFormat;
use super::target::{naming, remote_target};
use super::temporary::Temporary;

pub(crate) struct RemoteFolder {
    /// As the user wrote it.
    path: PathBuf,
    bucket: Arc<Bucket>,
    /// Empty, or ending in a slash.
    prefix: String,
    if_exists: IfExists,
    replaceable: Replaceable,
    extension: String,
    temporary: Temporary,
    /// For each subfolder, the name that sorts last in it.
    last_names: Mutex<HashMap<String, String>>,
    uploads: Mutex<Vec<Arc<Multipart>>>,
}

impl RemoteFolder {
    pub(super) fn create(
        path: &Path,
        extension: String,
        if_exists: IfExists,
        replaceable: Replaceable,
    ) -> Result<Self> {
        let (bucket, key) = remote_target(path).map_err(|error| naming(path, &error))?;
        let prefix = if key.is_empty() || key.ends_with('/') { key } else { key + "/" };
        let (path, temporary) = (path.to_owned(), Temporary::remote()?);
        let (last_names, uploads) = Default::default();
        let folder = Self {
            path,
            bucket,
            prefix,
            if_exists,
            replaceable,
            extension,
            temporary,
            last_names,
            uploads,
        };
        for old in folder.old_files()? {
            let (within, name) = old.rsplit_once('/').unwrap_or(("", &old));
            if !name.starts_with('.') {
                folder.last_names.lock().insert(within.to_owned(), name.to_owned());
            }
        }
        Ok(folder)
    }

    fn wait<T: Send + 'static>(
        &self,
        work: impl Future<Output = network::Result<T>> + Send + 'static,
    ) -> io::Result<T> {
        Task::start(work).wait().map_err(|failure| naming(&self.path, &failure.into()))
    }

    /// The keys in the folder, from its root. Fails if they are in the way.
    fn old_files(&self) -> Result<Vec<String>> {
        let (bucket, prefix) = (Arc::clone(&self.bucket), self.prefix.clone());
        let listed = self.wait(async move { bucket.list(&prefix).await })?;
        let files = listed.into_iter().filter(|it| !it.key.ends_with('/'));
        let files: Vec<_> = files.map(|it| it.key[self.prefix.len()..].to_owned()).collect();
        let log = |file: &String| {
            TableFormat::of_key(&file.split('/').collect::<Vec<_>>()).filter(|it| it.0 == 0)
        };
        refuse_table(&self.path, files.iter().find_map(log).map(|(_, format)| format))?;
        if self.if_exists != IfExists::Append && !files.is_empty() {
            let other = files.iter().find(|file| !self.replaceable.includes(file));
            check_overwrite(&self.path, other.map(Path::new), self.if_exists)?;
        }
        Ok(files)
    }

    pub(super) fn temporary(&self) -> Temporary {
        self.temporary.clone()
    }

    pub(super) fn create_file(&self, within: &Path, number: u64) -> io::Result<OutputFile> {
        let within: Vec<_> = within.iter().map(|name| name.to_string_lossy()).collect();
        let within = within.join("/");
        let name = if self.if_exists == IfExists::Append {
            let mut last_names = self.last_names.lock();
            let last = last_names.entry(within.clone()).or_default();
            *last = part_name::after(last, &self.extension);
            last.clone()
        } else {
            part_name::numbered(number, &self.extension)
        };
        let name = if within.is_empty() { name } else { format!("{within}/{name}") };
        let shown = self.path.join(&name);
        let upload = Upload::start(Arc::clone(&self.bucket), format!("{}{name}", self.prefix));
        let upload = upload.map_err(|failure| naming(&shown, &failure.into()))?;
        self.uploads.lock().push(Arc::clone(&upload.multipart));
        Ok(OutputFile::in_remote_folder(upload, shown))
    }

    pub(super) fn commit(self) -> Result<()> {
        let (uploads, may_replace) =
            (std::mem::take(&mut *self.uploads.lock()), self.if_exists != IfExists::Append);
        // Something may have been put there while the query ran.
        let old = if may_replace { self.old_files()? } else { vec![] };
        let new: HashSet<_> = uploads.iter().map(|upload| upload.key.clone()).collect();
        let old = old
            .into_iter()
            .map(|name| format!("{}{name}", self.prefix))
            .filter(|key| !new.contains(key));
        let delete = |key: String| {
            let bucket = Arc::clone(&self.bucket);
            async move { bucket.delete(&key).await }
        };
        let deletions: Vec<_> = old.map(delete).collect();
        let completions: Vec<_> =
            uploads.into_iter().map(|upload| upload.complete(may_replace)).collect();
        let completions =
            stream::iter(completions).buffer_unordered(REQUESTS_IN_FLIGHT).try_collect::<()>();
        let deletions =
            stream::iter(deletions).buffer_unordered(REQUESTS_IN_FLIGHT).try_collect::<()>();
        self.temporary.while_live(|| Ok(()))?;
        let published = self.wait(completions).and_then(|()| self.wait(deletions));
        let mixed = |error| {
            io::Error::other(format!("{error}; the folder may now hold both old and new files"))
        };
        Ok(published.map_err(mixed)?)
    }
}
