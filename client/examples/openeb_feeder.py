"""Feeds `asapd run raw:PIPE` from any camera that OpenEB opens: python openeb_feeder.py PIPE

It was written from the source of OpenEB's bindings, and has never been run with OpenEB.
"""

import signal
import sys
from pathlib import Path

from metavision_hal import DeviceDiscovery

pipe = Path(sys.argv[1])
# OpenEB ignores a write that fails, so a pending SIGPIPE is the only sign that the daemon has gone.
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])

camera = DeviceDiscovery.open("")  # the first one; set its biases and its rate limit here
stream = camera.get_i_events_stream()
# Python is not shown a buffer's bytes. But log_raw_data waits for a reader, and writes it a header
# and then each buffer that is taken.
while pipe.is_fifo() and stream.log_raw_data(str(pipe)):
    stream.start()
    while signal.SIGPIPE not in signal.sigpending():
        if stream.wait_next_buffer() < 0:
            sys.exit("the camera has stopped")
        stream.get_latest_raw_data()
    stream.stop()  # or the next daemon would begin with old events
    stream.stop_log_raw_data()
    signal.sigwait([signal.SIGPIPE])
sys.exit(f"cannot write to a named pipe at {pipe}: make one with mkfifo")
