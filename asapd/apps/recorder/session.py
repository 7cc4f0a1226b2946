"""Runs a recording's threads, and brings them to an end in order."""

import signal
import threading
import warnings
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

from asapd.apps.recorder.narrator import Narrator
from asapd.apps.recorder.output import Output
from asapd.apps.recorder.receiver import Receiver
from asapd.apps.recorder.spool import Spool
from asapd.apps.recorder.writer import Writer
from asapd.apps.status.address import Address
from asapd.base.errors import UserError

_REPORT_INTERVAL = 0.25
_SYNC_INTERVAL = 1.0


def record(address: Address, output: Output, duration: float | None, buffer_bytes: int) -> bool:
    """Returns whether nothing was lost."""
    # Every stream is asked for, since the camera may not be there yet to say which it has.
    warnings.filterwarnings("ignore", ".* none will come", RuntimeWarning)
    spool = Spool(buffer_bytes)
    receiver = Receiver(address, spool, duration)
    writer = Writer(receiver, spool, output)
    narrator = Narrator(receiver, spool, writer, output)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, lambda *_: receiver.stop())

    is_written = threading.Event()
    with ThreadPoolExecutor(3) as threads:
        receiving = threads.submit(receiver.run)
        writing = threads.submit(writer.run)
        syncing = threads.submit(_keep_syncing, output, is_written)
        receiving.add_done_callback(lambda _: spool.close())
        writing.add_done_callback(lambda _: is_written.set())
        try:
            while not wait([writing, syncing], _REPORT_INTERVAL, FIRST_COMPLETED).done:
                narrator.update()
        finally:
            receiver.stop()
    try:
        writing.result()
        syncing.result()
        output.write_index()
    except OSError as error:
        narrator.sum_up()
        kept = "what is in it is readable" if output.camera else "nothing was recorded"
        raise UserError(
            f"cannot write to {output.path}: {error.strerror}; {kept}. Make room, or use another "
            "disk"
        ) from None
    is_whole = narrator.sum_up()
    receiving.result()
    if not output.camera:
        raise UserError(f"no camera came, so nothing was written to {output.path}")
    return is_whole


def _keep_syncing(output: Output, until: threading.Event) -> None:
    """For a power cut. It can take seconds, in which the writer must go on."""
    while not until.wait(_SYNC_INTERVAL):
        output.sync()
