"""The numerics of the deterministic models. Ranks import it, so it needs no xarray."""
