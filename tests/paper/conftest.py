import pytest

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.suppression.solver import check_solver


@pytest.fixture(params=["highs", "cbc"])
def solver(request):
    try:
        check_solver(request.param)
    except SpecError as error:
        pytest.skip(str(error))
    return request.param
