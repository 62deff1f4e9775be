import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from sknet._simd import _dispatch

os.environ["MPLBACKEND"] = "agg"
pytest.register_assert_rewrite("cases")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=12,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "thorough", settings.get_profile("seeded"), derandomize=False, max_examples=300
)
settings.register_profile("brief", settings.get_profile("seeded"), max_examples=3)
settings.load_profile("seeded")


@pytest.fixture(params=_dispatch.levels())
def simd_level(request):
    previous = _dispatch.use_level(request.param)
    yield request.param
    _dispatch.use_level(previous)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
