//! The error of a conversion, which learns its place as it is passed up.

use std::fmt::{self, Display};

use arrow::error::ArrowError;
use datafusion::common::DataFusionError;

use crate::error::{Error, ErrorKind};

pub(super) type Result<T> = std::result::Result<T, Misfit>;

/// A value that does not fit its type. It is boxed, since every value passes through a `Result`.
#[derive(Debug)]
pub(in crate::engine) struct Misfit(Box<Details>);

#[derive(Debug, Default)]
struct Details {
    reason: String,
    /// The names of the SQL column and of the Rust field, each with the structs around it.
    column: String,
    field: String,
    row: Option<usize>,
}

impl Misfit {
    pub fn new(reason: impl Display) -> Self {
        Self(Box::new(Details { reason: reason.to_string(), ..Details::default() }))
    }

    pub fn in_column(mut self, name: &str) -> Self {
        prepend(&mut self.0.column, name);
        self
    }

    pub fn in_field(mut self, name: &str) -> Self {
        prepend(&mut self.0.field, name);
        self
    }

    /// `index` counts from 0, and the message from 1.
    pub fn in_row(mut self, index: usize) -> Self {
        self.0.row = Some(index + 1);
        self
    }

    /// The error of a program that tried `what`.
    pub fn into_error(self, what: impl Display) -> Error {
        Error::new(ErrorKind::Usage, format!("{what}: {self}"))
    }
}

fn prepend(path: &mut String, name: &str) {
    *path = if path.is_empty() { name.to_owned() } else { format!("{name}.{path}") };
}

impl Display for Misfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { reason, column, field, row } = &*self.0;
        let named = |what, name: &str| (!name.is_empty()).then(|| format!("{what} '{name}'"));
        let place =
            [row.map(|row| format!("row {row}")), named("column", column), named("field", field)];
        match place.into_iter().flatten().collect::<Vec<_>>().join(", ") {
            place if place.is_empty() => f.write_str(reason),
            place => write!(f, "{place}: {reason}"),
        }
    }
}

impl std::error::Error for Misfit {}

impl serde::ser::Error for Misfit {
    fn custom<T: Display>(reason: T) -> Self {
        Self::new(reason)
    }
}

impl serde::de::Error for Misfit {
    fn custom<T: Display>(reason: T) -> Self {
        Self::new(reason)
    }

    fn missing_field(field: &'static str) -> Self {
        Self::new("no column has this name").in_field(field)
    }

    fn duplicate_field(field: &'static str) -> Self {
        Self::new("two columns have this name: rename one with AS").in_field(field)
    }
}

impl From<DataFusionError> for Misfit {
    fn from(error: DataFusionError) -> Self {
        Self::new(Error::from(error))
    }
}

impl From<ArrowError> for Misfit {
    fn from(error: ArrowError) -> Self {
        DataFusionError::from(error).into()
    }
}
