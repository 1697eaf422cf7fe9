//! The order of rows that come from `VALUES`, joins, unions and `unnest`.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::{Column, DFSchema, DFSchemaRef, JoinType, RecursionUnnestOption, Result};
use datafusion::logical_expr::builder::unnest_with_options;
use datafusion::logical_expr::{Expr, Join, LogicalPlan, Union, Unnest, Values, lit};

use super::functions::{opaque, ordinals};
use super::keys::{Key, Ordered, columns_of, extend, project};
use super::rewrite::Rewrite;
use super::unique::matches_one_right_row;

impl Rewrite {
    pub fn values(&mut self, mut values: Values) -> Result<Ordered> {
        let name = self.hidden_name();
        for (position, row) in (0_u64..).zip(&mut values.values) {
            row.push(lit(position));
        }
        values.schema = with_fields(&values.schema, [Field::new(&name, DataType::UInt64, false)])?;
        Ok(Ordered { plan: LogicalPlan::Values(values), keys: vec![Key::ascending(name)] })
    }

    /// By left row, then by right row, with unmatched right rows last.
    pub fn join(&mut self, mut join: Join) -> Result<Ordered> {
        use JoinType::{
            Full, LeftAnti, LeftMark, LeftSemi, Right, RightAnti, RightMark, RightSemi,
        };
        let gives_left = !matches!(join.join_type, RightSemi | RightAnti | RightMark);
        let gives_right = !matches!(join.join_type, LeftSemi | LeftAnti | LeftMark)
            && !matches_one_right_row(&join);
        let mut left = self.rewrite(Arc::unwrap_or_clone(join.left), gives_left)?;
        let right = self.rewrite(Arc::unwrap_or_clone(join.right), gives_right)?;
        let padding_sorts_last = left.is_position()? && !left.keys[0].nulls_first;
        if matches!(join.join_type, Right | Full) && !padding_sorts_last {
            let matched = self.hidden_name();
            // DataFusion takes a constant to stay one above a full join, and would not sort by it.
            left.plan = extend(left.plan, [opaque(lit(true)).alias(&matched)])?;
            left.keys.insert(0, Key::ascending(matched));
        }
        (join.left, join.right) = (Arc::new(left.plan), Arc::new(right.plan));
        let plan = LogicalPlan::Join(join).recompute_schema()?;
        Ok(Ordered { plan, keys: [left.keys, right.keys].concat() })
    }

    /// By branch, then by one key of a type that all branches share.
    pub fn union(&mut self, union: Union) -> Result<Ordered> {
        let mut branches = vec![];
        let mut pending: Vec<_> = union.inputs.into_iter().rev().collect();
        while let Some(branch) = pending.pop() {
            match Arc::unwrap_or_clone(branch) {
                LogicalPlan::Union(nested)
                    if nested.schema.matches_arrow_schema(union.schema.as_arrow()) =>
                {
                    pending.extend(nested.inputs.into_iter().rev());
                }
                branch => branches.push((columns_of(branch.schema()), self.with_keys(branch)?)),
            }
        }
        let mut all_positions = true;
        for (_, branch) in &branches {
            all_positions &= branch.keys.is_empty() || branch.is_position()?;
        }
        let (number, key) = (self.hidden_name(), self.hidden_name());
        let mut inputs = vec![];
        for (at, (mut exprs, branch)) in (0_u64..).zip(branches) {
            let within = match all_positions {
                true => branch.columns()?.pop().unwrap_or(lit(0_u64)),
                false => branch.as_bytes()?,
            };
            exprs.extend([lit(at).alias(&number), within.alias(&key)]);
            inputs.push(Arc::new(project(branch.plan, exprs)?));
        }
        let key_type = if all_positions { DataType::UInt64 } else { DataType::BinaryView };
        let fields =
            [Field::new(&number, DataType::UInt64, false), Field::new(&key, key_type, false)];
        let plan =
            LogicalPlan::Union(Union { inputs, schema: with_fields(&union.schema, fields)? });
        Ok(Ordered { plan, keys: vec![Key::ascending(number), Key::ascending(key)] })
    }

    /// By row, then by a list of element numbers that is unnested alongside.
    pub fn unnest(&mut self, unnest: Unnest) -> Result<Ordered> {
        let Unnest { input, mut exec_columns, mut list_type_columns, mut options, .. } = unnest;
        let columns = input.schema().columns();
        let Ordered { plan, mut keys } = self.with_keys(Arc::unwrap_or_clone(input))?;
        list_type_columns.sort_by_key(|(_, list)| std::cmp::Reverse(list.depth));
        let mut numberings = vec![];
        for (at, list) in list_type_columns {
            let name = self.hidden_name();
            numberings.push(ordinals(Expr::Column(columns[at].clone()), list.depth).alias(&name));
            let column = Column::new_unqualified(&name);
            exec_columns.push(column.clone());
            options = options.with_recursions(RecursionUnnestOption {
                input_column: column.clone(),
                output_column: column,
                depth: list.depth,
            });
            keys.push(Key::ascending(name));
        }
        Ok(Ordered {
            plan: unnest_with_options(extend(plan, numberings)?, exec_columns, options)?,
            keys,
        })
    }
}

fn with_fields(schema: &DFSchema, more: impl IntoIterator<Item = Field>) -> Result<DFSchemaRef> {
    let more = DFSchema::from_unqualified_fields(more.into_iter().collect(), Default::default())?;
    Ok(Arc::new(schema.join(&more)?))
}
