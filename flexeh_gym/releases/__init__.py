"""Compatibility with earlier releases: opening the tasks, results and pickles that they stored.

`tasks` rebuilds a task as it was, `results` says which corrections outdate a result or a run,
`modules` maps old module paths, and `pickles` upgrades pickled agents and controllers. This file
imports none of them, since `import flexeh_gym` needs `modules` and must stay light.
"""
