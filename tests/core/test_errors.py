import pytest

from gpuscan._core.errors import GpuscanWarning, listening, warn


def test_what_was_heard_quietly_is_kept_and_shown_only_if_it_is_given_again():
    with listening() as kept:
        with listening(quiet=True) as heard:
            warn("dropped")
            warn("passed on")
        with pytest.warns(GpuscanWarning, match="passed on") as shown:
            warn(heard[1])
        warn(heard[1])
    assert (kept, len(shown)) == (["passed on"], 1)
