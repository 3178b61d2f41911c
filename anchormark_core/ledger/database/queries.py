"""All that is read from a ledger."""

import hashlib
import json
import sqlite3
import struct
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..nouns import MASTER, Feature, File, Glimpse, HeldMark, HeldWork, Mark, SmallCopy, SoldCopy, Stamp, View, Work
from . import schema

MOST_VARIABLES = 900  # in one statement, which older builds of SQLite limit
NO_ID = 2**63 - 1  # above every record's
MARK_COLUMNS = "fingerprint, message, nonce, pose, level, carrier, in_copies, recipient"
STAMPED = "(SELECT min(stamps.time) FROM stamped_files JOIN stamps ON stamps.id = stamp WHERE stamped_files.file = files.id)"
FILE_COLUMNS = f"name, sha256, hashed, time, files.id, uid, pending, {STAMPED}"
UNSTAMPED = "files WHERE NOT pending AND NOT EXISTS (SELECT 1 FROM stamped_files WHERE file = files.id)"
# A file's marks all have one key and one message, so any of them can speak for it.
RECORDS = """files
    CROSS JOIN marks ON marks.id = (SELECT mark FROM file_marks WHERE file = files.id LIMIT 1)
    CROSS JOIN works ON works.id = marks.work"""
COPIES = "marks CROSS JOIN file_marks ON mark = marks.id CROSS JOIN files ON files.id = file"  # with a condition on `recipient`
BUYERS = "(SELECT count(DISTINCT recipient) FROM marks WHERE work = works.id AND recipient != '')"
MASTERS = "SELECT id FROM works WHERE digest > ? AND digest < ? || 'z'"  # whose digests begin so


@dataclass(frozen=True)
class Selection:
    """Which records are meant. What is not given does not matter."""

    search: str = ""  # words that must each be in the name, the message or the time as it is shown, or be the file's hash
    message: str | None = None  # exactly
    fingerprint: str | None = None  # of the key


ALL = Selection()


def fold_text(text: str) -> str:
    """Return text as it compares. macOS stores a name's accents apart from their letters, and keyboards do not."""
    return unicodedata.normalize("NFKC", text.casefold())


def make_mark(row: Sequence[Any]) -> Mark:
    fingerprint, message, nonce, pose, level, carrier, in_copies, recipient = row
    return Mark(fingerprint, message, nonce, json.loads(pose), level, carrier, bool(in_copies), recipient)


def make_file(row: Sequence[Any]) -> File:
    name, sha256, hashed, time, number, uid, pending, stamped = row
    return File(name, sha256, hashed, time, number, uid, bool(pending), stamped)


@dataclass(frozen=True)
class Queries:
    database: sqlite3.Connection = field(repr=False)
    has_index: bool = True  # ledger 1 has none

    def fetch_value(self, query: str, *values: object) -> Any:
        """Return the first column of the first row, or None if there is no row."""
        row = self.database.execute(query, values).fetchone()
        return row[0] if row else None

    def fetch_column(self, query: str, *values: object) -> list[Any]:
        return [row[0] for row in self.database.execute(query, values)]

    def is_intact(self) -> bool:
        return schema.is_intact(self.database)

    def read_identity(self) -> str | None:
        """Return what tells this ledger from one that has taken its place. No import carries it."""
        return self.fetch_value("SELECT value FROM identity")

    def are_files_intact(self) -> bool:
        """Do as `is_intact` does for the table of files alone, which is much quicker."""
        table = "files" if schema.read_version(self.database) == schema.VERSION else "records"
        return self.fetch_value(f"PRAGMA main.integrity_check({table})") == "ok"

    # Files

    def make_condition(self, selection: Selection) -> tuple[str, list[object]]:
        """Return a condition on `RECORDS`, and its values. Buyers' copies are not among the records that users see."""
        conditions = ["recipient = ''"]
        values = list[object]()
        words = fold_text(selection.search).split()

        def has_words(name: str, message: str, time: str, sha256: str) -> bool:
            text = fold_text(f"{name} {message} {time[:10]} {time[11:16]} UTC")
            return all(word in text or word == sha256 for word in words)

        if words:
            self.database.create_function("has_words", 4, has_words)
            conditions.append("has_words(name, message, time, sha256)")
        if selection.message is not None:
            conditions.append("files.id IN (SELECT file FROM marks JOIN file_marks ON mark = marks.id WHERE message = ?)")
            values.append(selection.message)
        if selection.fingerprint is not None:
            conditions.append("fingerprint = ?")
            values.append(selection.fingerprint)
        return " AND ".join(conditions), values

    def list_records(self, count: int, before: int | None, selection: Selection) -> list[dict[str, Any]]:
        """Return files as users see them, the newest first."""
        condition, values = self.make_condition(selection)
        rows = self.database.execute(
            f"""SELECT files.id AS id, time, name, message, fingerprint, sha256, duration, uid, pending, {STAMPED} AS stamped,
            {BUYERS} AS buyers
            FROM {RECORDS} WHERE files.id < ? AND {condition} ORDER BY files.id DESC LIMIT ?""",
            (NO_ID if before is None else before, *values, count),
        )
        return [{**row, "pending": bool(row["pending"])} for row in rows]

    def count_records(self, selection: Selection = ALL) -> int:
        if selection == ALL:
            return self.count_files_after(0) - self.count_copies()
        condition, values = self.make_condition(selection)
        return self.fetch_value(f"SELECT count(*) FROM {RECORDS} WHERE {condition}", *values)

    def count_files_after(self, number: int) -> int:
        return self.fetch_value("SELECT count(*) FROM files WHERE id > ?", number)

    def count_pending_files(self) -> int:
        return self.fetch_value(f"SELECT count(*) FROM {RECORDS} WHERE pending AND recipient = ''")

    def find_highest_id(self) -> int:
        """Return the highest id that a file has ever had."""
        return self.fetch_value("SELECT coalesce(max(seq), 0) FROM main.sqlite_sequence WHERE name IN ('files', 'records')")

    def find_newest_id(self) -> int:
        return self.fetch_value("SELECT coalesce(max(id), 0) FROM files")

    def list_files(self) -> list[File]:
        return [make_file(row) for row in self.database.execute(f"SELECT {FILE_COLUMNS} FROM files ORDER BY id")]

    def list_file_ids(self) -> list[int]:
        return self.fetch_column("SELECT id FROM files ORDER BY id")

    def read_file(self, number: int) -> File | None:
        row = self.database.execute(f"SELECT {FILE_COLUMNS} FROM files WHERE id = ?", (number,)).fetchone()
        return make_file(row) if row else None

    def find_file(self, sha256: str, mark: Mark) -> int | None:
        """Return the earliest file that has this hash and carries this mark."""
        return self.fetch_value(
            """SELECT files.id FROM files CROSS JOIN file_marks ON file = files.id CROSS JOIN marks ON marks.id = mark
            WHERE (sha256, fingerprint, message, nonce, recipient) = (?, ?, ?, ?, ?) ORDER BY time, files.id""",
            *(sha256, mark.fingerprint, mark.message, mark.nonce, mark.recipient),
        )

    def find_written_file(self, sha256: str, fingerprint: str) -> int | None:
        query = f"SELECT files.id FROM {RECORDS} WHERE (sha256, fingerprint, pending) = (?, ?, 0) ORDER BY time, files.id"
        return self.fetch_value(query, sha256, fingerprint)

    def has_file(self, sha256: str) -> bool:
        return bool(self.fetch_value("SELECT 1 FROM files WHERE sha256 = ?", sha256))

    def find_file_by_uid(self, uid: str) -> int | None:
        return self.fetch_value("SELECT id FROM files WHERE uid = ?", uid)

    # Masters and buyers

    def has_masters(self) -> bool:
        return bool(self.fetch_value(MASTERS, MASTER, MASTER))

    def count_copies(self) -> int:
        query = f"SELECT count(*) FROM {COPIES} WHERE work IN ({MASTERS}) AND recipient != ''"
        return self.fetch_value(query, MASTER, MASTER)

    def count_copies_by_buyer(self) -> dict[str, int]:
        """Return each buyer's count of pictures, the earliest buyer first."""
        query = f"""SELECT recipient, count(DISTINCT work) FROM marks WHERE work IN ({MASTERS}) AND recipient != ''
            GROUP BY recipient ORDER BY min(id)"""
        return dict(self.database.execute(query, (MASTER, MASTER)).fetchall())

    def list_buyers_of(self, picture: str) -> list[tuple[str, str]]:
        """Return each buyer of a picture, after the fingerprint of the key that made their copy."""
        query = f"SELECT DISTINCT fingerprint, recipient FROM marks WHERE work IN ({MASTERS}) AND recipient != ''"
        return [(fingerprint, name) for fingerprint, name in self.database.execute(query, (MASTER + picture,) * 2)]

    def list_copies_of(self, picture: str, fingerprint: str) -> list[SoldCopy]:
        query = f"""SELECT recipient, message, sha256, pending FROM {COPIES}
            WHERE work IN ({MASTERS}) AND recipient != '' AND fingerprint = ? ORDER BY file"""
        return [SoldCopy(*row) for row in self.database.execute(query, (MASTER + picture, MASTER + picture, fingerprint))]

    def list_files_for(self, buyer: str) -> list[int]:
        return self.fetch_column(f"SELECT file FROM {COPIES} WHERE recipient = ? AND recipient != ''", buyer)

    def list_orphaned_copies(self, work: int) -> list[int]:
        """Return the buyers' copies of a work, if it has no record of its own any more."""
        if self.fetch_value("SELECT 1 FROM marks WHERE work = ? AND recipient = ''", work):
            return []
        return self.fetch_column(f"SELECT file FROM {COPIES} WHERE work = ?", work)

    def is_copy_for_buyer(self, sha256: str) -> bool:
        return bool(self.fetch_value(f"SELECT 1 FROM {RECORDS} WHERE sha256 = ? AND recipient != ''", sha256))

    # Stamps

    def list_unstamped_files(self) -> list[int]:
        """Return the ids of those that can be stamped. A pending one's hash may still change."""
        return self.fetch_column(f"SELECT id FROM {UNSTAMPED} ORDER BY id")

    def count_unstamped_files(self) -> int:
        return self.fetch_value(f"SELECT count(*) FROM {UNSTAMPED}")

    def list_stamps(self, file: int) -> list[Stamp]:
        query = "SELECT time, authority, token, salt, path FROM stamped_files JOIN stamps ON id = stamp WHERE file = ?"
        return [Stamp(*row) for row in self.database.execute(f"{query} ORDER BY time", (file,))]

    def count_stamps(self) -> dict[int, int]:
        """Return the count of stamps on each file that has any."""
        return dict(self.database.execute("SELECT file, count(*) FROM stamped_files GROUP BY file").fetchall())

    # Marks

    def count_marks(self) -> int:
        return self.fetch_value("SELECT count(*) FROM marks WHERE recipient = ''")

    def list_fingerprints(self) -> list[str]:
        return self.fetch_column("SELECT DISTINCT fingerprint FROM marks ORDER BY 1")

    def list_marks_of_file(self, file: int) -> list[Mark]:
        query = f"SELECT {MARK_COLUMNS} FROM file_marks CROSS JOIN marks ON marks.id = mark WHERE file = ?"
        return [make_mark(row) for row in self.database.execute(f"{query} ORDER BY file_marks.rowid", (file,))]

    def list_marks_of_work(self, work: int) -> list[HeldMark]:
        """Return its marks, without those of buyers' copies, which only repeat their master's."""
        held = []
        own_marks = f"SELECT id, {MARK_COLUMNS} FROM marks WHERE work = ? AND recipient = '' ORDER BY id"
        for number, *mark in self.database.execute(own_marks, (work,)):
            query = f"SELECT {FILE_COLUMNS} FROM file_marks CROSS JOIN files ON files.id = file WHERE mark = ?"
            files = [make_file(row) for row in self.database.execute(f"{query} ORDER BY time, files.id", (number,))]
            if files:
                held.append(HeldMark(make_mark(mark), files))
        return held

    # Works

    def count_works(self) -> int:
        return self.fetch_value("SELECT count(*) FROM works")

    def find_work_of_file(self, file: int) -> int | None:
        return self.fetch_value("SELECT work FROM file_marks CROSS JOIN marks ON marks.id = mark WHERE file = ?", file)

    def read_digest(self, work: int) -> str | None:
        return self.fetch_value("SELECT digest FROM works WHERE id = ?", work)

    def list_copies(self, work: int) -> list[SmallCopy]:
        query = "SELECT seconds, pose, thumbnail, picture FROM small_copies WHERE work = ? ORDER BY seconds, rowid"
        rows = self.database.execute(query, (work,))
        return [SmallCopy(seconds, json.loads(pose), thumbnail, picture) for seconds, pose, thumbnail, picture in rows]

    def hash_copies(self, work: int) -> list[str]:
        """Return the SHA-256 of each different picture among a work's small copies, sorted."""
        query = "SELECT CAST(picture AS BLOB) FROM small_copies WHERE work = ? AND length(picture)"
        return sorted({hashlib.sha256(picture).hexdigest() for (picture,) in self.database.execute(query, (work,))})

    def read_first_picture(self, work: int) -> bytes | None:
        return self.fetch_value("SELECT picture FROM small_copies WHERE work = ? AND length(picture) ORDER BY rowid", work)

    def read_held_work(self, work: int) -> HeldWork | None:
        row = self.database.execute("SELECT duration, reference, digest FROM works WHERE id = ?", (work,)).fetchone()
        if not row:
            return None
        return HeldWork(row["duration"], self.list_copies(work), self.list_marks_of_work(work), row["reference"], row["digest"])

    def read_work(self, work: int, with_index: bool) -> Work | None:
        """Return a work, to be copied. Without its index, its views will wait for a new one."""
        row = self.database.execute("SELECT digest, duration, reference, nonces FROM works WHERE id = ?", (work,)).fetchone()
        if not row:
            return None
        views = []
        for view, seconds, words in self.database.execute("SELECT id, seconds, words FROM work_views WHERE work = ?", (work,)):
            is_indexed = with_index and words is not None
            views.append(View(seconds, self.list_features(view, words) if is_indexed else None))
        nonces = [bytes.fromhex(nonce) for nonce in str.split(row["nonces"])]
        return Work(row["digest"], row["duration"], self.list_copies(work), views, row["reference"], nonces)

    def glimpse_works(self, fingerprint: str, message: str, nonce: bytes) -> list[Glimpse]:
        """Return a glimpse for each pose at which a work has this mark, the earliest first."""
        marks = self.database.execute(
            """SELECT work, pose, (SELECT min(time) FROM file_marks CROSS JOIN files ON files.id = file WHERE mark = marks.id)
            FROM marks WHERE (message, fingerprint, nonce, recipient) = (?, ?, ?, '') ORDER BY 3, id""",
            (message, fingerprint, nonce),
        ).fetchall()
        glimpses = []
        for work, pose, _ in marks:
            query = "SELECT thumbnail, pose, length(picture) FROM small_copies WHERE work = ? ORDER BY seconds, rowid"
            copies = self.database.execute(query, (work,)).fetchall()
            poses = [json.loads(text) for text in dict.fromkeys(text for _, text, size in copies if size)]
            glimpses.append(Glimpse(work, json.loads(pose), poses, [thumbnail for thumbnail, _, _ in copies]))
        return glimpses

    # The index

    def list_features(self, view: int, words: bytes) -> list[Feature]:
        features = []
        for (word,) in dict.fromkeys(struct.iter_unpack("<I", words)):
            query = "SELECT word, signature, place FROM features WHERE (word, view) = (?, ?)"
            if row := self.database.execute(query, (word, view)).fetchone():
                features.append(Feature(*row))
        return features

    def find_features(self, words: Sequence[int]) -> Iterator[tuple[int, int, int, int]]:
        """Yield the word, the view, the signature and the place of each feature that has one of these words."""
        cursor = self.database.cursor()
        cursor.row_factory = None  # plain tuples, which are much quicker
        for start in range(0, len(words) if self.has_index else 0, MOST_VARIABLES):
            batch = words[start : start + MOST_VARIABLES]
            yield from cursor.execute(f"SELECT * FROM features WHERE word IN ({','.join('?' * len(batch))})", batch)

    def locate_view(self, view: int) -> tuple[int, float] | None:
        """Return a view's work, and its second."""
        row = self.database.execute("SELECT work, seconds FROM work_views WHERE id = ?", (view,)).fetchone()
        return (row["work"], row["seconds"]) if row else None

    def count_waiting_views(self) -> int:
        return self.fetch_value("SELECT count(*) FROM work_views WHERE words IS NULL")

    def list_waiting_views(self, count: int) -> dict[int, bytes]:
        """Return the pictures of some views that are not indexed yet, by the views' ids."""
        rows = self.database.execute(
            """SELECT id, (
                SELECT picture FROM small_copies WHERE (work, seconds) = (work_views.work, work_views.seconds) AND length(picture)
            ) FROM work_views WHERE words IS NULL LIMIT ?""",
            (count,),
        )
        return {view: picture or b"" for view, picture in rows}
