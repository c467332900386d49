"""Turn results into the bytes of each output format, and put them on disk."""
