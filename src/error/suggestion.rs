//! What to offer in place of a name that is not known.

use std::collections::HashSet;

/// How many names an error lists when none is near the one written.
const NAMES_LISTED: usize = 12;

/// Functions of SQL Server, MySQL, Oracle, BigQuery, Snowflake, Spark and ClickHouse, and the
/// function here that does the same job, though perhaps with other arguments.
const OTHER_ENGINES_NAMES: &[(&str, &str)] = &[
    ("charindex locate", "strpos"),
    ("collect_list grouparray", "group_list"),
    ("curdate", "current_date"),
    ("dateadd timestampadd timestamp_add add_months", "date_add"),
    ("date_format format_date format_timestamp formatdatetime", "strftime"),
    ("eomonth", "last_day"),
    ("explode arrayjoin", "unnest"),
    ("get_json_object json_query", "json_extract"),
    ("getdate getutcdate sysdate systimestamp", "now"),
    ("iif iff", "if"),
    ("isnull zeroifnull", "coalesce"),
    ("newid", "uuid"),
    ("parse_date parse_timestamp str_to_date", "strptime"),
    ("regexp_substr", "regexp_extract"),
    ("replicate", "repeat"),
    ("size", "cardinality"),
    ("stdev std", "stddev"),
    ("substring_index", "split_part"),
    ("timestampdiff timestamp_diff months_between", "date_diff"),
    ("truncate", "trunc"),
    ("uniq", "approx_distinct"),
];

pub(super) fn unknown_name(what: &str, name: &str, mut known: Vec<&str>) -> String {
    // Plans have columns and functions of their own, which nobody can ask for.
    known.retain(|it| !it.starts_with("__"));
    // Columns and fields have an order of their own. The rest come out of hash tables.
    if !matches!(what, "column" | "field") {
        known.sort_unstable();
    }
    let mut seen = HashSet::new();
    known.retain(|it| seen.insert(*it));
    let is_listed = |names: &str| names.split(' ').any(|it| it.eq_ignore_ascii_case(name));
    let ours =
        OTHER_ENGINES_NAMES.iter().find(|(theirs, _)| what == "function" && is_listed(theirs));
    let mut hint = match ours {
        Some((_, ours)) => format!("; did you mean '{ours}'?"),
        None => did_you_mean(name, known.iter().copied()),
    };
    if hint.is_empty() && (1..=NAMES_LISTED).contains(&known.len()) {
        hint = format!("; the choices are {}", known.join(", "));
    }
    format!("there is no {what} '{name}'{hint}")
}

/// The end of a message that offers the nearest of `known`, or nothing if none is near.
pub(crate) fn did_you_mean<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let name = name.to_lowercase();
    let length = name.chars().count();
    let typos = match length {
        ..=2 => 0,
        3..=7 => 1,
        _ => 2,
    };
    let near = |candidate: &'a str| {
        let comparable = candidate.chars().count().abs_diff(length) <= typos && length < 256;
        let distance =
            comparable.then(|| strsim::osa_distance(&name, &candidate.to_lowercase()))?;
        (distance <= typos).then_some((distance, candidate))
    };
    let nearest = known.filter_map(near).min();
    nearest.map(|(_, nearest)| format!("; did you mean '{nearest}'?")).unwrap_or_default()
}
