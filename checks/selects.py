"""Random SELECT statements with one right answer: joins, groups, set operations and subqueries.

LIMIT and OFFSET always follow an ORDER BY of every result column, so tied rows are equal.
"""

from collections.abc import Sequence
from dataclasses import replace
from random import Random

from expressions import Expressions, Scope
from literals import WORDS
from tables import columns_of
from tree import NOTHING, Sql, joined, optional, sql

JOINS = ["JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]
SET_OPERATORS = ["UNION", "UNION ALL", "INTERSECT", "INTERSECT ALL", "EXCEPT", "EXCEPT ALL"]
# The shapes of a subquery, each as many times as it is likely.
SHAPES = ["rows"] * 6 + ["total", "total", "groups", "distinct", "window", "set", "limit", "join"]
# DuckDB refuses a correlated IN of several columns, so it is given the standard's definition.
ROW_IN_BY_EXISTS = (
    "($2CASE WHEN EXISTS (SELECT 1 FROM ($3) r WHERE $0 = r.c0 AND $1 = r.c1) THEN TRUE"
    " WHEN NOT EXISTS (SELECT 1 FROM ($3) r WHERE ($0 = r.c0 AND $1 = r.c1) IS NULL)"
    " THEN FALSE END)"
)


class Selects:
    def __init__(self, random: Random, schema: str) -> None:
        self.random = random
        self.schema = schema
        self.expressions = Expressions(random, schema, self.subquery)
        self.chance = self.expressions.chance
        self.aliases = 0

    def alias(self) -> str:
        self.aliases += 1
        return f"t{self.aliases}"

    def types(self, count: int) -> list[str]:
        return self.random.choices(self.expressions.types, k=count)

    def table(self, around: Scope) -> tuple[Sql, Scope]:
        """A table and its scope. `around` gives the outer columns and the room for subqueries."""
        number, alias = self.random.choices([0, 1, 2], [1, 10, 8])[0], self.alias()
        columns = [sql(f"{alias}.{c.name}", type=c.type) for c in columns_of(self.schema)]
        scope = replace(around, columns=columns, keys=columns[:1])
        return sql(f"{self.schema}{number} {alias}"), scope

    def derived(self, around: Scope, outer: Sequence[Sql]) -> tuple[Sql, Scope]:
        types, alias = ["int", *self.types(self.random.randint(1, 2))], self.alias()
        inner = Scope((), outer=outer, subqueries=max(around.subqueries - 1, 0))
        query = self.select(self.random.choice(SHAPES), types, inner)
        if self.chance(0.15):
            query = sql(f"WITH w{alias} AS ($0) SELECT * FROM w{alias}", query)
        columns = [sql(f"{alias}.c{n}", type=type) for n, type in enumerate(types)]
        return sql(f"($0) {alias}", query), replace(around, columns=columns, keys=())

    def link(self, left: Sequence[Sql], right: Sequence[Sql], operators: list[str]) -> Sql:
        """A comparison of a column on each side."""
        pairs = [(a, b) for a in left for b in right if a.type == b.type]
        if not pairs:
            return sql("TRUE", type="bool")
        a, b = self.random.choice(pairs)
        return sql("($0 $1 $2)", a, self.random.choice(operators), b, type="bool")

    def join(self, around: Scope, count: int, kinds: list[str] = JOINS) -> tuple[Sql, Scope]:
        source, scope = self.table(around)
        for _ in range(count):
            nested = self.chance(0.2)
            right, added = self.derived(around, around.outer) if nested else self.table(around)
            kind = self.random.choice(kinds)
            operators = ["=", "=", "=", "IS NOT DISTINCT FROM", "IS NOT DISTINCT FROM", "<", "<>"]
            on = self.link(scope.columns, added.columns, operators)
            scope = beside(scope, added)
            if self.chance(0.4):
                more = self.expressions.scalar("bool", scope, 1)
                operator = self.random.choice(["AND", "AND", "OR"])
                on = sql("($0 $1 $2)", on, operator, more, type="bool")
            if self.chance(0.05):
                source = sql("$0 CROSS JOIN $1", source, right)
            else:
                source = sql("$0 $1 $2 ON $3", source, kind, right, on)
        return source, scope

    def lateral(self, around: Scope) -> tuple[Sql, Scope]:
        left, scope = self.table(around)
        right, added = self.derived(around, scope.columns)
        template = self.random.choice(
            ["$0, LATERAL $1", "$0 JOIN LATERAL $1 ON $2", "$0 LEFT JOIN LATERAL $1 ON TRUE"]
            + ["$0 LEFT JOIN LATERAL $1 ON $2"]
        )
        on = self.link(scope.columns, added.columns, WORDS["cmp"])
        return sql(template, left, right, on), beside(scope, added)

    def where(self, scope: Scope) -> Sql:
        condition = self.expressions.scalar("bool", scope, self.random.randint(1, 2))
        if scope.outer:
            operators = [*WORDS["cmp"], "=", "=", "IS NOT DISTINCT FROM"]
            link = self.link(scope.columns, scope.outer, operators)
            operator = self.random.choice(["AND", "AND", "OR"])
            both = sql("($0 $1 $2)", link, operator, condition, type="bool")
            return optional(" WHERE $0", both if self.chance(0.35) else link)
        return optional(" WHERE $0", condition) if self.chance(0.4) else NOTHING

    def select(self, shape: str, types: list[str], around: Scope) -> Sql:
        """A query whose columns `c0`, `c1`, … have these types."""
        if shape == "set":
            return self.set_operation(types, around)
        if shape == "limit":
            query = self.select(self.random.choice(["rows", "distinct", "groups"]), types, around)
            return sql("$0$1", query, optional("$0$1", self.order_by(types), self.limit()))
        joins = shape == "join" or (not around.outer and self.chance(0.1))
        source, scope = self.join(around, 1) if joins else self.table(around)
        return self.select_from(shape, types, source, scope)

    def select_from(self, shape: str, types: list[str], source: Sql, scope: Scope) -> Sql:
        source = sql("$0$1", source, self.where(scope))
        if shape in ("total", "groups", "grouping sets"):
            return self.grouped(shape, types, source, scope)
        items = [self.expressions.varying(t, scope, self.random.choice([0, 0, 1])) for t in types]
        if shape == "window":
            items[-1] = self.expressions.window(types[-1], scope)
        distinct = optional("DISTINCT ") if shape == "distinct" else NOTHING
        return sql("SELECT $0$1 FROM $2", distinct, select_list(items), source)

    def grouped(self, shape: str, types: list[str], source: Sql, scope: Scope) -> Sql:
        count = 0 if shape == "total" else self.random.randint(1, 2)
        keys = self.random.sample(scope.columns[1:], min(count, len(scope.columns) - 1))
        items = []
        for type in types:
            fitting = [key for key in keys if key.type == type]
            # Without GROUP BY, only an aggregate makes the query one row.
            use_key = fitting and self.chance(0.5)
            items.append(fitting[0] if use_key else self.expressions.aggregate(type, scope))
        clause = sql(" GROUP BY $0", joined(", ", keys)) if keys else NOTHING
        if shape == "grouping sets":
            sets = ["ROLLUP ($0)", "CUBE ($0)", "GROUPING SETS (($0), ($1), ())"]
            sets += ["GROUPING SETS (($0), ($1), ($1))", "$1, ROLLUP ($0)"]
            clause = sql(" GROUP BY " + self.random.choice(sets), joined(", ", keys), keys[-1])
            items += [*keys, sql("grouping($0)", joined(", ", keys))]
        having = NOTHING
        if self.chance(0.3):
            after = replace(scope, columns=keys)
            measure = self.expressions.aggregate("int", scope.flat())
            bound = self.expressions.scalar("int", after, self.random.randint(0, 1))
            having = optional(" HAVING $0 $1 $2", measure, self.random.choice(WORDS["cmp"]), bound)
        return sql("SELECT $0 FROM $1$2$3", select_list(items), source, clause, having)

    def set_operation(self, types: list[str], around: Scope) -> Sql:
        def branch() -> Sql:
            shape = self.random.choice(["rows"] * 6 + ["distinct", "groups", "limit"])
            return sql("($0)" if shape == "limit" else "$0", self.select(shape, types, around))

        def continuation() -> Sql:
            return optional(" $0 $1", self.random.choice(SET_OPERATORS), branch())

        return sql("$0$1$2", branch(), continuation(), continuation() if self.chance(0.25) else "")

    def order_by(self, types: list[str]) -> Sql:
        positions = self.random.sample(range(1, len(types) + 1), len(types))
        return sql(
            " ORDER BY " + ", ".join(f"{n}{self.expressions.direction()}" for n in positions)
        )

    def limit(self) -> str:
        limits = [" LIMIT 1", " LIMIT 2", " LIMIT 5", " LIMIT 2 OFFSET 1", " OFFSET 1", " OFFSET 3"]
        return self.random.choice([*limits, " LIMIT 0"] if self.chance(0.2) else limits)

    def subquery(self, type: str, scope: Scope) -> Sql:
        """An expression of this type that is a subquery, most often a correlated one."""
        outer = [*scope.columns, *scope.outer] if self.chance(0.7) else []
        inner = Scope((), outer=outer, subqueries=max(scope.subqueries - 1, 0))
        if type == "bool" and self.chance(0.9):
            return self.quantified(scope.flat(), inner)
        if type != "struct" and self.chance(0.55):
            return sql("($0)", self.select("total", [type], inner), type=type)
        query = self.select(self.random.choice(SHAPES[:-2]), [type], inner)
        offset = self.random.choice(["", "", " OFFSET 1"])
        return sql("($0$1 LIMIT 1$2)", query, self.order_by([type]), offset, type=type)

    def quantified(self, scope: Scope, inner: Scope) -> Sql:
        kind = self.random.choice(["exists", "exists", "in", "in", "row in", "any", "any"])
        types = [self.expressions.type_in(scope) for _ in range(2 if kind == "row in" else 1)]
        query = self.select(self.random.choice(SHAPES), types, inner)
        negation = self.random.choice(WORDS["not"])
        if kind == "exists":
            return sql("($0EXISTS ($1))", negation, query, type="bool")
        values = [self.expressions.scalar(t, scope, self.random.choice([0, 0, 1])) for t in types]
        if kind == "in":
            return sql("($0 $1IN ($2))", values[0], negation, query, type="bool")
        if kind == "row in":
            template = "(($0, $1) $2IN ($3))"
            parts: list[Sql | str] = [*values, negation, query]
            return sql(template, *parts, type="bool", peers=ROW_IN_BY_EXISTS, postgres=template)
        operator = f"{self.random.choice(WORDS['cmp'])} {self.random.choice(['ANY', 'ALL'])}"
        return sql("($0 $1 ($2))", values[0], operator, query, type="bool")


def beside(left: Scope, right: Scope) -> Scope:
    keys = [*left.keys, *right.keys] if left.keys and right.keys else []
    return replace(left, columns=[*left.columns, *right.columns], keys=keys)


def select_list(items: Sequence[Sql]) -> Sql:
    named = [sql(f"$0 AS c{n}", readable(item)) for n, item in enumerate(items)]
    return joined("", [named[0], *(optional(", $0", item) for item in named[1:])])


def readable(item: Sql) -> Sql:
    """Makes the peers' inexact value a float, which is what tells the comparison to be lenient."""
    if item.type == "inexact":
        return sql("$0", item, peers="CAST($0 AS DOUBLE PRECISION)")
    return item
