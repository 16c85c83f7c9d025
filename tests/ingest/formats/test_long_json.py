"""A document that is read in slices is read as it would be whole."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from halfwidth import InvalidError
from halfwidth.ingest.formats import long_json
from halfwidth.ingest.formats.json import records

TEXT = st.text('a,"\\[]{}:é ', max_size=12)
DOCUMENTS = st.recursive(
    st.none() | st.integers() | st.floats(allow_nan=False) | TEXT,
    lambda inner: st.lists(inner, max_size=6) | st.dictionaries(TEXT, inner, max_size=6),
    max_leaves=30,
)


def sliced(text, size):
    """Also the lengths of what the decoder was given."""
    lengths = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(long_json, "SLICE_BYTES", size)
        return long_json.parsed(text.encode(), lambda part: lengths.append(len(part)) or json.loads(part)), lengths


@given(DOCUMENTS, st.integers(1, 30), st.sampled_from([None, 1]))
def test_any_document_reads_as_a_whole_one(document, size, indent):
    assert sliced(json.dumps(document, indent=indent, ensure_ascii=False), size)[0] == document


@given(DOCUMENTS, st.integers(1, 30), st.integers(0, 10**6), st.sampled_from(["", *',"[]{}: 1']), st.integers(0, 3))
def test_a_damaged_one_is_refused_just_if_a_whole_one_is(document, size, at, inserted, removed):
    text = json.dumps([document, document], ensure_ascii=False)
    text = text[: at % len(text)] + inserted + text[at % len(text) + removed :]
    try:
        expected = json.loads(text)
    except json.JSONDecodeError:
        with pytest.raises(json.JSONDecodeError):
            sliced(text, size)
    else:
        assert sliced(text, size)[0] == expected


def test_columns_reach_the_decoder_in_short_slices():
    columns = {"x": list(range(5000)), "nested": {"y": [[k, "é"] for k in range(5000)]}}
    found, lengths = sliced(json.dumps(columns), 100)
    assert found == columns
    assert max(lengths) <= 202


def test_an_error_is_placed_in_the_whole_document():
    text = json.dumps({"é": ["é"] * 300, "y": list(range(300))}, indent=1, ensure_ascii=False).replace("250", "2 50")
    with pytest.raises(json.JSONDecodeError) as whole:
        json.loads(text)
    with pytest.raises(json.JSONDecodeError) as in_slices:
        sliced(text, 50)
    assert str(in_slices.value) == str(whole.value)


@pytest.mark.parametrize(
    "body", [b'{"x": {"1": 1, "1": 2, "2": 3}, "y": {"1": 1, "1": 2, "2": 3}}', b'{"x": [1, 2], "y": [1], "x": [3]}']
)
def test_a_repeated_key_does_not_lose_rows_silently(body):
    with pytest.raises(InvalidError, match="repeats a column's name or a row's label"):
        records(body, lines=False)


def test_colons_in_text_and_deeper_keys_are_no_repeats():
    columns = {"a:b": {"12:00": 'c\\":', "13:00": {"deep": 1}}, "d": [{"e": 1}, {"e": 2}]}
    assert records(json.dumps(columns).encode(), lines=False) == [columns]
