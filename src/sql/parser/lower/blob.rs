//! `'\xFF'::BLOB` and `BLOB '\xFF'`, as `X'FF'`.

use sqlparser::ast::{DataType, Expr, TypedString, Value, ValueWithSpan};

pub(super) fn respell(expr: &mut Expr) {
    let literal = match expr {
        Expr::TypedString(TypedString { data_type: DataType::Blob(_), value, .. }) => value,
        Expr::Cast { data_type: DataType::Blob(_), expr, .. } => match &mut **expr {
            Expr::Value(value) => value,
            _ => return,
        },
        _ => return,
    };
    let ValueWithSpan { value: Value::SingleQuotedString(text), span } = literal else { return };
    let (mut digits, mut rest) = (String::new(), text.as_bytes());
    while let [first, others @ ..] = rest {
        rest = match rest {
            [b'\\', b'x', high, low, after @ ..]
                if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() =>
            {
                digits.extend([char::from(*high), char::from(*low)]);
                after
            }
            _ => {
                digits.push_str(&format!("{first:02X}"));
                others
            }
        };
    }
    *expr = Expr::Value(Value::HexStringLiteral(digits).with_span(*span));
}
