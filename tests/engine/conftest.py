from unittest import mock

import pytest

from bnexact.engine import plain


@pytest.fixture(scope="module")
def without_plain_kernel():
    with mock.patch.object(plain, "LARGEST", 0):
        yield
