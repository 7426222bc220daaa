from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from chimerax.mapalign.engine.numerics.lazy import lazy_property


def test_two_instances_are_worked_out_side_by_side_and_each_only_once():
    both_started = Barrier(2, timeout=20)

    class Meeting:
        @lazy_property
        def arrival(self):
            return both_started.wait()

    meetings = [Meeting(), Meeting()]
    with ThreadPoolExecutor(2) as threads:
        arrivals = list(threads.map(lambda one: one.arrival, meetings))
    assert sorted(arrivals) == [0, 1]
    assert [one.arrival for one in meetings] == arrivals
