"""`python -m helices_mpi` is the `helices` command."""

import sys

from helices_mpi.cli.main import main

sys.exit(main())
