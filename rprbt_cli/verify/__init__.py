"""The error, DC and passivity tests that every projected model must pass."""
