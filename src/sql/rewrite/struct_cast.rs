//! Casts to a struct whose fields differ from the value's in letter case.

use arrow::datatypes::DataType;
use sqlparser::ast;

use crate::sql::names::columns::Columns;
use crate::sql::names::identifier::bind_name;
use crate::sql::names::scope::Scope;
use crate::sql::planner::Planner;

impl Planner<'_> {
    /// Spells the fields in a bound cast to a struct as those of its value. DataFusion would leave NULL
    /// a field whose name differs in letter case.
    pub(crate) fn bind_struct_cast(&self, cast: &mut ast::Expr, columns: &Columns, scope: &Scope) {
        if let ast::Expr::Cast { expr, data_type: to @ ast::DataType::Struct(..), .. } = cast
            && let Ok(from) = self.type_of(expr, columns, scope)
        {
            spell_fields(to, &from);
        }
    }
}

fn spell_fields(to: &mut ast::DataType, from: &DataType) {
    let (ast::DataType::Struct(wanted, _), DataType::Struct(given)) = (to, from) else { return };
    for field in wanted {
        if let Some(name) = &mut field.field_name
            && let Ok(true) = bind_name(name, given.iter().map(|it| it.name().as_str()))
            && let Some((_, given)) = given.find(&name.value)
        {
            spell_fields(&mut field.field_type, given.data_type());
        }
    }
}
