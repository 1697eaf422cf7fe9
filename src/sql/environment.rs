//! What a statement is planned against: the session, its files and its prepared statements.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::common::Result;
use datafusion::datasource::TableProvider;
use datafusion::execution::SessionState;
use parking_lot::Mutex;
use sqlparser::tokenizer::Span;

use super::definitions::Definitions;
use super::parser::limits;
use super::prequery::Prequeries;
use crate::catalog::Request;
use crate::error::{ErrorKind, refusal};
use crate::storage::probe;

/// What a statement is planned against.
pub(crate) struct Environment {
    pub state: SessionState,
    pub files: Arc<Files>,
    pub prepared: Arc<Mutex<HashMap<String, Prepared>>>,
    pub definitions: Arc<Definitions>,
    pub prequeries: Prequeries,
    /// How much the planner has written out so far.
    pub expanded_parts: AtomicUsize,
    /// How many CTEs it has marked to be shared.
    pub shared_ctes: AtomicUsize,
}

impl Environment {
    /// Fails once a short statement has grown too large.
    pub(super) fn count_expansion(&self, parts: usize, span: Span) -> Result<()> {
        let total = self.expanded_parts.fetch_add(parts, Relaxed) + parts;
        let what = "parts once its macros and COLUMNS are written out";
        limits::check(total, limits::MAX_EXPANDED_PARTS, what, span)
    }
}

/// The whole text of a `PREPARE` statement.
#[derive(Debug, Clone)]
pub(crate) struct Prepared(pub(super) Arc<str>);

/// A reader's name and its arguments.
type Call = (&'static str, Request);

/// The files that one statement has opened. They outlive its plan, so that a second plan profits
/// from what the first one's scans learnt.
pub(crate) struct Files {
    allowed: bool,
    pub(super) opened: Mutex<HashMap<Call, Arc<dyn TableProvider>>>,
}

impl Files {
    pub fn new(allowed: bool) -> Self {
        Self { allowed, opened: Mutex::default() }
    }

    /// Every way from SQL to the file system passes through here.
    pub(super) fn check_access(&self, what: &str, span: Span) -> Result<()> {
        if self.allowed {
            return Ok(());
        }
        Err(refusal(ErrorKind::Denied, format!("{what} is denied: file access is off"), span))
    }

    /// Whether a name that is no table's is a file's, as in `FROM stock.csv`.
    pub(super) fn is_file_name(&self, name: &str) -> bool {
        self.allowed && name.contains(['.', '/']) && probe::exists(name)
    }
}
