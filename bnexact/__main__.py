import sys

from bnexact.cli import main

sys.exit(main())
