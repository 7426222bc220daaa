import pickle

import numpy as np

from chimerax.mapalign.engine.numerics.memo import Memo


def made_for(memo, keys):
    """The keys whose values, of 80 bytes each, had to be made."""
    made = []
    for key in keys:
        assert memo.get(key, lambda key=key: made.append(key) or np.full(10, ord(key)))[0] == ord(key)
    return "".join(made)


def test_what_was_unused_for_longest_makes_way():
    assert made_for(Memo(200), "abacab") == "abcb"


def test_without_room_nothing_is_kept():
    assert made_for(Memo(), "aa") == "aa"


def test_a_memo_is_sent_empty_and_is_the_same_one_each_time_it_arrives():
    memo = Memo(200)
    made_for(memo, "a")
    assert made_for(pickle.loads(pickle.dumps(memo)), "ab") == "ab"
    assert made_for(pickle.loads(pickle.dumps(memo)), "ab") == ""
    assert made_for(pickle.loads(pickle.dumps(Memo(200))), "ab") == "ab"
