import os
import signal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def external():
    """The folder with third-party `data/` and `reference/`."""
    if not os.environ.get("PIXMELD_DATA"):
        pytest.skip("PIXMELD_DATA is not set")
    return Path(os.environ["PIXMELD_DATA"]).resolve()
