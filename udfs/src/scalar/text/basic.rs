//! The family of text functions, and the short kernels among them.

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use datafusion::logical_expr::{Expr, Like, cast};
use icu_normalizer::properties::CanonicalCombiningClassMapBorrowed;
use icu_normalizer::{ComposingNormalizerBorrowed, DecomposingNormalizerBorrowed};
use unicode_segmentation::UnicodeSegmentation;

use super::{distance, format, readable, split};
use crate::define::Type::{Any, Double, Integer, List, Text};
use crate::define::{Arguments, Call, Definition, Family, builtin, define};

pub(crate) static FAMILY: Family =
    Family { label: "tallyql text functions", definitions: DEFINITIONS };

const DEFINITIONS: &[Definition] = &[
    define("len(text)")
        .about("The number of characters in a text, or of elements in a list.")
        .example("len('né')", "2")
        .expression(len),
    define("strlen(text)")
        .about("The number of bytes in a text.")
        .example("strlen('né')", "3")
        .kernel(&[Text], Integer, |call| measure(call, |text| text.len() as i64)),
    define("lcase(text)")
        .about("The text in lower case, as `lower`.")
        .example("lcase('Né')", r#""né""#)
        .alias_of("lower"),
    define("ucase(text)")
        .about("The text in upper case, as `upper`.")
        .example("ucase('Né')", r#""NÉ""#)
        .alias_of("upper"),
    define("prefix(text, start)")
        .about("Whether the text starts so, as `starts_with`.")
        .example("prefix('abc', 'ab')", "true")
        .alias_of("starts_with"),
    define("suffix(text, end)")
        .about("Whether the text ends so, as `ends_with`.")
        .example("suffix('abc', 'bc')", "true")
        .alias_of("ends_with"),
    define("unicode(text)")
        .also(&["ord"])
        .about("The code point of the first character, or -1 for empty text.")
        .example("unicode('é')", "233")
        .kernel(&[Text], Integer, |call| {
            measure(call, |text| text.chars().next().map_or(-1, |c| u32::from(c).into()))
        })
        .returning(|_| Ok(DataType::Int32)),
    define("string_split(text, separator)")
        .also(&["split", "str_split"])
        .about(
            "A list of the parts between the separators. An empty separator gives the \
             characters, and a NULL one the whole text.",
        )
        .example("string_split('a;;b', ';')", r#"["a","","b"]"#)
        .kernel(&[Text], List, split::split)
        .taking_nulls(),
    split::PART,
    split::COUNT,
    define("strip_accents(text)")
        .about("The text without its accents and other marks.")
        .example("strip_accents('Ñandú')", r#""Nandu""#)
        .kernel(&[Text], Text, strip_accents),
    define("nfc_normalize(text)")
        .about(
            "The text in Unicode's composed form, in which a letter and its accent are one \
             character.",
        )
        .example("len(nfc_normalize('e' || chr(769)))", "1")
        .kernel(&[Text], Text, |call| {
            call.map_text(&mut |text, normal| normal.push_str(&COMPOSER.normalize(text)))
        }),
    define("length_grapheme(text)")
        .about(
            "The number of characters as a reader sees them, with a flag or an accented letter \
             as one.",
        )
        .example("length_grapheme('🇳🇴!')", "2")
        .kernel(&[Text], Integer, |call| measure(call, |text| text.graphemes(true).count() as i64)),
    define("left_grapheme(text, n)")
        .about("As `left`, counting characters as a reader sees them.")
        .example("left_grapheme('🇳🇴!', 1)", r#""🇳🇴""#)
        .kernel(&[Text, Integer], Text, |call| {
            graphemes(call, |count, n, _| (0, if n < 0 { count + n } else { n }))
        }),
    define("right_grapheme(text, n)")
        .about("As `right`, counting characters as a reader sees them.")
        .example("right_grapheme('!🇳🇴', 1)", r#""🇳🇴""#)
        .kernel(&[Text, Integer], Text, |call| {
            graphemes(call, |count, n, _| (if n < 0 { -n } else { count - n }, count))
        }),
    define("substring_grapheme(text, start[, length])")
        .about(
            "A part of the text, counting characters as a reader sees them. A negative start \
             counts from the end, and a negative length goes backwards.",
        )
        .example("substring_grapheme('🇳🇴abc', 2, 2)", r#""ab""#)
        .kernel(&[Text, Integer], Text, |call| graphemes(call, substring)),
    define("like_escape(text, pattern, escape)")
        .about("`text LIKE pattern ESCAPE escape`, where the escape may be any expression.")
        .example("like_escape('5%', '5$%', '$')", "true")
        .expression(|args| like(args, false, false)),
    define("not_like_escape(text, pattern, escape)")
        .about("`text NOT LIKE pattern ESCAPE escape`, where the escape may be any expression.")
        .example("not_like_escape('5%', '5$%', '$')", "false")
        .expression(|args| like(args, true, false)),
    define("ilike_escape(text, pattern, escape)")
        .about("`text ILIKE pattern ESCAPE escape`, where the escape may be any expression.")
        .example("ilike_escape('5%', '5$%', '$')", "true")
        .expression(|args| like(args, false, true)),
    define("not_ilike_escape(text, pattern, escape)")
        .about("`text NOT ILIKE pattern ESCAPE escape`, where the escape may be any expression.")
        .example("not_ilike_escape('5%', '5$%', '$')", "false")
        .expression(|args| like(args, true, true)),
    define("format(format[, value, …])")
        .about(
            "The values as text, each in the place of a field such as `{}`, `{1}`, `{:,}` or \
             `{:>8.2f}`.",
        )
        .example("format('{} costs {:,.2f}', 'it', 1234.5)", r#""it costs 1,234.50""#)
        .kernel(&[Text, Any], Text, |call| format::format(call, format::braces)),
    define("printf(format[, value, …])")
        .about("The values as text, each in the place of a field such as `%s`, `%05d` or `%8.2f`.")
        .example("printf('%s-%03d', 'A', 7)", r#""A-007""#)
        .kernel(&[Text, Any], Text, |call| format::format(call, format::percents)),
    define("format_bytes(n)")
        .also(&["formatreadablesize"])
        .about("A number of bytes in the units of 1024.")
        .example("format_bytes(1536)", r#""1.5 KiB""#)
        .kernel(&[Integer], Text, |call| {
            readable::format_bytes(call, 1024, ["KiB", "MiB", "GiB", "TiB", "PiB"])
        }),
    define("formatreadabledecimalsize(n)")
        .about("A number of bytes in the units of 1000.")
        .example("formatReadableDecimalSize(1500)", r#""1.5 kB""#)
        .kernel(&[Integer], Text, |call| {
            readable::format_bytes(call, 1000, ["kB", "MB", "GB", "TB", "PB"])
        }),
    define("parse_formatted_bytes(text)")
        .about("The number of bytes in a size such as `2 MB` or `1.5 KiB`.")
        .example("parse_formatted_bytes('1.5 KiB')", "1536")
        .fallible()
        .kernel(&[Text], Integer, readable::parse_bytes)
        .returning(|_| Ok(DataType::UInt64)),
    define("bar(x, min, max[, width])")
        .about(
            "A bar whose length shows where `x` lies from `min` to `max`, in 80 columns or \
             `width`.",
        )
        .example("bar(5, 0, 10, 5)", r#""██▌  ""#)
        .kernel(&[Double], Text, readable::bar),
    define("editdist3(a, b)")
        .about(
            "The fewest insertions, deletions and changes of a character that make one text of \
             the other, as `levenshtein`.",
        )
        .example("editdist3('kitten', 'sitting')", "3")
        .alias_of("levenshtein"),
    define("damerau_levenshtein(a, b)")
        .about("As `levenshtein`, but swapping two neighbours is one step.")
        .example("damerau_levenshtein('form', 'from')", "1")
        .kernel(&[Text], Integer, distance::damerau_levenshtein),
    define("hamming(a, b)")
        .also(&["mismatches"])
        .about("The number of places at which two texts of the same length differ.")
        .example("hamming('duck', 'luck')", "1")
        .fallible()
        .kernel(&[Text], Integer, distance::hamming),
    define("jaccard(a, b)")
        .about("The share of the characters in either text that are in both.")
        .example("jaccard('duck', 'luck')", "0.6")
        .fallible()
        .kernel(&[Text], Double, distance::jaccard),
    define("jaro_similarity(a, b[, cutoff])")
        .about("How alike two texts are, from 0 to 1. Anything below the cutoff is 0.")
        .example("round(jaro_similarity('duck', 'dusk'), 2)", "0.83")
        .kernel(&[Text, Text, Double], Double, |call| distance::similarity(call, strsim::jaro)),
    define("jaro_winkler_similarity(a, b[, cutoff])")
        .about("As `jaro_similarity`, with more weight on a common start.")
        .example("round(jaro_winkler_similarity('duck', 'dusk'), 2)", "0.87")
        .kernel(&[Text, Text, Double], Double, |call| {
            distance::similarity(call, strsim::jaro_winkler)
        }),
    BACKSLASHED,
];

const COMPOSER: ComposingNormalizerBorrowed = ComposingNormalizerBorrowed::new_nfc();

/// A pattern of `LIKE` with a backslash in place of its own escape.
const BACKSLASHED: Definition =
    define("like_escape:pattern(pattern, escape)").kernel(&[Text], Text, backslashed);

fn len(args: &Arguments) -> Result<Expr> {
    let name = if args.types[0].is_list() { "array_length" } else { "character_length" };
    let length =
        split::without_list(name, args.exprs).map_or_else(|| builtin(name, args.all()), Ok);
    Ok(cast(length?, DataType::Int64))
}

fn measure(call: &Call, of: fn(&str) -> i64) -> Result<ArrayRef> {
    let texts = call.text(0);
    call.integers(|row| Ok(Some(of(texts.value(row)))))
}

fn strip_accents(call: &Call) -> Result<ArrayRef> {
    let (decomposer, classes) =
        (DecomposingNormalizerBorrowed::new_nfd(), CanonicalCombiningClassMapBorrowed::new());
    call.map_text(&mut |text, plain| {
        if text.is_ascii() {
            return plain.push_str(text);
        }
        let letters = decomposer.normalize_iter(text.chars()).filter(|c| classes.get_u8(*c) == 0);
        plain.extend(COMPOSER.normalize_iter(letters));
    })
}

/// `range` makes a start and an end of the number of graphemes and the other arguments.
fn graphemes(call: &Call, range: fn(i128, i128, Option<i128>) -> (i128, i128)) -> Result<ArrayRef> {
    let (texts, firsts, seconds) =
        (call.text(0), call.integer(1), call.has(2).then(|| call.integer(2)));
    call.texts(&mut |row, part| {
        let graphemes = texts.value(row).graphemes(true);
        let count = graphemes.clone().count() as i128;
        let (start, end) =
            range(count, firsts.value(row).into(), seconds.map(|it| it.value(row).into()));
        part.extend(
            graphemes.take(end.clamp(0, count) as usize).skip(start.clamp(0, count) as usize),
        );
        Ok(true)
    })
}

fn substring(count: i128, start: i128, length: Option<i128>) -> (i128, i128) {
    let start = if start < 0 { count + start } else { start - 1 };
    let end = length.map_or(count, |length| start + length);
    (start.min(end), start.max(end))
}

fn like(args: &Arguments, is_negated: bool, ignores_case: bool) -> Result<Expr> {
    let pattern = BACKSLASHED.call(vec![args.get(1), args.get(2)]);
    Ok(Expr::Like(Like::new(is_negated, args.get(0).into(), pattern.into(), None, ignores_case)))
}

fn backslashed(call: &Call) -> Result<ArrayRef> {
    let (patterns, escapes) = (call.text(0), call.text(1));
    call.texts(&mut |row, translated| {
        let mut escapes = escapes.value(row).chars();
        let (escape, None) = (escapes.next(), escapes.next()) else {
            return Err(call.error("the escape is one character, or '' for none"));
        };
        translated.push_str(&with_backslashes(patterns.value(row), escape)?);
        Ok(true)
    })
}

/// A pattern of `LIKE` or `SIMILAR TO` with a backslash in place of its own escape.
///
/// # Errors
/// If it ends in its escape.
pub fn with_backslashes(pattern: &str, escape: Option<char>) -> Result<String> {
    let (mut translated, mut chars) = (String::new(), pattern.chars());
    while let Some(c) = chars.next() {
        match c {
            _ if Some(c) == escape => match chars.next() {
                Some(escaped) => translated.extend(['\\', escaped]),
                None => return exec_err!("the pattern '{pattern}' ends in its escape character"),
            },
            '\\' => translated.push_str(r"\\"),
            _ => translated.push(c),
        }
    }
    Ok(translated)
}
