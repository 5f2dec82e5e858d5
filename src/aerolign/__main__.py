"""`python -m aerolign`."""

import sys

from aerolign.runner.cli import main

sys.exit(main())
