"""The messages of a ROS 2 bag stored in SQLite."""

import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

from asapd.formats.bags.containers import Message, Topic
from asapd.formats.file import RecordingFile

_MOST_ROWS_SKIPPED = 10_000
_ROWS_IN_A_BLOCK = 8


class SqliteBag:
    name = "SQLite bag"
    is_cdr = True

    def __init__(self, file: RecordingFile, path: Path) -> None:
        self._file, self._path = file, path
        self.is_cut_short = False
        definitions = {}
        try:
            with closing(self._connect()) as database:
                if _computes_rows(database):
                    raise sqlite3.DatabaseError("its rows are computed, not stored")
                rows = database.execute("SELECT id, name, type FROM topics").fetchall()
                with suppress(sqlite3.Error):  # bags of Humble and before have none
                    query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                    definitions = dict(database.execute(query).fetchall())
        except sqlite3.Error as error:
            raise file.error(f"not a readable ROS 2 bag ({error}); check the file") from error
        self._topics = {
            key: (str(name), Topic(str(type_), str(definitions.get(type_, ""))))
            for key, name, type_ in rows
        }

    def topics(self) -> dict[str, Topic]:
        return dict(self._topics.values())

    def places(self) -> range:
        with suppress(sqlite3.Error, TypeError), closing(self._connect()) as database:
            query = "SELECT (SELECT min(id) FROM messages), (SELECT max(id) FROM messages)"
            first, last = database.execute(query).fetchone()
            if 0 <= first <= last <= self._path.stat().st_size:  # as a recorder numbers them
                return range(first, last + 1, _ROWS_IN_A_BLOCK)[1:]
        return range(0)

    def messages(self, topics: Collection[str], begin: int, end: int) -> Iterator[Message]:
        wanted = {key: name for key, (name, _) in self._topics.items() if name in topics}
        # One row a query: a cursor reads ahead, and would lose the last row before any damage.
        query = (
            "SELECT id, topic_id, data FROM messages WHERE id > ? AND id < ? "
            f"AND topic_id IN ({', '.join('?' * len(wanted))}) ORDER BY id LIMIT 1"
        )
        last, skipped = begin - 1, 0
        with closing(self._connect()) as database:
            try:
                total = database.execute("SELECT max(id) FROM messages").fetchone()[0]
            except sqlite3.Error:
                total = None
            while skipped < _MOST_ROWS_SKIPPED:
                try:
                    row = database.execute(query, (last + skipped, end, *wanted)).fetchone()
                except sqlite3.Error:
                    skipped += 1  # the rows on other pages may be whole
                    continue
                if row is None:
                    break
                progress = min(row[0] / total, 1.0) if total else 0.0
                if skipped:
                    self._file.warn_skipped(f"after message {max(last, 0)} of {self._path.name}")
                    yield None, b"", progress
                if row[0] <= last + skipped:  # a damaged page can lead backwards
                    skipped += 1
                    continue
                (last, topic, data), skipped = row, 0
                yield wanted[topic], data if isinstance(data, bytes) else b"", progress
        if skipped:
            self._file.warn_cut_short(f"after message {max(last, 0)} of {self._path.name}")
            self.is_cut_short = True

    def _connect(self) -> sqlite3.Connection:
        # An immutable database needs no writable folder, but ignores the log that a crash leaves.
        log = self._path.with_name(self._path.name + "-wal")
        mode = "mode=ro" if log.exists() and log.stat().st_size else "immutable=1"
        database = sqlite3.connect(
            f"{self._path.resolve().as_uri()}?{mode}", uri=True, check_same_thread=False
        )
        # Lets SQLite open a file that is shorter than its header says. Nothing is written.
        database.execute("PRAGMA writable_schema = ON")
        return database


def _computes_rows(database: sqlite3.Connection) -> bool:
    """A view or a generated column can make endless data from a few bytes."""
    tables = ("topics", "messages", "message_definitions")
    views = database.execute("SELECT lower(name) FROM sqlite_master WHERE type = 'view'").fetchall()
    columns = (row for name in tables for row in database.execute(f"PRAGMA table_xinfo({name})"))
    return any((name,) in views for name in tables) or any(hidden for *_, hidden in columns)
