"""What every other part builds on.

errors, messages, wording    what users are told
tasks, team                  the task protocol, and the ranks that share a task
signals, stop_checks         hearing a request to stop
labels, rows                 labels along a dimension, and blocks of rows
distinct                     a table's different rows
paths                        the names of files, as users give them
memory, pages, threads       what this machine offers
"""

__version__ = "0.3.0"
