"""`python -m mpilv`."""

import sys

from mpilv.cli import main

sys.exit(main())
