"""The tables of today's format."""

import sqlite3

APPLICATION_ID = 0x414D4C47
VERSION = 3

FEATURES = """CREATE TABLE IF NOT EXISTS features (
    word INTEGER NOT NULL, view INTEGER NOT NULL, signature INTEGER NOT NULL, place INTEGER NOT NULL,
    PRIMARY KEY (word, view)) WITHOUT ROWID"""
STATEMENTS = (
    "CREATE TABLE identity (value TEXT NOT NULL)",
    """CREATE TABLE works (
    id INTEGER PRIMARY KEY AUTOINCREMENT, digest TEXT NOT NULL UNIQUE, duration REAL, reference BLOB, nonces TEXT NOT NULL)""",
    """CREATE TABLE small_copies (
    work INTEGER NOT NULL REFERENCES works ON DELETE CASCADE, seconds REAL NOT NULL, pose TEXT NOT NULL,
    thumbnail BLOB NOT NULL, picture BLOB NOT NULL)""",
    "CREATE INDEX copies_of_work ON small_copies (work)",
    """CREATE TABLE work_views (
    id INTEGER PRIMARY KEY AUTOINCREMENT, work INTEGER NOT NULL REFERENCES works ON DELETE CASCADE,
    seconds REAL NOT NULL, words BLOB)""",
    "CREATE INDEX views_of_work ON work_views (work)",
    "CREATE INDEX waiting_views ON work_views (id) WHERE words IS NULL",
    FEATURES,
    """CREATE TABLE marks (
    id INTEGER PRIMARY KEY, work INTEGER NOT NULL REFERENCES works, fingerprint TEXT NOT NULL, message TEXT NOT NULL,
    nonce BLOB NOT NULL, pose TEXT NOT NULL, level INTEGER, carrier TEXT, in_copies INTEGER NOT NULL, recipient TEXT NOT NULL,
    UNIQUE (message, fingerprint, nonce, work, pose, recipient))""",
    "CREATE INDEX marks_of_work ON marks (work)",
    """CREATE TABLE files (
    id INTEGER PRIMARY KEY AUTOINCREMENT, uid TEXT NOT NULL UNIQUE, time TEXT NOT NULL, name TEXT NOT NULL,
    sha256 TEXT NOT NULL, hashed TEXT, pending INTEGER NOT NULL)""",
    "CREATE INDEX files_by_hash ON files (sha256)",
    """CREATE TABLE file_marks (
    file INTEGER NOT NULL REFERENCES files ON DELETE CASCADE, mark INTEGER NOT NULL REFERENCES marks, UNIQUE (file, mark))""",
    "CREATE INDEX files_of_mark ON file_marks (mark)",
    "CREATE TABLE stamps (id INTEGER PRIMARY KEY, time TEXT NOT NULL, authority TEXT NOT NULL, token BLOB NOT NULL UNIQUE)",
    """CREATE TABLE stamped_files (
    file INTEGER NOT NULL REFERENCES files ON DELETE CASCADE, stamp INTEGER NOT NULL REFERENCES stamps,
    salt BLOB NOT NULL, path BLOB NOT NULL, UNIQUE (file, stamp))""",
    "CREATE INDEX files_of_stamp ON stamped_files (stamp)",
)


def create_tables(database: sqlite3.Connection) -> None:
    for statement in STATEMENTS:
        database.execute(statement)
    database.execute("INSERT INTO identity VALUES (lower(hex(randomblob(16))))")
    database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    database.execute(f"PRAGMA user_version = {VERSION}")


def read_version(database: sqlite3.Connection) -> int:
    return database.execute("PRAGMA user_version").fetchone()[0]


def is_intact(database: sqlite3.Connection) -> bool:
    """Tell whether SQLite finds every page, index and reference in order."""
    if database.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
        return False
    return database.execute("PRAGMA foreign_key_check").fetchone() is None
