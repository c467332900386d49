"""The linear parts of a design together with the sources that drive them, which one model may replace."""
