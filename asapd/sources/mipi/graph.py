"""A media device's entities and links, and the route from a sensor to a video node."""

import errno
import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from asapd.sources.mipi import kernel
from asapd.sources.mipi.kernel import Node

_VIDEO_NODE = 0x10001  # an entity's type
_ENABLED, _IMMUTABLE = 1, 2


@dataclass(frozen=True)
class Entity:
    name: str
    is_video_node: bool
    device_number: tuple[int, int]

    def path(self) -> Path:
        entry = kernel.ROOT / "sys/dev/char/{}:{}".format(*self.device_number)
        if not entry.is_symlink():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(entry))
        return kernel.ROOT / "dev" / entry.readlink().name


class Pad(NamedTuple):
    entity: int
    number: int


class Link(NamedTuple):
    source: Pad
    sink: Pad
    flags: int

    @property
    def is_enabled(self) -> bool:
        return bool(self.flags & _ENABLED)


class Graph:
    """As it was when it was read."""

    def __init__(self, media: Node) -> None:
        self.entities: dict[int, Entity] = {}
        self._links: list[Link] = []
        for found in media.each(kernel.ENUM_ENTITIES, kernel.EntityDesc):
            name, number = kernel.text(found.name), (found.major, found.minor)
            self.entities[found.id] = Entity(name, found.type == _VIDEO_NODE, number)
            links = (kernel.LinkDesc * found.links)()  # those that leave it
            media.ask(kernel.ENUM_LINKS, kernel.LinksEnum(entity=found.id, links=links))
            self._links += [Link(_pad(each.source), _pad(each.sink), each.flags) for each in links]

    def route(self, sensor: int) -> list[Link]:
        """The shortest, and of those the one that is enabled already. Empty if there is none."""
        # A pad that is fed already may be another sensor's.
        fed = {link.sink for link in self._links if link.is_enabled}
        usable = [link for link in self._links if link.is_enabled or link.sink not in fed]
        usable.sort(key=lambda link: (not link.is_enabled, link))
        routes: dict[int, list[Link]] = {sensor: []}
        waiting = [sensor]
        for entity in waiting:
            if self.entities[entity].is_video_node:
                return routes[entity]
            for link in usable:
                if link.source.entity == entity and link.sink.entity not in routes:
                    routes[link.sink.entity] = [*routes[entity], link]
                    waiting.append(link.sink.entity)
        return []

    def enable(self, media: Node, route: list[Link]) -> None:
        """Branches are disabled, since a receiver waits until every enabled one streams."""
        sources = {link.source for link in route}
        for link in self._links:
            is_branch = link.source in sources and link not in route
            if is_branch and link.is_enabled and not link.flags & _IMMUTABLE:
                _toggle(media, link)
        for link in route:
            if not link.is_enabled:
                _toggle(media, link)


def _pad(described: kernel.PadDesc) -> Pad:
    return Pad(described.entity, described.index)


def _toggle(media: Node, link: Link) -> None:
    ends = (kernel.PadDesc(*link.source), kernel.PadDesc(*link.sink))
    media.ask(kernel.SETUP_LINK, kernel.LinkDesc(*ends, link.flags ^ _ENABLED))
