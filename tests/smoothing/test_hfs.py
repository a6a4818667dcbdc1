"""The HFS iteration."""

import numpy as np
import pytest

from qgrowth.smoothing.hfs import _Stepper


@pytest.mark.parametrize(
    ("change", "end"),
    [
        (lambda x: np.where(x < 1.3, 0.8, -0.8), 1.3),  # jumps across its fixed point: a cycle
        (lambda x: np.where(x < 12, 0.04, 0.0), 12),  # drifts
    ],
)
def test_hfs_steps_settle_on_a_cycle_and_on_a_drift(change, end):
    stepper, log_lam = _Stepper((1,)), np.zeros(1)
    for _ in range(30):
        log_lam += (step := stepper.step(change(log_lam)))
    assert step == 0
    assert end - 0.1 < log_lam[0] < end + (0.1 if end < 2 else 2)
