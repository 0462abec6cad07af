"""The result of a query on a DuckDB database."""

from __future__ import annotations

from pathlib import Path

import pyarrow as pa

from cellsupp_dagster.errors import InputError, SpecError
from cellsupp_dagster.formats.extras import require_extra
from cellsupp_dagster.formats.files import PathOrUrl, is_url
from cellsupp_dagster.urls import safe_location

# With several threads, a sum of floats differs in its last digits from run to run, and so would the input's hash.
_SETTINGS = {"threads": 1, "autoinstall_known_extensions": False}


def is_duckdb(start: bytes) -> bool:
    return start[8:12] == b"DUCK" and b"\0" in start


def run_query(database: PathOrUrl, query: str) -> pa.Table:
    """The database is opened read-only and closed at once, since an open one keeps its writers out."""
    require_extra("duckdb", "input.query")
    import duckdb

    if is_url(database) or not Path(database).is_file():
        raise InputError(f"input.query needs a local DuckDB file, and there is none at {safe_location(database)}.")
    name = Path(database).name
    with open(database, "rb") as file:
        if not is_duckdb(file.read(32)):
            raise InputError(f"input.query needs a DuckDB database, which {name} is not.")
    try:
        with duckdb.connect(str(database), read_only=True, config=dict(_SETTINGS)) as connection:
            if [statement.type for statement in connection.extract_statements(query)] != [duckdb.StatementType.SELECT]:
                raise SpecError("input.query must be one SELECT statement.")
            return pa.RecordBatchReader.from_stream(connection.sql(query)).read_all()
    except (duckdb.ParserException, duckdb.CatalogException, duckdb.BinderException) as error:
        raise SpecError(f"input.query does not fit {name}. {_about_names(error)}") from None
    except (duckdb.IOException, duckdb.ConnectionException) as error:
        raise InputError(f"Cannot query {name}. {_about_names(error)}") from None
    except MemoryError:
        raise
    except (duckdb.Error, pa.ArrowException, OSError):
        raise InputError(
            f"input.query failed on the data of {name}. DuckDB's message may quote a value: run the query to see it."
        ) from None


def _about_names(error: Exception) -> str:
    """A message that speaks of tables, columns and files, without its echo of the query."""
    return " ".join(str(error).partition("\nLINE ")[0].split())
