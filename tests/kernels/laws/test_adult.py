import pytest

from tests.kernels.laws.textbook import ADULT
from tests.kernels.laws.unaided import check_law


@pytest.mark.parametrize("name", ADULT)
def test_fits_unaided(name, exact, populations):
    check_law(name, ADULT[name], exact, populations)
