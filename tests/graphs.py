"""Scenario graphs for tests."""

import numpy as np

import flexeh_gym as fx
from flexeh_gym.planning import ScenarioGraph, Stage


def unrolled(graph):
    """The tree with a node for every path through a lattice, in which no paths merge."""
    stages, states = [], np.zeros(1, int)
    for stage in graph.stages:
        count = len(stage.outcomes)
        chances = np.zeros((len(states), len(states) * count))
        for k, state in enumerate(states):
            chances[k, k * count : (k + 1) * count] = stage.chances[state]
        outcomes = np.tile(stage.outcomes, (len(states), 1))
        stages.append(Stage(stage.hours, outcomes, chances, np.arange(len(outcomes))))
        states = np.tile(stage.states, len(states))
    return ScenarioGraph(tuple(stages))


def site_of(hub, shortage_price):
    """What a policy is told of this hub on the paper's days, by the hour."""
    return fx.Site.of(fx.make_task(hub=hub, step_minutes=60, shortage_price=shortage_price), False)
