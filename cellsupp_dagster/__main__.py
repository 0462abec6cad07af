"""`python -m cellsupp_dagster`, which is the same as `cellsupp`."""

import sys

from cellsupp_dagster.cli import main

sys.exit(main())
