"""`python -m passivemor`."""

import sys

from passivemor.cli.main import main

sys.exit(main())
