//! `CREATE MACRO` and `DROP MACRO`. A macro keeps its text, and is checked against the tables and
//! functions of the moment at each use.

use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;

use datafusion::common::Result;
use sqlparser::ast::{Expr, Ident, TableFactor, Visit, Visitor};

use super::substitute::substitute;
use crate::error::{ErrorKind, refusal, unknown};
use crate::sql::action::Action;
use crate::sql::definitions::{Macro, Redefinition};
use crate::sql::names::identifier::{function_name, matches};
use crate::sql::parser::definition::{Definition, Overload};
use crate::sql::parser::limits;
use crate::sql::planner::Planner;

impl Planner<'_> {
    pub(crate) fn define(&self, definition: Definition, text: &str) -> Result<Action> {
        let macros = &self.environment.definitions.macros;
        let key = |name: &Ident| name.value.to_lowercase();
        Ok(Action::Define(match definition {
            Definition::Variable { name, value } => {
                let value = value.map(|value| self.evaluate(*value, &Default::default()));
                Redefinition::Variable(key(&name), value.transpose()?)
            }
            Definition::DropMacro { name, if_exists } => {
                if !if_exists && !macros.contains_key(&key(&name)) {
                    let names = macros.keys().map(String::as_str);
                    return Err(unknown("macro", &name.value, names, name.span));
                }
                Redefinition::Macro(key(&name), None)
            }
            Definition::CreateMacro { name, or_replace, if_not_exists, overloads } => {
                if macros.contains_key(&key(&name)) && !or_replace {
                    let message = format!(
                        "the macro '{}' already exists: use CREATE OR REPLACE, or DROP it first",
                        name.value
                    );
                    let error = refusal(ErrorKind::Plan, message, name.span);
                    return if if_not_exists { Ok(Action::Nothing) } else { Err(error) };
                }
                let mut calls = Calls::default();
                for overload in overloads {
                    let _ = overload.body.visit(&mut calls);
                    overload.parameters.iter().for_each(|it| _ = it.default.visit(&mut calls));
                    check_names(overload)?;
                }
                if self.reaches(&calls.0, &key(&name)) {
                    let message = format!("the macro '{}' would call itself", name.value);
                    return Err(refusal(ErrorKind::Plan, message, name.span));
                }
                let depth = self.depth_with(&key(&name), &calls.0);
                limits::check(depth, limits::MAX_MACRO_DEPTH, "levels of macros", name.span)?;
                Redefinition::Macro(key(&name), Some(Macro { text: text.into(), calls: calls.0 }))
            }
        }))
    }

    /// The longest chain of macros that call each other, once `name` makes these `calls`.
    fn depth_with(&self, name: &str, calls: &[String]) -> usize {
        let macros = self.environment.definitions.macros.iter();
        let mut graph: HashMap<_, _> = macros.map(|(name, it)| (&**name, &it.calls[..])).collect();
        graph.insert(name, calls);
        let (mut level, mut depth): (HashSet<&str>, _) = (graph.keys().copied().collect(), 0);
        while !level.is_empty() {
            let called = level.iter().flat_map(|caller| graph[caller]).map(String::as_str);
            (level, depth) = (called.filter(|it| graph.contains_key(it)).collect(), depth + 1);
        }
        depth
    }

    /// Whether one of `calls` is of `name`, or of a macro that leads to it.
    fn reaches(&self, calls: &[String], name: &str) -> bool {
        let (mut next, mut seen) = (Vec::from_iter(calls), HashSet::new());
        while let Some(call) = next.pop() {
            if call == name {
                return true;
            } else if let Some(called) = self.environment.definitions.macros.get(call)
                && seen.insert(call)
            {
                next.extend(&called.calls);
            }
        }
        false
    }
}

/// Outside its subqueries a macro reads only its parameters, or it would see its caller's columns.
fn check_names(Overload { parameters, mut body, .. }: Overload) -> Result<()> {
    let mut seen = HashSet::new();
    if let Some(twin) = parameters.iter().find(|it| !seen.insert(it.name.value.to_lowercase())) {
        let message = format!("two parameters are named '{}'", twin.name.value);
        return Err(refusal(ErrorKind::Plan, message, twin.name.span));
    }
    let names = || parameters.iter().map(|it| it.name.value.as_str());
    substitute(&mut body, "", |name, is_in_query| {
        match is_in_query || names().any(|it| matches(name, it)) {
            true => Ok(None),
            false => Err(unknown("parameter", &name.value, names(), name.span)),
        }
    })
}

/// Gathers the names of the functions and table functions that are called.
#[derive(Default)]
struct Calls(Vec<String>);

impl Visitor for Calls {
    type Break = ();

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<()> {
        if let Expr::Function(call) = expr {
            self.0.push(function_name(call));
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, table: &TableFactor) -> ControlFlow<()> {
        if let TableFactor::Table { name, args: Some(_), .. } | TableFactor::Function { name, .. } =
            table
        {
            self.0.push(name.to_string().to_lowercase());
        }
        ControlFlow::Continue(())
    }
}
