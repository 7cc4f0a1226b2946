"""Runs a recording's threads, and brings them to an end in order."""

import signal
import threading
import warnings
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from asapd.apps.recorder.floor import FloorError
from asapd.apps.recorder.folder import Folder
from asapd.apps.recorder.narrator import Narrator
from asapd.apps.recorder.output import Output
from asapd.apps.recorder.receiver import Receiver
from asapd.apps.recorder.spool import Spool
from asapd.apps.recorder.writer import Writer
from asapd.apps.status.address import Address
from asapd.base.errors import UserError
from asapd.filters.own import Values

_REPORT_INTERVAL = 0.25
_SYNC_INTERVAL = 1.0


def record(
    address: Address,
    output: Output | Folder,
    duration: float | None,
    buffer_bytes: int,
    filters: Values,
    published: str | None = None,
) -> bool:
    """Returns whether nothing was lost."""
    # Every stream is asked for, since the camera may not be there yet to say which it has.
    warnings.filterwarnings("ignore", ".* none will come", RuntimeWarning)
    spool = Spool(buffer_bytes)
    destination = output.destination
    path = destination.path if destination else output.path
    on_daemon = destination.refuse_if_played if destination else lambda: None
    receiver = Receiver(address, spool, duration, on_daemon, filters, published)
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
        failure = _close_file(output, writing, syncing) or receiving.exception()
        if destination and output.camera and not failure and not narrator.losses:
            destination.replace_old_file()
    except OSError as error:
        raise UserError(f"cannot replace {path}: {error.strerror}") from None
    finally:
        narrator.sum_up()
    if failure:
        raise failure
    if not output.camera:
        raise UserError(f"no camera came, so nothing was written to {path}")
    return not narrator.losses


def _close_file(
    output: Output | Folder, writing: Future[None], syncing: Future[None]
) -> UserError | None:
    """Returns what went wrong with the disk."""
    failure = None
    try:
        try:
            writing.result()
        except FloorError as error:
            failure = UserError(f"{output.path} was closed early: {error}")
        except UserError as error:  # the next part cannot be made
            failure = error
        syncing.result()
        output.write_index()
    except OSError as error:
        kept = "what is in it is readable" if output.camera else "nothing was recorded"
        return UserError(
            f"cannot write to {output.path}: {error.strerror}; {kept}. Make room, or use another "
            "disk"
        )
    return failure


def _keep_syncing(output: Output | Folder, until: threading.Event) -> None:
    """For a power cut. It can take seconds, in which the writer must go on."""
    while not until.wait(_SYNC_INTERVAL):
        output.sync()
