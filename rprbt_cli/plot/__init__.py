"""Pictures of a reduction. matplotlib is imported only when one is drawn."""
