from bnexact.engine._kernels import *  # noqa: F403
