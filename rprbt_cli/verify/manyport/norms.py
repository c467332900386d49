from rprbt_cli.linalg.lanczos import block_norms  # noqa: F401  # TRANSITION
