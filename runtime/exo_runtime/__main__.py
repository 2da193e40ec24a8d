"""`python -m exo_runtime` is the `exoloop` command."""

from exo_runtime.cli import main

raise SystemExit(main())
