from typing import TypedDict


class Address(TypedDict):
    """Which daemon is meant, as `asap_client.connect` takes it."""

    camera: str
    socket: str | None
