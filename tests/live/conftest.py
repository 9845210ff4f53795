import contextlib
import uuid

import pytest

from tests.lab import Lab, Process
from tests.sender import Sender


@pytest.fixture
def name():
    """A stream name, and outlet prefix, that no other test has."""
    return f"test-{uuid.uuid4().hex[:10]}"


@pytest.fixture(scope="session")
def _shared_sender():
    sender = Sender()
    yield sender
    sender.kill()


@pytest.fixture
def sender(_shared_sender):
    yield _shared_sender
    _shared_sender.close_all()


@pytest.fixture
def lab(name, sender):
    """Makes the test's one in-process run."""
    with contextlib.ExitStack() as stack:
        yield lambda **plan: stack.enter_context(Lab(name, sender, **plan))


@pytest.fixture
def start(tmp_path):
    """Starts `rtcx` commands, and kills those that the test leaves running."""
    with contextlib.ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(Process(tmp_path, *arguments, **options))
