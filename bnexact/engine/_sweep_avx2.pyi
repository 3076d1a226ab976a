from bnexact.engine._sweep import *  # noqa: F403
