"""Compatibility with earlier releases: the rules by which what they stored is opened.

`tasks` rebuilds a task as it was, `results` says which corrections outdate a result or a run,
`modules` maps old module paths, and `pickles` upgrades pickled agents and controllers. This file
imports none of them, since `import flexeh_gym` needs `modules` and must stay light.
"""
