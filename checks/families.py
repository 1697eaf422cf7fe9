"""The families of queries. Each stresses one part of SQL, and findings are grouped by them."""

from collections.abc import Callable
from dataclasses import replace
from random import Random

from expressions import Scope
from literals import ZONES
from selects import JOINS, Selects, beside, select_list
from tables import SCHEMAS, columns_of
from tree import Query, Sql, joined, optional, sql

NO_SUBQUERIES = Scope(())
ONE_DEEP = Scope((), subqueries=1)
TWO_DEEP = Scope((), subqueries=2)


def result_type(selects: Selects) -> str:
    return selects.random.choice([*selects.expressions.types, "int", "bool", "inexact", "list"])


def finished(selects: Selects, query: Sql, types: list[str]) -> Query:
    """The query as it is, or sorted and perhaps cut short."""
    if "inexact" in types or selects.chance(0.6):
        return Query("", query)
    limit = optional(selects.limit() if selects.chance(0.5) else "")
    return Query("", sql("$0$1$2", query, selects.order_by(types), limit), ordered=True)


def in_input_order(items: list[Sql], source: Sql, scope: Scope) -> Query:
    """tallyql keeps the order of its input unasked. The peers are asked for it."""
    keys = joined(", ", [key.text() for key in scope.keys])
    template = "SELECT $0 FROM $1"
    query = sql(template, select_list(items), source, keys, peers=template + " ORDER BY $2")
    return Query("", query, ordered=True)


def values(selects: Selects) -> Query:
    """Expressions of the schema's types, as results, filters and keys of every operator."""
    shape = selects.random.choice(["values"] * 5 + ["groups", "total", "distinct", "join", "limit"])
    if shape != "values":
        types = selects.types(2)
        query = selects.select(shape, types, NO_SUBQUERIES)
        return Query("", query) if shape == "limit" else finished(selects, query, types)
    source, scope = selects.table(NO_SUBQUERIES)
    special = [form.type for form in selects.expressions.forms]
    types = selects.random.choices(special + selects.expressions.types, k=2)
    items = [selects.expressions.scalar(t, scope, selects.random.randint(1, 2)) for t in types]
    return in_input_order([*scope.keys, *items], sql("$0$1", source, selects.where(scope)), scope)


def condition_with_subquery(selects: Selects, scope: Scope) -> Sql:
    test = selects.subquery("bool", scope)
    other = selects.expressions.scalar("bool", scope.flat(), 1)
    templates = ["$0", "$0", "(NOT $0)", "($0 OR $1)", "(NOT ($0 OR $1))", "($0 AND $1)"]
    template = selects.random.choice([*templates, "($0 IS NULL)", "($0 IS NOT TRUE)"])
    return (
        test
        if template == "$0"
        else sql(template, test, *[other] * ("$1" in template), type="bool")
    )


def subqueries(selects: Selects) -> Query:
    """A subquery in each clause that takes an expression."""
    source, scope = selects.table(TWO_DEEP if selects.chance(0.5) else ONE_DEEP)
    key, group = scope.columns[0], scope.columns[1]
    clause = selects.random.choice(
        ["where"] * 4 + ["select"] * 4 + ["on", "group", "having", "order", "window", "aggregate"]
    )
    if clause == "on":
        right, added = selects.table(NO_SUBQUERIES)
        both = replace(scope, columns=[*scope.columns, *added.columns])
        kind = selects.random.choice(["JOIN", "JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"])
        link = optional("$0 AND ", selects.link(scope.columns, added.columns, ["="]))
        on = sql("$0$1", link, condition_with_subquery(selects, both))
        pair = select_list([key, added.columns[0]])
        return Query("", sql("SELECT $0 FROM $1 $2 $3 ON $4", pair, source, kind, right, on))
    if clause == "having":
        test = condition_with_subquery(selects, replace(scope, columns=[group]))
        return Query(
            "", sql("SELECT $0, count(*) FROM $1 GROUP BY $0 HAVING $2", group, source, test)
        )
    if clause == "where":
        test = condition_with_subquery(selects, scope)
        return in_input_order([key], sql("$0 WHERE $1", source, test), scope)
    if selects.chance(0.5):
        value = condition_with_subquery(selects, scope)
    else:
        value = selects.subquery(selects.types(1)[0], scope)
    if clause == "select":
        return in_input_order([key, value], source, scope)
    template = {
        "group": "SELECT $2 AS c0, count(*) AS c1 FROM $1 GROUP BY 1",
        "order": "SELECT $0 FROM $1 ORDER BY $2, $0",
        "aggregate": "SELECT count(DISTINCT $2) AS c0, count($2) AS c1 FROM $1",
        "window": selects.random.choice(
            [
                "SELECT $0, lag($2) OVER (ORDER BY $0) AS c1 FROM $1",
                "SELECT $0, count(*) OVER (PARTITION BY $2) AS c1 FROM $1",
                "SELECT $0, rank() OVER (ORDER BY $2) AS c1 FROM $1",
            ]
        ),
    }[clause]
    return Query("", sql(template, key.text(), source, value), ordered=clause == "order")


def single_rows(selects: Selects) -> Query:
    """A scalar subquery that may have two rows for some outer row, which is an error."""
    source, scope = selects.table(NO_SUBQUERIES)
    inner_source, inner = selects.table(NO_SUBQUERIES)
    value = selects.random.choice(inner.columns)
    link = selects.link(inner.columns[:2], scope.columns[:2], ["="])
    template = "SELECT $0, (SELECT $1 FROM $2 WHERE $3) AS c1 FROM $4"
    parts = [piece.text() for piece in (scope.keys[0], value, inner_source, link, source)]
    return Query("", sql(template, *parts), may_fail=True)


def laterals(selects: Selects) -> Query:
    source, scope = selects.lateral(ONE_DEEP)
    items = [scope.columns[0], *scope.columns[-2:]]
    where = selects.where(scope.flat())
    return Query("", sql("SELECT $0 FROM $1$2", select_list(items), source, where))


def sets(selects: Selects) -> Query:
    types = selects.types(selects.random.randint(1, 2))
    return finished(selects, selects.set_operation(types, NO_SUBQUERIES), types)


def join_by_name(selects: Selects) -> Query:
    (left, scope), (right, added) = selects.table(NO_SUBQUERIES), selects.table(NO_SUBQUERIES)
    name = selects.random.choice(columns_of(selects.schema)[1:]).name
    items = select_list([scope.keys[0], added.keys[0], sql(name)])
    parts: list[Sql | str] = [items, left, selects.random.choice(JOINS), right, name]
    return Query("", sql("SELECT $0 FROM $1 $2 $3 USING ($4)", *parts))


def semi_join(selects: Selects) -> Query:
    (left, scope), (right, added) = selects.table(NO_SUBQUERIES), selects.table(NO_SUBQUERIES)
    kind, test = selects.random.choice([("SEMI", "EXISTS"), ("ANTI", "NOT EXISTS")])
    on = selects.link(scope.columns, added.columns, ["=", "IS NOT DISTINCT FROM", "<"])
    more = optional(" AND $0", selects.expressions.scalar("bool", beside(scope, added), 1))
    template = f"SELECT $0 FROM $1 LEFT {kind} JOIN $2 ON $3$4"
    peers = f"SELECT $0 FROM $1 WHERE {test} (SELECT 1 FROM $2 WHERE $3$4)"
    return Query("", sql(template, scope.keys[0], left, right, on, more, peers=peers))


def joins(selects: Selects) -> Query:
    if selects.chance(0.2):
        return selects.random.choice([join_by_name, semi_join])(selects)
    count = selects.random.choice([1, 1, 2])
    if selects.chance(0.3):
        source, scope = selects.join(NO_SUBQUERIES, count, ["JOIN", "LEFT JOIN"])
        if scope.keys:
            return in_input_order([*scope.keys], sql("$0$1", source, selects.where(scope)), scope)
    source, scope = selects.join(NO_SUBQUERIES, count)
    types = ["int", *selects.types(2)]
    shape = selects.random.choice(["rows", "rows", "rows", "groups", "total", "distinct"])
    return finished(selects, selects.select_from(shape, types, source, scope), types)


def groups(selects: Selects) -> Query:
    shape = selects.random.choice(["total", "groups", "groups", "grouping sets", "grouping sets"])
    types = [result_type(selects) for _ in range(2)]
    if selects.schema == "plain" and selects.chance(0.4):
        types[0] = "text"
    return Query("", selects.select(shape, types, NO_SUBQUERIES))


def windows(selects: Selects) -> Query:
    source, scope = selects.table(NO_SUBQUERIES)
    count = selects.random.choice([1, 1, 2])
    items = [selects.expressions.window(result_type(selects), scope) for _ in range(count)]
    return in_input_order([*scope.keys, *items], sql("$0$1", source, selects.where(scope)), scope)


def partition(selects: Selects) -> Query:
    """A query whose parts are the columns, the source and the condition: see `verdicts`."""
    joins = selects.chance(0.25)
    source, scope = selects.join(NO_SUBQUERIES, 1) if joins else selects.table(NO_SUBQUERIES)
    if selects.chance(0.4):
        condition = condition_with_subquery(selects, replace(scope, subqueries=1))
    else:
        condition = selects.expressions.scalar("bool", scope, selects.random.randint(1, 3))
    columns = select_list(scope.keys or scope.columns)
    return Query("", sql("SELECT $0 FROM $1 WHERE $2", columns, source, condition))


# Half of the queries that are about structure run over plain values.
ANY_SCHEMA = [*SCHEMAS, *["plain"] * (len(SCHEMAS) - 2)]

# For each family: its share of a run, its schemas, and what makes a query.
FAMILIES: dict[str, tuple[int, list[str], Callable[[Selects], Query]]] = {
    "time": (12, ["dates", "zones", "intervals"], values),
    "floats": (7, ["floats"], values),
    "numbers": (8, ["numbers"], values),
    "nested": (5, ["nested"], values),
    "syntax": (7, ["plain"], values),
    "subqueries": (18, ANY_SCHEMA, subqueries),
    "single-rows": (1, ["plain"], single_rows),
    "lateral": (5, ANY_SCHEMA, laterals),
    "sets": (6, ANY_SCHEMA, sets),
    "joins": (7, ANY_SCHEMA, joins),
    "groups": (7, ANY_SCHEMA, groups),
    "windows": (11, [*SCHEMAS, "plain", "floats"], windows),
    "partition": (6, [*SCHEMAS], partition),
}


def generate(random: Random, among: list[str], schema: str | None) -> Query:
    """A query of one of these families, over the schema if one is given."""
    family = random.choices(among, [FAMILIES[name][0] for name in among])[0]
    _, schemas, make = FAMILIES[family]
    schema = schema or random.choice(schemas)
    zone = random.choice(ZONES) if schema == "zones" else "UTC"
    return replace(make(Selects(random, schema)), family=family, zone=zone)
