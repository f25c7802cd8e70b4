import os
import signal
from pathlib import Path

import pytest

from processes import Processes

# A shell's background job ignores SIGINT, and so would every process that a test starts.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("JACKGAP_PUBLIC_DATA")
    if not folder:
        pytest.skip("JACKGAP_PUBLIC_DATA does not name the folder of public test files")
    return Path(folder)


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.end_all()
