"""Private. What is measured during a run: one file per observable."""
