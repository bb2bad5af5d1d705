"""A store's level from one period to the next."""

from flexeh_gym.physics.compiler import compiled
from flexeh_gym.physics.merit import clip, least, most
from flexeh_gym.physics.records import Record


@compiled
def after_loss(store: Record, level: float) -> float:
    """The level once a period's standing loss is taken."""
    return level - (level - store.floor_mwh) * store.lost_share


@compiled
def power_range(store: Record, level: float, hours: float) -> tuple[float, float]:
    """The least and the most net charging power that rating and level allow."""
    room = (store.capacity_mwh - level) / (store.charge_efficiency * hours)
    stock = (level - store.floor_mwh) * store.discharge_efficiency / hours
    return -least(store.discharge_mw, stock), least(store.charge_mw, room)


@compiled
def next_level(store: Record, level: float, power: float, hours: float) -> float:
    """Equation (14a) under the net power (16). The clip only removes rounding."""
    gain = store.charge_efficiency if power > 0.0 else 1.0 / store.discharge_efficiency
    return clip(level + power * gain * hours, store.floor_mwh, store.capacity_mwh)


@compiled
def final_cost(store: Record, level: float) -> float:
    """What it costs to end an episode at `level`."""
    return store.final_price * most(store.final_mwh - level, 0.0)
