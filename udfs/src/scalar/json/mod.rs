//! Functions of JSON, which is text.
//!
//! A document is first checked whole ([`validate`]), as DuckDB checks it, and then read in place
//! ([`value`]). Only the functions that [`edit`] one build a [`tree`].

mod casts;
mod decode;
mod edit;
mod encode;
mod extract;
mod nested_text;
mod path;
mod tree;
mod validate;
mod value;
mod walk;
mod write;

use datafusion::logical_expr::{Expr, lit};

pub(crate) use self::casts::{NestedCasts, holds_json};
pub use self::casts::{cast_to_json, with_json_marked};
use self::extract::Answer;
use self::tree::Setting;
pub use self::walk::json_rows;
use crate::define::Type::{Boolean, Json, Text};
use crate::define::{Definition, Family, define};

/// `json -> path`, or `json ->> path` if it is wanted `as_text`.
pub fn json_extract(json: Expr, path: Expr, as_text: bool) -> Expr {
    if as_text { EXTRACT_STRING } else { EXTRACT }.call(vec![json, path])
}

pub(crate) fn to_json(value: Expr) -> Expr {
    encode::TO_JSON.call(vec![value])
}

pub(crate) fn member(key: Expr, value: Expr) -> Expr {
    encode::MEMBER.call(vec![key, value])
}

/// Text that is meant to be JSON, as JSON.
pub(crate) fn checked(text: Expr) -> Expr {
    casts::CHECK.call(vec![text, lit(false)])
}

/// The structure of the elements of an array.
pub(crate) fn element_structure(array: Expr) -> Expr {
    json_extract(STRUCTURE.call(vec![array]), lit(0_i64), false)
}

const EXTRACT: Definition = define("json_extract(json, path)")
    .also(&["json_extract_path"])
    .about("The JSON at a path, or NULL if there is none. It is also written `json -> path`.")
    .example(r#"json_extract('{"a": [1, "x"]}', '$.a[1]')"#, r#""\"x\"""#)
    .expression(|args| Answer::Json.expand(args));

const EXTRACT_STRING: Definition = define("json_extract_string(json, path)")
    .also(&["json_extract_path_text"])
    .about("The value at a path as text: a string without its quotes, and `null` as NULL. It is also written `json ->> path`.")
    .example(r#"json_extract_string('{"a": [1, "x"]}', '$.a[1]')"#, r#""x""#)
    .expression(|args| Answer::Text.expand(args));

const STRUCTURE: Definition = define("json_structure(json)")
    .about("The types of a document's values, in the form that `from_json` takes.")
    .example("json_structure('[1.5, 2]')", r#""[\"DOUBLE\"]""#)
    .fallible()
    .kernel(&[Text], Json, edit::structure);

pub(crate) static FAMILY: Family = Family {
    label: "tallyql JSON functions",
    definitions: &[
        casts::CHECK,
        decode::DECODE,
        encode::ARRAY,
        encode::DOCUMENT,
        encode::MEMBER,
        encode::OBJECT,
        encode::OF_DOCUMENTS,
        encode::TO_JSON,
        extract::FIND,
        extract::FIND_JSON,
        extract::FIND_MANY,
        nested_text::AS_JSON,
        nested_text::AS_TEXT,
        walk::ROWS,
        EXTRACT,
        EXTRACT_STRING,
        STRUCTURE,
        define("json_value(json, path)")
            .about("The JSON at a path if it is a string, a number or a boolean, and else NULL.")
            .example(r#"json_value('{"a": 1}', 'a')"#, r#""1""#)
            .expression(|args| Answer::Scalar.expand(args)),
        define("json_exists(json, path)")
            .about("Whether there is a value at a path, if only `null`.")
            .example(r#"json_exists('{"a": null}', 'a')"#, "true")
            .expression(|args| Answer::Exists.expand(args)),
        define("json_type(json[, path])")
            .about("The type of a value: `OBJECT`, `ARRAY`, `VARCHAR`, `UBIGINT`, `BIGINT` if it is negative, `DOUBLE`, `BOOLEAN` or `NULL`.")
            .example("json_type('[1]')", r#""ARRAY""#)
            .expression(|args| Answer::TypeName.expand(args)),
        define("json_array_length(json[, path])")
            .about("The number of elements of an array. Any other value has 0.")
            .example("json_array_length('[4, 5]')", "2")
            .expression(|args| Answer::Length.expand(args)),
        define("json_keys(json[, path])")
            .about("The keys of an object, as a list. Any other value has none.")
            .example(r#"json_keys('{"b": 1, "a": 2}')"#, r#"["b","a"]"#)
            .expression(|args| Answer::Keys.expand(args)),
        define("json_valid(text)")
            .about("Whether the text is JSON.")
            .example("json_valid('{a}')", "false")
            .kernel(&[Text], Boolean, edit::is_valid),
        define("json_contains(json, part)")
            .about("Whether the document or a value within it has all the keys, elements or value of `part`.")
            .example(r#"json_contains('{"a": [1, 2, 3]}', '[3, 1]')"#, "true")
            .fallible()
            .kernel(&[Text], Boolean, edit::contains),
        define("json(text)")
            .about("The text as JSON, without its spaces.")
            .example("json('[1, 2]')", r#""[1,2]""#)
            .fallible()
            .kernel(&[Text], Json, edit::minify),
        define("json_pretty(json)")
            .about("The document with each item on a line of its own, indented.")
            .example("json_pretty('[1]')", r#""[\n    1\n]""#)
            .fallible()
            .kernel(&[Text], Text, edit::pretty),
        define("from_json(json, structure)")
            .also(&["json_transform"])
            .about("The document as SQL values of the types that the structure names. What is missing or does not fit is NULL.")
            .example(r#"from_json('{"a": ["1", "x"]}', '{"a": ["INTEGER"]}')"#, r#"{"a":[1,null]}"#)
            .expression(|args| decode::from_json(args, false)),
        define("from_json_strict(json, structure)")
            .also(&["json_transform_strict"])
            .about("As `from_json`, but what is missing or does not fit is an error.")
            .example(r#"from_json_strict('[1, 2]', '["DOUBLE"]')"#, "[1.0,2.0]")
            .expression(|args| decode::from_json(args, true)),
        define("json_merge_patch(json, patch, …)")
            .about("The document with each patch merged into it. A `null` in a patch removes its key.")
            .example(r#"json_merge_patch('{"a": 1}', '{"a": null, "b": 2}')"#, r#""{\"b\":2}""#)
            .taking_nulls()
            .fallible()
            .kernel(&[Text], Json, |call| edit::merge(call, true)),
        define("json_deep_merge(json, patch, …)")
            .about("As `json_merge_patch`, but a `null` in a patch changes nothing.")
            .example(r#"json_deep_merge('{"a": 1}', '{"a": null}')"#, r#""{\"a\":1}""#)
            .taking_nulls()
            .fallible()
            .kernel(&[Text], Json, |call| edit::merge(call, false)),
        define("json_merge_patch_diff(from, to)")
            .about("The patch that `json_merge_patch` needs to make one document of the other.")
            .example(r#"json_merge_patch_diff('{"a": 1}', '{}')"#, r#""{\"a\":null}""#)
            .fallible()
            .kernel(&[Text], Json, edit::difference),
        define("json_set(json, path, value)")
            .about("The document with the JSON `value` at a path. `$[#]` is the place after an array's last element.")
            .example("json_set('[1]', '$[#]', '2')", r#""[1,2]""#)
            .fallible()
            .kernel(&[Text], Json, |call| edit::set(call, Setting { new: true, existing: true })),
        define("json_insert(json, path, value)")
            .about("As `json_set`, but only where there is no value yet.")
            .example("json_insert('[1]', '$[0]', '2')", r#""[1]""#)
            .fallible()
            .kernel(&[Text], Json, |call| edit::set(call, Setting { new: true, existing: false })),
        define("json_replace(json, path, value)")
            .about("As `json_set`, but only where there is a value already.")
            .example("json_replace('[1]', '$[0]', '2')", r#""[2]""#)
            .fallible()
            .kernel(&[Text], Json, |call| edit::set(call, Setting { new: false, existing: true })),
        define("json_remove(json, path, …)")
            .about("The document without the value at each path.")
            .example("json_remove('[1, 2]', '$[0]')", r#""[2]""#)
            .fallible()
            .kernel(&[Text], Json, edit::remove),
        define("json_strip_nulls(json)")
            .about("The document without the keys whose value is `null`.")
            .example(r#"json_strip_nulls('{"a": null}')"#, r#""{}""#)
            .fallible()
            .kernel(&[Text], Json, edit::strip_nulls),
        define("json_normalize(json)")
            .about("The document with its keys sorted, so that equal documents are equal text.")
            .example(r#"json_normalize('{"b": 1, "a": 2}')"#, r#""{\"a\":2,\"b\":1}""#)
            .fallible()
            .kernel(&[Text], Json, edit::normalize),
    ],
};
