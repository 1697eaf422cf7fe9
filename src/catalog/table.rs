//! A table of files. It opens them again when they change, or when a scan proves a sample wrong.

use std::sync::Arc;

use datafusion::common::{Result, ScalarValue};
use datafusion::prelude::SessionConfig;
use parking_lot::{Mutex, RwLock};

use super::options::TableOptions;
use super::request::Request;
use super::snapshot::Snapshot;
use crate::error::FileError;
use crate::storage::listing::{Listing, Paths};

#[derive(Debug, Clone)]
pub(crate) struct FileTable(Arc<State>);

#[derive(Debug)]
struct State {
    request: Request,
    paths: Paths,
    snapshot: RwLock<Arc<Snapshot>>,
    /// Held while the files are opened again, so that it is done once. It keeps the error, if
    /// reading them whole has found one.
    reopening: Mutex<Option<FileError>>,
}

impl FileTable {
    pub fn open(request: &Request, paths: Paths, config: &SessionConfig) -> Result<Self> {
        let listing = paths.list()?;
        Self::of_listing(request, paths, listing, config, false)
    }

    pub fn of_listing(
        request: &Request,
        paths: Paths,
        listing: Listing,
        config: &SessionConfig,
        thorough: bool,
    ) -> Result<Self> {
        let snapshot = RwLock::new(open_snapshot(request, listing, config, thorough)?);
        let reopening = Mutex::default();
        Ok(Self(Arc::new(State { request: request.clone(), paths, snapshot, reopening })))
    }

    /// The same files with the options `filename` or `file_row_number` too, without opening them again.
    pub fn with_file_columns(
        &self,
        options: &[(String, ScalarValue)],
        config: &SessionConfig,
    ) -> Result<Self> {
        let (mut request, paths) = (self.0.request.clone(), self.0.paths.clone());
        request.options.extend_from_slice(options);
        let snapshot = Snapshot::clone(&self.snapshot())
            .with_file_columns(&TableOptions::parse(options)?, config.target_partitions())?;
        let (snapshot, reopening) = (RwLock::new(Arc::new(snapshot)), Mutex::default());
        Ok(Self(Arc::new(State { request, paths, snapshot, reopening })))
    }

    pub fn paths(&self) -> &Paths {
        &self.0.paths
    }

    pub fn request(&self) -> &Request {
        &self.0.request
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        Arc::clone(&self.0.snapshot.read())
    }

    /// The files as they are now.
    pub fn refresh(&self, config: &SessionConfig) -> Result<Arc<Snapshot>> {
        let listing = self.0.paths.list()?;
        if !self.snapshot().is_of(&listing.files) {
            let mut known_error = self.0.reopening.lock();
            if !self.snapshot().is_of(&listing.files) {
                *self.0.snapshot.write() = open_snapshot(&self.0.request, listing, config, false)?;
                *known_error = None;
            }
        }
        Ok(self.snapshot())
    }

    /// Reads the files whole after a scan has contradicted `sampled`. What is learnt, or the
    /// error that is found, is the same whichever part of the scan failed first.
    pub fn sniff_whole_files(&self, sampled: &Arc<Snapshot>, config: &SessionConfig) -> Result<()> {
        let mut known_error = self.0.reopening.lock();
        if let Some(error) = &*known_error {
            return Err(error.clone().into());
        }
        if Arc::ptr_eq(sampled, &self.snapshot()) {
            let whole = open_snapshot(&self.0.request, self.0.paths.list()?, config, true);
            *self.0.snapshot.write() = whole.inspect_err(|error| {
                *known_error = FileError::find(error).filter(|it| it.line.is_some()).cloned();
            })?;
        }
        Ok(())
    }
}

fn open_snapshot(
    request: &Request,
    listing: Listing,
    config: &SessionConfig,
    thorough: bool,
) -> Result<Arc<Snapshot>> {
    Snapshot::open(listing, request, config, thorough).map(Arc::new)
}
