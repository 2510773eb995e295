import os

import pytest

from tests.support.browser import CHROMIUM, Tab, chromium, serving


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("No Chromium or Chrome was found on the PATH.")
    with chromium() as running:
        yield running


@pytest.fixture(scope="session")
def server_folder(tmp_path_factory):
    """Its log, and its working, home and temporary folder."""
    return tmp_path_factory.mktemp("server")


@pytest.fixture(scope="session")
def address(server_folder):
    places = dict.fromkeys(["HOME", "TMPDIR"], str(server_folder))
    with serving(server_folder / "log", cwd=server_folder, **places) as running:
        yield running


@pytest.fixture
def tab(browser, address):
    opened = Tab(browser, address)
    yield opened
    opened.context.close()
    assert opened.outside == []
