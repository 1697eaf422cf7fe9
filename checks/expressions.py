"""Random well-typed expressions over the columns in scope: scalars, aggregates and windows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from random import Random

from aggregates import AGGREGATES, GROUP_AGGREGATES, POSITIONAL, RANGE_OFFSETS, RANKINGS
from grammar import COMMON, SCHEMA_FORMS, Form
from literals import LITERALS, WORDS, null
from tables import SCHEMAS
from tree import NOTHING, Sql, joined, optional, sql

PLACEHOLDER = re.compile(r"<(\w+)>")


@dataclass(frozen=True)
class Scope:
    columns: Sequence[Sql]
    keys: Sequence[Sql] = ()
    """Columns that tell all rows apart. Without them, rows have no one order."""
    outer: Sequence[Sql] = ()
    """The columns of the enclosing queries."""
    subqueries: int = 0
    """How many levels of subqueries may still be nested here."""

    def flat(self) -> "Scope":
        return replace(self, subqueries=0)


class Expressions:
    def __init__(self, random: Random, schema: str, subquery: Callable[[str, Scope], Sql]) -> None:
        self.random = random
        self.forms = SCHEMA_FORMS[schema]
        self.types = ["int", *(column.type for column in SCHEMAS[schema])]
        self.subquery = subquery

    def chance(self, share: float) -> bool:
        return self.random.random() < share

    def type_in(self, scope: Scope) -> str:
        return self.random.choice([c.type for c in scope.columns if c.type] or ["int"])

    def constant(self, type: str) -> Sql:
        return null(type) if self.chance(0.08) else self.random.choice(LITERALS[type])

    def leaf(self, type: str, scope: Scope) -> Sql:
        columns = scope.outer if scope.outer and self.chance(0.2) else scope.columns
        fitting = [column for column in columns if column.type == type]
        return self.random.choice(fitting) if fitting and self.chance(0.75) else self.constant(type)

    def scalar(self, type: str, scope: Scope, depth: int) -> Sql:
        has_column = any(column.type == type for column in scope.columns)
        if depth <= 0 and (has_column or type != "bool"):
            return self.leaf(type, scope)
        if depth <= 0:
            return self.fill(Form("bool", "(<T> <cmp> <T>)"), type, scope, 0)
        if scope.subqueries and type != "inexact" and self.chance(0.1):
            return self.subquery(type, scope)
        own = [form for form in self.forms if form.type == type]
        common = [form for form in COMMON if form.type in (type, "T")]
        if type == "inexact":
            return self.fill(self.random.choice(own), type, scope, 1) if own else null(type)
        chosen = own if own and self.chance(0.55) else common
        return self.fill(self.random.choice(chosen), type, scope, depth - 1)

    def varying(self, type: str, scope: Scope, depth: int) -> Sql:
        """An expression over this query's own columns, if they can make one of this type.

        A constant in ORDER BY is a position, and an aggregate of outer columns alone belongs to
        the outer query.
        """
        for _ in range(4):
            found = self.scalar(type, scope, depth)
            if any(piece in scope.columns for piece in found.walk()):
                return found
        column = self.random.choice(scope.columns)
        if column.type == type:
            return column
        return sql("(CASE WHEN $0 IS NOT NULL THEN $1 END)", column, self.constant(type), type=type)

    def fill(self, form: Form, type: str, scope: Scope, depth: int, call: bool = False) -> Sql:
        """The form with random arguments. Those of an aggregate or window `call` all vary."""
        generic = type if form.type == "T" else self.type_in(scope)
        parts: list[Sql | str] = []

        def argument(placeholder: re.Match[str]) -> str:
            name = generic if placeholder[1] == "T" else placeholder[1]
            if name in WORDS:
                parts.append(self.random.choice(WORDS[name]))
            elif name == "constant":
                parts.append(self.constant(generic))
            elif name == "shift":
                # Unlike a computed interval, this cannot carry a date past the year 9999.
                stored = [c for c in scope.columns if c.text().endswith(".i")]
                parts.append(sql("$0", self.random.choice(stored or LITERALS["interval"])))
            else:
                make = self.varying if call else self.scalar
                parts.append(make(name, scope, self.random.randint(0, depth)))
            return f"${len(parts) - 1}"

        template = PLACEHOLDER.sub(argument, form.template)
        return sql(template, *parts, type=type, peers=form.peers, postgres=form.postgres)

    def direction(self) -> str:
        return self.random.choice(["", "", " DESC", " NULLS FIRST", " DESC NULLS LAST"])

    def sort_key(self, type: str, scope: Scope) -> Sql:
        return sql("$0$1", self.varying(type, scope, self.random.randint(0, 1)), self.direction())

    def total_order(self, scope: Scope) -> Sql:
        first = optional("$0, ", self.sort_key(self.type_in(scope), scope))
        keys = joined(", ", [sql("$0$1", key.text(), self.direction()) for key in scope.keys])
        return sql("ORDER BY $0$1", first if self.chance(0.5) else NOTHING, keys)

    def callable_forms(self, among: list[Form], type: str, ordered: bool) -> list[Form]:
        known = {*self.types, *WORDS, "T", "constant", "bool", "text"}
        # PostgreSQL has no least or greatest boolean or struct.
        generic = type not in ("inexact", "bool", "struct")
        return [
            form
            for form in among
            if (form.type == type or (form.type == "T" and generic))
            and known.issuperset(PLACEHOLDER.findall(form.template))
            and (ordered or "#" not in form.template)
        ]

    def call(self, form: Form, type: str, scope: Scope, order: Sql, suffix: Sql) -> Sql:
        filled = self.fill(form, type, scope, 1, call=True)
        count = len(filled.parts)
        ours, duckdb, postgres = (
            template.replace("#", f"${count}").replace("@", f"${count + 1}")
            for template in filled.templates
        )
        return Sql((ours, duckdb, postgres), (*filled.parts, order, suffix), type)

    def filter(self, scope: Scope) -> Sql:
        if self.chance(0.8):
            return NOTHING
        return optional(" FILTER (WHERE $0)", self.varying("bool", scope.flat(), 1))

    def aggregate(self, type: str, scope: Scope) -> Sql:
        forms = self.callable_forms(AGGREGATES + GROUP_AGGREGATES, type, ordered=bool(scope.keys))
        if not forms:
            return self.constant(type)
        form = self.random.choice(forms)
        order = sql(" $0", self.total_order(scope.flat())) if "#" in form.template else NOTHING
        return self.call(form, type, scope, order, self.filter(scope))

    def frame(self, unit: str, offsets: list[str]) -> str:
        bounds = [
            "UNBOUNDED PRECEDING",
            *(f"{offset} PRECEDING" for offset in reversed(offsets)),
            "CURRENT ROW",
            *(f"{offset} FOLLOWING" for offset in offsets),
            "UNBOUNDED FOLLOWING",
        ]
        start = self.random.randrange(len(bounds) - 1)
        end = self.random.randrange(max(start, 1), len(bounds))
        return f" {unit} BETWEEN {bounds[start]} AND {bounds[end]}"

    def window(self, type: str, scope: Scope) -> Sql:
        total = bool(scope.keys) and self.chance(0.55)
        among = AGGREGATES + RANKINGS + (POSITIONAL if total else [])
        forms = self.callable_forms(among, type, ordered=total)
        if not forms:
            return self.constant(type)
        form, key_type = self.random.choice(forms), self.type_in(scope)
        if total:
            order, frame = self.total_order(scope), self.frame("ROWS", ["0", "1", "2"])
        else:
            order = sql("ORDER BY $0", self.sort_key(key_type, scope))
            frame = self.frame("GROUPS", ["1", "2"])
            if self.chance(0.6):
                frame = self.frame("RANGE", RANGE_OFFSETS.get(key_type, []))
        partition = NOTHING
        if self.chance(0.4):
            partition = optional("PARTITION BY $0 ", self.varying(self.type_in(scope), scope, 0))
        over = sql("$0$1$2", partition, order, optional(frame) if self.chance(0.8) else NOTHING)
        if not total and self.chance(0.15):
            over = partition
        condition = self.filter(scope) if form in AGGREGATES else NOTHING
        return self.call(form, type, scope, NOTHING, sql("$0 OVER ($1)", condition, over))
