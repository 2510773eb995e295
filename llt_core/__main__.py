"""`python -m llt_core`, for where the `llt` command is not on the PATH."""

import sys

from llt_core.cli import main

sys.exit(main())
