"""Whether a table without a header lines up with the columns that the model has learned from."""

from collections.abc import Sequence

from app.formats.cells import cell_label
from app.formats.errors import ReadError, option
from app.formats.rows import Reading
from learners.errors import InputError
from learners.features.labels import class_key, read_label
from learners.features.values import UNKNOWN_STRINGS

_NOTHING = UNKNOWN_STRINGS | {"0", "0.0"}


def check_width(columns: Sequence[Sequence[str]], has_label: bool, line: int, reading: Reading) -> None:
    """Refuse fields that would be shifted. `columns` has their first cells."""
    if reading.labelled or reading.learned is None:
        return
    width, labels = reading.learned()
    if width in (0, len(columns)):
        return
    if len(columns) > width:
        # A model knows no column that was always zero, and a label after the fields shifts none of them.
        classes, extra = set(map(class_key, labels)), columns[width:]
        cells = [cell for column in extra for cell in column]
        filled = sum(cell not in _NOTHING for cell in cells)
        if not filled:
            return
        may_be_label_first = not has_label and _are_classes(columns[0], classes)
        if not may_be_label_first and (4 * filled < len(cells) or _are_classes(cells, classes)):
            return
    if has_label:
        advice = "check the columns, and give `label` only if the table has one"
    else:
        advice = f"if one is the label, say which with {option('label', 'first', 'last')}"
    raise ReadError(
        f"the table has no header and {len(columns)} column{'s' * (len(columns) != 1)}"
        f"{' beside the label' * has_label}, but the model has learned from {width}, which may shift them; "
        + (
            advice
            if len(columns) > width or has_label
            else "add the others, or a header that numbers them from 0"
        ),
        line=line,
    )


def _are_classes(cells: Sequence[str], classes: set[str]) -> bool:
    """By most of them, since rows to predict may hold a class that is new."""
    try:
        return 2 * sum(class_key(read_label(cell_label(cell))) in classes for cell in cells if cell) > len(
            cells
        )
    except InputError:
        return False
