import os

# Tests run side by side on small matrices, where a BLAS that spins up threads only slows them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
