"""MmiLoss must pass the same tests without k2."""

from tests.k2.test_loss import *  # noqa: F403
