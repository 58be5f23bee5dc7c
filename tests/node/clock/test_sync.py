import numpy as np
import pytest

from micscout.node.clock.sync import GridClock, SampleClock
from micscout.scenarios.emulator.board import Crystal
from micscout.scenarios.emulator.virtual import run_clocks
from micscout.scenarios.scene import LinkQuality


@pytest.mark.parametrize(
    ("link", "limit_ms"), [(LinkQuality(delay_ms=3, jitter_ms=20), 2.0), (LinkQuality(delay_ms=0.3), 0.5)]
)
def test_a_day_of_drift_wander_and_jitter(link, limit_ms):
    errors = run_clocks(86_400, Crystal(-200, 3, 3600), Crystal(70, 1, 5000), link, seed=1)
    assert np.quantile(np.abs(errors.boundary_ms), 0.99) < limit_ms
    assert np.quantile(np.abs(errors.drift_ppm[errors.time_s > 600]), 0.99) < 2
    assert errors.state_bytes.max() < 1.1 * errors.state_bytes[0]


def test_a_suspended_machine_is_followed():
    clock = GridClock()
    for now in np.arange(0, 23, 0.25):
        clock.add_probe(now, now + 0.001 + (500 if now < 20 else 560), now + 0.002)
    assert clock.ready and clock.to_local(583) == pytest.approx(23, abs=1e-3)


def test_samples_lost_without_a_word_are_noticed():
    clock = SampleClock()
    slips = sum(clock.add(position, 100 + position + 0.08 * (position > 10)) for position in np.arange(0, 13, 0.032))
    assert slips == 1 and clock.to_local(13) == pytest.approx(113.08, abs=1e-3)


def test_a_backlog_is_no_loss():
    clock = SampleClock()
    stalled = (clock.add(position, max(position, 12.0 * (position > 10))) for position in np.arange(0, 15, 0.032))
    assert not any(stalled) and clock.to_local(15) == pytest.approx(15, abs=1e-3)
