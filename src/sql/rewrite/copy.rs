//! Planning `COPY`.

use datafusion::common::{DFSchema, Result};
use sqlparser::ast::Ident;

use crate::error::{ErrorKind, refusal};
use crate::sql::action::{Action, CopyTarget};
use crate::sql::names::identifier::bind_column_name;
use crate::sql::names::scope::Scope;
use crate::sql::parser::copy::Copy;
use crate::sql::planner::Planner;

impl Planner<'_> {
    pub(crate) fn copy(&self, copy: Copy) -> Result<Action> {
        let span = sqlparser::ast::Spanned::span(&copy.path);
        self.environment.files.check_access("COPY", span)?;
        let path = self.constant(copy.path)?;
        let Some(path) = path.try_as_str().flatten().filter(|path| !path.is_empty()) else {
            return Err(refusal(ErrorKind::Plan, "COPY needs a path in quotes after TO", span));
        };
        let input = self.query(copy.source, &Scope::default())?;
        let partition_by = column_names(copy.partition_by, input.schema())?;
        let target = CopyTarget { path: path.to_owned(), partition_by, options: copy.options };
        Ok(Action::Copy(input, target))
    }
}

fn column_names(names: Vec<Ident>, columns: &DFSchema) -> Result<Vec<String>> {
    let spelt = |mut name: Ident| bind_column_name(&mut name, columns).map(|()| name.value);
    names.into_iter().map(spelt).collect()
}
