import pytest
from hypothesis import settings

from tests.mutations import MUTATIONS

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--mutate", choices=list(MUTATIONS), help="break the product on purpose, to see the tests fail")


@pytest.fixture(scope="session", autouse=True)
def mutation(request):
    with pytest.MonkeyPatch.context() as patch:
        if name := request.config.getoption("--mutate"):
            MUTATIONS[name](patch)
        yield
