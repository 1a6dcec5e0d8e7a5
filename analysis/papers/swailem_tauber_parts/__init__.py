"""The parts of swailem_tauber.py, which has too many figures for one file."""
