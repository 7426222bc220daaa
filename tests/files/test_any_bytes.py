import pytest

from support.fuzzing import SAMPLES, fuzz


@pytest.mark.parametrize("kind", SAMPLES)
def test_any_bytes_give_a_result_or_one_clear_line(kind, tmp_path):
    assert 0 < fuzz(kind, tmp_path, seed=0, trials=300) < 300
