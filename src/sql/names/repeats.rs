//! Giving the second of two like-named columns another name: `name_1`, and so on.

use std::collections::HashMap;

use datafusion::common::{Result, TableReference};
use datafusion::logical_expr::LogicalPlan;
use sqlparser::ast::Ident;

use super::identifier::column_names;
use super::relation::renamed;

/// For each name, the qualifiers that it is taken under, and how often it has been repeated.
#[derive(Default)]
pub(crate) struct TakenNames(HashMap<String, (Vec<Option<TableReference>>, usize)>);

impl TakenNames {
    /// Takes `name`, or takes and returns another if that one is not free. A name with no qualifier
    /// clashes with that name under any qualifier.
    pub fn take(&mut self, qualifier: Option<TableReference>, name: &str) -> Option<String> {
        let (owners, repeats) = self.0.entry(name.to_owned()).or_default();
        if !owners.iter().any(|it| it.is_none() || qualifier.is_none() || *it == qualifier) {
            owners.push(qualifier);
            return None;
        }
        let mut repeat = *repeats + 1;
        while self.0.contains_key(&format!("{name}_{repeat}")) {
            repeat += 1;
        }
        self.0.entry(name.to_owned()).or_default().1 = repeat;
        self.0.insert(format!("{name}_{repeat}"), (vec![None], 0));
        Some(format!("{name}_{repeat}"))
    }

    /// `name`, or another if that one is not free.
    pub fn free(&mut self, name: &str) -> String {
        self.take(None, name).unwrap_or_else(|| name.to_owned())
    }
}

/// `plan` with names that differ without their qualifiers, or `None` if they do already.
pub(crate) fn with_distinct_names(plan: &LogicalPlan) -> Result<Option<LogicalPlan>> {
    let mut taken = TakenNames::default();
    let names: Vec<_> = column_names(plan.schema()).map(|it| Ident::new(taken.free(it))).collect();
    let is_same = names.iter().map(|name| name.value.as_str()).eq(column_names(plan.schema()));
    (!is_same).then(|| renamed(plan.clone(), names.iter())).transpose()
}
