"""The hub without its stores, against which the saving of storage is measured."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.hub.tables import changed, checked_table


def hub_without_stores(hub: Hub, changes: Mapping[str, Any]) -> Hub:
    """`hub` without its stores, and with `changes` in the form of a task file's [hub] table."""
    table = checked_table(changes, "without_stores", [field.name for field in fields(Hub)])
    for key in "battery", "thermal", "stores":
        if key in table:
            raise InputError(f"[without_stores] describes a hub without stores: remove {key}.")
    base = changed(hub, table, "without_stores").without_stores()
    if lost := [carrier for carrier in hub.carriers if carrier not in base.carriers]:
        raise InputError(f"[without_stores] leaves no device for the carrier {lost[0]}.")
    return base
