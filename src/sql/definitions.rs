//! The macros and variables of a session. Their names are in lower case.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::ScalarValue;

#[derive(Debug, Clone, Default)]
pub(crate) struct Definitions {
    pub(super) macros: HashMap<String, Arc<Macro>>,
    pub(super) variables: HashMap<String, ScalarValue>,
}

#[derive(Debug)]
pub(crate) struct Macro {
    /// The whole `CREATE MACRO` statement.
    pub(super) text: String,
    /// The functions and table functions that it calls.
    pub(super) calls: Vec<String>,
}

/// A name and its new meaning, or none if it is dropped.
pub(crate) enum Redefinition {
    Macro(String, Option<Macro>),
    Variable(String, Option<ScalarValue>),
}

impl Definitions {
    pub fn change(&mut self, change: Redefinition) {
        match change {
            Redefinition::Macro(name, Some(new)) => drop(self.macros.insert(name, Arc::new(new))),
            Redefinition::Macro(name, None) => drop(self.macros.remove(&name)),
            Redefinition::Variable(name, Some(new)) => drop(self.variables.insert(name, new)),
            Redefinition::Variable(name, None) => drop(self.variables.remove(&name)),
        }
    }
}
