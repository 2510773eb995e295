"""How every kernel is compiled.

Kernels are serial and release the GIL, so ordinary threads can run them at once; numba's own parallel mode aborts when
two threads enter it under the workqueue layer. Division by zero gives infinity, as in numpy, and callers check for it.
"""

from typing import Any

from numba import njit

_EVERY: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy"}
# Sums may be reordered so that they vectorise; infinities and NaN keep their meaning.
_SUMMING: dict[str, Any] = {"fastmath": {"reassoc", "contract"}}
# For small steps inside a loop over rows. They may not allocate, which spares the reference counting of their arrays.
_STEP: dict[str, Any] = {"forceinline": True, "_nrt": False}

kernel: Any = njit(**_EVERY)
inlined: Any = njit(**_EVERY, **_STEP)
summing_kernel: Any = njit(**_EVERY, **_SUMMING)
summing_step: Any = njit(**_EVERY, **_SUMMING, **_STEP)
