import json
import pickle

import pytest

from rprbt_cli.support.notice import Notice, distinct


def test_a_notice_is_printed_with_its_place():
    notice = Notice("k is above 1", "deck.sp:4")
    assert json.loads(json.dumps([notice])) == ["deck.sp:4: k is above 1"]
    assert Notice("no place") == "no place"


def test_a_notice_keeps_its_fields_on_the_way_to_another_process():
    copy = pickle.loads(pickle.dumps(Notice("off by 0.5", "deck.sp:4", topic="error", figure=0.5)))
    assert (copy.message, copy.where, copy.topic, copy.figure) == ("off by 0.5", "deck.sp:4", "error", 0.5)


def test_a_notice_cannot_be_changed():
    with pytest.raises(AttributeError):
        Notice("text").figure = 1.0


def test_only_the_largest_figure_of_a_topic_is_kept():
    small = Notice("9e-02", topic="error", figure=0.09)
    large = Notice("1e-01", topic="error", figure=0.1)
    other = Notice("slow", topic="time", figure=0.0)
    plain = Notice("plain")
    assert distinct([small, plain, large, other, plain]) == (plain, large, other)
