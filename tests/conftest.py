import os

import pytest

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True, scope="module")
def _private_kernel_cache(tmp_path_factory):
    shared = tmp_path_factory.getbasetemp()
    os.environ["CHAOSLAB_CACHE"] = str((shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared) / "kernels")
