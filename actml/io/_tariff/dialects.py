"""What each database needs written in its own way. In a template, {0} stands for a column."""

from dataclasses import dataclass, replace

from actml._design.messages import check_choice
from actml.io._tariff.formulas import quote_text


@dataclass(frozen=True)
class Dialect:
    """How a database reads a column whose type is not known when the SQL is written."""

    text: str  # compared letter for letter, whatever the column's collation
    number: str  # in double precision. It need only be right where `is_finite` holds.
    shortest: str  # the same, but 0.1 in single precision is 0.1 and not 0.10000000149
    is_finite: str | None  # for a number, or text that spells one. None if `number` is else NULL.
    whole: str  # a whole float or decimal as an integer
    is_text: str
    is_boolean: str
    is_integer: str
    is_real: str
    is_time: str
    is_padded: str | None = None  # for text that has lost its trailing spaces
    exp: str = "NULLIF(EXP({0}), EXP(1e3))"  # NULL where it would be infinite
    double: str = "{0}"  # a literal
    name_quote: str = '"'
    longest_name: int | None = None  # in bytes, where longer names are cut short
    ignores_case: bool = True  # of names, even in quotes
    has_escapes: bool = False  # a setting can make a backslash in text an escape
    reads_once: bool = False  # the columns are read in a subquery, since reading them is slow
    has_jsonb: bool = False

    def name(self, name: str) -> str:
        """Return a name as an identifier."""
        mark = self.name_quote
        return mark + storable(name).replace(mark, 2 * mark) + mark

    def folded(self, name: str) -> bytes:
        """Return what the database tells a name by."""
        return (name.lower() if self.ignores_case else name).encode()[: self.longest_name]

    def literal(self, value: str | float) -> str:
        """Return text, or a number with every digit. Without an exponent it would be a DECIMAL."""
        if not isinstance(value, str):
            digits = repr(float(value))
            return self.double.format(digits if "e" in digits else digits.removesuffix(".0") + "e0")
        if self.has_escapes and "\\" in value:
            return "E" + quote_text(storable(value).replace("\\", "\\\\"))
        return quote_text(storable(value))


def storable(text: str) -> str:
    """Return text, unless SQL cannot hold it."""
    if "\0" in text:
        raise ValueError(
            f"{text!r} has a NUL character, which SQL cannot hold; rename it and refit"
        )
    return text


_TEXT, _DOUBLE = "CAST({0} AS VARCHAR)", "CAST({0} AS DOUBLE PRECISION)"
_SHORTEST = f"WHEN TYPEOF({{0}}) = 'FLOAT' THEN CAST({_TEXT} AS DOUBLE PRECISION)"
_DUCKDB = Dialect(
    text=f'({_TEXT} COLLATE "binary")',
    number="TRY_CAST({0} AS DOUBLE)",
    shortest=f"CASE {_SHORTEST} ELSE TRY_CAST({{0}} AS DOUBLE) END",
    is_finite="ISFINITE(TRY_CAST({0} AS DOUBLE))",
    whole="CAST({0} AS BIGINT)",
    is_text="(TYPEOF({0}) IN ('VARCHAR', 'UUID', 'BLOB') OR TYPEOF({0}) LIKE 'ENUM%')",
    is_boolean="TYPEOF({0}) = 'BOOLEAN'",
    is_integer="(TYPEOF({0}) LIKE '%INT' OR TYPEOF({0}) LIKE '%INTEGER')",
    is_real="(TYPEOF({0}) IN ('DOUBLE', 'FLOAT') OR TYPEOF({0}) LIKE 'DECIMAL%')",
    is_time="TYPEOF({0}) LIKE 'TIMESTAMP%'",
)

# SQLite casts any text to a number, a blank to 0. A comparison converts only what spells one.
# It keeps a boolean as an integer and a time as text, and takes an unknown "name" for text.
_SQLITE = replace(
    _DUCKDB,
    number="CAST({0} AS REAL)",
    shortest="CAST({0} AS REAL)",
    is_finite="({0} = CAST({0} AS NUMERIC) AND ABS(CAST({0} AS REAL)) < 1e308)",
    is_text="TYPEOF({0}) IN ('text', 'blob')",
    is_boolean="0",
    is_integer="TYPEOF({0}) = 'integer'",
    is_real="TYPEOF({0}) = 'real'",
    is_time="TYPEOF({0}) = 'text'",
    name_quote="`",
)

_EITHER_TEXT = (
    "(TYPEOF({0}) IN ('text', 'blob', 'VARCHAR', 'UUID', 'BLOB') OR TYPEOF({0}) LIKE 'ENUM%')"
)
_DUCKDB_OR_SQLITE = replace(
    _DUCKDB,
    number=_DOUBLE,
    shortest=f"CASE {_SHORTEST} ELSE {_DOUBLE} END",
    # DuckDB's cast raises an error for a blank or a word, so those must not reach it.
    is_finite=(
        f"CASE WHEN NOT {_EITHER_TEXT} THEN ABS({_DOUBLE}) < 1e308 "
        f"WHEN TRIM({_TEXT}, ' +-.eE0123456789') = '' AND TRIM({_TEXT}, ' +-.eE') <> '' "
        f"THEN {_TEXT} = {_DOUBLE} AND ABS({_DOUBLE}) < 1e308 END"
    ),
    is_text=_EITHER_TEXT,
    is_integer=f"(TYPEOF({{0}}) = 'integer' OR {_DUCKDB.is_integer[1:]}",
    is_real="(TYPEOF({0}) IN ('real', 'DOUBLE', 'FLOAT') OR TYPEOF({0}) LIKE 'DECIMAL%')",
    is_time="(TYPEOF({0}) = 'text' OR TYPEOF({0}) LIKE 'TIMESTAMP%')",
)

# PostgreSQL refuses a cast between some types even in a branch that is never taken, but every type
# casts to text. COALESCE turns a domain into the type beneath it.
_TYPE = "pg_typeof(COALESCE({0}, NULL))"
_SPELLS_A_NUMBER = "'^ *[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-2]?[0-9]?[0-9])? *$'"
_NOT_TEXT = "bool,int2,int4,int8,float4,float8,numeric,money,bytea"
_NOT_TEXT += ",date,time,timetz,timestamp,timestamptz,interval"  # the rest include users' enums
_BY_TEXT = (
    f"WHEN {_TYPE} = 'bool'::regtype THEN {{0}}::text::bool::int "
    f'WHEN {{0}}::text COLLATE "C" !~ {_SPELLS_A_NUMBER} THEN NULL'
)
_POSTGRESQL = Dialect(
    text='({0}::text COLLATE "C")',
    number=(
        f"CASE {_BY_TEXT} WHEN {_TYPE} = 'float4'::regtype THEN {{0}}::text::float4 "
        "ELSE {0}::text::float8 END"
    ),
    shortest=f"CASE {_BY_TEXT} ELSE {{0}}::text::float8 END",
    is_finite=None,
    whole=(
        f"CASE WHEN {_TYPE} = 'numeric'::regtype THEN {{0}}::text::numeric::bigint "
        "ELSE {0}::text::float8::bigint END"
    ),
    is_text=f"{_TYPE} <> ALL ('{{{{{_NOT_TEXT}}}}}'::regtype[])",
    is_boolean=f"{_TYPE} = 'bool'::regtype",
    is_integer=f"{_TYPE} IN ('int2'::regtype, 'int4'::regtype, 'int8'::regtype)",
    is_real=f"{_TYPE} IN ('float4'::regtype, 'float8'::regtype, 'numeric'::regtype)",
    is_time=f"{_TYPE} = 'timestamp'::regtype",
    is_padded=f"{_TYPE} = 'bpchar'::regtype",
    # Its EXP raises an error where a float would become 0 or infinite.
    exp=(
        "(SELECT CASE WHEN x < -700 THEN 0 WHEN x < 700 THEN EXP(x) END "
        "FROM (SELECT {0} AS x OFFSET 0) AS exponent)"
    ),
    double="{0}::float8",
    longest_name=63,
    ignores_case=False,
    has_escapes=True,
    reads_once=True,
    has_jsonb=True,
)

_DIALECTS = {"duckdb": _DUCKDB, "postgresql": _POSTGRESQL, "sqlite": _SQLITE}


def dialect_named(name: str | None) -> Dialect:
    """Return a database's dialect, or for None the one that DuckDB and SQLite share."""
    if name is None:
        return _DUCKDB_OR_SQLITE
    check_choice("dialect", name, list(_DIALECTS))
    return _DIALECTS[name]
