"""Serves two cameras from one loop. Usage: two_cameras.py LEFT RIGHT

Each is a camera's name, or the path of its daemon's socket if it has a "/".
"""

import select
import sys
import time

import asap_client


def connect(camera: str) -> asap_client.Stream:
    policy = asap_client.Budget(0.01)
    if "/" in camera:
        return asap_client.connect(policy, socket=camera)
    return asap_client.connect(policy, camera=camera)


def main(cameras: list[str]) -> None:
    streams = {connect(camera): camera for camera in cameras}
    next_print = dict.fromkeys(streams, 0.0)
    while streams:
        is_quiet = True
        for stream, camera in list(streams.items()):  # one package each, so neither starves
            try:
                package = stream.receive(0)
            except EOFError:
                print(f"{camera}: ended after {stream.counts.source} events", flush=True)
                del streams[stream]
                stream.close()
                continue
            if package is None:
                continue
            is_quiet = False
            started = time.monotonic()
            share = package.events["p"].mean()
            if started >= next_print[stream]:
                print(f"{camera}: {share:.0%} ON", flush=True)
                next_print[stream] = started + 0.5
            stream.report(time.monotonic() - started)  # or the other camera's turn would count
        if is_quiet and streams:  # every receive gave None, which armed its fileno()
            select.select(streams, [], [])


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit("usage: two_cameras.py LEFT RIGHT")
    try:
        main(sys.argv[1:])
    except (ConnectionError, ValueError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass
