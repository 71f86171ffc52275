import os

import pytest
from hypothesis import HealthCheck, settings

from gpuscan._engines.cuda.device import NoDeviceError, current_device
from gpuscan._errors import InputError

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def has_cuda_device():
    """Whether there is a device, working or not: a faulty one must fail the tests."""
    try:
        current_device()
    except InputError as error:
        return not isinstance(error, NoDeviceError)
    return True


@pytest.fixture(params=["numpy", "cpu", *["cuda"] * has_cuda_device()])
def engine(request):
    """The name of each engine in turn; ``cuda`` wherever there is a device."""
    return request.param
