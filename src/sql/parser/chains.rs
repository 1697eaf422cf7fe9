//! Long generated chains of `AND`, `OR` or `UNION ALL`.

use sqlparser::ast::{BinaryOperator, Expr, SetExpr, SetOperator, SetQuantifier, Value};

use super::tree;

/// A shorter chain keeps its shape.
const LONG_CHAIN: usize = 32;

/// A tree of one associative operator, which the parser builds leaning to the left.
pub(crate) trait Chain: Sized {
    fn blank() -> Self;

    /// The operands of `self`, if its operator is `kind`'s and may be regrouped.
    fn operands(&mut self, kind: &Self) -> Option<(&mut Self, &mut Self)>;

    /// A node with this one's operator, if it has one.
    fn link(&self, left: Self, right: Self) -> Self;
}

impl Chain for Expr {
    fn blank() -> Self {
        Self::value(Value::Null)
    }

    fn operands(&mut self, kind: &Self) -> Option<(&mut Self, &mut Self)> {
        use BinaryOperator::{And, Or};
        match (self, kind) {
            (Self::BinaryOp { left, op: And, right }, Self::BinaryOp { op: And, .. })
            | (Self::BinaryOp { left, op: Or, right }, Self::BinaryOp { op: Or, .. }) => {
                Some((left, right))
            }
            _ => None,
        }
    }

    fn link(&self, left: Self, right: Self) -> Self {
        let Self::BinaryOp { op, .. } = self else { return left };
        Self::BinaryOp { left: Box::new(left), op: op.clone(), right: Box::new(right) }
    }
}

impl Chain for SetExpr {
    fn blank() -> Self {
        *tree::blank().body
    }

    fn operands(&mut self, _: &Self) -> Option<(&mut Self, &mut Self)> {
        match self {
            Self::SetOperation {
                left,
                op: SetOperator::Union,
                set_quantifier: SetQuantifier::All,
                right,
            } => Some((left, right)),
            _ => None,
        }
    }

    fn link(&self, left: Self, right: Self) -> Self {
        let (left, right) = (Box::new(left), Box::new(right));
        Self::SetOperation {
            left,
            op: SetOperator::Union,
            set_quantifier: SetQuantifier::All,
            right,
        }
    }
}

/// Regroups a long chain as a balanced tree. DataFusion's time grows with the square of the depth.
pub(crate) fn balance<T: Chain>(tree: &mut T) {
    let kind = tree.link(T::blank(), T::blank());
    let (mut link, mut length) = (&mut *tree, 0);
    while length < LONG_CHAIN {
        let Some((left, _)) = link.operands(&kind) else { return };
        (link, length) = (left, length + 1);
    }
    let take = |node: &mut T| std::mem::replace(node, T::blank());
    let (mut rest, mut terms) = (take(tree), Vec::new());
    while let Some((left, right)) = rest.operands(&kind) {
        terms.push(take(right));
        rest = take(left);
    }
    terms.push(rest);
    terms.reverse();
    *tree = join_halves(terms, &kind);
}

fn join_halves<T: Chain>(mut terms: Vec<T>, kind: &T) -> T {
    if terms.len() == 1 {
        return terms.remove(0);
    }
    let right = join_halves(terms.split_off(terms.len() / 2), kind);
    kind.link(join_halves(terms, kind), right)
}
