"""Who died and who left, from a file's columns of statuses and dates, which may disagree."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from jaxmort.io.names import is_called
from jaxmort.io.records.deaths import Fate, fate_of, fates
from jaxmort.io.records.faults import refuse, row_name
from jaxmort.io.records.layout import role_of

#: A pension's last payment may come this long before the death that ends it.
_LAST_PAYMENT = pd.Timedelta(days=92)
_IN_FORCE = "pensioner|in payment|in force|current"


def read_deaths(frame: pd.DataFrame, heading: Hashable | None, notes: list[str]) -> None:
    """`heading` is the file's own, if the column was only guessed to be that of deaths."""
    rename = f"columns={{{heading or 'died'!r}: 'code'}}"
    fate = fates(frame, "died", f"Correct it, or keep the column as text with {rename}.")
    labels = frame["died"].astype(str).str.strip().str.lower()
    has_left = frame["left"].notna().to_numpy() if "left" in frame else np.zeros(len(frame), bool)
    if heading is not None and (role_of(heading) or "__")[1] != 1:  # 1 or D may mean anything
        remedy = f"If that marks a death, pass columns={{{heading!r}: 'died'}}; if not, {rename}."
        refuse(frame, (fate == Fate.YES) & ~has_left, "died", "say who died", remedy)
        remedy = "Write Died for a death, and Left for any other exit."
        refuse(frame, labels.isin(["t", "x"]).to_numpy(), "died", "say why they left", remedy)
    is_death = fate <= Fate.YES
    if np.isin(fate, [Fate.DIED, Fate.ALIVE, Fate.LEFT]).any() or heading is not None:
        alive = labels[~is_death & (fate != Fate.BLANK)].unique()[:8].tolist()
        alive += ["a blank"] * (Fate.BLANK in fate)
        notes.append(
            f"deaths are {', '.join(labels[is_death].unique()[:8]) or 'none'}"
            + f", and not {', '.join(alive)}" * bool(alive)
        )
    if len(undated := np.flatnonzero((fate == Fate.LEFT) & ~has_left)):
        frame[heading or "status"] = frame["died"].astype(str)
        notes.append(
            f"{len(undated):,} members have left with no date, and so would pass for in force "
            f"until you date or remove them (first: {row_name(frame, undated[0])})"
        )
    frame["died"] = is_death


def date_deaths(frame: pd.DataFrame, name: Hashable, notes: list[str]) -> None:
    """A death ends the spell, unless the member had left before it."""
    death = frame[name]
    left = frame.get("left", death)
    if "born" in frame:
        remedy = "If that date stands for a blank, name it with the `missing` option."
        refuse(frame, (death < frame["born"]).to_numpy(), name, "not be before the birth", remedy)
    is_marked = frame["died"] if "died" in frame and name != "died" else False
    left = left.mask(is_marked & (left < death) & (death <= left + _LAST_PAYMENT), death)
    was_marked = is_marked & death.isna()
    frame["died"] = (death.notna() & ~(left < death)) | was_marked
    frame["left"] = left.where(left < death, death).fillna(left)
    notes.append(f"the dates in {name!r} are deaths, which end a spell")
    if len(later := np.flatnonzero(left < death)):
        notes.append(
            f"{len(later):,} deaths come after the member left, and do not count (first: "
            f"{row_name(frame, later[0])})"
        )


def _is_labelled(column: pd.Series, test: Callable[[Hashable], bool]) -> np.ndarray:
    codes, labels = pd.factorize(column)
    return np.array([*map(test, labels), False])[codes]


def refuse_exits_in_force(frame: pd.DataFrame, heading: Hashable) -> None:
    """A pensioner's "Date left" may be that of leaving service. One date for all ends the study."""
    is_in_force = _is_labelled(frame["died"], lambda label: is_called(_IN_FORCE, label))
    if frame["left"][is_in_force].nunique() > 1:
        remedy = (
            f"If {heading!r} is not the end of membership, drop it with "
            f"columns={{{heading!r}: None}}; if it is, pass columns={{{heading!r}: 'left'}}."
        )
        is_faulty = is_in_force & frame["left"].notna().to_numpy()
        refuse(frame, is_faulty, "left", "be blank for a member who is in force", remedy)


def refuse_uncounted_deaths(frame: pd.DataFrame, headings: dict[Hashable, Hashable]) -> None:
    """Another column, such as a status beside a reason for exit, may know of further deaths."""
    for name in frame.columns.drop("died"):
        if (role_of(name) or "_")[0] == "died" and frame[name].dtype.kind == "O":
            is_dead = _is_labelled(frame[name], lambda label: fate_of(label) is Fate.DIED)
            remedy = (
                f"To count those deaths, pass columns={{{name!r}: 'died'}}; to pass over them, "
                f"columns={{{headings['died']!r}: 'died'}}."
            )
            need = f"agree with {headings['died']!r} on who died"
            refuse(frame, is_dead & ~frame["died"].to_numpy(), name, need, remedy)
