# The public names. lazy_loader, type checkers and the API reference all read this list.

from .agent import Agent as Agent
from .differentiable.hub import DifferentiableHub as DifferentiableHub
from .offline.recording import record_dataset as record_dataset
from .pretrained import pretrained_seeds as pretrained_seeds
from .runs import Run as Run
from .runs import load_agent as load_agent
from .runs import read_run as read_run
from .settings import ALGORITHMS as ALGORITHMS
from .settings import default_settings as default_settings
from .training.launch import train as train
from .training.launch import train_seeds as train_seeds
from .vec_env import EnergyHubVecEnv as EnergyHubVecEnv
