import os

import pytest

from tests.support.browser import CHROMIUM, Tab, chromium, serving


@pytest.fixture(scope="package")
def browser():
    if CHROMIUM is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("No Chromium or Chrome was found on the PATH.")
    with chromium() as running:
        yield running


@pytest.fixture(scope="package")
def server_log(tmp_path_factory):
    return tmp_path_factory.mktemp("server") / "log"


@pytest.fixture(scope="package")
def address(browser, server_log):
    with serving(server_log) as running:
        yield running


@pytest.fixture
def tab(browser, address):
    opened = Tab(browser, address)
    yield opened
    opened.context.close()
    assert opened.outside == []
