"""Real runs, and the figure commands without the cost of a new process."""

import argparse

import mpilv
from mpilv.cli.figures import add_commands


def run(folder, name="out.h5", **table):
    mpilv.run(mpilv.Job({"seed": 1} | table), folder / name)
    return folder / name


def command(*words):
    parser = argparse.ArgumentParser()
    add_commands(parser.add_subparsers())
    arguments = parser.parse_args([str(word) for word in words])
    arguments.handler(arguments)
