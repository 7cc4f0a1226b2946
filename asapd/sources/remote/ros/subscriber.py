"""What the helper asks of a ROS version."""

from abc import ABC, abstractmethod


class Subscriber(ABC):
    """Made from Topics and a Backlog, into which its own threads put each message's bytes."""

    @abstractmethod
    def look(self) -> str | None:
        """Follows the graph, and says why no events can come, if none can. It may block."""

    @abstractmethod
    def close(self) -> None: ...
