import pytest

from tests.kernels.laws.textbook import HELIGMAN_POLLARD
from tests.kernels.laws.unaided import check_law


@pytest.mark.parametrize("name", HELIGMAN_POLLARD)
def test_fits_unaided(name, exact, populations):
    check_law(name, HELIGMAN_POLLARD[name], exact, populations)
