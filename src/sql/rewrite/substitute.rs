//! Putting arguments in place of the parameters of a macro, or of the test in `COLUMNS`.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use sqlparser::ast::{
    AccessExpr, Expr, Ident, OneOrManyWithParens, Query, Select, SelectItem, Value, VisitMut,
    VisitorMut,
};

use crate::sql::names::identifier::matches;
use crate::sql::parser::tree::separate_fields;

/// Calls `value` for each name in `body` that is no lambda's parameter, and puts what it gives in the
/// name's place. Its second argument tells whether the name is in a subquery.
///
/// A lambda's parameter gets `owner` before its name, so that it hides no column of an argument.
pub(crate) fn substitute(
    body: &mut impl VisitMut,
    owner: &str,
    value: impl FnMut(&Ident, bool) -> Result<Option<Expr>>,
) -> Result<()> {
    let mut visitor = Substitute { owner, value, lambda_parameters: Vec::new(), queries: 0 };
    body.visit(&mut visitor).break_value().map_or(Ok(()), Err)
}

struct Substitute<'a, F> {
    owner: &'a str,
    value: F,
    lambda_parameters: Vec<String>,
    queries: usize,
}

impl<F: FnMut(&Ident, bool) -> Result<Option<Expr>>> Substitute<'_, F> {
    fn private(&self, name: &str) -> String {
        format!("{} {name}", self.owner)
    }

    fn replace(&mut self, expr: &mut Expr) -> Result<()> {
        let (first, fields) = match expr {
            Expr::Identifier(name) => (name, &mut [][..]),
            Expr::CompoundIdentifier(path) => match path.split_first_mut() {
                Some(parts) => parts,
                None => return Ok(()),
            },
            _ => return Ok(()),
        };
        if let Some(parameter) = self.lambda_parameters.iter().rfind(|it| matches(first, it)) {
            first.value = self.private(parameter);
        } else if let Some(value) = (self.value)(first, self.queries > 0)? {
            let field = |name: &Ident| AccessExpr::Dot(Expr::Identifier(name.clone()));
            let access_chain: Vec<_> = fields.iter().map(field).collect();
            // Some places take text only as a literal. In ORDER BY, a bare number would be a position.
            let is_text = matches!(&value, Expr::Value(it) if matches!(it.value, Value::SingleQuotedString(_)));
            let root = if is_text { value } else { Expr::Nested(Box::new(value)) };
            *expr = match access_chain.is_empty() {
                true => root,
                false => Expr::CompoundFieldAccess { root: Box::new(root), access_chain },
            };
        }
        Ok(())
    }
}

impl<F: FnMut(&Ident, bool) -> Result<Option<Expr>>> VisitorMut for Substitute<'_, F> {
    type Break = DataFusionError;

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<DataFusionError> {
        self.queries += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<DataFusionError> {
        self.queries -= 1;
        ControlFlow::Continue(())
    }

    /// A parameter that is selected gives the column its name.
    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<DataFusionError> {
        for item in &mut select.projection {
            if let SelectItem::UnnamedExpr(Expr::Identifier(name)) = item
                && let Ok(Some(_)) = (self.value)(name, true)
            {
                let (expr, alias) = (Expr::Identifier(name.clone()), name.clone());
                *item = SelectItem::ExprWithAlias { expr, alias };
            }
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<DataFusionError> {
        match expr {
            Expr::CompoundFieldAccess { root, access_chain } => separate_fields(root, access_chain),
            Expr::Lambda(lambda) => {
                let parameters = match &mut lambda.params {
                    OneOrManyWithParens::One(one) => std::slice::from_mut(one),
                    OneOrManyWithParens::Many(many) => many,
                };
                for parameter in parameters {
                    let private = self.private(&parameter.name.value);
                    self.lambda_parameters
                        .push(std::mem::replace(&mut parameter.name.value, private));
                }
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<DataFusionError> {
        if let Expr::Lambda(lambda) = expr {
            self.lambda_parameters.truncate(self.lambda_parameters.len() - lambda.params.len());
        }
        self.replace(expr).err().map_or(ControlFlow::Continue(()), ControlFlow::Break)
    }
}
