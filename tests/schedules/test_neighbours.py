"""A schedule reads, and fits, as it does alone."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.fitting.intake import pack


def counts(labels, starts, widths, **keys):
    """The exact deaths of a Gompertz law with a = 5e-5 and b = 0.09."""
    starts, widths = np.asarray(starts, float), np.where(np.isinf(widths), 1.0, widths)
    deaths = 1e5 * 5e-5 * np.exp(0.09 * (starts + widths / 2))
    return pd.DataFrame({**keys, "age": list(labels), "deaths": deaths, "exposure": 1e5})


def any_schedule(random):
    """A frame in one of the usual layouts, with the ages and widths that it means."""
    step = int(random.choice([1, 1, 2, 5, 10]))
    starts = 10 * int(random.integers(1, 5)) + step * np.arange(random.integers(4, 7))
    widths = np.full(len(starts), float(step))
    if step == 5 and random.random() < 0.5:
        starts, widths = np.r_[0, 1, 5:60:5], np.r_[1.0, 4, [5] * 11]
    style = random.choice(["numbers", "text", "inclusive", "exclusive", "column", "table"])
    ends = (starts + widths).astype(int)
    labels = {
        "text": [str(x) for x in starts],
        "inclusive": [f"{x}-{y - 1}" for x, y in zip(starts, ends, strict=True)],
        "exclusive": [f"{x}-{y}" for x, y in zip(starts, ends, strict=True)],
    }.get(style, starts.tolist())
    if style == "table" or (style != "numbers" and random.random() < 0.4):
        widths[-1] = np.inf
        labels[-1] = f"{starts[-1]}+" if isinstance(labels[-1], str) else labels[-1]
    frame = counts(labels, starts, widths)
    if style in ("column", "table"):  # a life table leaves the width of its open group empty
        frame["width"] = np.where(np.isinf(widths) & (style == "table"), np.nan, widths)
    return frame, starts, widths


def mixture(seed, count=5):
    random = np.random.default_rng(seed)
    members = [any_schedule(random) for _ in range(count)]
    frame = pd.concat([m[0].assign(unit=f"u{i}") for i, m in enumerate(members)], ignore_index=True)
    return members, frame.sample(frac=1, random_state=seed) if seed % 2 else frame


def assert_reads(schedules, row, frame, starts, widths):
    has = schedules.present[row]
    assert schedules.age[has].tolist() == starts.tolist()
    assert schedules.width[has].tolist() == widths.tolist()
    np.testing.assert_allclose(schedules.values["deaths"][row, has], frame["deaths"], rtol=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_any_schedule_reads_among_others_as_it_does_alone(seed, tmp_path):
    members, frame = mixture(seed)
    frame.to_csv(tmp_path / "all.csv", index=False)
    for together in pack(frame), pack(frame, "unit"), pack(jm.read(tmp_path / "all.csv")):
        assert len(together) == len(members)
        for row, member in enumerate(members):
            assert_reads(together, row, *member)
    for member in members:
        assert_reads(pack(member[0]), 0, *member)


def test_any_schedule_fits_among_others_as_it_does_alone():
    members, frame = mixture(1)
    together = jm.fit(frame, "gompertz", ages=(0, 110)).table
    alone = pd.concat([jm.fit(member[0], "gompertz", ages=(0, 110)).table for member in members])
    columns = ["a", "b", "b_se", "n_ages"]
    np.testing.assert_allclose(together[columns], alone[columns], rtol=1e-5)


def test_groups_keep_their_width_beside_single_years():
    starts = np.arange(30, 90, 5)
    groups = counts([f"{x}-{x + 4}" for x in starts], starts, 5, place="groups")
    years = counts(range(30, 90), range(30, 90), 1, place="years")
    schedules = pack(pd.concat([groups, years]))
    assert_reads(schedules, 0, groups, starts, np.full(12, 5))


def test_groups_with_a_gap_do_not_take_the_width_of_a_neighbour():
    starts = np.array([30, 35, 40, 50, 55, 60])
    groups = counts(starts, starts, 5, place="groups")
    for frame in groups, pd.concat([groups, counts(range(30, 90), range(30, 90), 1, place="z")]):
        with pytest.warns(jm.DataWarning, match="groups of 5 years with gaps"):
            assert_reads(pack(frame), 0, groups, starts, np.full(6, 5))


def regions(heading, labels):
    ages = np.arange(30, 95)
    return counts(ages, ages, 1, **{heading: [labels[0]] * 60 + list(labels[1:])})


@pytest.mark.parametrize("heading", ["region", "unit"])
@pytest.mark.parametrize("labels", ["ABCDEF", range(1, 7)])
def test_short_schedules_beside_a_long_one_keep_their_key(heading, labels):
    schedules = pack(regions(heading, labels))
    assert schedules.keys[heading].tolist() == list(labels)
    assert schedules.present.sum(axis=1).tolist() == [60, 1, 1, 1, 1, 1]


def test_a_doubtful_column_is_named_and_by_settles_it():
    ages = np.arange(30, 60)
    frame = counts(ages, ages, 1, unit=np.repeat(list("ABCDEF"), 5))
    with pytest.warns(jm.DataWarning, match="'unit' is taken for a note.*`by`"):
        assert len(pack(frame)) == 1
    assert (len(pack(frame, "unit")), len(pack(frame, []))) == (6, 1)


@pytest.mark.parametrize("heading", ["age_group", "band"])
def test_labels_of_age_groups_are_no_key(heading):
    ages = np.arange(30, 60)
    frame = counts(ages, ages, 1, **{heading: [f"{x}-{x + 4}" for x in ages // 5 * 5]})
    assert len(pack(frame)) == 1
