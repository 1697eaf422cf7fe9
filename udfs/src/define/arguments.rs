//! The arguments of a call while it is planned, and DataFusion's functions by name.

use std::sync::{Arc, LazyLock};

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{
    DataFusionError, Result, ScalarValue, internal_datafusion_err, plan_datafusion_err,
};
use datafusion::execution::SessionStateDefaults;
use datafusion::logical_expr::{Expr, ScalarUDF};

use super::types::sql_name;

pub(crate) struct Arguments<'a> {
    pub name: &'static str,
    pub(super) syntax: &'static str,
    /// While only the result's type is wanted, a column stands for all but a literal.
    pub exprs: &'a [Expr],
    /// A dictionary counts as its values.
    pub types: &'a [DataType],
    /// The session's, for a definition that asks for it.
    pub zone: Option<&'a str>,
}

impl Arguments<'_> {
    pub fn len(&self) -> usize {
        self.exprs.len()
    }

    pub fn get(&self, at: usize) -> Expr {
        self.exprs[at].clone()
    }

    pub fn all(&self) -> Vec<Expr> {
        self.exprs.to_vec()
    }

    pub fn literal(&self, at: usize) -> Option<&ScalarValue> {
        self.exprs.get(at)?.as_literal()
    }

    pub fn literal_text(&self, at: usize) -> Option<&str> {
        self.literal(at)?.try_as_str()?
    }

    /// The elements of an argument that is written as `['a', 'b']`.
    pub fn literal_texts(&self, at: usize) -> Option<Vec<&str>> {
        match self.exprs.get(at)? {
            Expr::ScalarFunction(list) if list.name() == "make_array" => {
                list.args.iter().map(|item| item.as_literal()?.try_as_str()?).collect()
            }
            _ => None,
        }
    }

    /// The type of the instants that a function makes.
    pub fn instants(&self, unit: TimeUnit) -> DataType {
        DataType::Timestamp(unit, Some(self.zone.unwrap_or("UTC").into()))
    }

    /// The error for arguments of the wrong types or number.
    pub fn mismatch(&self) -> DataFusionError {
        let types: Vec<_> = self.types.iter().map(sql_name).collect();
        let (name, syntax, types) = (self.name, self.syntax, types.join(", "));
        match syntax.contains(':') {
            true => plan_datafusion_err!("{name} cannot take ({types})"),
            false => plan_datafusion_err!("{name} cannot take ({types}): write {syntax}"),
        }
    }

    /// As [`builtin`], for a function such as `now` that has the session's zone in its type.
    pub fn builtin_in_zone(&self, name: &str, args: Vec<Expr>) -> Result<Expr> {
        let mut options = ConfigOptions::default();
        options.execution.time_zone = self.zone.map(str::to_owned);
        let function = builtin_function(name)?;
        Ok(function.inner().with_updated_config(&options).as_ref().unwrap_or(function).call(args))
    }
}

/// A call of one of DataFusion's scalar functions, whatever has that name in the session.
pub(crate) fn builtin(name: &str, args: Vec<Expr>) -> Result<Expr> {
    Ok(builtin_function(name)?.call(args))
}

pub(super) fn builtin_function(name: &str) -> Result<&'static ScalarUDF> {
    static ALL: LazyLock<Vec<Arc<ScalarUDF>>> =
        LazyLock::new(SessionStateDefaults::default_scalar_functions);
    let is_named =
        |it: &&Arc<ScalarUDF>| it.name() == name || it.aliases().iter().any(|a| a == name);
    let found = ALL.iter().find(is_named).map(|function| &**function);
    found.ok_or_else(|| internal_datafusion_err!("DataFusion has no function {name}"))
}
