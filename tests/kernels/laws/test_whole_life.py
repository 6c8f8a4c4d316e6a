import pytest

from tests.kernels.laws.textbook import WHOLE_LIFE
from tests.kernels.laws.unaided import check_law


@pytest.mark.parametrize("name", WHOLE_LIFE)
def test_fits_unaided(name, exact, populations):
    check_law(name, WHOLE_LIFE[name], exact, populations)
