"""The results that Feng, Wei and Chen (2024) publish, to be shown beside ours."""

# Regret and spillage in percent, by our name for the policy. None is the paper's "infeasible".
Printed = dict[str, tuple[float, float] | None]

TABLE_1: Printed = {
    "partial-quantile": (4.68, 9.89),
    "mpc-4": None,
    "mpc-8": (10.24, 18.58),
    "mpc-12": (7.68, 14.79),
    "mpc-14": (6.47, 12.96),
    "mpc-16": (5.38, 11.28),
    "mpc-18": (4.43, 9.79),
    "rddp-0.9": (7.42, 10.02),
    "rddp-0.8": (6.39, 10.05),
    "rddp-0.7": (5.27, 9.94),
    "rddp-0.6": None,
}
TABLE_2: Printed = {
    "partial-quantile": (4.70, 9.91),
    "mpc-4": None,
    "mpc-8": (10.31, 18.57),
    "mpc-12": (7.74, 14.80),
    "mpc-14": (6.57, 12.98),
    "mpc-16": (5.50, 11.30),
    "mpc-18": (4.67, 9.83),
    "rddp-0.9": (8.68, 10.13),
    "rddp-0.8": (7.43, 10.07),
    "rddp-0.7": (6.22, 9.98),
    "rddp-0.6": None,
}
# κ and ρ in percent, by the multiple v of the battery's capacity.
TABLE_3 = {
    1: (4.41, 24.93),
    2: (12.86, 72.61),
    3: (14.72, 83.08),
    4: (15.66, 88.42),
    5: (16.26, 91.83),
    6: (17.17, 96.95),
}
ALPHA_BETA = (0.7229, 0.9157)
