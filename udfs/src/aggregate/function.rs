//! What a function is made of.

use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;

use datafusion::logical_expr::{DocSection, Documentation};

use super::finalizers::Finalizer;

#[derive(Debug)]
pub(crate) struct Function {
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    pub arguments: Arguments,
    pub state: StateKind,
    /// Which counts belong in the answer, for a tally.
    pub wanted_count: Option<fn(u64) -> bool>,
    /// Chooses the answer from one group's rows. Without one, all of them are the answer.
    pub finalizer: Option<Finalizer>,
    pub shape: Shape,
    pub manual: Manual,
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.name.hash(hasher);
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Arguments {
    /// `f(x)`, with no key.
    Value,
    /// `f(x)`, where the value is the key.
    Key,
    /// `f(x, n)`.
    KeyAndLimit,
    /// `f(value, key)`.
    ValueAndKey,
    /// `f(value, key)` or `f(x)`.
    ValueAndOptionalKey,
    /// `f(value, key)` or `f(value, key, n)`.
    ValueKeyAndOptionalLimit,
    /// `f(text, separator)`.
    ValueAndSeparator,
}

impl Arguments {
    pub fn count(self) -> RangeInclusive<usize> {
        match self {
            Self::Value | Self::Key => 1..=1,
            Self::KeyAndLimit | Self::ValueAndKey | Self::ValueAndSeparator => 2..=2,
            Self::ValueAndOptionalKey => 1..=2,
            Self::ValueKeyAndOptionalLimit => 2..=3,
        }
    }

    /// Where the key is among `given` arguments. The value is always the first.
    pub fn key(self, given: usize) -> Option<usize> {
        match self {
            Self::Value | Self::ValueAndSeparator => None,
            Self::Key | Self::KeyAndLimit => Some(0),
            Self::ValueAndKey | Self::ValueKeyAndOptionalLimit => Some(1),
            Self::ValueAndOptionalKey => Some(given - 1),
        }
    }

    /// Where `n` is among `given` arguments.
    pub fn limit(self, given: usize) -> Option<usize> {
        match self {
            Self::KeyAndLimit => Some(1),
            Self::ValueKeyAndOptionalLimit if given == 3 => Some(2),
            _ => None,
        }
    }
}

/// Which rows a function has to remember.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum StateKind {
    /// The first row of each key, with the key's count.
    Tally { null_is_key: bool },
    /// Every row at the best key.
    Extremes { greatest: bool },
    /// The `n` best rows by key, or the first row if there is no key.
    Top { greatest: bool },
    /// Every row.
    Sequence,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    List,
    /// A list of `{value, count}`.
    Counted,
    /// The first value, or a list where `n` is given.
    First,
    /// The one value that the finalizer chooses, or NULL.
    Chosen,
    /// As `array_agg`: NULL rather than an empty list.
    ListOrNull,
    /// As `string_agg`.
    Joined,
}

/// A function's entry in the reference.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Manual {
    pub syntax: &'static str,
    pub description: &'static str,
    pub example: &'static str,
    /// What the example gives, as JSON.
    pub answer: &'static str,
}

const AGGREGATES: DocSection =
    DocSection { include: true, label: "tallyql aggregates", description: None };

impl Manual {
    pub fn documentation(&self) -> Documentation {
        Documentation::builder(AGGREGATES, self.description, self.syntax)
            .with_sql_example(worked_example(self.example, self.answer))
            .build()
    }
}

pub(crate) fn worked_example(query: &str, answer: &str) -> String {
    format!("```sql\n{query};\n-- {answer}\n```")
}
