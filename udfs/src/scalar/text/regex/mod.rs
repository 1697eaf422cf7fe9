//! Functions of regular expressions.

mod compile;
mod extract;

use arrow::array::ArrayRef;
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, lit};

use self::compile::Patterns;
use crate::define::Type::{Boolean, List, Text};
use crate::define::{Arguments, Call, Definition, Family, builtin, define};

pub(crate) static FAMILY: Family =
    Family { label: "tallyql regular expression functions", definitions: DEFINITIONS };

const DEFINITIONS: &[Definition] = &[
    define("regexp_matches(text, pattern[, options])")
        .about("Whether the pattern matches anywhere in the text.")
        .example(r"regexp_matches('Order 66', '\d+')", "true")
        .kernel(&[Text], Boolean, |call| test(call, Patterns::new(call, 2))),
    define("regexp_full_match(text, pattern[, options])")
        .about("Whether the pattern matches the whole text.")
        .example(r"regexp_full_match('Order 66', '\d+')", "false")
        .kernel(&[Text], Boolean, |call| test(call, Patterns::new(call, 2).whole())),
    define("regexp_extract(text, pattern[, group][, options])")
        .about(
            "The first match, or that group of it, or empty text. A list of names in place of \
             the number gives a struct of the groups.",
        )
        .example(r"regexp_extract('Order A-66', '(\w)-(\d+)', 2)", r#""66""#)
        .expression(|args| extract::expand(args, extract::FIRST, extract::FIRST_NAMED)),
    define("regexp_extract_all(text, pattern[, group][, options])")
        .about(
            "A list of every match, or of that group of each. A list of names in place of the \
             number gives structs of the groups.",
        )
        .example(r"regexp_extract_all('3 or 14', '\d+')", r#"["3","14"]"#)
        .expression(|args| extract::expand(args, extract::ALL, extract::ALL_NAMED)),
    define("string_split_regex(text, pattern[, options])")
        .also(&["regexp_split_to_array", "str_split_regex"])
        .about("A list of the parts between the matches.")
        .example("string_split_regex('a, b;c', '[,;] ?')", r#"["a","b","c"]"#)
        .kernel(&[Text], List, extract::split)
        .taking_nulls(),
    define("regexp_replace(text, pattern, replacement[, options])")
        .about(
            "The text with its first match replaced, or with the option `g` every match. In the \
             replacement, `\\1` is the first group.",
        )
        .example("regexp_replace('a.b.c', '.', '-', 'gl')", r#""a-b-c""#)
        .expression(replace),
    define("regexp_escape(text)")
        .about("A pattern that matches just this text.")
        .example("regexp_escape('1.5')", r#""1\\.5""#)
        .kernel(&[Text], Text, escape),
    LITERAL,
    extract::ALL,
    extract::ALL_NAMED,
    extract::FIRST,
    extract::FIRST_NAMED,
];

const LITERAL: Definition = define("regexp_replace:literal(text)").kernel(&[Text], Text, |call| {
    call.map_text(&mut |text, pattern| pattern.push_str(&regex::escape(text)))
});

fn test(call: &Call, mut patterns: Patterns) -> Result<ArrayRef> {
    let texts = call.text(0);
    call.booleans(|row| Ok(Some(patterns.get(row)?.regex.is_match(texts.value(row)))))
}

/// DataFusion's function, without the options that it does not know.
fn replace(args: &Arguments) -> Result<Expr> {
    let mut exprs = args.all();
    if let Some(options) =
        args.literal_text(3).filter(|options| options.contains(['c', 'l', 'n', 'p']))
    {
        let is_kept = |(at, option): &(usize, char)| match option {
            'i' => !options[*at..].contains('c'),
            's' => !options[*at..].contains(['n', 'p']),
            _ => !"clnp".contains(*option),
        };
        let kept: String =
            options.char_indices().filter(is_kept).map(|(_, option)| option).collect();
        exprs.splice(3.., (!kept.is_empty()).then(|| lit(kept)));
        if options.contains('l') {
            exprs[1] = LITERAL.call(vec![args.get(1)]);
        }
    }
    builtin("regexp_replace", exprs)
}

fn escape(call: &Call) -> Result<ArrayRef> {
    call.map_text(&mut |text, pattern| {
        for c in text.chars() {
            let is_plain = !c.is_ascii() || c.is_ascii_alphanumeric() || c == '_';
            pattern.extend((!is_plain).then_some('\\').into_iter().chain([c]));
        }
    })
}
