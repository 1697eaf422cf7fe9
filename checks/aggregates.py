"""The aggregates and window functions that queries call, as templates like those of `grammar`."""

from grammar import Form, forms

# In these, `@` marks the place for FILTER and OVER, and `#` that for an ORDER BY with no ties.
AGGREGATES = [
    *forms("T", "min(<T>)@", "max(<T>)@"),
    Form("T", "min_by(<T>, $0)@", "min($0)@"),
    Form("T", "max_by(<T>, $0)@", "max($0)@"),
    *forms("int", "count(*)@", "count(*)@", "count(<T>)@", "count(DISTINCT <T>)@"),
    Form("int", "array_length(frequencies(<T>)@)", "count(DISTINCT $0)@"),
    # The peers widen a sum, and a quotient of the wider type would not truncate.
    Form("int", "sum(<int>)@", "CAST(sum($0)@ AS BIGINT)"),
    Form("int", "sum(DISTINCT <int>)@", "CAST(sum(DISTINCT $0)@ AS BIGINT)"),
    *forms("int", "bit_and(<int>)@", "bit_or(<int>)@", "bit_xor(<int>)@"),
    *forms("bool", "bool_and(<bool>)@", "bool_or(<bool>)@"),
    Form("text", "string_agg(<text>, ','#)@"),
    Form("list", "array_agg(<int>#)@", "array_agg(CAST($0 AS BIGINT)#)@"),
    *forms("double", "sum(<double>)@", "sum(DISTINCT <double>)@"),
    Form("decimal", "sum(<decimal>)@"),
    Form("wide", "sum(<wide>)@"),
    *forms(
        "inexact",
        "avg(<int>)@",
        "avg(<double>)@",
        "avg(<decimal>)@",
        "avg(<wide>)@",
        "avg(DISTINCT <decimal>)@",
        "sum(<huge>)@",
        "avg(<huge>)@",
        "stddev_samp(<int>)@",
        "stddev_pop(<int>)@",
        "var_samp(<int>)@",
        "var_pop(<huge>)@",
        "covar_pop(<int>, <int>)@",
        "covar_samp(<int>, <int>)@",
        "regr_avgx(<int>, <int>)@",
        "regr_sxy(<int>, <int>)@",
    ),
    # Of a constant, DuckDB's are NaN and PostgreSQL's are NULL.
    Form("inexact", "corr(<int>, <int>)@", "nullif(corr($0, $1)@, 'NaN')"),
    Form("inexact", "regr_slope(<int>, <int>)@", "nullif(regr_slope($0, $1)@, 'NaN')"),
    Form("inexact", "median(<int>)@", postgres="percentile_cont(0.5) WITHIN GROUP (ORDER BY $0)@"),
]

# With OVER, these names are the window functions below. Without it, they are aggregates.
GROUP_AGGREGATES = [
    Form("int", "first_value(<int>#)@", "(array_agg($0#)@)[1]"),
    Form("int", "last_value(<int>#)@", "(array_agg($0#)@)[count(*)@]"),
    Form("int", "nth_value(<int>, 2#)@", "(array_agg($0#)@)[2]"),
]

# These give peers in the window's order the same value.
RANKINGS = [
    *forms("int", "rank()@", "dense_rank()@"),
    *forms("inexact", "percent_rank()@", "cume_dist()@"),
]

# These need a window whose order has no ties.
POSITIONAL = [
    *forms("int", "row_number()@", "ntile(<small>)@"),
    *forms("T", "lag(<T>)@", "lead(<T>, <small>)@", "lag(<T>, <small>, <constant>)@"),
    *forms("T", "first_value(<T>)@", "last_value(<T>)@", "nth_value(<T>, <small>)@"),
]

# The distances that a RANGE frame may have, by the type of its key, shortest first.
RANGE_OFFSETS = {
    "int": ["0", "1", "3"],
    "double": ["0", "1", "2.5"],
    "decimal": ["0", "1", "2.5"],
    "date": ["INTERVAL '1 day'", "INTERVAL '29 days'", "INTERVAL '1 year'"],
    "timestamp": ["INTERVAL '10 hours'", "INTERVAL '1 day'", "INTERVAL '1 month'"],
    "wall": ["INTERVAL '150 minutes'", "INTERVAL '1 day'", "INTERVAL '1 month'"],
    "instant": ["INTERVAL '30 minutes'", "INTERVAL '13 hours'", "INTERVAL '500 hours'"],
}
