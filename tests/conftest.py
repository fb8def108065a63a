import os

import matplotlib.pyplot as plt
import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
plt.switch_backend("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def _private_kernel_cache(tmp_path_factory):
    shared = tmp_path_factory.getbasetemp()
    os.environ["CHAOSLAB_CACHE"] = str((shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared) / "kernels")


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    plt.close("all")
