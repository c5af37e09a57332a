import sys

from pycomp.cli import main

sys.exit(main())
