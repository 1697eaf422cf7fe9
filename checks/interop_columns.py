"""Random Arrow columns of every type, and what it means for two of them to be the same."""

from decimal import Decimal
from random import Random

import pyarrow as pa

TEXTS = [
    *["", " a ", "a,b", 'say "hi"', "'", "\\", "two\nlines", "007", "1.10", "true", "NULL", "NA"],
    *["2024-04-25", "[1]", "..", "a/b=c%2F", "a+b c", "é😀𠮷", "longer than a view holds inline"],
]
FLOATS = [0.0, -0.0, 0.1, -1234.5, 1e21, 5e-324, float("nan"), float("inf"), float("-inf")]
# From the year 1 to the year 9999.
FIRST_DAY, LAST_DAY = -719_161, 2_932_895
SECONDS_PER_DAY = 86_400
PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

PLAIN_TYPES = [
    *[pa.bool_(), pa.int8(), pa.int16(), pa.int32(), pa.int64()],
    *[pa.uint8(), pa.uint16(), pa.uint32(), pa.uint64(), pa.float32(), pa.float64()],
    *[pa.decimal128(9, 2), pa.decimal128(18, 17), pa.decimal128(38, 10), pa.decimal256(60, 20)],
    *[pa.string(), pa.large_string(), pa.dictionary(pa.int32(), pa.string())],
    *[pa.binary(), pa.binary(3), pa.date32(), pa.date64()],
    *[pa.time32("s"), pa.time32("ms"), pa.time64("us"), pa.time64("ns")],
    *[pa.timestamp(unit, zone) for unit in PER_SECOND for zone in [None, "Europe/Amsterdam"]],
    *[pa.duration("us"), pa.month_day_nano_interval()],
]


def nested(random: Random, inner: pa.DataType) -> pa.DataType:
    """A list, a struct or a map of `inner`, now and then within another."""
    if pa.types.is_dictionary(inner):
        inner = inner.value_type
    members = [("a b", inner), ("n", pa.int32())]
    outer = random.choice([pa.list_(inner), pa.struct(members), pa.map_(pa.string(), inner)])
    return nested(random, outer) if random.random() < 0.3 else outer


def between(random: Random, least: int, most: int) -> int:
    return random.choice([least, most, 0, *[random.randint(least, most)] * 3])


def value(random: Random, kind: pa.DataType) -> object:
    """One value, with a date or a time as its count of units."""
    types = pa.types
    if random.random() < 0.15:
        return None
    if types.is_map(kind):
        return [(f"k{n}", value(random, kind.item_type)) for n in range(random.randrange(3))]
    if types.is_list(kind):
        return [value(random, kind.value_type) for _ in range(random.randrange(3))]
    if types.is_struct(kind):
        return {field.name: value(random, field.type) for field in kind}
    if types.is_boolean(kind):
        return random.random() < 0.5
    if types.is_integer(kind):
        least = -(2 ** (kind.bit_width - 1)) if types.is_signed_integer(kind) else 0
        return between(random, least, least + 2**kind.bit_width - 1)
    if types.is_floating(kind):
        return random.choice([*FLOATS, random.random()])
    if types.is_decimal(kind):
        most = 10**kind.precision - 1
        return Decimal(f"{between(random, -most, most)}e-{kind.scale}")
    if types.is_fixed_size_binary(kind):
        return random.randbytes(kind.byte_width)
    if types.is_binary(kind):
        return random.randbytes(random.randrange(20))
    if types.is_date(kind):
        per_day = 1 if types.is_date32(kind) else SECONDS_PER_DAY * 1000
        return between(random, FIRST_DAY, LAST_DAY) * per_day
    if types.is_time(kind):
        return between(random, 0, SECONDS_PER_DAY * PER_SECOND[kind.unit] - 1)
    if types.is_timestamp(kind) or types.is_duration(kind):
        per_day, limit = SECONDS_PER_DAY * PER_SECOND[kind.unit], 9 * 10**18
        return between(random, max(FIRST_DAY * per_day, -limit), min(LAST_DAY * per_day, limit))
    if types.is_interval(kind):
        # Parquet holds no negative parts, and nothing below a millisecond.
        return (random.randrange(30), random.randrange(40), random.randrange(10**8) * 10**6)
    return random.choice(TEXTS)


def random_table(random: Random, kind: pa.DataType, rows: int) -> pa.Table:
    """The column `id`, which counts the rows, and the column `v`."""
    values = pa.array([value(random, kind) for _ in range(rows)], kind)
    return pa.table({"id": pa.array(range(rows), pa.int64()), "v": values})


def exact(scalar: pa.Scalar) -> object:
    """A value without its layout or its unit, but with every digit and its kind."""
    kind, types = scalar.type, pa.types
    if not scalar.is_valid:
        return None
    if types.is_dictionary(kind):
        return exact(scalar.value)
    if types.is_struct(kind):
        return [(name, exact(member)) for name, member in scalar.items()]
    if types.is_nested(kind):
        return [exact(item) for item in scalar.values]
    if types.is_date(kind):
        return "date", scalar.value // (1 if types.is_date32(kind) else SECONDS_PER_DAY * 1000)
    if types.is_time(kind) or types.is_timestamp(kind) or types.is_duration(kind):
        name = "time" if types.is_time(kind) else str(kind).partition("[")[0]
        has_zone = types.is_timestamp(kind) and kind.tz is not None
        return name, has_zone, scalar.value * (10**9 // PER_SECOND[kind.unit])
    # As text, NaN equals itself and the two zeros differ.
    return ("float", repr(scalar.as_py())) if types.is_floating(kind) else scalar.as_py()


def difference(written: pa.Table, read: pa.Table, may_lose_empty_text: bool) -> str | None:
    """The first way in which `read` is not `written`."""
    if read["id"].to_pylist() != written["id"].to_pylist():
        return f"the rows are {read['id'].to_pylist()}"
    for row, (before, after) in enumerate(zip(written["v"], read["v"], strict=True)):
        old, new = exact(before), exact(after)
        if old != new and not (may_lose_empty_text and old in ("", b"") and new is None):
            return f"row {row}: {old!r} became {new!r}"
    return None
