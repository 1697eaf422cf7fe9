//! What is known of a function before it is called. A definition is a constant, and costs nothing to make.

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::{DocSection, Documentation, Expr, Volatility};

use super::arguments::Arguments;
use super::call::Call;
use super::types::Type;
use crate::aggregate::function::worked_example;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Definition {
    pub syntax: &'static str,
    pub aliases: &'static [&'static str],
    pub(super) description: &'static str,
    example: (&'static str, &'static str),
    /// The heading that it is documented under, which its family gives it.
    pub(super) label: &'static str,
    pub(super) body: Body,
    pub(super) takes: &'static [Type],
    pub(super) coerce: Option<Coerce>,
    pub(super) returns: Option<fn(&Arguments) -> Result<DataType>>,
    pub(super) takes_nulls: bool,
    pub(super) has_zone: bool,
    pub(super) is_fallible: bool,
    pub(super) volatility: Volatility,
}

type Coerce = fn(&[DataType]) -> Option<Vec<DataType>>;

#[derive(Debug, Clone, Copy)]
pub(super) enum Body {
    Alias(&'static str),
    Expression(fn(&Arguments) -> Result<Expr>),
    Kernel(Type, fn(&Call) -> Result<ArrayRef>),
    Custom(fn(Definition, &mut dyn FunctionRegistry) -> Result<()>),
}

/// Starts a definition. The syntax gives the name and the number of arguments: `f(a[, b[, c]])`
/// takes one to three, `f(a, …)` one or more, and `f(a) or f(a, b, c)` one or three.
///
/// A name such as `f:variant` is for a kernel that only an expression calls. SQL cannot name it, it
/// needs no documentation, and its errors speak of `f`. It must still be listed in its family.
pub(crate) const fn define(syntax: &'static str) -> Definition {
    Definition {
        syntax,
        aliases: &[],
        description: "",
        example: ("", ""),
        label: "",
        body: Body::Alias(""),
        takes: &[Type::Any],
        coerce: None,
        returns: None,
        takes_nulls: false,
        has_zone: false,
        is_fallible: false,
        volatility: Volatility::Immutable,
    }
}

impl Definition {
    pub const fn also(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    pub const fn about(self, description: &'static str) -> Self {
        Self { description, ..self }
    }

    /// An expression, or a `SELECT` of one cell, and its value as JSON.
    pub const fn example(self, sql: &'static str, answer: &'static str) -> Self {
        Self { example: (sql, answer), ..self }
    }

    /// It is another name for this scalar function of DataFusion's.
    pub const fn alias_of(self, name: &'static str) -> Self {
        Self { body: Body::Alias(name), ..self }
    }

    /// It stands for an expression, which is evaluated once for each use of an argument. It may have
    /// the name of one of DataFusion's functions, and leave the old cases to [`builtin`](super::builtin).
    pub const fn expression(self, expand: fn(&Arguments) -> Result<Expr>) -> Self {
        Self { body: Body::Expression(expand), ..self }
    }

    /// It computes a batch at a time. The last of `takes` serves for any further arguments.
    pub const fn kernel(
        self,
        takes: &'static [Type],
        gives: Type,
        run: fn(&Call) -> Result<ArrayRef>,
    ) -> Self {
        Self { takes, body: Body::Kernel(gives, run), ..self }
    }

    /// It is no scalar function, and registers itself with [`documentation`](Self::documentation).
    pub const fn custom(self, register: fn(Self, &mut dyn FunctionRegistry) -> Result<()>) -> Self {
        Self { body: Body::Custom(register), ..self }
    }

    /// The kernel's result has a type that depends on its arguments. It may depend on a literal only
    /// where nothing else is accepted, since any constant becomes one later.
    pub const fn returning(self, returns: fn(&Arguments) -> Result<DataType>) -> Self {
        Self { returns: Some(returns), ..self }
    }

    /// The types that the kernel wants depend on each other. Given those that `takes` has led to,
    /// this chooses others, or refuses them. It must leave its own choice as it is.
    pub const fn coercing(self, coerce: Coerce) -> Self {
        Self { coerce: Some(coerce), ..self }
    }

    /// The kernel can give a value where an argument is NULL.
    pub const fn taking_nulls(self) -> Self {
        Self { takes_nulls: true, ..self }
    }

    /// The kernel refuses some values of its first argument, which a query may first filter out.
    pub const fn fallible(self) -> Self {
        Self { is_fallible: true, ..self }
    }

    /// Its expression or its type depends on [`Arguments::zone`].
    pub const fn in_session_zone(self) -> Self {
        Self { has_zone: true, ..self }
    }

    pub const fn volatility(self, volatility: Volatility) -> Self {
        Self { volatility, ..self }
    }

    pub fn name(&self) -> &'static str {
        self.syntax.split('(').next().unwrap_or_default()
    }

    /// The name by which the user called it.
    pub(super) fn public_name(&self) -> &'static str {
        self.name().split(':').next().unwrap_or_default()
    }

    pub(super) fn is_hidden(&self) -> bool {
        self.name().contains(':')
    }

    pub fn takes_count(&self, count: usize) -> bool {
        self.syntax.split(" or ").any(|form| {
            let list = form.split_once('(').map_or("", |(_, list)| list.trim_end_matches(')'));
            let named = |list: &str| {
                list.split(',').filter(|name| name.contains(char::is_alphanumeric)).count()
            };
            let least = named(list.split('[').next().unwrap_or_default());
            count >= least && (list.contains('…') || count <= named(list))
        })
    }

    pub fn documentation(&self) -> Documentation {
        let section = DocSection { include: true, label: self.label, description: None };
        let (sql, answer) = self.example;
        let select = if sql.starts_with("SELECT ") { "" } else { "SELECT " };
        Documentation::builder(section, self.description, self.syntax)
            .with_sql_example(worked_example(&format!("{select}{sql}"), answer))
            .build()
    }
}
