#!/bin/sh
# Both ends of a Zenoh link on one machine, over loopback. Needs eclipse-zenoh.
set -eu
folder=$(mktemp -d)
started=
trap 'kill $started; wait; rm -r "$folder"' EXIT

# On the robot:
asapd run synthetic --socket "$folder/robot" &
started="$started $!"
asapd bridge zenoh --socket "$folder/robot" --listen tcp/127.0.0.1:7447 &
started="$started $!"

# On the second machine:
asapd run zenoh:tcp/127.0.0.1:7447 --socket "$folder/desk" &
started="$started $!"
ASAP_SOCKET="$folder/desk" python3 - <<'END'
import asap_client

with asap_client.connect(asap_client.FixedTime(0.1), timeout=30) as stream:
    for _, package in zip(range(10), stream):
        print(f"{len(package.events)} events, the oldest {package.latency * 1e3:.1f} ms old")
    print(stream.counts)
END
