"""Random texts that are mostly made of a format's own words."""

from hypothesis import strategies as st


def soup(*words):
    return st.lists(st.sampled_from(words) | st.text(max_size=2), max_size=30).map("".join)
