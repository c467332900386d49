"""`python -m rprbt_cli` is the `rprbt` command."""

from rprbt_cli.cli import main

if __name__ == "__main__":
    main()
