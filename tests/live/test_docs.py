import pytest

from tests.docs import pages_with_examples, run_page
from tests.support import ROOT


@pytest.mark.virtual
@pytest.mark.timeout(900)
@pytest.mark.parametrize("page", pages_with_examples(labs=True))
def test_the_page_does_what_it_says(page, tmp_path):
    run_page(ROOT / page, tmp_path)
