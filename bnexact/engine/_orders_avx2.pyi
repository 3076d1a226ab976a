from bnexact.engine._orders import *  # noqa: F403
