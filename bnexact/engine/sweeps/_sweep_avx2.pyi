from bnexact.engine.sweeps._sweep import *  # noqa: F403
