"""Ways to get a batch of events from one process into a numpy array in another.

Each module has `sender(folder, events)`, which gives a function that sends the events and returns
the time at which it began, and `receiver(folder, size, arrived)`, which calls `arrived` with each
array and never returns. A sender holds the events in the form that its library sends best.
"""

from collections.abc import Callable

from asap_client._protocol import Records

Send = Callable[[], int]  # returns nanoseconds on the monotonic clock
Arrived = Callable[[Records], None]
