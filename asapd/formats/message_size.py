"""Bounds the events of a message that is decoded whole, since two bytes can stand for twelve."""

_MOST_EVENTS = 16_000_000


class TooManyEvents(ValueError):
    pass


def check_message_size(events: int) -> None:
    if events > _MOST_EVENTS:
        raise TooManyEvents(f"a message has over {_MOST_EVENTS:,} events")
