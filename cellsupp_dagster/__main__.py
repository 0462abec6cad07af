import sys

from cellsupp_dagster.cli import main

sys.exit(main())
