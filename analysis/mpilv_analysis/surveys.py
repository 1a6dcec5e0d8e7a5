"""Private. The name by which `mpilv.api` finds the surveys."""

from mpilv_analysis._surveys import workload

__all__ = ["workload"]
