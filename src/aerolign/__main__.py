"""`python -m aerolign`."""

import sys

from aerolign.cli.main import main

sys.exit(main())
