import pytest

from tests.docs import run_page
from tests.support import ROOT


@pytest.mark.virtual
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "page", ["README.md", "docs/tutorial.md", "docs/python.md", "docs/mininet.md"]
)
def test_the_page_does_what_it_says(page, tmp_path):
    run_page(ROOT / page, tmp_path)
