"""The reference that models are measured against, and the tests that every projected model must pass."""
