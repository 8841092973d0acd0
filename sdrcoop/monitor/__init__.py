"""The live page: a bench through its agents, or a run through its folder.

A source (`bench.BenchSource` or `run.RunSource`) describes what it sees as a `view.View`. The server sends
that to each open page, and the scripts in `static/` draw it.
"""
