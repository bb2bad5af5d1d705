"""A rule of thumb as a policy, scored beside two baselines: python own_policy.py."""

from flexeh_gym import Policy, evaluate


class MakeRoom(Policy):
    """Empty the battery while a surplus is coming, and keep a reserve when none is."""

    guard = True  # The guard stores surpluses and covers shortages.

    def act(self, obs):
        now = self.site.read(obs)  # Named fields, in h, MW, MWh and $/MWh.
        surplus_coming = min(now["net_load_ahead_6h"], now["net_load_ahead_12h"]) < 0
        wanted_mwh = 0 if surplus_coming or now["time"] > 22 else 600
        battery_mw = (wanted_mwh - now["battery_level"]) / 4
        return self.site.storage_action(battery_mw, thermal_mw=-20)


if __name__ == "__main__":
    for policy in "idle", "partial-quantile", MakeRoom():
        print(evaluate(policy, "paper", "validation", episodes=20))
