"""Rate policies from an exported tariff alone, by the rules in the manual. No actml is used."""

import csv
import re
import sqlite3

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa

DUCKDB = duckdb.connect(config={"threads": 1})


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def in_duckdb(expression, policies):
    with DUCKDB.cursor() as database:
        table = policies if isinstance(policies, pa.Table) else pa.table(policies)
        database.register("policies", table.append_column("row#", [range(len(table))]))
        rows = database.execute(f'SELECT {expression} FROM policies ORDER BY "row#"').fetchall()
    return np.array([premium for (premium,) in rows], dtype=float)


def in_sqlite(expression, policies):
    """Columns have no declared type, so SQLite converts nothing on the expression's behalf."""
    database = sqlite3.connect(":memory:")
    database.execute(f"CREATE TABLE policies ({', '.join(map(quoted, policies))})")
    cells = ([_stored(x) for x in row] for row in policies.astype(object).to_numpy())
    database.executemany(
        f"INSERT INTO policies VALUES ({', '.join('?' * policies.shape[1])})", cells
    )
    rows = database.execute(f"SELECT {expression} FROM policies ORDER BY rowid").fetchall()
    database.close()
    return np.array([premium for (premium,) in rows], dtype=object)


def in_postgresql(connection, expression, policies, types=None):
    """Columns have the types given, or else those that match their Arrow types."""
    table = policies if isinstance(policies, pa.Table) else pa.table(policies)
    types = types or [_postgresql_type(kind) for kind in table.schema.types]
    columns = ", ".join(f"{quoted(n)} {t}" for n, t in zip(table.column_names, types, strict=True))
    with connection.transaction(force_rollback=True), connection.cursor() as cursor:
        cursor.execute(f'CREATE TABLE policies ("row#" integer, {columns})')
        with cursor.copy("COPY policies FROM STDIN") as copy:
            for row in zip(range(len(table)), *table.to_pydict().values(), strict=True):
                copy.write_row(row)
        rows = cursor.execute(f'SELECT {expression} FROM policies ORDER BY "row#"').fetchall()
    return np.array([premium for (premium,) in rows], dtype=float)


def in_each(databases, prices, policies, own_dialects=True):
    """Return the premiums in each database, by the default dialect and by its own."""
    found = {}
    for name, run in databases.items():
        for dialect in [name] if name == "postgresql" else [None, name][: 1 + own_dialects]:
            premiums = run(prices.to_sql(dialect=dialect), policies)
            found[f"{name}, dialect={dialect}"] = premiums.astype(float)
    return found


def _postgresql_type(kind):
    names = {"bool": "boolean", "int": "bigint", "double": "float8", "float": "real"}
    names |= {"decimal": "numeric", "date": "date", "duration": "interval"}
    names |= {"timestamp": "timestamptz" if getattr(kind, "tz", None) else "timestamp"}
    return next((own for name, own in names.items() if str(kind).startswith(name)), "text")


def _stored(x):
    return None if pd.isna(x) else x if isinstance(x, int | float | str) else str(x)


def level_name(x):
    if pd.isna(x):
        return "(missing)"
    if isinstance(x, float) and x.is_integer():
        return str(int(x))
    return str(x).removesuffix(" 00:00:00") if isinstance(x, pd.Timestamp) else str(x)


def read_csv(path):
    """Return the tables' rows, the closed factors and the formulas."""
    with open(path, newline="", encoding="utf-8") as stream:
        lines = list(csv.DictReader(stream))
    lines = [{k: v.removeprefix("'") for k, v in line.items() if v} for line in lines]
    rows = [
        line | {"levels": {line[k]: line[f"level_{k[7:]}"] for k in line if k[:7] == "factor_"}}
        for line in lines
        if line["kind"] in ("base", "level", "slope", "other")
    ]
    closed = {(line["part"], line["factor_1"]) for line in lines if line["kind"] == "closed"}
    return rows, closed, {line["name"]: line["formula"] for line in lines if "formula" in line}


def read_workbook(path):
    """Return the same, from where a reader finds it."""
    book = openpyxl.load_workbook(path)
    _, front, *tables, formulas, _ = (
        [[_decoded(x) for x in row] for row in sheet.values] for sheet in book
    )
    first = next(j for j, row in enumerate(front) if row[0] in ("Base rate", "Base rates")) + 1
    bases = front[first : front.index([None, None], first)]
    rows, closed = [{"part": n, "levels": {}, "relativity": x} for n, x in bases], set()
    for (title, *_), (rule, *_), _, names, *lines in tables:
        start = int(len(bases) > 1)
        stop = next(j for j, name in enumerate(names) if name in ("Per", "Relativity"))
        for line in lines:
            row = {
                n.lower(): x
                for n, x in zip(names[stop:], line[stop:], strict=True)
                if x is not None
            }
            levels = {names[j]: line[j] or "" for j in range(start, stop)}
            if "(other)" in rule and set(levels.values()) == {"(other)"}:
                row["kind"] = "other"
            rows.append(
                row | {"table": title, "part": line[0] if start else bases[0][0], "levels": levels}
            )
            closed |= {(rows[-1]["part"], name) for name in levels if repr(name) in rule}
    return rows, closed, dict(formulas[4:])


def _decoded(x):
    if not isinstance(x, str):
        return x
    return re.sub("_x([0-9A-F]{4})_", lambda code: chr(int(code[1], 16)), x)


class Rater:
    """Works out any name: a formula, a part, or else a column."""

    def __init__(self, tables, policies):
        self.rows, self.closed, self.formulas = tables
        self.policies, self.known = policies, {}

    def __getitem__(self, name):
        if name not in self.known:
            if name in self.formulas:
                self.known[name] = self._formula(self.formulas[name])
            elif rows := [row for row in self.rows if row["part"] == name]:
                self.known[name] = self._part(name, rows)
            else:
                return self.policies[name].reset_index(drop=True)
        return self.known[name]

    def _formula(self, formula):
        tokens = re.findall(r"""'(?:[^']|'')*'|"((?:[^"]|"")+)\"""", formula)
        columns = {"row#": range(len(self.policies))}
        for name in {token.replace('""', '"') for token in tokens if token}:
            x = self[name]
            is_number = x.dtype.kind in "fiub" or pd.api.types.infer_dtype(x) == "boolean"
            columns[name] = x.astype(float) if is_number else self._names(name)
        return pd.Series(in_sqlite(formula, pd.DataFrame(columns))).infer_objects()

    def _names(self, factor):
        return np.array([level_name(x) for x in self[factor].astype(object)], dtype=object)

    def _part(self, name, rows):
        names = {factor: self._names(factor) for factor in {f for r in rows for f in r["levels"]}}
        product, exponent = np.ones(len(self.policies)), np.zeros(len(self.policies))
        listed = {}
        for row in rows:
            applies = np.ones(len(product), dtype=bool)
            for factor, level in row["levels"].items():
                applies &= names[factor] == np.array([level], dtype=object)
            if row.get("kind") == "other":
                applies = ~listed[row["table"]]
            listed[row.get("table")] = applies | listed.get(row.get("table"), False)
            if "per" in row:
                per = self[row["per"]].to_numpy(float)
                exponent[applies] += float(row["coefficient"]) * per[applies]
            else:
                product[applies] *= float(row["relativity"])
        for factor in (factor for part, factor in self.closed if part == name):
            listed = {row["levels"].get(factor) for row in rows}
            product[[level not in listed for level in names[factor]]] = np.nan
        return pd.Series(product * np.exp(exponent))
