//! `SIMILAR TO`, `GLOB`, `ESCAPE` and the replacement of `regexp_replace`, in the notation that DataFusion's
//! kernels take. Left alone, it reads `SIMILAR TO` as `~`, and `$1` in a replacement as a group.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, StringArray};
use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, exec_err};
use datafusion::functions::regex::regexpreplace::RegexpReplaceFunc;
use datafusion::functions::utils::make_scalar_function;
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, Operator, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Volatility, binary_expr, lit,
};
use datafusion::optimizer::AnalyzerRule;
use tallyql_udfs::internal::with_backslashes;

use super::expressions::rewrite_parts;

#[derive(Debug)]
pub(super) struct StandardPatterns;

impl AnalyzerRule for StandardPatterns {
    fn name(&self) -> &str {
        "standard_patterns"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        rewrite_parts(plan, is_translated, |expr, _| Ok(translated(expr)))
    }
}

fn is_translated(expr: &Expr) -> bool {
    match expr {
        Expr::ScalarFunction(call) => call.func.inner().is::<RegexpReplaceFunc>(),
        other => matches!(other, Expr::SimilarTo(_)),
    }
}

fn translated(expr: Expr) -> Expr {
    match expr {
        Expr::SimilarTo(test) => {
            let op = if test.negated { Operator::RegexNotMatch } else { Operator::RegexMatch };
            binary_expr(*test.expr, op, Translation::SimilarTo.udf().call(vec![*test.pattern]))
        }
        Expr::ScalarFunction(mut call) => {
            if let Some(text) = call.args.get_mut(2) {
                *text = Translation::Replacement.udf().call(vec![std::mem::take(text)]);
            }
            Expr::ScalarFunction(call)
        }
        other => other,
    }
}

/// What the rule makes of an expression that is in no plan.
pub(crate) fn with_standard_patterns(expr: Expr) -> Result<Expr> {
    let translate = |part| {
        Ok(if is_translated(&part) {
            Transformed::yes(translated(part))
        } else {
            Transformed::no(part)
        })
    };
    Ok(expr.transform_up(translate)?.data)
}

/// `text GLOB pattern`.
pub(crate) fn matches_glob(text: Expr, pattern: Expr) -> Expr {
    let name = format!("{} GLOB {}", text.schema_name(), pattern.schema_name());
    binary_expr(text, Operator::RegexMatch, Translation::Glob.udf().call(vec![pattern])).alias(name)
}

/// A pattern of `LIKE` or `SIMILAR TO` with a backslash in place of its `escape`, which may be empty.
pub(crate) fn with_backslash_escape(pattern: Expr, escape: &str) -> Expr {
    Translation::Escape.udf().call(vec![pattern, lit(escape)])
}

pub(super) fn hidden_function(name: &str) -> Option<ScalarUDF> {
    let all =
        [Translation::Escape, Translation::SimilarTo, Translation::Glob, Translation::Replacement];
    all.into_iter().map(Translation::udf).find(|function| function.name() == name)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Translation {
    Escape,
    SimilarTo,
    Glob,
    Replacement,
}

impl Translation {
    fn udf(self) -> ScalarUDF {
        let texts = vec![DataType::Utf8; if self == Self::Escape { 2 } else { 1 }];
        Translate { translation: self, signature: Signature::exact(texts, Volatility::Immutable) }
            .into()
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Translate {
    translation: Translation,
    signature: Signature,
}

impl ScalarUDFImpl for Translate {
    fn name(&self) -> &str {
        match self.translation {
            Translation::Escape => "pattern_with_escape",
            Translation::SimilarTo => "pattern_of_similar_to",
            Translation::Glob => "pattern_of_glob",
            Translation::Replacement => "pattern_of_replacement",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Utf8)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let translate_all = |args: &[ArrayRef]| {
            let escapes = args.get(1).map(|escapes| escapes.as_string::<i32>());
            let translate = |text| match self.translation {
                Translation::Escape => {
                    with_backslashes(text, escapes.and_then(|it| it.value(0).chars().next()))
                }
                Translation::SimilarTo => similar_to(text),
                Translation::Glob => Ok(glob(text)),
                Translation::Replacement => Ok(replacement(text)),
            };
            let texts =
                args[0].as_string::<i32>().iter().map(|text| text.map(translate).transpose());
            Ok(Arc::new(texts.collect::<Result<StringArray>>()?) as _)
        };
        make_scalar_function(translate_all, vec![])(&call.args)
    }
}

fn after_escape(next: Option<char>, pattern: &str) -> Result<char> {
    next.map_or_else(|| exec_err!("the pattern '{pattern}' ends in its escape character"), Ok)
}

/// `%` and `_` are wildcards, `.`, `^` and `$` are not special, and the whole text must match. As in
/// PostgreSQL, an escaped letter is a class such as `\d`.
fn similar_to(pattern: &str) -> Result<String> {
    let (mut regex, mut chars) = (String::from("(?s)^(?:"), pattern.chars().peekable());
    let mut brackets = 0_usize;
    while let Some(c) = chars.next() {
        match (c, brackets) {
            ('\\', _) => match after_escape(chars.next(), pattern)? {
                // These would be a word's edges.
                c @ ('<' | '>') => regex.push(c),
                c if c.is_ascii() => regex.extend(['\\', c]),
                c => regex.push(c),
            },
            ('[', 0) => {
                brackets = 1;
                regex.push(c);
                regex.extend(chars.next_if_eq(&'^'));
                regex.extend(chars.next_if_eq(&']'));
            }
            ('[', _) if chars.peek() == Some(&':') => {
                brackets += 1;
                regex.push(c);
            }
            (']', 1..) => {
                brackets -= 1;
                regex.push(c);
            }
            ('%', 0) => regex.push_str(".*"),
            ('_', 0) => regex.push('.'),
            ('.' | '^' | '$', 0) | ('[' | '&' | '~', 1..) => regex.extend(['\\', c]),
            _ => regex.push(c),
        }
    }
    Ok(regex + ")$")
}

/// `*`, `?`, `[a-c]` and `[!a-c]`, over the whole text. As in DuckDB, a pattern that is left open
/// matches nothing.
fn glob(pattern: &str) -> String {
    const NOTHING: &str = r"[^\s\S]";
    let plain = |c: char| format!(r"\x{{{:x}}}", u32::from(c));
    let (mut regex, mut chars) = (String::from("(?s)^"), pattern.chars().peekable());
    while let Some(c) = chars.next() {
        match c {
            '*' => regex.push_str(".*"),
            '?' => regex.push('.'),
            '\\' => regex.push_str(&chars.next().map_or(NOTHING.to_owned(), plain)),
            '[' => {
                let negation = if chars.next_if_eq(&'!').is_some() { "^" } else { "" };
                let mut members = Vec::from_iter(chars.next());
                members.extend(std::iter::from_fn(|| chars.next_if(|next| *next != ']')));
                if chars.next().is_none() {
                    return NOTHING.to_owned();
                }
                regex.push_str(&format!("[{negation}{NOTHING}"));
                let mut rest = &members[..];
                while let [low, '-', high, after @ ..] | [low @ high, after @ ..] = rest {
                    if low <= high {
                        regex.push_str(&format!("{}-{}", plain(*low), plain(*high)));
                    }
                    rest = after;
                }
                regex.push(']');
            }
            _ => regex.push_str(&plain(c)),
        }
    }
    regex + "$"
}

/// `\1` to `\9` are groups, `\0` and `\&` the whole match, `\\` a backslash, and all else itself.
fn replacement(text: &str) -> String {
    // DataFusion would take a backslash and a digit for a group. No group has this name.
    const BACKSLASH: &str = r"\${none}";
    let (mut translated, mut chars) = (String::new(), text.chars().peekable());
    while let Some(c) = chars.next() {
        match c {
            '$' => translated.push_str("$$"),
            '\\' => match chars.next_if(|next| matches!(next, '0'..='9' | '&' | '\\')) {
                Some('&') => translated.push_str("${0}"),
                Some(group @ '0'..='9') => translated.extend(['$', '{', group, '}']),
                _ => translated.push_str(BACKSLASH),
            },
            _ => translated.push(c),
        }
    }
    translated
}
