"""Keeps an importer to one Zenoh bridge, where several answer on its key."""

import logging

from asapd.links.zenoh.wire import Bridge

log = logging.getLogger(__name__)

_MOST_REMEMBERED = 256


class BridgeChoice:
    """Bridges that answered side by side have different cameras. One that follows is a restart."""

    def __init__(self, key: str) -> None:
        self.kept: Bridge | None = None
        self._key = key
        self._others: list[Bridge] = []

    def is_kept(self, bridge: Bridge) -> bool:
        return self.kept is not None and bridge.number == self.kept.number

    def may_follow(self, bridge: Bridge) -> bool:
        """Whether it can be the kept bridge, started again."""
        kept_place = self.kept.place if self.kept else ""
        return not any(
            other.number == bridge.number or other.place == bridge.place not in ("", kept_place)
            for other in self._others
        )

    def keep(self, bridge: Bridge) -> None:
        if self.kept and "" != self.kept.place != bridge.place:
            log.warning("%s comes from %s, and came from %s", self._key, bridge, self.kept)
        self.kept = bridge

    def saw_beside(self, other: Bridge) -> None:
        """`other` answered a request that the kept bridge answered too."""
        if not self.is_kept(other) and other not in self._others:
            self._others = [*self._others[-_MOST_REMEMBERED:], other]
            log.warning(
                "two bridges export %s: keeping to %s, and ignoring %s. Give each camera a name "
                "of its own with --camera, and choose one with zenoh:NAME@ENDPOINT",
                *(self._key, self.kept, other),
            )
