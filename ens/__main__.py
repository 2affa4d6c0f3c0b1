import sys

from ens.cli.main import main

sys.exit(main())
