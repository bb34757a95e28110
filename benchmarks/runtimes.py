"""Real databases, onnxruntime and Triton's client, each asked to predict the rows of a table."""

import os
import shutil
import signal
import sqlite3
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import numpy as np
import psycopg
import pyarrow as pa
from numpy.typing import NDArray

from benchmarks.servers import wait_for

Table = dict[str, list[Any]]
"""Columns by name. Each holds None and values of one type."""

_POSTGRES_TYPES = {
    bool: "boolean",
    int: "bigint",
    float: "float8",
    str: "text",
    list: "text[]",
    date: "date",
    datetime: "timestamp",
    time: "time",
}
# A zone far from UTC shows up a query that depends on the session's.
_ZONE = "Pacific/Chatham"


class Answers(NamedTuple):
    """`probabilities` has no columns if the model gives none."""

    predictions: list[Any]
    probabilities: NDArray[np.float64]


class Result(NamedTuple):
    names: list[str]
    rows: list[Any]

    @property
    def answers(self) -> Answers:
        return Answers([row[0] for row in self.rows], np.array([row[1:] for row in self.rows], np.float64))


def in_sqlite(query: str, table: Table, name: str = "samples") -> Result:
    stored = [
        [v.isoformat() if isinstance(v, date | time) else v for v in column] for column in table.values()
    ]
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"CREATE TABLE {_quoted(name)} ({', '.join(map(_quoted, table))})")
        insert = f"INSERT INTO {_quoted(name)} VALUES ({', '.join('?' * len(table))})"
        database.executemany(insert, zip(*stored, strict=True))
        return _result(database.execute(query))


def in_duckdb(query: str, table: Table, name: str = "samples") -> Result:
    offline = {"autoinstall_known_extensions": False, "enable_external_access": False}
    with duckdb.connect(config={**offline, "threads": 1}) as database:
        database.execute(f"SET TimeZone = '{_ZONE}'")
        database.register("given", pa.table(table))
        database.execute(f"CREATE TABLE {_quoted(name)} AS SELECT * FROM given")
        return _result(database.execute(query))


def postgres_programs() -> Path | None:
    on_path = shutil.which("initdb")
    found = [Path(on_path)] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    return found[-1].resolve().parent if found else None


@contextmanager
def postgres(programs: Path) -> Iterator[psycopg.Connection[Any]]:
    """A server of its own, which listens only on a socket in a private folder."""
    # PostgreSQL refuses to run as root.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(prefix="postgres-") as folder:
        if user:
            shutil.chown(folder, user)
        setup = ["--no-sync", "--auth=trust", "--username=test", "--encoding=UTF8", "--locale=C"]
        subprocess.run(
            [programs / "initdb", *setup, "data"],
            cwd=folder,
            user=user,
            check=True,
            stdout=subprocess.DEVNULL,
        )
        settings = ["--listen_addresses=", "--fsync=off", f"--timezone={_ZONE}", "--log_min_messages=fatal"]
        command = [str(programs / "postgres"), "-D", "data", "-k", folder, "-p", "5432", *settings]

        def connect() -> psycopg.Connection[Any] | None:
            with suppress(psycopg.OperationalError):
                return psycopg.connect(host=folder, port=5432, user="test", dbname="postgres")
            return None

        with subprocess.Popen(command, cwd=folder, user=user) as server:
            try:
                connection = wait_for(connect)
                assert connection is not None
                with connection:
                    yield connection
            finally:
                server.send_signal(signal.SIGINT)


def in_postgres(server: psycopg.Connection[Any], query: str, table: Table, name: str = "samples") -> Result:
    columns = ", ".join(f"{_quoted(field)} {_postgres_type(column)}" for field, column in table.items())
    with server.transaction(force_rollback=True), server.cursor() as cursor:
        cursor.execute(f"CREATE TABLE {_quoted(name)} ({columns})")
        with cursor.copy(f"COPY {_quoted(name)} FROM STDIN") as copy:
            for row in zip(*table.values(), strict=True):
                copy.write_row(row)
        return _result(cursor.execute(query))


def in_onnxruntime(model: bytes, table: Table) -> Answers:
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
    inputs = {
        wanted.name: (_strings if wanted.type == "tensor(string)" else _doubles)(table[wanted.name])[:, None]
        for wanted in session.get_inputs()
    }
    predictions, *chances = session.run(None, inputs)
    return Answers(predictions.tolist(), chances[0] if chances else np.zeros((len(predictions), 0)))


def through_triton(url: str, model: str, table: Table, *, binary: bool) -> Answers:
    """With `binary`, at the client's defaults. The metadata says which tensors to send."""
    from tritonclient import http

    with http.InferenceServerClient(url.removeprefix("http://")) as client:
        metadata, inputs = client.get_model_metadata(model), []
        for wanted in metadata["inputs"]:
            values = (_strings if wanted["datatype"] == "BYTES" else _doubles)(table[wanted["name"]])
            tensor = http.InferInput(wanted["name"], list(values.shape), wanted["datatype"])
            inputs.append(tensor.set_data_from_numpy(values, binary_data=binary))
        outputs = [http.InferRequestedOutput(output["name"], False) for output in metadata["outputs"]]
        result = client.infer(model, inputs, outputs=None if binary else outputs)
    predictions = [v.decode() if isinstance(v, bytes) else v for v in result.as_numpy("prediction").tolist()]
    chances = result.as_numpy("probabilities")
    return Answers(predictions, np.zeros((len(predictions), 0)) if chances is None else chances)


def _doubles(column: Sequence[Any]) -> NDArray[np.float64]:
    return np.array([_days(value) for value in column], np.float64)


def _days(value: Any) -> Any:
    if isinstance(value, str):
        value = datetime.fromisoformat(value)
    if isinstance(value, time):
        value = datetime.combine(date(1970, 1, 1), value)
    if type(value) is date:
        value = datetime.combine(value, time())
    if isinstance(value, datetime):
        return value.replace(tzinfo=value.tzinfo or UTC).timestamp() / 86400
    return value


def _strings(column: Sequence[Any]) -> NDArray[np.object_]:
    return np.array(["NA" if value is None else str(value) for value in column], object)


def _postgres_type(column: Sequence[Any]) -> str:
    value = next((value for value in column if value is not None), "")
    return "timestamptz" if getattr(value, "tzinfo", None) else _POSTGRES_TYPES[type(value)]


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _result(cursor: Any) -> Result:
    return Result([column[0] for column in cursor.description], cursor.fetchall())
