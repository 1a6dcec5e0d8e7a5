"""Analysis of mpilv results, and the deterministic models."""
