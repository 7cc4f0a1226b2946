"""Feeds `asapd run raw:PIPE` from any camera that OpenEB opens: python openeb_feeder.py PIPE

It was written from the source of OpenEB's bindings, and has never been run with OpenEB.
"""

import sys

from metavision_hal import DeviceDiscovery

camera = DeviceDiscovery.open("")  # the first one; set its biases and its rate limit here
stream = camera.get_i_events_stream()
# Python is not shown a buffer's bytes. But this writes a header, then each buffer that is taken.
stream.log_raw_data(sys.argv[1])
stream.start()
while stream.wait_next_buffer() >= 0:
    stream.get_latest_raw_data()
