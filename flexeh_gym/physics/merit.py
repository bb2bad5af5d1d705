"""Merit orders: the cost of covering a carrier's demand, which is convex and piecewise linear.

Nothing here branches on data, and loops over pieces are unrolled, so the compiler can vectorise
the code across hubs.
"""

from flexeh_gym.physics.compiler import compiled, put

# A source of supply: its cost per MWh, its size in MW, and the demand at which it comes in.
Piece = tuple[float, float, float]
# The least and the most demand that the pieces cover, the pieces, and the price beyond them.
Merit = tuple[float, float, tuple[Piece, ...], float]


@compiled
def least(a: float, b: float) -> float:
    """`min`, in the form that compiles to one instruction."""
    return a if a < b else b


@compiled
def most(a: float, b: float) -> float:
    """`max`, in the form that compiles to one instruction."""
    return a if a > b else b


@compiled
def clip(x: float, low: float, high: float) -> float:
    return least(most(x, low), high)


@compiled
def merit_order(start: float, pieces: tuple[Piece, ...], shortage: float) -> Merit:
    """Place each piece after those that cost less. Equal costs keep their given order."""
    placed, end = pieces, start
    for j in range(len(pieces)):
        slope, width, kink = pieces[j][0], pieces[j][1], start
        for i in range(len(pieces)):
            before = pieces[i][0] <= slope if i < j else pieces[i][0] < slope
            kink += pieces[i][1] if before and i != j else 0.0
        placed = put(placed, j, (slope, width, kink))
        end += width
    return start, end, placed, shortage


@compiled
def fill(x: float, piece: Piece) -> float:
    """The MW that a demand of `x` takes from one piece of a merit order."""
    return clip(x - piece[2], 0.0, piece[1])


@compiled
def merit_cost(x: float, merit: Merit) -> float:
    start, end, pieces, shortage = merit
    cost = shortage * (most(start - x, 0.0) + most(x - end, 0.0))
    for j in range(len(pieces)):
        cost += pieces[j][0] * fill(x, pieces[j])
    return cost


@compiled
def slope_at(x: float, merit: Merit) -> float:
    """The price of one more MW at a demand of `x`."""
    _, end, pieces, shortage = merit
    slope = shortage if x >= end else -shortage
    for j in range(len(pieces)):
        slope = most(slope, pieces[j][0]) if x >= pieces[j][2] else slope
    return slope


@compiled
def cover(wanted: float, give: float, merit: Merit) -> float:
    """The proximal step: the x that minimises (x - wanted)² / (2 give) plus its merit cost.

    It is found by clipping together the minima under each of the merit order's slopes.
    """
    _, end, pieces, shortage = merit
    x = least(wanted + give * shortage, most(end, wanted - give * shortage))
    for j in range(len(pieces)):
        x = least(x, most(pieces[j][2], wanted - give * pieces[j][0]))
    return x
