"""A run's settings, which anyone may have written, reduced to what is only data."""

import numpy as np

from hilctl.errors import InputError
from hilctl.experiment.model_table import stored_model
from hilctl.experiment.plant_table import stored_plant
from hilctl.models.model import Model
from hilctl.settings import Table

# No key of these can name a file or code. Whatever is not listed here or below is left behind.
_PLAIN = (
    *("name", "trials", "seed", "points", "input", "law", "presets", "channels"),
    *(
        "rates",
        "limits",
        "guard",
        "study",
        "periodic",
        "settle_periods",
        "input_before",
        "moves",
        "remarks",
    ),
)


def only_data(settings: Table, run: object, own: Model | None) -> Table:
    """The settings with the model built, the signals as arrays, and the plant left unloaded."""
    data = {key: settings[key] for key in _PLAIN if key in settings}
    for key in ("reference", "first_input"):
        data[key] = settings.get(key)
        if not isinstance(data[key], np.ndarray | None):
            raise InputError(
                f"{key} is not stored as samples, and hilctl follows no file that a run names."
            )
    table = settings.get("model")
    model = own if own is not None and _holds(table, own) else stored_model(table)
    return data | {"model": model, "plant": stored_plant(settings.get("plant"), run)}


def _holds(table: object, model: Model) -> bool:
    """Whether the table is this model in either stored form, which needs no graph to be read."""
    if not isinstance(table, dict):
        return False
    expected = model.to_table()
    if isinstance(table.get("step"), str):
        expected["step"] = model.dynamics.step.serialize()
    return table == expected
