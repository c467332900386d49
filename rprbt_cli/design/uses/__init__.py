"""What the lines of a deck name or may alter, and what they show and measure. Start at `analysis.py`."""
