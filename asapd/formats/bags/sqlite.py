"""The messages of a ROS 2 bag stored in SQLite."""

import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path

from asapd.formats.bags.containers import Message
from asapd.formats.file import RecordingFile


class SqliteBag:
    name = "SQLite bag"
    is_cdr = True

    def __init__(self, file: RecordingFile, path: Path) -> None:
        self._file, self._path = file, path
        try:
            with closing(self._connect()) as database:
                rows = database.execute("SELECT id, name, type FROM topics").fetchall()
        except sqlite3.Error as error:
            raise file.error(f"not a readable ROS 2 bag ({error}); check the file") from error
        self._topics = {key: (str(name), str(type_)) for key, name, type_ in rows}

    def topics(self) -> dict[str, str]:
        return dict(self._topics.values())

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        wanted = {key: name for key, (name, _) in self._topics.items() if name in topics}
        # One row a query: a cursor reads ahead, and would lose the last row before any damage.
        query = (
            "SELECT id, topic_id, data FROM messages WHERE id > ? "
            f"AND topic_id IN ({', '.join('?' * len(wanted))}) ORDER BY id LIMIT 1"
        )
        last = -1
        with closing(self._connect()) as database:
            try:
                total = database.execute("SELECT max(id) FROM messages").fetchone()[0]
            except sqlite3.Error:
                total = None
            try:
                while row := database.execute(query, (last, *wanted)).fetchone():
                    last, topic, data = row
                    payload = data if isinstance(data, bytes) else b""
                    yield wanted[topic], payload, last / total if total else 0.0
            except sqlite3.Error:
                self._file.warn_cut_short(f"after message {max(last, 0)} of {self._path.name}")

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
