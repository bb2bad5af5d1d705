"""Short explanations of the shipped policies' names and of the marks, for a board's overview."""

import re
from collections.abc import Collection, Iterator

# N stands for the number at the end of a name.
POLICIES = {
    "mpc-scenario": "is model predictive control (MPC) that plans for several possible futures",
    "mpc-forecast": "is model predictive control that plans on one corrected forecast",
    "dp": "is stochastic dynamic programming on a grid of storage levels",
    "sddp": "is stochastic dual dynamic programming",
    "rddp-N": "is robust dual dynamic programming, which plans for the worst case",
    "adp": "is approximate dynamic programming, which learns the value of each state",
    "apg": "is a neural network trained by analytic policy gradients",
    "ppo": "is a neural network trained by proximal policy optimisation",
    "sac": "is a neural network trained by soft actor-critic",
    "td3": "is a neural network trained by twin delayed deep deterministic policy gradients",
    "quantile": "keeps every device within a range planned a day ahead, by a fixed rule",
    "partial-quantile": "dispatches at least cost within such day-ahead ranges for the stores",
    "greedy": "minimises the cost of the present period and ignores the future",
    "idle": "never uses the stores",
    "random": "takes random actions",
    "mpc-N": "is model predictive control that sees the true next N periods, and nothing beyond",
}
MARKS = {
    "guard": "a safety rule overrides the policy's storage actions to avoid a shortage or a spill",
    "model-based": "the agent dispatches with the hub's own model, and learns only the rest",
    "model gradients": "the agent learned from derivatives of the hub's model, not only rewards",
    "oracle": "the policy sees the true future, so it has no rank",
}


def explain(policies: Collection[str], marks: Collection[str]) -> Iterator[str]:
    """One sentence of Markdown for each of these names and marks that the project defines."""
    families = {re.sub(r"-[\d.]+$", "-N", name) for name in policies}
    for name, meaning in POLICIES.items():
        if name in families:
            yield f"`{name}` {meaning}."
    for mark, meaning in MARKS.items():
        if mark in marks:
            yield f"The mark *{mark}* means that {meaning}."
