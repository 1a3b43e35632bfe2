"""Waiting for messages."""

import signal
import threading
import time

from poresweep.sweep.scheduling.ranks import Ranks


def test_a_wait_ends_though_its_deadline_passes_during_a_signal():
    ranks = Ranks()
    to_this_thread = (threading.get_ident(), signal.SIGUSR2)
    interruption = threading.Timer(0.1, signal.pthread_kill, to_this_thread)
    rescue = threading.Timer(30, ranks.post, ["it would have waited for ever"])
    before = signal.signal(signal.SIGUSR2, lambda *_: time.sleep(0.6))
    try:
        interruption.start()
        rescue.start()
        assert ranks.receive(timeout=0.5, poll=0.5) is None
    finally:
        rescue.cancel()
        interruption.join()
        signal.signal(signal.SIGUSR2, before)
