"""``python -m gphoton_ap``."""

from ._cli.main import main

raise SystemExit(main())
