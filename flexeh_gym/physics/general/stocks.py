"""A stock in one period: its level, the range of its net charging power, and what it costs."""

from flexeh_gym.physics.compiler import compiled
from flexeh_gym.physics.general.program import add_piece
from flexeh_gym.physics.merit import clip, least, most
from flexeh_gym.physics.records import Record

# A shortage under this share of the hub's size is float32 rounding of the action.
ROUNDING = 2e-6


@compiled
def power_to(stock: Record, change: float) -> float:
    """The net charging power that moves the level by `change` in a period."""
    if change > 0.0:
        return change / (stock.charge_efficiency * stock.flow_hours)
    return change * stock.discharge_efficiency / stock.flow_hours


@compiled
def begin_stock(p: Record, stock: Record) -> None:
    """Move the level as a period without charging would, and set the range of the power."""
    level = p.slots[stock.level] * (1.0 - stock.resets)
    level -= (level - stock.rest_mwh) * stock.lost_share
    level -= stock.outflow * stock.flow_hours
    lowest, highest = -stock.discharge_mw, stock.charge_mw
    stock.most_mw = clip(power_to(stock, stock.capacity_mwh - level), lowest, highest)
    stock.least_mw = clip(power_to(stock, stock.floor_mwh - level), lowest, stock.most_mw)
    p.slots[stock.level] = level


@compiled
def side_of(stock: Record, power: float) -> tuple[int, int, float]:
    """The column and the carrier of a net `power`, and the MW that each of its MW draws."""
    if power < 0.0:
        return stock.back, stock.back_carrier, stock.back_sign
    return stock.column, stock.carrier, 1.0


@compiled
def fix_power(p: Record, stock: Record, power: float) -> None:
    """Fix a stock's net power. What it draws may count as unserved, to be cut afterwards."""
    column, carrier, sign = side_of(stock, power)
    p.lower[stock.column] = p.upper[stock.column] = p.lower[stock.back] = p.upper[stock.back] = 0.0
    p.lower[column] = p.upper[column] = power
    p.upper[p.carriers[carrier].unserved] += most(sign * power, 0.0)


@compiled
def free_power(p: Record, stock: Record, start: float, end: float, cost: float) -> None:
    """Let a stock's net power rise from `start` to `end`, at `cost` per MWh."""
    if stock.back == stock.column:
        add_piece(p, stock.column, end - start, cost)
    else:
        add_piece(p, stock.back, least(end, 0.0) - least(start, 0.0), cost)
        add_piece(p, stock.column, most(end, 0.0) - most(start, 0.0), cost)


@compiled
def net_power(p: Record, stock: Record) -> float:
    """A stock's net charging power in the solution."""
    return p.x[stock.column] + (0.0 if stock.back == stock.column else p.x[stock.back])


@compiled
def cut_to_balance(p: Record, stock: Record) -> None:
    """Reduce a stock's power so that its discharge is not dumped, nor its charge unserved."""
    power = net_power(p, stock)
    column, row, sign = side_of(stock, power)
    carrier, drawn = p.carriers[row], sign * power
    short, absorbed = p.x[carrier.unserved], least(p.x[carrier.dumped], most(-drawn, 0.0))
    covered = clip(short - p.may_shed[row], 0.0, most(drawn, 0.0))
    if 0.0 < short < ROUNDING * p.unit_mw:
        room = power - stock.least_mw if stock.back == stock.column else drawn
        covered = clip(room, 0.0, short)
    p.x[column] = sign * (drawn + absorbed - covered)
    p.x[carrier.dumped] -= absorbed
    p.x[carrier.unserved] -= covered


@compiled
def end_level(p: Record, stock: Record, power: float) -> tuple[float, float]:
    """The level at the period's end under a net `power`, and what that level costs.

    The cost is the stock's penalties, plus the shortage price on any violation of its bounds.
    """
    gain = stock.charge_efficiency if power > 0.0 else 1.0 / stock.discharge_efficiency
    reached = p.slots[stock.level] + power * gain * stock.flow_hours
    level = clip(reached, stock.floor_mwh, stock.capacity_mwh)
    missed = abs(level - reached)
    cost = p.shortage_price * missed if missed > ROUNDING * p.unit_mw * p.hours else 0.0
    for k in range(stock.first_penalty, stock.stop_penalty):
        penalty = p.penalties[k]
        penalty.distance = most(penalty.sign * (level - penalty.bound), 0.0)
        cost += penalty.price * penalty.weight * penalty.distance
    return level, cost
