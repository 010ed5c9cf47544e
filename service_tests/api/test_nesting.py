import json

from hypothesis import given, settings
from hypothesis import strategies as st

from conformald.api.nesting import NestingGauge

TEXT = st.text(alphabet='[]{}"\\aé\n', max_size=6)
VALUES = st.recursive(
    st.none() | st.integers() | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
)


def depth(value):
    if isinstance(value, dict):
        value = list(value.values())
    return 1 + max(map(depth, value), default=0) if isinstance(value, list) else 0


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(VALUES, st.integers(1, 12))
def test_depth_is_that_of_the_parsed_value_however_the_text_is_cut(value, size):
    text = json.dumps(value, ensure_ascii=False).encode()
    gauge = NestingGauge()
    assert max(gauge.feed(text[at : at + size]) for at in range(0, len(text), size)) == depth(value)
