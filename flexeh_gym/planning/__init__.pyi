# The public names. lazy_loader, type checkers and the API reference all read this list.

from .clustering import cluster as cluster
from .clustering import group_means as group_means
from .commitment import commit as commit
from .commitment import even_edges as even_edges
from .graph import ScenarioGraph as ScenarioGraph
from .graph import Stage as Stage
from .node import Node as Node
from .node import node_of as node_of
from .optimum import Optimum as Optimum
from .problem import Plan as Plan
from .problem import Problem as Problem
from .problem import chain as chain
from .rolling import RollingProblem as RollingProblem
