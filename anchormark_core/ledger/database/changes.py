"""All that is written to a ledger. Rows are added and erased. Only a pending file or a damaged work is ever changed."""

import json
import sqlite3
import struct
from collections.abc import Sequence
from dataclasses import replace

from ..nouns import OF_PIXELS, Entry, Feature, File, Mark, Stamp, Work, are_sound, make_uid
from . import schema
from .older_formats import erase_features
from .queries import MARK_COLUMNS, Queries

HIGHEST_KEPT_ID = 10**9  # of an imported file. A damaged one must not use up the ids


def make_storable(name: str) -> str:
    """Spell out the bytes of a file's name that are not text."""
    return name.encode(errors="backslashreplace").decode()


class Changes(Queries):
    def insert(self, statement: str, *values: object) -> int:
        """Add a row, and return its id."""
        return self.database.execute(statement, values).lastrowid or 0

    def touch(self) -> None:
        """Write something that changes nothing. Only writing tells whether the file can be written."""
        self.database.execute(f"PRAGMA user_version = {schema.VERSION}")

    def add_entry(self, entry: Entry, time: str, is_pending: bool) -> int:
        """Record a file, and return its id. One that was recorded before keeps its first record, and so its date.

        Each job that adds a pending file must then confirm it or withdraw it, so the jobs are counted.
        """
        first = entry.marks[0]
        if number := self.find_file(entry.file.sha256, first):
            jobs = "pending + 1" if is_pending else "0"
            self.database.execute(f"UPDATE files SET pending = {jobs} WHERE id = ? AND pending", (number,))
            return number
        uid = make_uid(entry.file.sha256, time, first.fingerprint, first.nonce, first.message)
        if number := self.find_file_by_uid(uid):  # these pixels were recorded and saved within this second
            return number
        work = self.find_sound_work(entry.work.digest)
        work = work or self.store_work(replace(entry.work, nonces=[mark.nonce for mark in entry.marks]))
        return self.add_file(replace(entry.file, time=time, id=0, uid=uid, is_pending=is_pending), entry.marks, work)

    def add_master(self, entry: Entry, time: str) -> None:
        """Record a master. It is a work of its own, with a record of its own, even if its file has another already."""
        work = self.find_sound_work(entry.work.digest)
        work = work or self.store_work(replace(entry.work, nonces=[mark.nonce for mark in entry.marks]))
        first = entry.marks[0]
        if not any(held.mark.fingerprint == first.fingerprint for held in self.list_marks_of_work(work)):
            uid = make_uid(entry.work.digest, time, first.fingerprint, first.nonce, first.message)
            self.add_file(replace(entry.file, time=time, uid=uid), entry.marks, work)

    def add_copy(self, master: str, mark: Mark, file: File) -> int | None:
        """Record a buyer's copy of the master with this digest, and return its id, unless that master was forgotten."""
        work = self.find_work(master)
        if not work:
            return None
        if number := self.find_file(file.sha256, mark):
            if not file.is_pending:
                self.confirm_file(number)
            return number
        uid = make_uid(file.sha256, file.time, mark.fingerprint, mark.nonce, mark.message)
        return self.add_file(replace(file, uid=uid), [mark], work)

    def set_identity(self, identity: str | None) -> None:
        self.database.execute("UPDATE identity SET value = ?", (identity,))

    def find_work(self, digest: str) -> int | None:
        return self.fetch_value("SELECT id FROM works WHERE digest = ?", digest)

    def find_sound_work(self, digest: str) -> int | None:
        """Return a work unless damage has spoilt its small copies, which would cost each new file its backup too."""
        number = self.find_work(digest)
        try:
            return number if number and are_sound(self.list_copies(number)) else None
        except (ValueError, TypeError, sqlite3.OperationalError):  # the last is for text that is not UTF-8
            return None

    def store_work(self, work: Work) -> int:
        """Add a work, or give one that is there these small copies in the place of its own."""
        nonces = " ".join(nonce.hex() for nonce in work.nonces)
        if number := self.find_work(work.digest):
            self.erase_copies(number)
            self.database.execute("UPDATE works SET nonces = ? WHERE id = ?", (nonces, number))
            self.database.execute("UPDATE marks SET in_copies = 1 WHERE work = ?", (number,))
        else:
            number = self.insert(
                "INSERT INTO works VALUES (NULL, ?, ?, ?, ?)", work.digest, work.duration, work.reference, nonces
            )
        rows = [(number, copy.seconds, json.dumps(copy.pose), copy.thumbnail, copy.picture) for copy in work.copies]
        self.database.executemany("INSERT INTO small_copies VALUES (?, ?, ?, ?, ?)", rows)
        for view in work.views:
            view_id = self.insert("INSERT INTO work_views VALUES (NULL, ?, ?, NULL)", number, view.seconds)
            if view.features is not None:
                self.add_features(view_id, view.features)
        return number

    def add_features(self, view: int, features: Sequence[Feature]) -> None:
        """Index a view, unless another process has, or has forgotten it. Its words are listed, so that they can be erased."""
        words = struct.pack(f"<{len(features)}I", *(feature.word for feature in features))
        if self.database.execute("UPDATE work_views SET words = ? WHERE id = ? AND words IS NULL", (words, view)).rowcount:
            rows = [(feature.word, view, feature.signature, feature.place) for feature in features]
            self.database.executemany("INSERT OR IGNORE INTO features VALUES (?, ?, ?, ?)", rows)

    def add_mark(self, mark: Mark, work: int) -> int:
        """Return the mark's id, and add it if the work lacks it."""
        pose = json.dumps(mark.pose)
        known = self.fetch_value(
            "SELECT id FROM marks WHERE (message, fingerprint, nonce, work, pose, recipient) = (?, ?, ?, ?, ?, ?)",
            *(mark.message, mark.fingerprint, mark.nonce, work, pose, mark.recipient),
        )
        shown_nonces = str(self.fetch_value("SELECT nonces FROM works WHERE id = ?", work)).split()
        is_in_copies = mark.is_in_copies or mark.nonce.hex() in shown_nonces
        values = mark.fingerprint, mark.message, mark.nonce, pose, mark.level, mark.carrier, is_in_copies, mark.recipient
        return known or self.insert(f"INSERT INTO marks (work, {MARK_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", work, *values)

    def add_file(self, file: File, marks: Sequence[Mark], work: int) -> int:
        """Add a file. One from another ledger keeps its id too, unless this ledger is past that number."""
        keeps_id = self.find_highest_id() < file.id <= HIGHEST_KEPT_ID
        number = self.insert(
            "INSERT INTO files VALUES (?, ?, ?, ?, ?, ?, ?)",
            *(file.id if keeps_id else None, file.uid, file.time, make_storable(file.name), file.sha256),
            *(file.hashed, file.is_pending),
        )
        self.link_marks(number, marks, work)
        return number

    def link_marks(self, file: int, marks: Sequence[Mark], work: int) -> None:
        for mark in marks:
            self.insert("INSERT OR IGNORE INTO file_marks VALUES (?, ?)", file, self.add_mark(mark, work))

    def move_file(self, number: int, work: int) -> None:
        """Make a file, with its marks, one of another work."""
        marks = self.list_marks_of_file(number)
        self.unlink_marks(number)
        self.link_marks(number, marks, work)

    def add_saved_file(self, number: int, saved: File) -> int | None:
        """Record a file that was saved from a record's pixels, and return its id. A record that waits for one becomes it."""
        file = self.read_file(number)
        work = self.find_work_of_file(number)
        if not file or not work:  # it was forgotten meanwhile
            return None
        if file.is_pending and file.hashed == OF_PIXELS:
            self.confirm_as(number, saved)
            return number
        marks = self.list_marks_of_file(number)
        uid = make_uid(saved.sha256, saved.time, marks[0].fingerprint, marks[0].nonce, marks[0].message)
        return self.find_file(saved.sha256, marks[0]) or self.add_file(replace(saved, uid=uid), marks, work)

    def add_stamp(self, file: int, stamp: Stamp) -> None:
        self.insert("INSERT OR IGNORE INTO stamps VALUES (NULL, ?, ?, ?)", stamp.time, stamp.authority, stamp.token)
        number = self.fetch_value("SELECT id FROM stamps WHERE token = ?", stamp.token)
        self.insert("INSERT OR IGNORE INTO stamped_files VALUES (?, ?, ?, ?)", file, number, stamp.salt, stamp.path)

    def confirm_file(self, number: int, name: str | None = None) -> None:
        """Note that a pending file now exists, perhaps under another name than was foreseen."""
        stored_name = None if name is None else make_storable(name)
        statement = "UPDATE files SET pending = 0, name = coalesce(?, name) WHERE id = ? AND pending"
        self.database.execute(statement, (stored_name, number))

    def confirm_as(self, number: int, saved: File) -> None:
        """Confirm a pending file, with the name and the hash that it has in the end."""
        statement = "UPDATE files SET sha256 = ?, hashed = ? WHERE id = ? AND pending"
        self.database.execute(statement, (saved.sha256, saved.hashed, number))
        self.confirm_file(number, saved.name)

    def withdraw_file(self, number: int) -> None:
        """Note that one job did not write a pending file. It is erased unless another job may yet write it, or has."""
        jobs = self.fetch_value("SELECT pending FROM files WHERE id = ?", number)
        if jobs == 1:
            self.erase_file(number)
        elif jobs:
            self.database.execute("UPDATE files SET pending = pending - 1 WHERE id = ?", (number,))

    def erase_file(self, number: int) -> None:
        """Erase a file, and with it the marks, the work and the stamps that no other file has."""
        stamps = self.fetch_column("SELECT stamp FROM stamped_files WHERE file = ?", number)
        self.unlink_marks(number)
        self.database.execute("DELETE FROM files WHERE id = ?", (number,))
        for stamp in stamps:
            if not self.fetch_value("SELECT 1 FROM stamped_files WHERE stamp = ?", stamp):
                self.database.execute("DELETE FROM stamps WHERE id = ?", (stamp,))

    def unlink_marks(self, number: int) -> None:
        """Take a file's marks from it. Those that no other file has are erased, and so is a work that is left with none."""
        work = self.find_work_of_file(number)
        marks = self.fetch_column("SELECT mark FROM file_marks WHERE file = ?", number)
        self.database.execute("DELETE FROM file_marks WHERE file = ?", (number,))
        for mark in marks:
            if not self.fetch_value("SELECT 1 FROM file_marks WHERE mark = ?", mark):
                self.database.execute("DELETE FROM marks WHERE id = ?", (mark,))
        if work and not self.fetch_value("SELECT 1 FROM marks WHERE work = ?", work):
            self.erase_copies(work)
            self.database.execute("DELETE FROM works WHERE id = ?", (work,))

    def erase_copies(self, work: int) -> None:
        for view, words in self.database.execute("SELECT id, words FROM work_views WHERE work = ?", (work,)).fetchall():
            erase_features(self.database, view, words)
        for table in ("work_views", "small_copies"):
            self.database.execute(f"DELETE FROM {table} WHERE work = ?", (work,))

    def erase_all(self) -> None:
        for table in ("files", "stamps", "marks", "features", "works"):
            self.database.execute(f"DELETE FROM {table}")
