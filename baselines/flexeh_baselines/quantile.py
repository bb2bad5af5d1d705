"""The paper's two policies, which dispatch inside the day's envelopes."""

import numpy as np

from flexeh_gym import BatchPolicy, dispatch_period

__all__ = ["PartialQuantile", "Quantile"]

Fields = dict[str, np.ndarray]


def _quantile(value: np.ndarray, now: Fields, band: str) -> np.ndarray:
    """Equation (13). Where the band has no width, any quantile gives the same action."""
    lower = now[f"{band}_lower"]
    width = now[f"{band}_upper"] - lower
    return np.clip((value - lower) / np.where(width == 0, 1.0, width), 0, 1)


class Quantile(BatchPolicy):
    """Algorithm 1: every device takes the quantile that renewable output has in its envelope."""

    name = "quantile"
    action_mode = "full"

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        now = self.site.read(obs)
        # Equation (10): load above its forecast counts as missing renewable power.
        supply = now["renewable"] - (now["power_load"] - now["power_load_forecast"])
        share = _quantile(supply, now, "renewable")
        bands = ("battery_power", "thermal_power", "chp_power", "chp_heat", "boiler_heat")
        mw = [(1 - share) * now[f"{band}_lower"] + share * now[f"{band}_upper"] for band in bands]
        # A hair more heat, so that float32 rounding leaves none unserved. Surplus is cut back.
        hair = 1e-6 * self.site.hub.base_power_mw
        return self.site.full_action(mw[0], mw[1], mw[2], mw[3] + hair, mw[4] + hair)


class PartialQuantile(BatchPolicy):
    """Algorithm 2: the cheapest dispatch (12) that keeps both stores inside their envelopes."""

    name = "partial-quantile"
    action_mode = "quantile"

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        now, bands = self.site.read(obs), ("battery_power", "thermal_power")
        battery, thermal = (np.sort([now[f"{b}_lower"], now[f"{b}_upper"]], axis=0) for b in bands)
        flows = dispatch_period(
            self.site.hub,
            now["power_load"],
            now["renewable"],
            now["heat_load"],
            now["price"],
            battery_range=(battery[0], battery[1]),
            thermal_range=(thermal[0], thermal[1]),
            shortage_price=self.site.shortage_price,
        )
        shares = np.column_stack([_quantile(flows[band], now, band) for band in bands])
        return (2 * shares - 1).astype(np.float32)
