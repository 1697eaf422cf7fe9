//! The cluster's own errors, and a task's error on its way to the client.
//!
//! Ballista passes on only the debug text of an error. So a task encodes its error as URL-encoded
//! JSON between two markers, which no quoting changes, and the client finds that in the job's
//! message.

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
enum EncodedError {
    File(FileError),
    Memory(String),
    Shuffle(String),
    Other { kind: usize, message: String },
}

pub(super) fn encode_error(error: DataFusionError) -> DataFusionError {
    let encoded = match (FileError::find(&error), error.find_root()) {
        (_, DataFusionError::External(cause)) if cause.is::<BallistaError>() => {
            EncodedError::Shuffle(cause.to_string())
        }
        (Some(file), _) => EncodedError::File(file.clone()),
        (_, DataFusionError::ResourcesExhausted(who)) => {
            EncodedError::Memory(format!("on an executor, {who}"))
        }
        _ => {
            let error = Error::from(error);
            let kind = KINDS.iter().position(|&kind| kind == error.kind()).unwrap_or_default();
            EncodedError::Other { kind, message: error.to_string() }
        }
    };
    let json = serde_json::to_vec(&encoded).unwrap_or_default();
    let text: String = form_urlencoded::byte_serialize(&json).collect();
    DataFusionError::Execution(format!("{OPENING}{text}{CLOSING}"))
}

/// Why a job failed.
pub(super) enum Failure {
    /// It may succeed if it is run again.
    Retryable(String),
    Final(DataFusionError),
}

/// Decodes the error in the message of a failed job.
pub(super) fn decode_error(message: &str) -> Failure {
    let text = message.split_once(OPENING).and_then(|(_, rest)| rest.split(CLOSING).next());
    let json = text.and_then(|text| form_urlencoded::parse(text.as_bytes()).next());
    Failure::Final(match json.and_then(|(json, _)| serde_json::from_str(&json).ok()) {
        Some(EncodedError::Shuffle(cause)) => return Failure::Retryable(cause),
        Some(EncodedError::File(file)) => file.into(),
        Some(EncodedError::Memory(who)) => DataFusionError::ResourcesExhausted(who),
        Some(EncodedError::Other { kind, message }) => {
            Error::new(*KINDS.get(kind).unwrap_or(&KINDS[0]), message).into()
        }
        None => fault(format!("the cluster could not finish the query: {}", message.trim())).into(),
    })
}
