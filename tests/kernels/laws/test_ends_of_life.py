import pytest

from tests.kernels.laws.textbook import ENDS_OF_LIFE
from tests.kernels.laws.unaided import check_law


@pytest.mark.parametrize("name", ENDS_OF_LIFE)
def test_fits_unaided(name, exact, populations):
    check_law(name, ENDS_OF_LIFE[name], exact, populations)
