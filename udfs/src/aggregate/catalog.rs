//! The functions. docs/architecture.md says how to add one.

use super::finalizers;
use crate::aggregate::function::{Arguments, Function, Manual, Shape, StateKind};

pub(crate) static ALL: &[&Function] = &[
    &ODD_COUNT,
    &SINGLES,
    &DUPLICATES,
    &FREQUENCIES,
    &MODES,
    &MODE,
    &MOST_COMMON,
    &DISTINCT_BY,
    &MIN_ALL,
    &MAX_ALL,
    &MIN_BY,
    &MAX_BY,
    &GROUP_LIST,
    &COLLAPSE,
    &RUN_LENGTHS,
];

/// What plans use in place of other calls: the list forms of `min_by` and `max_by`, and versions of
/// DataFusion's own aggregates that take an `ORDER BY` without sorting their input.
pub(crate) static INTERNAL: &[&Function] =
    &[&MIN_BY_N, &MAX_BY_N, &ARRAY_AGG, &STRING_AGG, &FIRST_VALUE, &NTH_VALUE];

const SEQUENCE: Function = Function {
    name: "",
    aliases: &[],
    arguments: Arguments::Key,
    state: StateKind::Sequence,
    wanted_count: None,
    finalizer: None,
    shape: Shape::List,
    manual: Manual { syntax: "", description: "", example: "", answer: "" },
};

const TALLY: Function = Function { state: StateKind::Tally { null_is_key: false }, ..SEQUENCE };

pub(crate) static ODD_COUNT: Function = Function {
    name: "odd_count",
    wanted_count: Some(|count| count % 2 == 1),
    manual: Manual {
        syntax: "odd_count(x)",
        description: "The values that occur an odd number of times, each once, where it was \
                      first seen. NULLs are ignored.",
        example: "SELECT odd_count(x) FROM (VALUES (5), (1), (5), (2), (2), (5)) t(x)",
        answer: "[5,1]",
    },
    ..TALLY
};

pub(crate) static SINGLES: Function = Function {
    name: "singles",
    wanted_count: Some(|count| count == 1),
    manual: Manual {
        syntax: "singles(x)",
        description: "The values that occur exactly once, in input order. NULLs are ignored.",
        example: "SELECT singles(x) FROM (VALUES (4), (7), (4), (3)) t(x)",
        answer: "[7,3]",
    },
    ..TALLY
};

pub(crate) static DUPLICATES: Function = Function {
    name: "duplicates",
    wanted_count: Some(|count| count > 1),
    manual: Manual {
        syntax: "duplicates(x)",
        description: "The values that occur more than once, each once, where it was first seen. \
                      NULLs are ignored.",
        example: "SELECT duplicates(x) FROM (VALUES (8), (3), (1), (3), (8)) t(x)",
        answer: "[8,3]",
    },
    ..TALLY
};

pub(crate) static FREQUENCIES: Function = Function {
    name: "frequencies",
    shape: Shape::Counted,
    manual: Manual {
        syntax: "frequencies(x)",
        description: "Each value with its count, as `{value, count}`, where it was first seen. \
                      NULLs are ignored.",
        example: "SELECT frequencies(x) FROM (VALUES ('b'), ('a'), ('b')) t(x)",
        answer: r#"[{"value":"b","count":2},{"value":"a","count":1}]"#,
    },
    ..TALLY
};

pub(crate) static MODES: Function = Function {
    name: "modes",
    finalizer: Some(finalizers::modes),
    manual: Manual {
        syntax: "modes(x)",
        description: "All the values tied for the highest count, each where it was first seen. \
                      NULLs are ignored.",
        example: "SELECT modes(x) FROM (VALUES (8), (3), (1), (3), (8)) t(x)",
        answer: "[8,3]",
    },
    ..TALLY
};

pub(crate) static MODE: Function = Function {
    name: "mode",
    finalizer: Some(finalizers::first_mode),
    shape: Shape::First,
    manual: Manual {
        syntax: "mode(x)",
        description: "The most common value; of tied values, the one seen first. NULLs are \
                      ignored, and no values give NULL.",
        example: "SELECT mode(x) FROM (VALUES (8), (3), (1), (3), (8)) t(x)",
        answer: "8",
    },
    ..TALLY
};

pub(crate) static MOST_COMMON: Function = Function {
    name: "most_common",
    arguments: Arguments::KeyAndLimit,
    finalizer: Some(finalizers::most_common),
    shape: Shape::Counted,
    manual: Manual {
        syntax: "most_common(x, n)",
        description: "The `n` most common values and all that tie with the last of them, as \
                      `{value, count}`: the highest count first, then as first seen. NULLs are \
                      ignored. `n` is a constant from 0 to 1,000,000.",
        example: "SELECT most_common(x, 1) FROM (VALUES ('a'), ('c'), ('b'), ('b'), ('c')) t(x)",
        answer: r#"[{"value":"c","count":2},{"value":"b","count":2}]"#,
    },
    ..TALLY
};

pub(crate) static DISTINCT_BY: Function = Function {
    name: "distinct_by",
    arguments: Arguments::ValueAndKey,
    state: StateKind::Tally { null_is_key: true },
    manual: Manual {
        syntax: "distinct_by(value, key)",
        description: "The first `value` for each `key`, in input order. A NULL key is a key like \
                      any other, and NULL values are kept.",
        example: "SELECT distinct_by(s, length(s)) FROM (VALUES ('a'), ('b'), ('cc')) t(s)",
        answer: r#"["a","cc"]"#,
    },
    ..TALLY
};

pub(crate) static MIN_ALL: Function = Function {
    name: "min_all",
    arguments: Arguments::ValueAndOptionalKey,
    state: StateKind::Extremes { greatest: false },
    manual: Manual {
        syntax: "min_all(value[, key])",
        description: "The `value` of every row tied at the least `key`, in input order. One \
                      argument is both. A row with a NULL key is skipped; NULL values are kept.",
        example: "SELECT min_all(v, k) FROM (VALUES ('nut', 2), ('bolt', 9), ('clip', 2)) t(v, k)",
        answer: r#"["nut","clip"]"#,
    },
    ..SEQUENCE
};

pub(crate) static MAX_ALL: Function = Function {
    name: "max_all",
    arguments: Arguments::ValueAndOptionalKey,
    state: StateKind::Extremes { greatest: true },
    manual: Manual {
        syntax: "max_all(value[, key])",
        description: "The `value` of every row tied at the greatest `key`, in input order. One \
                      argument is both. A row with a NULL key is skipped; NULL values are kept.",
        example: "SELECT max_all(v, k) FROM (VALUES ('nut', 9), ('bolt', 9), ('clip', 2)) t(v, k)",
        answer: r#"["nut","bolt"]"#,
    },
    ..SEQUENCE
};

pub(crate) static MIN_BY: Function = Function {
    name: "min_by",
    aliases: &["arg_min"],
    arguments: Arguments::ValueKeyAndOptionalLimit,
    state: StateKind::Top { greatest: false },
    shape: Shape::First,
    manual: Manual {
        syntax: "min_by(value, key[, n])",
        description: "The `value` of the row with the least `key`, or NULL if there is none. With \
                      `n`, a constant from 0 to 1,000,000, a list of at most `n`, least first. The \
                      earlier row wins a tie. A row with a NULL key is skipped; NULL values are kept.",
        example: "SELECT min_by(v, k) FROM (VALUES ('nut', 2), ('bolt', 9), ('clip', 2)) t(v, k)",
        answer: r#""nut""#,
    },
    ..SEQUENCE
};

pub(crate) static MAX_BY: Function = Function {
    name: "max_by",
    aliases: &["arg_max"],
    arguments: Arguments::ValueKeyAndOptionalLimit,
    state: StateKind::Top { greatest: true },
    shape: Shape::First,
    manual: Manual {
        syntax: "max_by(value, key[, n])",
        description: "The `value` of the row with the greatest `key`, or NULL if there is none. \
                      With `n`, a constant from 0 to 1,000,000, a list of at most `n`, greatest \
                      first. The earlier row wins a tie. A row with a NULL key is skipped; NULL \
                      values are kept.",
        example: "SELECT max_by(v, k, 2) FROM (VALUES ('nut', 2), ('bolt', 9), ('clip', 2)) t(v, k)",
        answer: r#"["bolt","nut"]"#,
    },
    ..SEQUENCE
};

pub(crate) static GROUP_LIST: Function = Function {
    name: "group_list",
    aliases: &["list"],
    arguments: Arguments::Value,
    manual: Manual {
        syntax: "group_list(x)",
        description: "Every value, in input order. NULLs are kept.",
        example: "SELECT group_list(x) FROM (VALUES (3), (NULL), (1)) t(x)",
        answer: "[3,null,1]",
    },
    ..SEQUENCE
};

pub(crate) static COLLAPSE: Function = Function {
    name: "collapse",
    arguments: Arguments::ValueAndOptionalKey,
    finalizer: Some(finalizers::runs),
    manual: Manual {
        syntax: "collapse(value[, key])",
        description: "The first `value` of each run of neighbours with equal keys. One argument \
                      is both. NULLs are equal to each other.",
        example: "SELECT collapse(x) FROM (VALUES (1), (1), (2), (1)) t(x)",
        answer: "[1,2,1]",
    },
    ..SEQUENCE
};

pub(crate) static RUN_LENGTHS: Function = Function {
    name: "run_lengths",
    finalizer: Some(finalizers::runs),
    shape: Shape::Counted,
    manual: Manual {
        syntax: "run_lengths(x)",
        description: "Each run of equal neighbours, as `{value, count}`. NULLs are equal to each \
                      other.",
        example: "SELECT run_lengths(x) FROM (VALUES ('up'), ('up'), ('down')) t(x)",
        answer: r#"[{"value":"up","count":2},{"value":"down","count":1}]"#,
    },
    ..SEQUENCE
};

static MIN_BY_N: Function =
    Function { name: "min_by_n", aliases: &[], shape: Shape::List, ..MIN_BY };

static MAX_BY_N: Function =
    Function { name: "max_by_n", aliases: &[], shape: Shape::List, ..MAX_BY };

static ARRAY_AGG: Function = Function {
    name: "ordered_array_agg",
    arguments: Arguments::Value,
    shape: Shape::ListOrNull,
    ..SEQUENCE
};

static STRING_AGG: Function = Function {
    name: "ordered_string_agg",
    arguments: Arguments::ValueAndSeparator,
    shape: Shape::Joined,
    ..SEQUENCE
};

static FIRST_VALUE: Function = Function {
    name: "ordered_first_value",
    arguments: Arguments::Value,
    state: StateKind::Top { greatest: false },
    shape: Shape::First,
    ..SEQUENCE
};

/// The last of `min_by(value, key, n)`. Plans give it a constant key, so that order alone decides.
static NTH_VALUE: Function = Function {
    name: "ordered_nth_value",
    aliases: &[],
    finalizer: Some(finalizers::nth),
    shape: Shape::Chosen,
    ..MIN_BY
};
