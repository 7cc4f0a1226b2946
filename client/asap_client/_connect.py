"""`connect`: checks the caller's wishes, and makes the first contact."""

import contextlib
import math
import os
import sys
import time
from collections.abc import Iterable, Mapping, Sequence

from ._checks import check_filters, check_pool, check_stream_name, positive_number, rectangle
from ._errors import NoDaemonError
from ._native import LAYOUT_VERSION
from ._policies import Asap, Policy
from ._protocol.address import socket_paths
from ._protocol.control import no_daemon
from ._protocol.policies import encode_policy
from ._protocol.streams import check_streams
from ._protocol.wire import LONGEST_NAME
from ._stream import Stream
from ._traced_stream import TracedStream

_LEAST_TIME_TO_ANSWER = 2.0  # a daemon that is there needs some, even with timeout=0


def _pin_process(core: int) -> None:
    if isinstance(core, bool) or not hasattr(core, "__index__"):
        raise TypeError(f"core must be a whole number, not {core!r}")
    try:
        os.sched_setaffinity(0, {int(core)})
    except (OSError, ValueError, OverflowError):
        usable = sorted(os.sched_getaffinity(0))
        raise ValueError(f"cannot run on core {core}: this process has cores {usable}") from None
    with contextlib.suppress(FileNotFoundError):
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), {int(core)})


def _program_name() -> str:
    name = os.path.basename(sys.argv[0]) if sys.argv else ""
    return "python" if name in ("", "-", "-c") else name


def connect(
    policy: Policy = Asap(),  # noqa: B008 - it is frozen
    *,
    camera: str = "default",
    socket: str | os.PathLike[str] | None = None,
    name: str | None = None,
    core: int | None = None,
    copy: bool = True,
    max_delay: float | None = 0.1,
    timeout: float | None = 5.0,
    reconnect: bool = False,
    streams: Iterable[str] = (),
    roi: Sequence[int] | None = None,
    filters: Mapping[str, object] | None = None,
    source: str | None = None,
    spin: bool = False,
    trace: str | os.PathLike[str] | None = None,
    trace_mib: float = 4096,
    pool: str | None = None,
) -> Stream:
    """Asks a camera's daemon for a stream of packages. Durations are in seconds.

    Args:
        policy: how events are thinned and cut into packages.
        camera: the name that the daemon was started with.
        socket: the daemon's socket, in place of `camera` and of ASAP_SOCKET.
        name: what `asapd status` calls this client. By default, the program's name.
        core: pins this process to that core.
        copy: if False, `events` is a read-only view, valid until the next package is asked for.
        max_delay: a package that has waited this long is dropped if newer events exist.
        timeout: how long to wait for the daemon to appear. None waits for ever.
        reconnect: when the daemon goes, waits for the next one instead of raising.
        streams: which of "imu", "frames" and "triggers" the packages should carry too.
        roi: x, y, width and height of the only pixels that this client wants.
        filters: this client's own, such as {"background": 0.002}. They run before any thinning.
        source: the name of a stream that another client publishes, in place of the camera's.
        spin: waits by spinning, which takes a whole core and saves the time to wake up.
        trace: a file in which to keep every package, for `asapd.replay` to give again.
        trace_mib: the size at which that file ends. The stream goes on.
        pool: clients of one user that give the same name share one stream between them.

    Raises:
        NoDaemonError: none appeared in time, or nobody published `source`.
        RefusedError: the daemon or its socket's permissions turned this client away.
    """
    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be text, not {name!r}")
    streams = check_streams(streams)
    hello = {
        "type": "hello",
        "layout": LAYOUT_VERSION,
        "reads_spans": True,
        "says_goodbye": True,
        "streams": streams,
        "source": None if source is None else check_stream_name(source),
        "roi": None if roi is None else rectangle(roi),
        "pool": check_pool(pool),
        "filters": check_filters(filters),
        "policy": encode_policy(policy),
        "name": (name or _program_name())[:LONGEST_NAME],
        "max_delay": None if max_delay is None else positive_number("max_delay", max_delay),
    }
    if timeout is None or timeout == math.inf:
        timeout = math.inf
    else:
        timeout = positive_number("timeout", timeout, or_zero=True)
    paths = socket_paths(camera, socket)
    trace = None if trace is None else os.path.expanduser(os.fsdecode(trace))
    trace_bytes = round(positive_number("trace_mib", trace_mib) * 2**20)
    if core is not None:
        _pin_process(core)

    stream = (Stream if trace is None else TracedStream)(paths, hello, reconnect=bool(reconnect))
    stream._copy, stream._spin = bool(copy), bool(spin)
    try:
        if not stream._join_daemon(timeout):
            if (control := stream._control) is None:
                raise no_daemon(paths)
            deadline = time.monotonic() + _LEAST_TIME_TO_ANSWER - timeout
            while not stream._join_daemon(0.02):
                if stream._awaits_source:
                    raise NoDaemonError(f"nobody publishes {source!r} at {control.path}")
                if time.monotonic() < deadline:
                    continue
                raise NoDaemonError(f"the daemon at {control.path} does not answer: is it frozen?")
        if isinstance(stream, TracedStream):
            stream._begin_trace(str(trace), trace_bytes)
        return stream
    except BaseException:
        stream.close()
        raise
