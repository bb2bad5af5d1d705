"""Steps a second of python-microgrid with random actions. `speed.py` runs it in its own venv."""

import time

from pymgrid.envs import DiscreteMicrogridEnv

env = DiscreteMicrogridEnv.from_scenario(microgrid_number=1)
env.reset()
actions = [env.action_space.sample() for _ in range(3000)]
started = time.perf_counter()
for action in actions:
    if env.step(action)[2]:
        env.reset()
print(len(actions) / (time.perf_counter() - started))
