from hypothesis import given
from hypothesis import strategies as st

from mlsus.execution._pace import Pace


def timed(block, per_call, each):
    pace, start = Pace(block), 0
    for end in pace.segments(100):
        pace.record(end - start, per_call + each * (end - start))
        start = end
    return pace


@given(st.lists(st.integers(1, 40), min_size=1, max_size=8), st.floats(1e-7, 10))
def test_the_fixed_cuts_cover_each_batch_and_ignore_the_clock(batches, seconds):
    timed, untimed = Pace(None), Pace(None)
    for count in batches:
        ends = timed.segments(count)
        assert ends == untimed.segments(count) == sorted(set(ends))
        assert ends[0] > 0 and ends[-1] == count
        timed.record(count, seconds)


@given(st.integers(1, 30_000), st.integers(1, 64), st.floats(1e-8, 9e-4))
def test_quick_samples_are_cut_at_whole_blocks(batch, width, each):
    assert timed(None, 0, each).piece(batch, width, 5e-4) % 16 == 0
    assert timed(8, 0, each).piece(batch, width, 1e-4) % 8 == 0


def test_slow_samples_go_alone():
    assert timed(None, 1e-4, 0.05).piece(1000, 16, 5e-4) == 1
    assert timed(1, 0, 0.002).piece(1000, 1, 1e-4) == 1


def test_a_quick_batch_stays_whole():
    assert timed(None, 2e-5, 1e-7).piece(30_000, 16, 5e-4) >= 30_000


def test_a_cost_for_each_call_is_not_multiplied():
    assert timed(None, 1.0, 1e-3).piece(1000, 1, 1e-4) >= 1000


def test_one_disturbed_timing_is_soon_forgotten():
    pace = Pace(None)
    for samples, seconds in [(1, 2e-5), (1, 2e-5), (2, 1.0)]:
        pace.record(samples, seconds)
    for _ in range(60):
        samples = pace.piece(1000, 1, 1e-4)
        pace.record(samples, 2e-5 + 1e-7 * samples)
    assert samples >= 1000
