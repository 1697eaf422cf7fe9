//! What a condition says of a rank or a count, which is a whole number from 1.

use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, InListExpr, Literal};
use datafusion::physical_expr::{PhysicalExprRef, ScalarFunctionExpr};

use crate::exec::window_filter::pipeline::index_of;

/// A condition fails for any number outside these bounds, and holds for all within if it is exact.
#[derive(Clone, Copy)]
pub(super) struct Range {
    pub least: u64,
    pub most: u64,
    pub is_exact: bool,
}

impl Range {
    pub const ALL: Self = Self::exact(1, u64::MAX);

    const fn exact(least: u64, most: u64) -> Self {
        Self { least, most, is_exact: true }
    }

    /// `None` if the condition is not plainly one on that column alone.
    #[recursive::recursive]
    pub fn of(condition: &PhysicalExprRef, column: usize) -> Option<Self> {
        if let Some(list) = condition.downcast_ref::<InListExpr>() {
            let each = list.list().iter().map(|item| whole_number(item).map(|n| Self::exact(n, n)));
            let mut each: Vec<_> = each.collect::<Option<_>>()?;
            each.sort_by_key(|range| range.least);
            let is_plain = !list.negated() && is_column(list.expr(), column);
            return each
                .into_iter()
                .reduce(Self::or)
                .filter(|_| is_plain)
                .map(|it| it.and(Self::ALL));
        }
        let binary = condition.downcast_ref::<BinaryExpr>()?;
        let (left, right) = (binary.left(), binary.right());
        let (op, n) = match *binary.op() {
            Operator::And => return Some(Self::of(left, column)?.and(Self::of(right, column)?)),
            Operator::Or => return Some(Self::of(left, column)?.or(Self::of(right, column)?)),
            op if is_column(left, column) => (op, whole_number(right)?),
            op if is_column(right, column) => (op.swap()?, whole_number(left)?),
            _ => return None,
        };
        let range = match op {
            Operator::Eq => Self::exact(n, n),
            Operator::Lt => Self::exact(1, n.saturating_sub(1)),
            Operator::LtEq => Self::exact(1, n),
            Operator::Gt => Self::exact(n + 1, u64::MAX),
            Operator::GtEq => Self::exact(n, u64::MAX),
            Operator::NotEq if n == 1 => Self::exact(2, u64::MAX),
            _ => return None,
        };
        Some(range.and(Self::ALL))
    }

    pub fn and(self, other: Self) -> Self {
        let (least, most) = (self.least.max(other.least), self.most.min(other.most));
        Self { least, most, is_exact: self.is_exact && other.is_exact }
    }

    fn or(self, other: Self) -> Self {
        let both = self.and(other);
        let is_exact = both.is_exact && both.least <= both.most.saturating_add(1);
        Self { least: self.least.min(other.least), most: self.most.max(other.most), is_exact }
    }
}

/// Whether the condition is `column & 1 = 1`, or `column % 2 = 1`.
pub(super) fn asks_for_odd(condition: &PhysicalExprRef, column: usize) -> bool {
    let operand = |expr, op, n| {
        let binary = PhysicalExprRef::as_ref(expr).downcast_ref::<BinaryExpr>()?;
        (*binary.op() == op && whole_number(binary.right()) == Some(n)).then(|| binary.left())
    };
    let parity = operand(condition, Operator::Eq, 1);
    let number = parity.and_then(|it| {
        operand(it, Operator::BitwiseAnd, 1).or_else(|| operand(it, Operator::Modulo, 2))
    });
    number.is_some_and(|number| is_column(number, column))
}

/// Whether this is the column, or a cast of it between the two types of count.
fn is_column(expr: &PhysicalExprRef, column: usize) -> bool {
    let cast = expr.downcast_ref::<CastExpr>().map(|cast| (cast.expr(), cast.cast_type()));
    let call = expr.downcast_ref::<ScalarFunctionExpr>().filter(|call| call.name() == "lossy_cast");
    match cast.or_else(|| Some((call?.args().first()?, call?.return_type()))) {
        Some((inner, DataType::Int64 | DataType::UInt64)) => is_column(inner, column),
        _ => index_of(expr) == Some(column),
    }
}

fn whole_number(expr: &PhysicalExprRef) -> Option<u64> {
    match *expr.downcast_ref::<Literal>()?.value() {
        ScalarValue::Int64(Some(n)) => n.try_into().ok(),
        ScalarValue::UInt64(Some(n)) => (n < u64::MAX).then_some(n),
        _ => None,
    }
}
