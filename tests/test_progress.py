import logging
import time

from pbmor import progress


def test_a_long_silent_step_is_named_again_and_again(monkeypatch, caplog):
    monkeypatch.setattr(progress, "PULSE_SECONDS", 0.01)
    with caplog.at_level(logging.INFO, "pbmor"), progress.long_task("reduce", "examining"):
        progress.doing("factorising")
        deadline = time.monotonic() + 30
        while caplog.text.count("factorising") < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
    assert caplog.text.count("factorising") >= 2
