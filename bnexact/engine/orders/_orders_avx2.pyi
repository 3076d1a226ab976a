from bnexact.engine.orders._orders import *  # noqa: F403
