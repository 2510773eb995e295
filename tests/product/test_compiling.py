import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import llt_core

USE_A_KERNEL = """
import numpy as np
from kernels.mixture import mixture_quantiles as kernel
assert kernel(np.array([0, 1]), np.ones(1), np.ones(1), np.ones(1), 0.5, 0.0) == 1
print(sum(kernel.stats.cache_hits.values()))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="The user's cache folder is set differently elsewhere.")
def test_kernels_are_cached_where_the_package_cannot_be_written_to(tmp_path):
    package = shutil.copytree(Path(llt_core.__file__).parent / "kernels", tmp_path / "kernels")
    shutil.rmtree(package / "__pycache__", ignore_errors=True)
    (package / "__pycache__").touch()  # a file in its place stops even root
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    options = {"cwd": tmp_path, "env": environment | {"XDG_CACHE_HOME": str(tmp_path / "cache")}, "text": True}
    assert [subprocess.check_output([sys.executable, "-c", USE_A_KERNEL], **options) for _ in range(2)] == [
        "0\n",
        "1\n",
    ]
