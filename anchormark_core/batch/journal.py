"""A file of JSON lines that a killed run can be resumed from."""

import json
import sqlite3
from pathlib import Path
from typing import Any

from ..common.errors import InputError

Row = dict[str, Any]


class Journal:
    """Results by name. Each line starts with `job`, a digest of the code and options, so no run resumes another's work.

    The index lives in a temporary database, so memory does not grow with the file.
    """

    def __init__(self, path: Path, job: str, name_field: str) -> None:
        self.path = path
        self.job = job
        self.name_field = name_field
        self.index = sqlite3.connect("")
        self.index.execute("CREATE TABLE done (name TEXT PRIMARY KEY, line BLOB)")
        try:
            self.file = path.open("a+b")
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None
        try:
            self.load()
        except InputError:
            self.close()
            raise

    def load(self) -> None:
        self.file.seek(0)
        opening = json.dumps({"job": self.job})[:-1].encode()
        whole_bytes = 0
        for number, line in enumerate(self.file, 1):
            if not line.endswith(b"\n") and (line.startswith(opening) or opening.startswith(line)):
                self.file.truncate(whole_bytes)  # the run died in the middle of this line
                return
            try:
                result = json.loads(line)
                job = result["job"]
                name = result[self.name_field]
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"{self.path}, line {number}, is not a result of this command. Choose another output file."
                ) from None
            if job != self.job:
                raise InputError(
                    f"{self.path} holds results for other keys, readers or options, or from another version of AnchorMark. "
                    "Choose another name for the output, or delete it."
                )
            self.remember(name, line)
            whole_bytes += len(line)

    def remember(self, name: str, line: bytes) -> None:
        self.index.execute("INSERT OR REPLACE INTO done VALUES (?, ?)", (json.dumps(name), line))

    def get(self, name: str) -> Row | None:
        row = self.index.execute("SELECT line FROM done WHERE name = ?", (json.dumps(name),)).fetchone()
        if not row:
            return None
        return {field: value for field, value in json.loads(row[0]).items() if field != "job"}

    def add(self, result: Row) -> None:
        """Append the result, unless it is there already. Of several with one name, the last counts."""
        if self.get(result[self.name_field]) != result:
            line = json.dumps({"job": self.job, **result}).encode() + b"\n"
            self.file.write(line)
            self.file.flush()
            self.remember(result[self.name_field], line)

    def close(self) -> None:
        self.file.close()
        self.index.close()
