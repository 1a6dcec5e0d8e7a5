import sys
from pathlib import Path

# The scripts are no installed package: they import their shared modules from their own folder.
sys.path.insert(0, str(Path(__file__).parents[2] / "analysis" / "papers"))
