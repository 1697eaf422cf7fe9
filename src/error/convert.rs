//! Our errors on their way through DataFusion, and DataFusion's in plain words.

use std::error::Error as StdError;

use arrow::error::ArrowError;
use datafusion::common::{self, DataFusionError, Diagnostic, SchemaError, TableReference};
use sqlparser::tokenizer::Span;

use super::cause::causes;
use super::file::FileError;
use super::rewording::reworded;
use super::sql_terms::in_sql_terms;
use super::suggestion::unknown_name;
use super::types::{Error, ErrorKind};

/// An error of our own, in the type that planners and operators return.
pub(crate) fn refusal(kind: ErrorKind, message: impl Into<String>, span: Span) -> DataFusionError {
    at(span, Error::new(kind, message).into())
}

/// Places `error` in the statement's text, overriding any place that it had.
pub(crate) fn at(span: Span, error: DataFusionError) -> DataFusionError {
    match common::Span::try_from_sqlparser_span(span) {
        None => error,
        span => error.with_diagnostic(Diagnostic::new_error("", span)),
    }
}

/// The error for a `name` that is none of the `known` ones.
pub(crate) fn unknown<'a>(
    what: &str,
    name: &str,
    known: impl Iterator<Item = &'a str>,
    span: Span,
) -> DataFusionError {
    refusal(ErrorKind::Plan, unknown_name(what, name, known.collect()), span)
}

pub(crate) fn already_exists(table: &TableReference) -> DataFusionError {
    let message = format!("'{table}' already exists: use CREATE OR REPLACE, or DROP it first");
    Error::new(ErrorKind::Plan, message).into()
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(Box::new(error))
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        let mut plain = match FileError::find(&error) {
            Some(file) => {
                let mut plain = Self::new(ErrorKind::File, file.to_string());
                plain.0.path = Some(file.path.clone().into());
                (plain.0.line, plain.0.column) = (file.line, file.column.clone());
                plain
            }
            None => {
                let (kind, message) = describe(&error);
                Self::new(kind, message)
            }
        };
        plain.0.span = causes(&error).find_map(|cause| match cause.downcast_ref()? {
            DataFusionError::Diagnostic(diagnostic, _) => diagnostic.span,
            _ => None,
        });
        plain.caused_by(error)
    }
}

fn describe(error: &DataFusionError) -> (ErrorKind, String) {
    use DataFusionError as E;
    if let Some(ours) = causes(error).find_map(<dyn StdError>::downcast_ref::<Error>) {
        let (kind, message) = (ours.kind(), ours.to_string());
        return (kind, if kind == ErrorKind::Overflow { in_sql_terms(&message) } else { message });
    }
    let (kind, message) = match error.find_root() {
        E::SchemaError(error, _) => return (ErrorKind::Plan, describe_schema(error)),
        E::Plan(message) | E::Configuration(message) => (ErrorKind::Plan, message.clone()),
        E::NotImplemented(message) => (ErrorKind::Plan, unsupported(message)),
        E::SQL(error, _) => (ErrorKind::Syntax, error.to_string()),
        E::Execution(message) => (ErrorKind::Execution, message.clone()),
        E::ResourcesExhausted(message) => (ErrorKind::Memory, message.clone()),
        E::Internal(message) => (ErrorKind::Internal, without_assertion(message).to_owned()),
        E::ExecutionJoin(task) => (ErrorKind::Internal, task.to_string()),
        E::ArrowError(error, _) => match **error {
            ArrowError::DivideByZero => (ErrorKind::Execution, "division by zero".to_owned()),
            ArrowError::ArithmeticOverflow(_) => (ErrorKind::Overflow, error.to_string()),
            ArrowError::IoError(..) => (ErrorKind::File, error.to_string()),
            _ => (ErrorKind::Execution, error.to_string()),
        },
        file @ (E::IoError(_) | E::ParquetError(_) | E::ObjectStore(_)) => {
            (ErrorKind::File, file.message().into_owned())
        }
        other => (ErrorKind::Execution, other.message().into_owned()),
    };
    let message = without_boilerplate(message);
    // These quote paths and the user's SQL as they are.
    let is_verbatim = matches!(kind, ErrorKind::File | ErrorKind::Syntax);
    let message = if is_verbatim { message } else { reworded(in_sql_terms(&message)) };
    // Functions report overflow as they do any other fault of a value, which they may quote.
    let mut unquoted = message.split(['\'', '"']).step_by(2);
    match kind == ErrorKind::Execution && unquoted.any(|it| it.to_lowercase().contains("overflow"))
    {
        true => (ErrorKind::Overflow, message),
        false => (kind, message),
    }
}

fn describe_schema(error: &SchemaError) -> String {
    match error {
        SchemaError::FieldNotFound { field, valid_fields } => {
            unknown_name("column", &field.name, valid_fields.iter().map(|c| c.name()).collect())
        }
        SchemaError::AmbiguousReference { field } => {
            format!("the column '{}' is ambiguous: name its table, or rename one", field.name)
        }
        SchemaError::DuplicateQualifiedField { qualifier, .. } => {
            format!("'{qualifier}' names two tables, or has two columns of one name: use an alias")
        }
        SchemaError::DuplicateUnqualifiedField { name } => {
            format!("two columns are named '{name}': rename one with AS")
        }
    }
}

/// What a failed check of DataFusion's says, less the Rust expression that it tested.
fn without_assertion(message: &str) -> &str {
    match message.strip_prefix("Assertion failed: ") {
        Some(check) => {
            check.rsplit_once(": ").map_or("a check within the engine failed", |it| it.1)
        }
        None => message,
    }
}

fn unsupported(message: &str) -> String {
    let says_so = ["support", "implemented"].iter().any(|word| message.contains(word));
    // These go on with a dump of the tree.
    if message.starts_with("Unsupported ast node") {
        "this kind of expression is not supported".to_owned()
    } else if message.starts_with("Physical plan does not support") && message.contains("ubquery") {
        "this kind of correlated subquery is not supported: write it as a join".to_owned()
    } else if message.starts_with("Physical plan does not support logical expression Window") {
        "a window function cannot stand here: to filter on one, use QUALIFY".to_owned()
    } else if message.contains("retract_batch") {
        "this aggregate cannot be used in a window frame whose start moves".to_owned()
    } else if let Some(name) = message.strip_prefix("Unsupported SQL type ") {
        format!("the type {name} is not supported")
    } else if says_so {
        message.to_owned()
    } else {
        format!("not supported: {message}")
    }
}

/// DataFusion often formats one error into another's text, labels and all.
fn without_boilerplate(mut message: String) -> String {
    const BOILERPLATE: &[&str] = &[
        "Arrow error: ",
        "Cast error: ",
        "Compute error: ",
        "Error during planning: ",
        "Execution error: ",
        "External error: ",
        "Internal error: ",
        "Invalid argument error: ",
        "Io error: ",
        "Parser error: ",
        "Resources exhausted: ",
        "Schema error: ",
        "This feature is not implemented: ",
        "sql parser error: ",
        "\nThis issue was likely caused by a bug in DataFusion's code. Please help us to resolve \
         this by filing a bug report in our issue tracker: \
         https://github.com/apache/datafusion/issues",
    ];
    // Before this comes a reason for each signature, which helps only if a function gave its own.
    if let Some((reasons, call)) =
        message.split_once(" No function matches the given name and argument types '")
    {
        let own_reason = reasons.split_once("user-defined coercion failed with: ");
        let (call, candidates) = call.split_once("'. You might").unwrap_or((call, ""));
        message = match own_reason {
            Some((_, reason)) => reason.trim_end_matches('.').to_owned(),
            None => format!("there is no {call}: cast an argument{}", other_calls(candidates)),
        };
    }
    if message.starts_with("Plan: [") {
        message = "this query cannot be planned: the order of its rows would be lost".to_owned();
    }
    if let Some((_, fault)) = message.split_once("While expanding wildcard, ") {
        message = fault.split(", currently only").next().unwrap_or(fault).to_owned();
    }
    BOILERPLATE.iter().fold(message, |message, label| message.replace(label, ""))
}

/// The end of a message that offers a function's signatures, of which DataFusion has one a line.
fn other_calls(candidates: &str) -> String {
    /// More would hide the message.
    const LISTED: usize = 6;
    let mut calls = Vec::new();
    for call in candidates.lines().skip(2).map(|call| with_class_names(&in_sql_terms(call.trim())))
    {
        let is_rust = ["::", "Coercion(", "Native("].iter().any(|sign| call.contains(sign));
        if !is_rust && !calls.contains(&call) && calls.len() < LISTED {
            calls.push(call);
        }
    }
    if calls.is_empty() { String::new() } else { format!(", or use {}", calls.join(", ")) }
}

/// A signature with SQL's names for DataFusion's classes of types.
fn with_class_names(call: &str) -> String {
    let name = |word: &str| match word {
        "String" => "VARCHAR".to_owned(),
        "Duration" => "INTERVAL".to_owned(),
        "Any" | "Binary" | "Decimal" | "Float" | "Integer" | "Interval" | "Numeric" | "Time"
        | "Timestamp" => word.to_uppercase(),
        _ => word.to_owned(),
    };
    let is_separator = |it: char| !it.is_alphanumeric() && it != '_';
    let pieces = call.split_inclusive(is_separator).map(|piece| {
        let word = piece.trim_end_matches(is_separator);
        name(word) + &piece[word.len()..]
    });
    pieces.collect()
}
