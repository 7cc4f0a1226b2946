import logging
import os
import subprocess
import sys

from asapd.base.logs import FloodGuard


def test_the_journal_gets_levels_and_one_line_a_message(tmp_path):
    script = """
import logging, asapd.base.logs
asapd.base.logs.set_up_logging()
logging.getLogger("asapd").info("%s joined", "a\\n<0>b")
logging.getLogger("asapd").warning("late")
"""
    with (tmp_path / "journal").open("w") as journal:
        status = os.fstat(journal.fileno())
        env = {**os.environ, "JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        subprocess.run([sys.executable, "-c", script], stderr=journal, env=env, check=True)
    assert (tmp_path / "journal").read_text() == "<6>a\\n<0>b joined\n<4>late\n"


def test_a_flood_is_cut_and_counted_and_hides_no_other_message():
    def record(time, line=1):
        return logging.makeLogRecord({"msg": "left", "created": time, "lineno": line})

    guard = FloodGuard()
    assert sum(guard.filter(record(1000 + index / 1000)) for index in range(5000)) == 100
    assert guard.filter(record(1005, line=2))
    later = record(1031)
    assert guard.filter(later)
    assert later.getMessage() == "left (4900 such lines were left out)"
