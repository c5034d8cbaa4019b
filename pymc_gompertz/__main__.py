"""``python -m pymc_gompertz``."""

from pymc_gompertz.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
