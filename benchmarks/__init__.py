"""Measurements behind the manual's figures. `python -m benchmarks` makes docs/performance.md's.

page        the parts of that page, and how each gets between its markers
timing      how a job is timed, and how a table is written
baselines   plain C programs, and the check that they simulate what mpilv does
speeds      picks per second on one core, for each kind of job
auto, cost_model, landscapes, overheads, ranks, rare, reading, surveys
            the page's other parts

Each of the others backs a figure on another page, and runs as `python -m benchmarks.NAME`:
huge, interval_coverage, lane_correlation, record_coverage, tile_correlation, tiled_bias, until.
"""
