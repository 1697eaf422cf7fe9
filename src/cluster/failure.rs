//! The cluster's own errors, and a task's error on its way to the client.
//!
//! Ballista passes on only the debug text of an error. So a task seals its error in a word that no
//! quoting changes, and the client picks that out of the job's message.

use std::fmt::Display;

use ballista_core::error::BallistaError;
use datafusion::common::DataFusionError;
use serde::{Deserialize, Serialize};
use url::form_urlencoded;

use crate::error::FileError;
use crate::error::{Error, ErrorKind};

const OPENING: &str = "<tallyql:";
const CLOSING: char = '>';

/// The kinds that a task can fail with. Any other arrives as the first.
const KINDS: [ErrorKind; 7] = [
    ErrorKind::Internal,
    ErrorKind::Plan,
    ErrorKind::Execution,
    ErrorKind::Overflow,
    ErrorKind::File,
    ErrorKind::Limit,
    ErrorKind::Cluster,
];

/// A fault of the cluster rather than of the query.
pub(super) fn fault(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Cluster, message)
}

pub(super) fn refusal(what: impl Display) -> DataFusionError {
    Error::new(ErrorKind::Plan, format!("{what} cannot run on a cluster")).into()
}

/// The last of an error's causes, which is where network errors say what happened.
pub(super) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

#[derive(Serialize, Deserialize)]
enum Sealed {
    File(FileError),
    Memory(String),
    Shuffle(String),
    Other { kind: usize, message: String },
}

pub(super) fn seal(error: DataFusionError) -> DataFusionError {
    let sealed = match (FileError::find(&error), error.find_root()) {
        (_, DataFusionError::External(cause)) if cause.is::<BallistaError>() => {
            Sealed::Shuffle(cause.to_string())
        }
        (Some(file), _) => Sealed::File(file.clone()),
        (_, DataFusionError::ResourcesExhausted(who)) => {
            Sealed::Memory(format!("on an executor, {who}"))
        }
        _ => {
            let error = Error::from(error);
            let kind = KINDS.iter().position(|&kind| kind == error.kind()).unwrap_or_default();
            Sealed::Other { kind, message: error.to_string() }
        }
    };
    let json = serde_json::to_vec(&sealed).unwrap_or_default();
    let word: String = form_urlencoded::byte_serialize(&json).collect();
    DataFusionError::Execution(format!("{OPENING}{word}{CLOSING}"))
}

/// Why a job failed.
pub(super) enum Failure {
    /// It may succeed if it is run again.
    Setback(String),
    Final(DataFusionError),
}

/// What is behind the message of a failed job.
pub(super) fn unseal(message: &str) -> Failure {
    let word = message.split_once(OPENING).and_then(|(_, rest)| rest.split(CLOSING).next());
    let json = word.and_then(|word| form_urlencoded::parse(word.as_bytes()).next());
    Failure::Final(match json.and_then(|(json, _)| serde_json::from_str(&json).ok()) {
        Some(Sealed::Shuffle(cause)) => return Failure::Setback(cause),
        Some(Sealed::File(file)) => file.into(),
        Some(Sealed::Memory(who)) => DataFusionError::ResourcesExhausted(who),
        Some(Sealed::Other { kind, message }) => {
            Error::new(*KINDS.get(kind).unwrap_or(&KINDS[0]), message).into()
        }
        None => fault(format!("the cluster could not finish the query: {}", message.trim())).into(),
    })
}
