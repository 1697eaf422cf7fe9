"""The scalar expressions that queries are made of, as templates.

In a template, `<int>` is any expression of that type, `<T>` one of a type chosen for the whole
template, and `<cmp>` one of the words of that name in `literals.WORDS`. The peers' spellings refer
to these by position, as `$0`, `$1`, …. They differ where a convention of tallyql does, or where
the peer has another name or result type.

A value of type `inexact` may differ in its last digits, so it is only ever a result column.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Form:
    type: str
    template: str
    peers: str | None = None
    postgres: str | None = None


def forms(type: str, *templates: str) -> list[Form]:
    return [Form(type, template) for template in templates]


def extraction(field: str, type: str) -> Form:
    return Form("int", f"extract(<{field}> FROM <{type}>)", "CAST(extract($0 FROM $1) AS BIGINT)")


def extreme(function: str, operator: str) -> Form:
    """DuckDB's own functions rank intervals field by field, unlike its comparisons."""
    duckdb = f"coalesce(CASE WHEN $0 {operator} $1 THEN $0 ELSE $1 END, $0)"
    return Form("T", f"{function}(<T>, <T>)", duckdb, f"{function}($0, $1)")


def similar_to(pattern: str, regex: str) -> Form:
    """DuckDB's SIMILAR TO takes a regular expression, and not the standard's pattern."""
    return Form(
        "bool",
        f"(<text> <not>SIMILAR TO '{pattern}')",
        f"($1regexp_full_match($0, '{regex}'))",
        f"($0 $1SIMILAR TO '{pattern}')",
    )


def try_narrow(type: str, target: str, limit: int) -> Form:
    """A cast to an integer truncates, where the peers round. PostgreSQL has no TRY_CAST."""
    whole = "$0" if type == "big" else "trunc($0)"
    fits = f"{whole} BETWEEN {-limit} AND {limit - 1}"
    peers = f"(CASE WHEN {fits} THEN CAST({whole} AS BIGINT) END)"
    return Form("big", f"TRY_CAST(<{type}> AS {target})", peers)


COMMON = [
    *forms(
        "bool",
        *["(<T> <cmp> <T>)"] * 6,
        "(<bool> AND <bool>)",
        "(<bool> OR <bool>)",
        "(<bool> OR <bool>)",
        "(NOT <bool>)",
        "(<T> IS <not>NULL)",
        "(<bool> IS <not>TRUE)",
        "(<bool> IS <not>FALSE)",
        "(<T> IS <not>DISTINCT FROM <T>)",
        "(<T> <not>BETWEEN <T> AND <T>)",
        "(<T> <not>IN (<T>, <T>))",
        # A list of four constants or more becomes a hash set.
        "(<T> <not>IN (<constant>, <constant>, <constant>, <constant>, <constant>))",
    ),
    *forms(
        "T",
        "coalesce(<T>, <T>)",
        "nullif(<T>, <T>)",
        "(CASE WHEN <bool> THEN <T> ELSE <T> END)",
        "(CASE WHEN <bool> THEN <T> END)",
    ),
    extreme("greatest", ">="),
    extreme("least", "<="),
    *forms(
        "int",
        "(<int> <sign> <int>)",
        "(<int> * <small>)",
        "(<int> / nullif(<int>, 0))",
        "(<int> % nullif(<int>, 0))",
        "(- <int>)",
        "abs(<int>)",
        "(CASE <T> WHEN <T> THEN 1 WHEN <T> THEN 2 ELSE 0 END)",
    ),
]

SYNTAX = [
    *forms(
        "bool",
        "(<int> IS <not>DISTINCT FROM <int> AND <bool>)",
        "(<bool> OR <text> IS <not>DISTINCT FROM <text> OR <bool>)",
        "(<int> IS <not>DISTINCT FROM <int> + <int>)",
        "(<int> <cmp> <int> IS <not>DISTINCT FROM <bool>)",
        "(NOT <int> IS DISTINCT FROM <int>)",
        "(NOT <int> <cmp> <int> AND <bool>)",
        "(<bool> OR <bool> AND NOT <bool>)",
        "(<int> <cmp> <int> IS <not>NULL)",
        "(<int> + <int> IS <not>NULL)",
        "(NOT <bool> IS <not>TRUE)",
        "(<int> <not>BETWEEN <int> AND <int> + <int> AND <bool>)",
        "(<int> + <int> <not>IN (<int>, <int>))",
        "(<text> || <text> <cmp> <text> || <text>)",
        "(<text> || <text> <not>LIKE <pattern>)",
        "(<text> <not>LIKE <text> || '%')",
        "(<text> <not>LIKE <pattern> IS <not>NULL)",
        "(<text> <not>ILIKE <pattern>)",
        "(<text> <not>LIKE <escaped> ESCAPE '!')",
        "(<text> <not>ILIKE <escaped> ESCAPE '!')",
        "starts_with(<text>, <text>)",
    ),
    similar_to("a%", "a.*"),
    similar_to("_", "."),
    similar_to("a|b", "a|b"),
    similar_to("(a|b)+", "(a|b)+"),
    similar_to("a.b", "a[.]b"),
    similar_to("[ab]_?", "[ab].?"),
    *forms(
        "int",
        "(<int> - <int> - <int> * <small>)",
        "(<int> * <small> / <small> % <small>)",
        "(- <int> + <int>)",
        "(<int> & <int> + <int>)",
        "length(<text>)",
        "strpos(<text>, <text>)",
    ),
    Form("int", "(<int> ^ <int>)", "xor($0, $1)", "($0 # $1)"),
    Form("int", "CAST(<bool> AS INTEGER)"),
    *forms(
        "text",
        "(<text> || <text>)",
        "(<text> || <int> <sign> <int>)",
        "(<int> * <small> || <text>)",
        "concat(<text>, <text>)",
        "concat_ws('-', <text>, <text>)",
        "upper(<text>)",
        "trim(<text>)",
        "substr(<text>, <small>, <small>)",
        "left(<text>, <small>)",
        "replace(<text>, 'a', <text>)",
        "CAST(<int> AS VARCHAR)",
        "CAST(<bool> AS VARCHAR)",
    ),
]

FLOATS = [
    *forms(
        "double",
        "(<double> <sign> <double>)",
        "(<double> * <double>)",
        "(<double> <sign> <int>)",
        "(- <double>)",
        "abs(<double>)",
        "floor(<double>)",
        "ceil(<double>)",
        "CAST(<real> AS DOUBLE PRECISION)",
        "CAST(<int> AS DOUBLE PRECISION)",
    ),
    *forms("real", "(- <real>)", "CAST(<double> AS REAL)"),
    *forms("bool", "(<double> <cmp> <int>)", "(<real> <cmp> <double>)"),
    Form("bool", "isnan(<double>)", postgres="($0 = 'NaN')"),
    Form("inexact", "(<double> / nullif(<double>, 0))"),
    try_narrow("double", "INTEGER", 2**31),
]

DATES = [
    Form("date", "(<date> <sign> <days>)", "CAST($0 $1 $2 AS DATE)"),
    *forms("date", "CAST(<timestamp> AS DATE)", "(<date> <sign> <small>)"),
    *forms(
        "timestamp",
        "(<date> <sign> <hours>)",
        "(<timestamp> <sign> <hours>)",
        "(<timestamp> <sign> <days>)",
        "CAST(<date> AS TIMESTAMP)",
        "date_trunc(<unit>, <timestamp>)",
    ),
    Form("timestamp", "date_trunc(<dayunit>, <date>)", "date_trunc($0, CAST($1 AS TIMESTAMP))"),
    extraction("dayfield", "date"),
    extraction("field", "timestamp"),
    *forms(
        "bool",
        "(<date> <cmp> <timestamp>)",
        "(<timestamp> - <timestamp> <cmp> <hours>)",
        "(<date> - <date> <cmp> <int>)",
        "(<date> <cmp> '2024-02-29')",
        "(<timestamp> <cmp> '2024-01-31 09:30:00')",
    ),
]

EDGES = [
    *forms(
        "bool",
        "(<edge> <cmp> now())",
        "(<edge> <cmp> current_date)",
        "(<edge> <cmp> <timestamp>)",
        "(coalesce(<timestamp>, <edge>) <cmp> <date>)",
    ),
    Form("edge", "CAST(date_trunc(<dayunit>, <edge>) AS DATE)"),
    Form("time", "CAST(<timestamp> AS TIME)"),
    Form("date", "CAST(CAST(<timestamp> AS VARCHAR) AS DATE)"),
    extraction("dayfield", "edge"),
]

INTERVALS = [
    # DuckDB misorders intervals whose parts differ in sign, so it is given their length.
    Form(
        "interval",
        "(<interval> <sign> <hours>)",
        "to_microseconds(epoch_us($0 $1 $2))",
        "($0 $1 $2)",
    ),
    *forms(
        "interval",
        "(<timestamp> - <timestamp>)",
        "(- <interval>)",
        "(<hours> * <small>)",
    ),
    *forms("timestamp", "(<timestamp> <sign> <shift>)", "(<date> <sign> <shift>)"),
    Form(
        "int",
        "extract(<spanfield> FROM <timestamp> - <timestamp>)",
        "CAST(extract($0 FROM $1 - $2) AS BIGINT)",
    ),
]

ZONES = [
    *forms(
        "instant",
        "(<wall> AT TIME ZONE <zone>)",
        "CAST(<wall> AS TIMESTAMPTZ)",
        "(<instant> <sign> <days>)",
        "(<instant> + <hours>)",
        "(<instant> - INTERVAL '24 hours')",
        "date_trunc(<dayunit>, <instant>)",
    ),
    *forms(
        "wall",
        "(<instant> AT TIME ZONE <zone>)",
        "CAST(<instant> AS TIMESTAMP)",
        "CAST(CAST(<instant> AS DATE) AS TIMESTAMP)",
        "(<wall> <sign> <hours>)",
    ),
    extraction("field", "instant"),
    *forms(
        "bool",
        "(<instant> <cmp> <wall>)",
        "(<instant> <cmp> DATE '2024-03-31')",
        "(<instant> <cmp> '2024-03-31 03:00:00')",
        "(CAST(<instant> AS DATE) <cmp> DATE '2024-03-31')",
    ),
]

NUMBERS = [
    *forms(
        "decimal",
        "(<decimal> <sign> <decimal>)",
        "(<decimal> * <small>)",
        "(<decimal> <sign> <int>)",
        "(- <decimal>)",
        "abs(<decimal>)",
        "round(<decimal>, 1)",
        "CAST(<decimal> AS DECIMAL(12, 1))",
        "CAST(<int> AS DECIMAL(9, 2))",
        "CAST(<point> AS DECIMAL(9, 2))",
    ),
    Form(
        "decimal",
        "TRY_CAST(<decimal> AS DECIMAL(3, 1))",
        postgres="(CASE WHEN abs(round($0, 1)) < 100 THEN round($0, 1) END)",
    ),
    *forms(
        "wide",
        "(<wide> <sign> <decimal>)",
        "CAST(<longpoint> AS DECIMAL(28, 6))",
        "CAST(<big> AS DECIMAL(28, 6))",
        "CAST(<wide> AS DECIMAL(28, 1))",
        "CAST(<decimal> * <decimal> AS DECIMAL(28, 6))",
    ),
    Form("int", "CAST(<decimal> AS INTEGER)", "CAST(trunc($0) AS INTEGER)"),
    *forms("big", "(<big> / <small>)", "(<big> % <small>)", "(<big> >> <small>)"),
    # The peers make a DOUBLE of an integer here, and lose its digits.
    Form("bool", "(floor(<big>) <cmp> <big>)", "($0 $1 $2)"),
    Form("big", "CAST(ceil(<big>) AS BIGINT)", "$0"),
    *forms("decimal", "ceil(<decimal>)", "floor(<decimal>)"),
    try_narrow("big", "TINYINT", 2**7),
    try_narrow("big", "SMALLINT", 2**15),
    try_narrow("big", "INTEGER", 2**31),
    try_narrow("decimal", "TINYINT", 2**7),
    try_narrow("wide", "INTEGER", 2**31),
    Form(
        "big",
        "TRY_CAST(<digits> AS INTEGER)",
        postgres="CAST(substring($0 FROM '^ *[-+]?[0-9]{1,9} *$') AS INTEGER)",
    ),
    Form("digits", "CAST(<big> AS VARCHAR)"),
    Form("bool", "(CAST(<big> AS VARCHAR) <cmp> <digits>)"),
    Form("text", "CAST(CAST(<wide> AS DECIMAL(28, 2)) AS VARCHAR)"),
    *forms(
        "bool",
        "(<decimal> <cmp> <point>)",
        "(<decimal> <not>IN (<point>, <point>))",
        "(<decimal> <not>BETWEEN <point> AND <point>)",
        "(<decimal> <cmp> <int>)",
        "(<int> <cmp> <point>)",
        "(<big> <cmp> <longpoint>)",
        "(<big> <cmp> <int>)",
        "(<big> <cmp> <wide>)",
        "(<wide> <cmp> <longpoint>)",
        "(<wide> <cmp> <decimal>)",
        "(CAST(<big> AS DOUBLE PRECISION) <cmp> CAST(<big> AS DOUBLE PRECISION))",
        "(CAST(<int> AS <narrow>) <cmp> <big>)",
    ),
    *forms(
        "inexact",
        "(<decimal> / nullif(<decimal>, 0))",
        "(<decimal> / 3000 * 1000000)",
        "(<int> / nullif(<decimal>, 0))",
        "(<wide> / nullif(<decimal>, 0))",
        "((<decimal> / 7) * (<decimal> / 3))",
    ),
]

NESTED = [
    Form("int", "<list>[<index>]", "($0)[$1]"),
    Form("int", "length(<list>)", postgres="cardinality($0)"),
    Form("int", "array_length(<list>)", postgres="cardinality($0)"),
    Form("int", "get_field(<struct>, 'a')", "($0).a"),
    Form("text", "get_field(<struct>, 'b')", "($0).b"),
    Form("list", "[<int>, <int>]", postgres="CAST(ARRAY[$0, $1] AS BIGINT[])"),
    Form("list", "array_append(<list>, <int>)", postgres="array_append($0, CAST($1 AS BIGINT))"),
    Form("list", "array_slice(<list>, <small>, <index>)", postgres="($0)[$1:$2]"),
    Form("list", "array_concat(<list>, [<small>])", postgres="($0 || CAST($1 AS BIGINT))"),
    Form("struct", "{a: <int>, b: <text>}", postgres="CAST(ROW($0, $1) AS pg_temp.pair)"),
    Form("bool", "array_has(<list>, <small>)", postgres="($1 = ANY (array_remove($0, NULL)))"),
]

SCHEMA_FORMS = {
    "plain": SYNTAX,
    "floats": FLOATS,
    "dates": DATES + EDGES,
    "zones": ZONES,
    "intervals": DATES + INTERVALS,
    "numbers": NUMBERS,
    "nested": NESTED,
}
